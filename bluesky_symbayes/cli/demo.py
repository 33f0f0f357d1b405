"""`symbayes demo`: one run through every layer, against the simulated IOC."""

import argparse
import json
import os
import sys
from contextlib import ExitStack, closing, redirect_stdout
from pathlib import Path
from typing import Any

from ..sim import SimulatedIOC, add_apparatus_arguments, apparatus_options
from ._model_flags import add_model_arguments, model_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--shots", type=int, default=30, metavar="K", help="shots to take at most (default: 30)"
    )
    parser.add_argument(
        "--strategy",
        default="adaptive",
        metavar="NAME",
        help="adaptive (the default), adaptive-split, a-priori, resonant-bayes, resonant, detuned",
    )
    parser.add_argument(
        "--precision", type=float, metavar="P", help="stop at this relative error: 0.05 for 5%%"
    )
    parser.add_argument("--stop-on-finding", action="store_true", help="stop at the first finding")
    parser.add_argument("--store", metavar="PATH", help="the catalog (default: your data folder)")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save the live figure here")
    parser.add_argument("--realtime", action="store_true", help="take 6 s a shot, as a lab does")
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    add_apparatus_arguments(parser)
    add_model_arguments(parser, prefix="model-")


def run(args: argparse.Namespace) -> int:
    with redirect_stdout(sys.stderr if args.json else sys.stdout):
        result, address = _measure(args)
    if args.json:
        print(json.dumps(result))
        return 0
    print(_verdict(result))
    if args.plot:
        print(f"The figure is in {args.plot}")
    print(f"Stored as run {result['uid'][:8]} in {address}. To query it from Python:")
    if args.store is None:
        print(f'  import databroker; run = databroker.catalog["symbayes"]["{result["uid"]}"]')
    else:
        print("  from bluesky_symbayes.storage import open_catalog")
        print(f"  run = open_catalog({address!r})[{result['uid']!r}]")
    return 0


def _measure(args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """The result beside the truth, and the address of the catalog that holds the run."""
    ioc = SimulatedIOC(realtime=args.realtime, **apparatus_options(args))
    print("Starting a simulated apparatus on loopback, and opening the catalog...", flush=True)

    os.environ.setdefault("OPHYD_CONTROL_LAYER", "caproto")  # libca complains as an IOC ends

    from bluesky import RunEngine
    from bluesky.utils import DuringTask, RunEngineInterrupted

    from .. import callbacks
    from .._documents import plain, result_of_summary
    from ..lab import simulated_lab
    from ..models import Absorption
    from ..plans import measure_atom_number
    from ..storage import attach, catalog_address, open_catalog

    lab = simulated_lab(ioc)
    model = Absorption(**lab.settings.model | model_arguments(args))
    _refuse_mistakes(args, model)
    events: list[Any] = []
    views: list[Any] = [] if args.json else [callbacks.LiveEstimateTable()]
    with ExitStack() as stack:
        if args.plot:
            views.append(callbacks.LiveFigure(args.plot))
        stack.enter_context(ioc)
        devices = stack.enter_context(closing(lab.connect()))
        catalog = open_catalog(args.store)
        RE: Any = RunEngine(during_task=DuringTask())  # there is no window to keep alive
        stack.enter_context(attach(RE, catalog))
        plan = measure_atom_number(
            *devices,
            model=model,
            shots=args.shots,
            strategy=args.strategy,
            precision=args.precision,
            stop_on_finding=args.stop_on_finding,
            md={"simulated": True, "apparatus": plain(ioc.options)},
        )
        try:
            (uid,) = RE(plan, {"all": views, "event": lambda _, event: events.append(event)})
        except RunEngineInterrupted:  # Ctrl-C, and there is no prompt to resume from
            RE.abort()
            raise KeyboardInterrupt from None
    result = result_of_summary(events[-1]["data"])
    return result | {"uid": uid, "true_atom_number": ioc.atom_number}, catalog_address(catalog)


def _refuse_mistakes(args: argparse.Namespace, model: Any) -> None:
    """The plan would refuse these too, but only after the catalog has taken seconds to open."""
    from ..strategies import check_precision, get_strategy

    get_strategy(args.strategy).estimator(model)
    check_precision(args.precision)
    if args.shots < 1:
        raise ValueError(f"--shots must be 1 or more, not {args.shots}")
    if args.plot and not args.plot.parent.is_dir():
        raise ValueError(f"cannot save the figure: there is no folder {args.plot.parent}")


def _verdict(result: dict[str, Any]) -> str:
    value, error = result["atom_number"], result["atom_number_error"]
    truth = f"The true atom number is {result['true_atom_number']:.5g}"
    if value is None or not error:
        return f"{truth}."
    distance = abs(value - result["true_atom_number"]) / error
    return f"{truth}: the estimate is {distance:.1f} error bars from it."
