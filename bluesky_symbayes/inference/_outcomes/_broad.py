"""The law of a bad shot: broad, proper and free of the parameters.

Its scale comes from what the model predicts over its ranges. Its tails fall as 1/reading², so no
reading is too wild for it.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arrays import Array, Values

if TYPE_CHECKING:
    from ._outcome import Outcome


class Broad(ABC):
    """Of one reading. `values` are needed only for a number of trials that follows a control."""

    @abstractmethod
    def log_chance(self, readings: Any, values: Values) -> Any:
        """The log of the chance of a whole number, or of the density of a real one."""

    @abstractmethod
    def below(self, edges: Any, values: Values) -> Any:
        """The chance below these edges. A whole number n is spread from n − ½ to n + ½."""

    def within(self, middles: Any, widths: Any, values: Values) -> Any:
        return self.below(middles + widths / 2, values) - self.below(middles - widths / 2, values)


@dataclass(frozen=True)
class Even(Broad):
    """Even from 0 to the `most`, but for a lump at 0. With no `most`, the `law` is asked.

    A failed load gives exactly none of many trials, and a good shot at the best setting often
    gives few. Without the lump, the choice of settings would not keep the two apart.
    """

    law: Outcome
    most: float | None

    def _shares(self, values: Values) -> tuple[Any, Any]:
        """Of the lump, which up to four outcomes do not have, and of each outcome beside it."""
        size = 1 + (self.law.support(values)[1] if self.most is None else self.most)
        lump = (size > 4) * (1 - 4 / size) / 2
        return lump, (1 - lump) / size

    def log_chance(self, readings: Any, values: Values) -> Any:
        lump, each = self._shares(values)
        return np.log(each + lump * (readings == 0))

    def below(self, edges: Any, values: Values) -> Any:
        (lump, each), ends = self._shares(values), np.maximum(edges + 0.5, 0)
        return np.minimum(each * ends + lump * np.minimum(ends, 1), 1)


@dataclass(frozen=True)
class Decades(Broad):
    """Counts up to the `most`: level below `low`, and even in the log from there to `high`."""

    low: float
    high: float
    most: float

    def _mass(self, start: Any, width: Any) -> Any:
        """The integral of 1/(x + low) − 1/(x + high), in a form that keeps its digits far out."""
        low, high = self.low, self.high
        return np.log1p((high - low) / (start + low) * width / (start + width + high))

    def log_chance(self, readings: Any, values: Values) -> Any:
        return np.log(self._mass(readings, 1.0) / self._mass(0.0, self.most + 1))

    def below(self, edges: Any, values: Values) -> Any:
        ends = np.minimum(np.maximum(edges + 0.5, 0), self.most + 1)
        return self._mass(0.0, ends) / self._mass(0.0, self.most + 1)


@dataclass(frozen=True)
class Cauchy(Broad):
    """Readings of either sign. So broad a density adds up to 1 over the whole numbers too."""

    centre: float
    width: float

    def log_chance(self, readings: Any, values: Values) -> Any:
        distance = np.hypot(readings - self.centre, self.width)
        return math.log(self.width / math.pi) - 2 * np.log(distance)

    def below(self, edges: Any, values: Values) -> Any:
        return 0.5 + np.arctan((edges - self.centre) / self.width) / math.pi

    def shifted(self, by: float) -> Cauchy:
        return replace(self, centre=self.centre + by)


def broad_law(law: Outcome, values: Values) -> Broad:
    """For a law of one reading, from trial `values` that span the parameters and the controls."""
    mean, variance = (np.ravel(each) for each in np.broadcast_arrays(*law.moments(values)))
    reach = 3 * np.sqrt(np.where(np.isfinite(variance), variance, 0))
    known = np.isfinite(mean)
    bottoms, tops = ((mean + side * reach)[known] if known.any() else [0] for side in (-1, 1))
    least, most = law.support(values)
    if law.discrete and np.all(least == 0):
        low = float(np.quantile(tops, 0.1)) + 5
        high = 2 * max(float(np.max(tops)), low)
        if np.ptp(most) if np.ndim(most) else False:
            return Even(law, None)
        most = min(float(np.max(most)), 1e15)
        return Even(law, most) if most <= 2 * high else Decades(low, high, most)
    bottom, top = float(np.quantile(bottoms, 0.02)), float(np.quantile(tops, 0.98))
    return Cauchy((bottom + top) / 2, max(top - bottom, 5.0 * law.discrete) or 1.0)


class Floor(NamedTuple):
    """What bad shots add to the chance of each outcome, where good ones add up to 1.

    It is the same at every node, so it moves no estimate. It only makes an outcome less telling.
    """

    laws: tuple[Broad, ...]  # one for each reading
    odds: float  # of a bad shot

    def within(self, middles: Any, widths: Any) -> Any:
        """Of a law that is the same at every setting."""
        return self.odds * self.laws[0].within(middles, widths, {})

    def of_counts(self, size: int) -> Array:
        """The same, for the counts 0, 1, 2…"""
        return np.asarray(self.odds * np.exp(self.laws[0].log_chance(np.arange(size), {})))

    def of_trials(self, trials: float) -> Floor:
        """At the settings that have so many trials."""
        law = self.laws[0]
        return Floor((replace(law, most=trials),), self.odds) if isinstance(law, Even) else self

    def between(self, edges: Array, values: Values) -> Any:
        """By bin and setting, from `edges` with an axis for each of those, and one for nodes."""
        return self.odds * np.diff(self.laws[0].below(edges, values), axis=0)[..., 0]

    def noise(self, mean: Array, variance: Array, discrete: bool, values: Values) -> Array:
        """The variance with which a good shot alone would teach as little, to about 10%."""
        levels = np.maximum(np.abs(mean), 1) if discrete else mean
        height = self.odds * np.exp(self.laws[0].log_chance(levels[:, None], values)[:, 0])
        # A fit to the information that a normal law loses, where its tails sink below the floor.
        lost = 6.7 * (height * np.sqrt(variance)) ** 0.75
        if discrete:  # a rare outcome has no such tails, but the floor adds to its chance
            return np.asarray(variance * (1 + lost * variance / (1 + variance)) + height)
        return np.asarray(variance * (1 + lost))
