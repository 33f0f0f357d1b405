"""The true parameters of a simulation, and an apparatus that obeys the model at them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize

from ..inference import Measured, Model


def check_truth(model: Model, truth: Mapping[str, float]) -> None:
    if truth.keys() != model.parameters.keys():
        raise ValueError(
            f"the truth must give exactly {', '.join(model.parameters)}, "
            f"not {', '.join(truth) or 'nothing'}"
        )
    if not np.isfinite(list(truth.values())).all():
        raise ValueError(f"the truth must be finite, not {dict(truth)}")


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
    """An apparatus that obeys the model exactly. With no truth, it draws one from the prior.

    Its `Measured` controls always read their typical values.
    """

    def __init__(self, model: Model, truth: Mapping[str, float] | None, seed: int | None) -> None:
        self._model, self._rng = model, np.random.default_rng(seed)
        self._truth = dict(truth or {}) or {
            name: float(parameter.sample(self._rng, 1)[0])
            for name, parameter in model.parameters.items()
        }
        self.true_value = float(model.evaluate(model.headline, self._truth))
        self._measured = {
            name: control.typical
            for name, control in model.controls.items()
            if isinstance(control, Measured)
        }

    def expose(self, /, **controls: Any) -> dict[str, Any]:
        """Each reading and each measured control, by name."""
        drawn = self._model.simulate(self._truth, self._rng, **controls)
        readings = drawn if isinstance(drawn, Mapping) else {self._model.readings[0]: drawn}
        return {**readings, **self._measured}
