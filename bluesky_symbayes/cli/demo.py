"""`symbayes demo`: one run through every layer, against a simulated apparatus."""

import argparse
import math
import operator
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..absorption._flags import add_model_arguments, cold_atom_demo, cold_atom_options
from ..sim import add_apparatus_arguments
from . import _simulation_flags as flags

if TYPE_CHECKING:
    from .._documents import Result
    from ..campaign import Strategy
    from ..inference import Model

SHOTS, SHOTS_FOR_A_CURVE = 30, 60  # the paper's number, and twice that for one more unknown


class Simulation(NamedTuple):
    """An apparatus that is ready to be measured."""

    model: "Model"
    plan: Callable[..., Any]  # takes the keywords that the plans share
    metadata: dict[str, Any]
    true_value: Callable[[], float]  # of the model's headline quantity, at the last exposure
    miss: Callable[[float, float], float] = operator.sub  # of an estimate from the truth
    strategy: str | None = None  # where no flag names one; None leaves it to the model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--shots",
        type=int,
        metavar="K",
        help=f"shots to take at most (default: {SHOTS}, or {SHOTS_FOR_A_CURVE} for a curve)",
    )
    parser.add_argument(
        "--strategy",
        metavar="NAME",
        help="adaptive (the default), adaptive-split (for a curve), greatest-gain (for any model), "
        "a-priori, resonant-bayes, resonant or detuned",
    )
    parser.add_argument(
        "--precision", type=float, metavar="P", help="stop at this relative error: 0.05 for 5%%"
    )
    parser.add_argument("--stop-on-finding", action="store_true", help="stop at the first finding")
    parser.add_argument("--store", metavar="PATH", help="the catalog (default: your data folder)")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save the live figure here")
    parser.add_argument("--realtime", action="store_true", help="take 6 s a shot, as a lab does")
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    flags.add_subject_arguments(parser)
    add_apparatus_arguments(parser)
    add_model_arguments(parser, prefix="model-")


def run(args: argparse.Namespace) -> int:
    _refuse_mistakes(args)
    with redirect_stdout(sys.stderr if args.json else sys.stdout):
        simulation, result, address = _measure(args)
    if args.json:
        print(result.to_json())
        return 0
    print(_verdict(simulation, result))
    if args.plot:
        print(f"The figure is in {args.plot}")
    print(f"Stored as run {result['uid'][:8]} in {address}. To query it from Python:")
    if args.store is None:
        print(f'  import databroker; run = databroker.catalog["symbayes"]["{result["uid"]}"]')
    else:
        print("  from bluesky_symbayes.storage import open_catalog")
        print(f"  run = open_catalog({address!r})[{result['uid']!r}]")
    return 0


def _refuse_mistakes(args: argparse.Namespace) -> None:
    """Those that can be seen before anything slow is loaded."""
    if args.shots is not None and args.shots < 1:
        raise ValueError(f"--shots must be 1 or more, not {args.shots}")
    if args.plot and not args.plot.parent.is_dir():
        raise ValueError(f"cannot save the figure: there is no folder {args.plot.parent}")
    if args.model and args.realtime:
        raise ValueError("--realtime is for the simulated cold atoms, and not for --model")
    if args.model:
        flags.check_model_file(args)
    else:
        cold_atom_options(args)


def _measure(args: argparse.Namespace) -> tuple[Simulation, "Result", str]:
    """What was measured, the result beside the truth, and the catalog's address."""
    from ..storage import WriterProcess

    os.environ.setdefault("OPHYD_CONTROL_LAYER", "caproto")  # libca complains as an IOC ends
    where = "" if args.model else " on loopback"
    print(f"Starting a simulated apparatus{where}, and opening the catalog...", flush=True)
    with ExitStack() as stack:
        # The catalog and the IOC load in processes of their own, while this one loads the rest.
        writer = stack.enter_context(WriterProcess(args.store))
        simulation = _own_model(args) if args.model else Simulation(**cold_atom_demo(args, stack))
        strategy = _checked_strategy(args, simulation)

        from bluesky import RunEngine
        from bluesky.utils import DuringTask, RunEngineInterrupted

        from .. import callbacks
        from .._documents import plain, result_of_summary

        model = simulation.model
        plan = simulation.plan(
            shots=args.shots or (SHOTS_FOR_A_CURVE if model.curve else SHOTS),
            strategy=strategy,
            precision=args.precision,
            cost=args.cost,
            stop_on_finding=args.stop_on_finding,
            md={"simulated": True, **plain(simulation.metadata)},
        )
        events: list[Any] = []
        views: list[Any] = [] if args.json else [callbacks.LiveEstimateTable()]
        if args.plot:
            views.append(callbacks.LiveFigure(args.plot))
        RE: Any = RunEngine(during_task=DuringTask())  # there is no window to keep alive
        writer.attach(RE)
        try:
            (uid,) = RE(plan, {"all": views, "event": lambda _, event: events.append(event)})
        except RunEngineInterrupted:  # Ctrl-C, and there is no prompt to resume from
            RE.abort()
            raise KeyboardInterrupt from None
    result = result_of_summary(events[-1]["data"])
    result |= {"uid": uid, f"true_{model.headline}": simulation.true_value()}
    return simulation, result, writer.address


def _own_model(args: argparse.Namespace) -> Simulation:
    """Devices whose outcomes are drawn from the model itself."""
    from ..devices import function_devices
    from ..plans import adaptive_estimate
    from ..studies import ModelApparatus, miss

    model = flags.own_model(args)
    truth = flags.chosen_truth(args, model)
    print(f"The truth is {flags.in_words(truth)}.")
    apparatus = ModelApparatus(model, truth, args.seed)
    return Simulation(
        model,
        partial(adaptive_estimate, model, *function_devices(model, apparatus.expose)),
        {"truth": truth},
        lambda: apparatus.true_value,
        partial(miss, model),
    )


def _checked_strategy(args: argparse.Namespace, simulation: Simulation) -> "Strategy":
    """Refuse what the plan would refuse, and load the compiled kernels, while the catalog opens."""
    from ..campaign import check_precision, default_strategy, get_strategy

    check_precision(args.precision)
    model = simulation.model
    strategy = get_strategy(args.strategy or simulation.strategy or default_strategy(model))
    strategy.choose(strategy.estimator(model, args.cost))
    return strategy


def _verdict(simulation: Simulation, result: "Result") -> str:
    model, name = simulation.model, simulation.model.headline
    value, error, truth = result.value(name), result.error(name), result[f"true_{name}"]
    sentence = f"The true {name.replace('_', ' ')} is {truth:.5g} {model.unit(name)}".rstrip()
    if math.isnan(value) or not error > 0:
        return f"{sentence}."
    distance = abs(simulation.miss(value, truth)) / error
    return f"{sentence}: the estimate is {distance:.1f} error bars from it."
