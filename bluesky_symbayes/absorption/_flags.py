"""Absorption on the command line: the model's flags, and the cold atoms that commands simulate.

Every import of weight is late, so that `--help` and a mistake in a flag are answered at once.
"""

import argparse
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from ..inference import Model

PHOTONS = (5, 40)  # the range that a model of the simulated apparatus allows
WIDE_DEPTHS, WIDE_PHOTONS = (0, 10), (5, 60)  # a range that ends near the truth flatters a study
IN_FLIGHT = ("mass", "cloud_radius", "capture_radius")  # what a release needs, and a probe does not
_DESTINATION = "model_"


class Measurand(NamedTuple):
    """A choice of `--measure`."""

    model: str  # the name of a built-in model
    option: str | None  # of the apparatus, which gives the hold time its meaning
    usual: float = 0.0  # that option's value when its flag is not given


MEASURANDS = {
    "atom-number": Measurand("Absorption", None),
    "lifetime": Measurand("TrapLifetime", "lifetime", 3.0),  # s
    "loading": Measurand("LoadingCurve", "loading_rate", 100.0),  # atoms/s
    "temperature": Measurand("ReleaseRecapture", "temperature", 100.0),  # µK
}


class NumberOrRange(argparse.Action):
    """One number, which is known, or two, between which it is inferred."""

    usage = "one number, or LOW HIGH"

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        words = list(values)
        # argparse hands us every word up to the next flag, so `--dark 1 FILE` brings the file too.
        if parser.get_default("file") == argparse.SUPPRESS and not _is_number(words[-1]):
            if hasattr(namespace, "file") or len(words) == 1:
                raise argparse.ArgumentError(self, f"takes {self.usage}, not {words[-1]!r}")
            namespace.file = words.pop()
        value = self.arrange([float(w) for w in words]) if all(map(_is_number, words)) else None
        if value is None:
            raise argparse.ArgumentError(self, f"takes {self.usage}, not {' '.join(words)!r}")
        setattr(namespace, self.dest, value)

    def arrange(self, numbers: Sequence[float]) -> Any:
        return {1: numbers[0], 2: tuple(numbers)}.get(len(numbers))


class _Pairs(NumberOrRange):
    """The rows of a two-column table, one after another."""

    usage = "two or more pairs of numbers"

    def arrange(self, numbers: Sequence[float]) -> Any:
        if len(numbers) < 4 or len(numbers) % 2:
            return None
        return [list(pair) for pair in zip(numbers[::2], numbers[1::2], strict=True)]


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _number(metavar: str) -> dict[str, Any]:
    return {"type": float, "metavar": metavar}


def _number_or_range(metavar: str) -> dict[str, Any]:
    return {"action": NumberOrRange, "nargs": "+", "metavar": (metavar, "HIGH")}


