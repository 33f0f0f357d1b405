"""The `symbayes` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module

from .._lazy import needs_library
from .._startup import collecting_rarely, exit_quickly

COMMANDS = {
    "demo": "measure a simulated cloud, curve or model of your own, and store the run",
    "shell": "start IPython with a RunEngine, the devices and the catalog",
    "ioc": "serve the simulated apparatus on loopback",
    "check": "test a lab file against the lab, before the first shot",
    "measure": "run the measurement that a lab file describes, and store it",
    "serve": "serve campaigns over HTTP to any sequencer, with a page to watch them on",
    "runs": "list and filter stored runs",
    "report": "write one stored run as an HTML page",
    "analyze": "estimate the atom number, or any model's unknowns, from a file",
    "study": "compare the strategies over many simulated runs",
    "forecast": "say how many shots adapting would save",
}
MOSTLY_LOADING = (
    "demo",
    "shell",
    "check",
    "serve",
    "runs",
    "report",
)  # the others compute, and make garbage


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `symbayes` command.

    Parameters
    ----------
    argv
        The words after `symbayes`. By default those of this process.

    Returns
    -------
    int
        The exit status: 0, 1 after a mistake or a problem, or 130 after Ctrl-C.
    """
    if argv is None:
        exit_quickly()
    words = list(sys.argv[1:] if argv is None else argv)
    loading = words[:1] and words[0] in MOSTLY_LOADING
    with collecting_rarely() if loading else nullcontext(), needs_library("The symbayes command"):
        return _run(words)


def _run(words: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="symbayes", description="Adaptive, symmetry-informed Bayesian measurement."
    )
    parser.add_argument("--version", action="version", version=_version(words))
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:  # import only the command asked for: the stack is slow to load
            command = import_module(f"{__name__}.{name}")
            command.add_arguments(subparser)
    arguments = parser.parse_args(words)
    try:
        return int(command.run(arguments))
    except (ValueError, OSError) as error:
        print(f"symbayes {words[0]}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _version(words: list[str]) -> str:
    if not (words and words[0].startswith("--v")):
        return ""  # looking it up takes as long as the rest of `--help`

    from importlib.metadata import version

    return version("bluesky-symbayes")
