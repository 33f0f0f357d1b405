"""The flags that `demo`, `study` and `forecast` share: what to simulate, how much, and where."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import sim
from ..absorption._flags import NumberOrRange, add_measure_argument, model_arguments

if TYPE_CHECKING:
    from ..inference import Model


def add_subject_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what is measured")
    which = group.add_mutually_exclusive_group()
    add_measure_argument(which)
    which.add_argument("--model", metavar="FILE", help="a model of your own, in a TOML file")
    group.add_argument(
        "--truth",
        action="extend",
        nargs="+",
        type=_name_and_value,
        metavar="NAME=VALUE",
        help="the model's true parameters; any that is left out is typical, or mid-range",
    )
    group.add_argument(
        "--cost",
        metavar="FORMULA",
        help='what an exposure costs, such as "6 + hold": settings are chosen by gain per cost',
    )
    group.add_argument(
        "--bad-shots",
        action=NumberOrRange,
        nargs="+",
        metavar=("SHARE", "HIGH"),
        help="allow for this share of exposures that say nothing, such as 0.03; two numbers give a "
        "range to infer it from",
    )


def add_work_arguments(parser: argparse.ArgumentParser, repeats: int) -> None:
    parser.add_argument(
        "--shots", type=int, default=30, metavar="K", help="shots in a run (default: %(default)s)"
    )
    parser.add_argument(
        "--repeats",
        type=int,
        default=repeats,
        metavar="M",
        help="runs of each strategy (default: %(default)s)",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to work through")
    parser.add_argument("--json", action="store_true", help="print one JSON object and no more")


def work_options(args: argparse.Namespace) -> dict[str, Any]:
    return {
        "shots": args.shots,
        "repeats": args.repeats,
        "seed": args.seed or 0,
        "workers": args.workers,
        "executor": args.scheduler,
        "progress": True,
    }


def _name_and_value(text: str) -> tuple[str, float]:
    name, _, number = text.partition("=")
    try:
        value = float(number)
    except ValueError:
        value = math.nan
    if not (name and math.isfinite(value)):
        raise argparse.ArgumentTypeError(f"{text!r} is not like lifetime=2.4, with no spaces")
    return name, value


def chosen_truth(args: argparse.Namespace, model: "Model") -> dict[str, float]:
    """A value for each of the model's parameters, from `--truth` as far as that goes."""
    from ..studies import complete_truth

    names = [name for name, _ in args.truth or ()]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"--truth gives {twice[0]} twice")
    return complete_truth(model, dict(args.truth or ()))


def own_model(args: argparse.Namespace) -> "Model":
    """That of `--model`, with any `--bad-shots` in place of the file's."""
    from ..models import load_model

    model = load_model(args.model)
    return model if args.bad_shots is None else model.replace(bad_shots=args.bad_shots)


def check_model_file(args: argparse.Namespace) -> None:
    """Refuse a `--model` that is not there, or a flag that would have no effect beside it."""
    if not Path(args.model).expanduser().exists():
        raise ValueError(f"there is no model file {args.model}")
    unused = list(model_arguments(args))
    if hasattr(args, "atoms"):  # the command has the apparatus's flags
        usual, given = sim.Apparatus(), sim.apparatus_options(args)
        unused += [k for k, value in given.items() if k != "seed" and value != getattr(usual, k)]
    if unused:
        raise ValueError(
            f"{', '.join(unused)} cannot be given by a flag beside --model: the file holds the "
            "whole model, and --truth gives its true parameters"
        )


def in_words(truth: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in truth.items())