_RANGE = {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")}
_INFER = "; two numbers give a range to infer it from"

_FLAGS: dict[str, tuple[dict[str, Any], str]] = {
    "optical_depth": (_RANGE, "range of the optical depth on resonance"),
    "photons": (_RANGE, "range of the mean probe photons counted in an exposure"),
    "detuning": (_RANGE, "range of detunings to choose from, in MHz"),
    "linewidth": (_number("MHZ"), "full width of the line"),
    "atoms_per_depth": (_number("N"), "atoms for each unit of optical depth"),
    "atoms_per_depth_error": (_number("N"), "standard uncertainty of the atoms per depth"),
    "dark": (_number_or_range("D"), "mean dark count in an exposure" + _INFER),
    "resonance": (_number_or_range("MHZ"), "detuning of the line's centre" + _INFER),
    "loading_jitter": (
        _number_or_range("FRACTION"),
        "relative scatter of the depth from cloud to cloud" + _INFER,
    ),
    "dead_time": (_number("FRACTION"), "the counter's dead time, as a fraction of the gate"),
    "power": (
        {"action": _Pairs, "nargs": "+", "metavar": ("MHZ POWER", "MHZ POWER")},
        "relative probe power against detuning",
    ),
    "drift": (
        _number_or_range("FRACTION"),
        "follow a depth that walks by this fraction each cloud" + _INFER,
    ),
    "saturation": (_number_or_range("S"), "I/I_sat of the probe, by default weak" + _INFER),
    "monitor": (_number_or_range("RATIO"), "a monitor's photons for each of the probe's" + _INFER),
    "read_noise": (_number_or_range("PHOTONS"), "a photodiode's or a camera's noise" + _INFER),
}


def add_model_arguments(
    parser: argparse.ArgumentParser, skip: Collection[str] = (), prefix: str = ""
) -> None:
    """Add a flag for each argument of `Absorption` not named in `skip`.

    With `prefix="model-"` they read `--model-dark`, and leave `--dark` to the simulated apparatus.
    """
    group = parser.add_argument_group("what the model assumes")
    for name, (options, summary) in _FLAGS.items():
        if name not in skip:
            flag = f"--{prefix}{name.replace('_', '-')}"
            group.add_argument(flag, dest=_DESTINATION + name, help=summary, **options)


def model_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `Absorption` that were given on the command line."""
    given = {name: getattr(args, _DESTINATION + name, None) for name in _FLAGS}
    return {
        name: tuple(value) if _FLAGS[name][0] is _RANGE else value
        for name, value in given.items()
        if value is not None
    }


def add_measure_argument(group: Any) -> None:
    group.add_argument(
        "--measure",
        choices=MEASURANDS,
        default="atom-number",
        help="of cold atoms, by absorption (default: %(default)s)",
    )


def built_in_model(args: argparse.Namespace, known: dict[str, Any]) -> "Model":
    """The model for `--measure`, with the `known` arguments where no flag gives others."""
    import numpy as np

    from .. import models

    arguments = known | model_arguments(args)
    chosen = MEASURANDS[args.measure]
    if chosen.option and "optical_depth" in arguments:  # for a curve, that of the full trap
        cloud = models.Absorption(**{k: v for k, v in arguments.items() if k not in IN_FLIGHT})
        ends = {"optical_depth": np.array(arguments.pop("optical_depth"))}
        arguments["loaded"] = cloud.evaluate("atom_number", ends).tolist()
    return models.BUILT_IN[chosen.model](**arguments, bad_shots=args.bad_shots)


def cold_atom_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options of the simulated apparatus, with its hold time spent as `--measure` needs."""
    from .. import sim

    if args.truth:
        raise ValueError(
            "--truth is for --model; the simulated atoms have flags such as --atoms and --lifetime"
        )
    options, chosen = sim.apparatus_options(args), MEASURANDS[args.measure]
    for name, other in MEASURANDS.items():
        # Atoms may be lost while they load or fly. Otherwise the hold time has one meaning.
        fits = other is chosen or (name == "lifetime" and chosen.option)
        if other.option and options[other.option] and not fits:
            raise ValueError(f"--{other.option.replace('_', '-')} needs --measure {name}")
    if chosen.option:
        options[chosen.option] = options[chosen.option] or chosen.usual
    return options


def calibrated(options: Mapping[str, Any], *more: str) -> dict[str, Any]:
    """What a lab would know of a simulated apparatus, as arguments of its model."""
    names = ["dark", "linewidth", "atoms_per_depth"]
    names += [name for name in ("saturation", "monitor", "read_noise") if options[name]]
    return {name: options[name] for name in (*names, *more)}


def cold_atom_demo(args: argparse.Namespace, stack: ExitStack) -> dict[str, Any]:
    """What `demo` measures: the simulated IOC, over Channel Access, until `stack` closes."""
    from ..sim import SimulatedIOC

    options = cold_atom_options(args)
    ioc = SimulatedIOC(realtime=args.realtime, **options).launch()
    stack.callback(ioc.stop)

    from ..lab import simulated_lab
    from ..plans import measure_atom_number

    model = _calibrated_model(args, options, photons=PHOTONS)

    def plan(**keywords: Any) -> Any:
        devices = stack.enter_context(closing(simulated_lab(ioc.start(), model).connect()))
        return measure_atom_number(*devices, model=model, **keywords)

    return {
        "model": model,
        "plan": plan,
        "metadata": {"apparatus": ioc.options},
        "true_value": lambda: options[model.headline] if model.curve else ioc.atom_number,
        "strategy": "adaptive-split" if model.curve else None,
    }


def cold_atom_study(args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """What `study` is to simulate, and a few words on it."""
    from ..sim import Apparatus

    options = cold_atom_options(args)
    del options["seed"]  # each run has its own
    real = Apparatus(**options)
    if not real.photons:
        raise ValueError("a study needs a probe beam: --photons must be above 0")
    model = _calibrated_model(
        args,
        options,
        optical_depth=(0, max(WIDE_DEPTHS[1], 1.25 * real.optical_depth)),
        photons=(min(WIDE_PHOTONS[0], real.photons / 3), max(WIDE_PHOTONS[1], real.photons * 3)),
    )
    if "monitor" not in model.readings:
        options["monitor"] = 0  # the model was told to do without it
    truth = {name: getattr(real, name, model.typical.get(name)) for name in model.parameters}
    described = f"{real.atoms:g} atoms (optical depth {real.optical_depth:.3g})"
    if model.curve:
        described += f" and {model.headline} = {options[model.headline]:.5g}"
    return {"model": model, "truth": truth, "apparatus": partial(Apparatus, **options)}, described


def _calibrated_model(args: argparse.Namespace, options: dict[str, Any], **ranges: Any) -> "Model":
    in_flight = IN_FLIGHT if options["temperature"] else ()
    return built_in_model(args, ranges | calibrated(options, *in_flight))
