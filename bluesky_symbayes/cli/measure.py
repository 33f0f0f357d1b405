"""`symbayes measure`: run the measurement that a lab file describes, and store it."""

import argparse
import io
import sys
from contextlib import redirect_stdout
from typing import Any


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("lab", metavar="LAB.toml", help="the lab file; test it first with `symbayes check`")
    add("--shots", type=int, metavar="N", help="at most; default 30, or no limit with --seconds")
    add("--seconds", type=float, metavar="S", help="end after this long")
    add("--precision", type=float, metavar="FRACTION", help="end at this relative error")
    add("--strategy", metavar="NAME", help="how to choose each exposure")
    add("--store", metavar="PATH", help="the catalog, in place of the lab file's")
    add("--plot", metavar="PATH", help="save the figure as .png, .pdf or .svg")
    add("--no-figure", action="store_true", help="open no window")
    add("--json", action="store_true", help="print the result as one JSON object")


def run(args: argparse.Namespace) -> int:
    from ..lab import load_lab

    load_lab(args.lab)  # a typo is reported before anything slow is loaded

    from bluesky.utils import FailedStatus, RunEngineInterrupted

    from .. import callbacks
    from .._documents import Result
    from ..session import start_session
    from ..storage import catalog_address

    figure = [callbacks.LiveFigure(callbacks.check_figure_path(args.plot))] if args.plot else []
    goal = {
        k: v for k in ("seconds", "precision", "strategy") if (v := getattr(args, k)) is not None
    }
    goal["shots"] = 30 if args.shots is None and args.seconds is None else args.shots
    with redirect_stdout(io.StringIO()):  # its greeting is for a prompt
        session = start_session(args.lab, args.store, figure=not args.no_figure)
    with redirect_stdout(sys.stderr if args.json else sys.stdout), session:
        uids: Any
        try:
            uids = session.RE(session.measure(**goal), figure)
        except RunEngineInterrupted:  # Ctrl-C: with no prompt to resume from, end with the result
            uids = session.RE.stop()
        except FailedStatus as failure:
            raise OSError(failure.__cause__ or failure) from failure
        result = Result(session.db[uids[-1]].stop["result"]) | {"uid": uids[-1]}
        print(f"Stored as run {uids[-1][:8]} in {catalog_address(session.db)}")
    if args.json:
        print(result.to_json())
    return 0
