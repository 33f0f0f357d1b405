"""The `symbayes` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

COMMANDS = {
    "demo": "measure a simulated cloud over Channel Access, and store the run",
    "shell": "start IPython with a RunEngine, the devices and the catalog",
    "ioc": "serve the simulated apparatus on loopback",
    "check": "test a lab file against the lab, before the first shot",
    "runs": "list and filter stored runs",
    "report": "write one stored run as an HTML page",
    "analyze": "estimate the atom number from a file of counts",
    "study": "compare the strategies over many simulated runs",
    "forecast": "say how many shots adapting would save",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="symbayes", description="Adaptive, symmetry-informed Bayesian measurement."
    )
    parser.add_argument("--version", action="version", version=version("bluesky-symbayes"))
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
