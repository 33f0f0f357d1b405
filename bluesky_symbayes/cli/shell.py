"""`symbayes shell`: IPython with a RunEngine, the devices, the catalog and the plans."""

import argparse

from .. import sim


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "lab", nargs="?", metavar="LAB.toml", help="default: SYMBAYES_LAB, or else a simulation"
    )
    parser.add_argument("--store", metavar="PATH", help="the catalog: a folder, URL or profile")
    parser.add_argument("--no-figure", action="store_true", help="open no window")
    parser.add_argument("--realtime", action="store_true", help="simulate 6 s a shot")
    sim.add_apparatus_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ..lab._lab import find_lab

    defaults = sim.Apparatus()
    given = {k: v for k, v in sim.apparatus_options(args).items() if v != getattr(defaults, k)}
    if args.realtime:
        given["realtime"] = True
    lab = find_lab(args.lab, given)

    from ..session._prompt import run_prompt  # late: a mistake above should not wait for it

    run_prompt(lab, args.store, not args.no_figure, given)
    return 0
