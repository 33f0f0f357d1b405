"""The true parameters of a simulation, and an apparatus that obeys the model at them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize

from ..inference import Measured, Model, Symmetry

ALL_GOOD = "The model allows for bad shots, but every simulated shot is good."


def check_truth(model: Model, truth: Mapping[str, float]) -> None:
    """An inferred rate of drift may be left out."""
    if truth.keys() | model.drift_rates.keys() != model.parameters.keys():
        needed = [name for name in model.parameters if name not in model.drift_rates]
        optional = f" (and may give {', '.join(model.drift_rates)})" * bool(model.drift_rates)
        raise ValueError(
            f"the truth must give exactly {', '.join(needed)}{optional}, "
            f"not {', '.join(truth) or 'nothing'}"
        )
    if not np.isfinite(list(truth.values())).all():
        raise ValueError(f"the truth must be finite, not {dict(truth)}")
    for name in model.drift_rates:
        if truth.get(name, 0) < 0:
            raise ValueError(f"the true {name} must not be negative, but is {truth[name]:g}")


def complete_truth(model: Model, given: Mapping[str, float]) -> dict[str, float]:
    """A value for each parameter: that given, or else the typical one, or the prior's median.

    A derived quantity may stand for the one parameter on which it depends.
    """
    chosen: dict[str, float] = {}
    for name, value in given.items():
        if (source := model.source_of(name)) is None:
            raise ValueError(
                f"the truth cannot give {name}, which fixes no one parameter: "
                f"give {', '.join(model.parameters)}"
            )
        if source in chosen:
            raise ValueError(f"the truth gives {source} twice, the second time as {name}")
        chosen[source] = value if name == source else _invert(model, name, source, value)
    medians = {name: float(each.quantile(0.5)) for name, each in model.parameters.items()}
    truth = medians | model.typical | chosen
    check_truth(model, truth)
    return truth


def _invert(model: Model, name: str, source: str, value: float) -> float:
    def miss(fraction: float) -> float:
        return float(model.evaluate(name, {source: at(fraction)})) - value

    def at(fraction: float) -> float:
        return float(symmetry.at(fraction * symmetry.span))

    symmetry = model.parameters[source]
    ends = 1e-12, 1 - 1e-12  # a formula may fail at the very end of a range
    if not miss(ends[0]) * miss(ends[1]) <= 0:
        raise ValueError(f"no {source} in its range gives {name} = {value:g}; give {source} itself")
    return at(optimize.brentq(miss, *ends, xtol=1e-15))


def miss(model: Model, estimate: Any, truth: Any) -> Any:
    """Estimate less truth, of the headline quantity. For a phase it is the short way round."""
    difference = np.subtract(estimate, truth)
    period = getattr(model.parameters.get(model.headline), "period", None)
    return difference - period * np.round(difference / period) if period else difference


class ModelApparatus:
    """An apparatus that obeys the model exactly. What `truth` lacks, it draws from the prior.

    `truth` drifts as the model says. `Measured` controls read their typical values, and no shot
    is bad.
    """

    def __init__(self, model: Model, truth: Mapping[str, float] | None, seed: int | None) -> None:
        self._model, self._rng = model, np.random.default_rng(seed)
        # Steps have a stream of their own, so that every strategy meets the same walk.
        self._steps = self._rng.spawn(1)[0] if model.drift else self._rng
        given = truth or {}
        self.truth = {
            name: given[name] if name in given else float(parameter.sample(self._rng, 1)[0])
            for name, parameter in model.parameters.items()
        }
        self._measured = {
            name: control.typical
            for name, control in model.controls.items()
            if isinstance(control, Measured)
        }

    @property
    def true_value(self) -> float:
        """Of the headline quantity, at the last exposure."""
        return float(self._model.evaluate(self._model.headline, self.truth))

    def simulate(self, /, **controls: Any) -> Any:
        """Take any step of drift, and draw the outcome as `Model.simulate` does."""
        model = self._model
        for name, walk in model.drift.items():
            if walk.when(model.settings(self._measured | controls)):
                symmetry, value = model.parameters[name], self.truth[name]
                rate = self.truth[walk.rate] if isinstance(walk.rate, str) else walk.rate
                step = self._steps.normal() * walk.length(symmetry, value, rate)
                self.truth[name] = _moved(symmetry, value, step)
        return model.simulate(self.truth, self._rng, **controls)

    def expose(self, /, **controls: Any) -> dict[str, Any]:
        """Each reading and each measured control, by name."""
        drawn = self.simulate(**controls)
        readings = drawn if isinstance(drawn, Mapping) else {self._model.readings[0]: drawn}
        return {**readings, **self._measured}


def _moved(symmetry: Symmetry, value: float, step: float) -> float:
    """By a step in f, round a whole turn or reflected at the range's ends, as the filter has it."""
    place, span = symmetry.place(value) + step, symmetry.span
    if symmetry.wraps:
        place %= span
    elif symmetry.low <= value <= symmetry.high:  # a truth outside the range stays free to be so
        place = span - abs(place % (2 * span) - span)
    return float(symmetry.at(place))
