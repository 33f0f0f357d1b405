"""The posterior as draws, and that of one quantity as a curve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..inference import Array, Estimator, Model, Scale
from ._words import axis_label

ONE_SIGMA = 0.6827  # of a normal distribution lies within one standard deviation
VISIBLE = 1e-3  # of a posterior's peak: lower tails are under a pixel high, and are cut off
WIDE = 30  # a scale whose posterior spans this ratio gets a logarithmic axis


class Nodes:
    """An estimator's posterior on nodes close enough to draw, which are found only once."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator, self.model = estimator, estimator.model

    @cached_property
    def _dense(self) -> tuple[dict[str, Array], Array]:
        posterior = self.estimator.posterior.dense()
        kept = posterior.weights > 1e-9 * posterior.weights.max()
        values = {name: column[kept] for name, column in posterior.values.items()}
        return values, posterior.weights[kept] / posterior.weights[kept].sum()

    @property
    def weights(self) -> Array:
        return self._dense[1]

    def draws(self, count: int) -> dict[str, Array]:
        """Equally likely values of the parameters."""
        return draw_from(*self._dense, count)

    def of(self, name: str) -> Array:
        """A quantity at each node. A phase is on the turn around its estimate."""
        values = np.broadcast_to(self.model.evaluate(name, self._dense[0]), self.weights.shape)
        if name in self.model.parameters and (symmetry := self.model.parameters[name]).wraps:
            start = self.estimator.estimate(name).value - symmetry.span / 2
            return np.asarray(start + (values - start) % symmetry.span)
        return values.astype(float)


def draw_from(values: dict[str, Array], weights: Array, count: int) -> dict[str, Array]:
    """Stratified resampling, seeded so that a figure is the same each time."""
    levels = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    below = np.cumsum(weights)
    chosen = np.searchsorted(below, levels * below[-1])
    return {name: column[chosen] for name, column in values.items()}


@dataclass(frozen=True)
class Density:
    label: str
    density_label: str
    values: Array
    density: Array
    estimate: float
    inside: NDArray[np.bool_]  # the 68% interval
    logarithmic: bool


def posterior_density(estimator: Estimator, name: str, logarithmic: bool | None = None) -> Density:
    """By default it is per decade for a scale whose posterior is wide."""
    estimate, (values, density) = estimator.estimate(name), estimator.marginal(name)
    positive = is_scale(estimator.model, name) and values[0] > 0
    heights = values * density if positive else density
    seen = np.flatnonzero(heights > VISIBLE * heights.max())
    shown = slice(max(seen[0] - 1, 0), seen[-1] + 2)
    low, high = estimate.interval(ONE_SIGMA)
    # With the interval's ends, so that the shading stops exactly there.
    places = np.union1d(values[shown], [low, high])
    values, density = places, np.interp(places, values, density)
    if logarithmic is None:
        logarithmic = positive and bool(values[-1] > WIDE * values[0])
    if logarithmic:
        density, per = density * values * np.log(10), "per decade"
    else:
        per = f"per {estimate.unit}" if estimate.unit.isalpha() else "density"
    inside = (low <= values) & (values <= high)
    label = axis_label(name, estimate.unit)
    return Density(
        label, f"probability {per}", values, density, estimate.value, inside, logarithmic
    )


def is_scale(model: Model, name: str) -> bool:
    """Whether a quantity is a scale, or a monotonic function of one."""
    source = model.source_of(name)
    return source is not None and isinstance(model.parameters[source], Scale)
