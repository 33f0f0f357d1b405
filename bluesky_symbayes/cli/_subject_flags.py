"""Flags that say what `demo`, `study` and `forecast` simulate: a cloud, a curve or a model file."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import sim
from ._model_flags import model_arguments

if TYPE_CHECKING:
    from ..inference import Model


class Measurement(NamedTuple):
    model: str  # the name of a built-in model
    option: str | None  # of the apparatus, which gives the hold time its meaning
    usual: float = 0.0  # that option's value when its flag is not given


MEASUREMENTS = {
    "atom-number": Measurement("Absorption", None),
    "lifetime": Measurement("TrapLifetime", "lifetime", 3.0),  # s
    "loading": Measurement("LoadingCurve", "loading_rate", 100.0),  # atoms/s
    "temperature": Measurement("ReleaseRecapture", "temperature", 100.0),  # µK
}


def add_subject_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what is measured")
    which = group.add_mutually_exclusive_group()
    which.add_argument(
        "--measure",
        choices=MEASUREMENTS,
        default="atom-number",
        help="of cold atoms, by absorption (default: %(default)s)",
    )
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


def built_in_model(args: argparse.Namespace, known: dict[str, Any]) -> "Model":
    """The model for `--measure`, with the `known` arguments where no flag gives others."""
    from .. import models

    arguments = known | model_arguments(args)
    chosen = MEASUREMENTS[args.measure]
    if chosen.option and "optical_depth" in arguments:  # for a curve, that of the full trap
        cloud = models.Absorption(**arguments)
        ends = {"optical_depth": np.array(arguments.pop("optical_depth"))}
        arguments["loaded"] = cloud.evaluate("atom_number", ends).tolist()
    return models.BUILT_IN[chosen.model](**arguments)


def cold_atom_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options of the simulated apparatus, with its hold time spent as `--measure` needs."""
    if args.truth:
        raise ValueError(
            "--truth is for --model; the simulated atoms have flags such as --atoms and --lifetime"
        )
    options, chosen = sim.apparatus_options(args), MEASUREMENTS[args.measure]
    for name, other in MEASUREMENTS.items():
        # Atoms may be lost while they load or fly. Otherwise the hold time has one meaning.
        fits = other is chosen or (name == "lifetime" and chosen.option)
        if other.option and options[other.option] and not fits:
            raise ValueError(f"--{other.option.replace('_', '-')} needs --measure {name}")
    if chosen.option:
        options[chosen.option] = options[chosen.option] or chosen.usual
    return options


def calibrated(options: dict[str, Any]) -> dict[str, Any]:
    """What a lab would know of such an apparatus, as arguments of its model."""
    names = ["dark", "linewidth", "atoms_per_depth"]
    names += [name for name in ("saturation", "monitor", "read_noise") if options[name]]
    names += ["mass", "cloud_radius", "capture_radius"] * bool(options["temperature"])
    return {name: options[name] for name in names}


def in_words(truth: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in truth.items())
