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
    from IPython.terminal.ipapp import TerminalIPythonApp

    from ..session import start_session

    defaults = sim.Apparatus()
    given = {k: v for k, v in sim.apparatus_options(args).items() if v != getattr(defaults, k)}
    if args.realtime:
        given["realtime"] = True
    app = TerminalIPythonApp.instance(auto_create=True)
    # A profile of its own: the user's default one may make a RunEngine and devices of these names.
    app.initialize(["--profile=symbayes", "--no-banner"])
    with start_session(args.lab, args.store, figure=not args.no_figure, **given) as session:
        app.shell.push(session.namespace())  # type: ignore[union-attr]
        app.start()
    return 0
