"""The Poisson law."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array, Values, filled, shape_of
from .._formulas import Formula, finite_number
from ._outcome import MOST_COUNTS, TINY, Count, kernels, special, summed_rows

if TYPE_CHECKING:
    from .._gain import GainNodes

RECURRENCE_LIMIT = 600  # counts: past this mean, e^(−μ) soon underflows
NO_FLOOR = np.zeros(1)


class Poisson(Count):
    """A count of independent events, such as photons.

    Parameters
    ----------
    mean
        How many arrive in an exposure on average: a formula or a number.
    dead_time
        How long the counter is blind after each count, as a fraction of the exposure, up to 0.1.
        The law is then Consul's generalised Poisson: fewer counts, which scatter less.

    Examples
    --------
    >>> outcome = Poisson(lambda rate, seconds: rate * seconds + 0.5)
    """

    law = "poisson"
    constants = ("dead_time",)

    def __init__(self, mean: Callable[..., Any] | str | float, dead_time: float = 0.0) -> None:
        self.dead_time = finite_number("dead_time", dead_time)
        self.arguments = {"mean": Formula("the Poisson mean", mean), "dead_time": self.dead_time}
        if not 0 <= self.dead_time <= 0.1:
            raise ValueError(
                f"dead_time is a fraction of the exposure, from 0 to 0.1, not {dead_time:g}"
            )

    def validate(self, outcome: Any) -> float:
        count = super().validate(outcome)
        if count * self.dead_time >= 1:
            raise ValueError(
                f"a dead time of {self.dead_time:g} leaves no room for {count:g} counts"
            )
        return count

    def support(self, values: Values) -> tuple[Any, Any]:
        return 0.0, math.ceil(1 / self.dead_time) - 1.0 if self.dead_time else math.inf

    def _mean(self, values: Values) -> tuple[Array, float]:
        """The mean, and its greatest value."""
        mean = np.asarray(self.formulas[0](values), float)
        if not (greatest := kernels.greatest_if_none_negative(mean.ravel())) < math.inf:
            allowed = np.isfinite(mean) & (mean >= 0)
            raise self.formulas[0].refusal(
                values, mean, allowed, "must be finite, and not negative"
            )
        return mean, greatest

    def log_likelihood(self, outcomes: Any, values: Values) -> Any:
        live = 1 - outcomes * self.dead_time
        if type(outcomes) is float:  # each update: the same as below, in one pass
            mean = np.asarray(self.formulas[0](values), float)
            if mean.ndim == 1 and kernels.poisson_logs(
                outcomes, mean, live, self._base(outcomes), logs := np.empty(len(mean))
            ):
                return logs
        mean = self._mean(values)[0]
        exposed = mean * live if self.dead_time else mean
        return outcomes * np.log(mean + TINY) - exposed + self._base(outcomes)

    def summed(self, outcomes: Array, repeats: Array, values: Values) -> Any:
        mean, counts = self._mean(values)[0], outcomes[:, 0]
        live = repeats * (1 - counts * self.dead_time)
        logs = summed_rows(repeats * counts, np.log(mean + TINY))
        return logs - summed_rows(live, mean) + repeats @ self._base(counts)

    def _base(self, counts: Any) -> Any:
        base = -(math.lgamma if type(counts) is float else special.gammaln)(counts + 1)
        return base + (counts - 1) * np.log1p(-counts * self.dead_time) if self.dead_time else base

    def cdf(self, outcomes: Any, values: Values) -> Any:
        exposed = self._mean(values)[0] * np.maximum(1 - outcomes * self.dead_time, 0)
        return np.where(outcomes < 0, 0.0, special.gammaincc(np.abs(outcomes) + 1, exposed))

    def moments(self, values: Values) -> tuple[Any, Any]:
        return self._moments(self._mean(values)[0])

    def _moments(self, mean: Array) -> tuple[Array, Array]:
        if not self.dead_time:
            return mean, mean
        live = 1 / (1 + mean * self.dead_time)
        return mean * live, mean * live**3

    def sample(self, values: Values, rng: np.random.Generator) -> Any:
        mean = np.broadcast_to(self._mean(values)[0], shape_of(values))
        if not self.dead_time:
            return rng.poisson(mean)
        # The least count whose cdf passes a uniform draw, by bisection.
        draw = rng.random(mean.shape)
        low, high = np.full(mean.shape, -1), np.full(mean.shape, math.ceil(1 / self.dead_time) - 1)
        while (high - low > 1).any():
            middle = (low + high) // 2
            enough = self.cdf(middle, values) > draw
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high[()]

    def gains(self, values: Values, focus: GainNodes, settings: int) -> Array:
        mean, greatest = self._mean(values)
        mean = filled(mean, (settings, len(focus.weights)))
        if greatest < RECURRENCE_LIMIT and not self.dead_time:
            floors = NO_FLOOR
            if focus.floor:
                floors = focus.floor.of_counts(int(greatest + 5 * greatest**0.5) + 10)
            kernels.poisson_gains(mean, floors, *focus.arrays, gains := np.zeros(settings))
            return gains
        most = self.support(values)[1]
        mean = np.minimum(mean, MOST_COUNTS)
        slope = np.log(mean + TINY) + mean * self.dead_time
        return kernels.count_gains(-mean, slope, self._base, *self._moments(mean), most, focus)
