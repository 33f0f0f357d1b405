"""A Poisson count to which a detector adds normal noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._arrays import Array, Values, shape_of
from .._formulas import Formula, FormulaLike
from ._broad import Broad
from ._gaussian import Gaussian
from ._outcome import TINY, Outcome, binned_information, special
from ._poisson import Poisson

if TYPE_CHECKING:
    from .._gain import GainNodes

# From this noise up, in counts, single counts are blurred away, and the saddlepoint expansion
# gives the log density to 1e-3 or better. Below it, the density is summed count by count.
# It is no round number, so that no derivative in σ is likely to be taken across the change.
SMOOTH_SIGMA = math.sqrt(2)
# That sum takes the counts within this many standard deviations of the reading. Each that is
# left out weighs under 1e-12 of what it would at the reading.
REACH = 7.5

# The mean count, given the reading, at the saddlepoint: it solves n + σ² ln(n / μ) = reading.
_TILTED_MEAN = Formula(
    "n", "variance * wrightomega(log(mean) + (reading / variance - log(variance)))"
)


class ReadNoise(Outcome):
    """A Poisson count plus normal noise, as a photodiode or a camera reads it: a real number.

    Parameters
    ----------
    mean
        How many photons arrive in an exposure on average: a formula or a number.
    sigma
        The standard deviation of the added noise, in photons: a formula or a number.
    dead_time
        As for `Poisson`: a fraction of the exposure, up to 0.1.
    """

    law = "read_noise"
    constants = ("dead_time",)
    discrete = False

    def __init__(self, mean: FormulaLike, sigma: FormulaLike = 1.0, dead_time: float = 0.0) -> None:
        self._count, self._normal = Poisson("mean", dead_time), Gaussian("mean", "sigma")
        self.dead_time = self._count.dead_time
        self.arguments = {
            "mean": Formula("the mean count", mean),
            "sigma": Formula("the read noise", sigma),
            "dead_time": self.dead_time,
        }

    def _law(self, values: Values) -> tuple[Array, Array]:
        mean, sigma = (np.asarray(formula(values), float) for formula in self.formulas)
        if not (allowed := np.isfinite(mean) & (mean >= 0)).all():
            raise self.formulas[0].refusal(
                values, mean, allowed, "must be finite, and not negative"
            )
        if not (allowed := np.isfinite(sigma) & (sigma > 0)).all():
            raise self.formulas[1].refusal(values, sigma, allowed, "must be finite and positive")
        return mean, sigma

    def fitted_to(self, values: Values) -> Self:
        sigma = self._law(values)[1]
        summed = sigma[self._is_summed(sigma)]
        self.work = 4 + (self._terms(summed) if summed.size else 0)
        return self

    def log_likelihood(self, outcomes: Any, values: Values) -> Any:
        return self._either_way(self._summed_density, _saddlepoint_density, outcomes, values)

    def cdf(self, outcomes: Any, values: Values) -> Any:
        return self._either_way(self._summed_cdf, _saddlepoint_cdf, outcomes, values)

    def moments(self, values: Values) -> tuple[Any, Any]:
        mean, sigma = self._law(values)
        mean, variance = self._count.moments({"mean": mean})
        return mean, variance + sigma**2

    def channels(self, values: Values) -> list[tuple[Any, Any]]:
        mean, variance = self.moments(values)
        return [(mean, variance), (self._law(values)[1] ** 2, 2 * variance**2)]

    def information(self, values: Values, nudged: Sequence[tuple[Values, Values]]) -> Array:
        mean, variance = self.moments(values)
        scores = np.linspace(-6, 8, 281).reshape(-1, *[1] * len(shape_of(values)))
        readings = mean + np.sqrt(variance) * scores
        if self._is_summed(self._law(values)[1]).all():  # bins need not resolve single counts
            return binned_information(self, readings, values, nudged)
        weights = special.softmax(self.log_likelihood(readings, values), axis=0)
        changes = [
            self.log_likelihood(readings, above) - self.log_likelihood(readings, below)
            for below, above in nudged
        ]
        steps = np.stack(np.broadcast_arrays(*changes), axis=-1)
        return np.asarray(np.einsum("y...,y...i,y...j->...ij", weights, steps, steps))

    def sample(self, values: Values, rng: np.random.Generator) -> Any:
        mean, sigma = self._law(values)
        counts = self._count.sample({"mean": np.broadcast_to(mean, shape_of(values))}, rng)
        return counts + rng.normal(0, sigma, shape_of(values) or None)

    def gains(self, values: Values, focus: GainNodes, settings: int) -> Array:
        law, arguments = self._stand_in(values)
        if floor := focus.floor:
            focus = focus._replace(floor=floor._replace(laws=(self._moved(floor.laws[0], values),)))
        return law.gains(arguments, focus, settings)

    def tabulate(self, values: Values, most: int) -> Array:
        law, arguments = self._stand_in(values)
        return law.tabulate(arguments, most)

    def _tabulate_broad(self, broad: Broad, values: Values, size: int) -> Array:
        law, arguments = self._stand_in(values)
        return law._tabulate_broad(self._moved(broad, values), arguments, size)

    def _moved(self, broad: Any, values: Values) -> Broad:
        """A bad shot's law, on the scale of the stand-in."""
        counted = self._stand_in(values)[0] is self._count
        return broad.shifted(counted * float(np.mean(self._law(values)[1] ** 2)))  # type: ignore[no-any-return]

    def _stand_in(self, values: Values) -> tuple[Outcome, Values]:
        """A law with the same mean and variance and a fast gain, by which settings are chosen.

        The reading plus σ² is nearly a Poisson count (Snyder, Hammoud and White, J. Opt. Soc. Am.
        A 10, 1014 (1993)). Its gain is up to 2% low at 20 photons, and 9% at one or two. Where σ
        is unknown, that shift is too, and a normal law serves. The posterior uses neither.
        """
        mean, sigma = self._law(values)
        if not self.dead_time and sigma.shape[-1:] in ((), (1,)):
            return self._count, {"mean": mean + sigma**2}
        mean, variance = self.moments(values)
        return self._normal, {"mean": mean, "sigma": np.sqrt(variance)}

    def _is_summed(self, sigma: Array) -> Any:
        return (sigma < SMOOTH_SIGMA) | bool(self.dead_time)

    def _either_way(self, summed: Any, smooth: Any, outcomes: Any, values: Values) -> Any:
        mean, sigma = self._law(values)
        readings, by_sum = np.asarray(outcomes, float), self._is_summed(sigma)
        if by_sum.all() or not by_sum.any():
            return (summed if by_sum.all() else smooth)(readings, mean, sigma)
        *arguments, by_sum = np.broadcast_arrays(readings, mean, sigma, by_sum)
        result = np.empty(by_sum.shape)
        for way, where in ((summed, by_sum), (smooth, ~by_sum)):
            result[where] = way(*(argument[where] for argument in arguments))
        return result

    def _terms(self, sigma: Array) -> int:
        return int(min(2 * math.ceil(REACH * sigma.max()) + 3, self._count.support({})[1] + 1))

    def _near(self, readings: Array, mean: Array, sigma: Array) -> tuple[Array, Array, Array]:
        """Along a new first axis: the counts near each reading, their log chances, and how many
        standard deviations the reading lies above each."""
        terms, most = self._terms(sigma), self._count.support({})[1]
        first = np.clip(np.rint(readings) - terms // 2, 0, most + 1 - terms)
        counts = first + np.arange(terms).reshape(
            -1, *[1] * np.broadcast(readings, mean, sigma).ndim
        )
        return (
            counts,
            self._count.log_likelihood(counts, {"mean": mean}),
            (readings - counts) / sigma,
        )

    def _summed_density(self, readings: Array, mean: Array, sigma: Array) -> Any:
        _, logs, scores = self._near(readings, mean, sigma)
        logs = logs - scores**2 / 2
        peak = logs.max(axis=0)
        total = np.exp(np.fmax(logs - peak, -100)).sum(axis=0)
        return peak + np.log(total / (sigma * math.sqrt(math.tau)))

    def _summed_cdf(self, readings: Array, mean: Array, sigma: Array) -> Any:
        counts, logs, scores = self._near(readings, mean, sigma)
        far_below = self._count.cdf(counts[0] - 1, {"mean": mean})
        return np.minimum(far_below + (np.exp(logs) * special.ndtr(scores)).sum(axis=0), 1)


def _saddlepoint(readings: Array, mean: Array, sigma: Array) -> tuple[Array, Array, Array, Array]:
    """The saddlepoint t, the mean count and the reading's variance under that tilt, and the
    exponent t · reading − K(t), where K(t) = μ(eᵗ − 1) + σ²t²/2 generates the cumulants."""
    mean, noise = mean + TINY, sigma**2
    count = _TILTED_MEAN({"mean": mean, "variance": noise, "reading": readings})
    # Of the two ways to t, take the one that keeps its digits.
    tilt = np.where(count > noise, np.log((count + TINY) / mean), (readings - count) / noise)
    return tilt, count, count + noise, tilt * (readings - noise * tilt / 2) + (mean - count)


def _saddlepoint_density(readings: Array, mean: Array, sigma: Array) -> Any:
    """The log density by Daniels' expansion (Ann. Math. Stat. 25, 631 (1954)), to second order."""
    _, count, variance, exponent = _saddlepoint(readings, mean, sigma)
    share = count / variance
    return share * (1 / 8 - 5 / 24 * share) / variance - exponent - np.log(math.tau * variance) / 2


def _saddlepoint_cdf(readings: Array, mean: Array, sigma: Array) -> Any:
    """By Barndorff-Nielsen's r* (Biometrika 73, 307 (1986)), which becomes 0/0 at the mean."""
    tilt, count, variance, exponent = _saddlepoint(readings, mean, sigma)
    score = tilt * np.sqrt(variance)
    # Within 0.1 standard deviations its expansion in the score takes over, with no jump.
    outer_share = np.clip(np.abs(score) / 0.05 - 1, 0, 1)
    central, inner = outer_share == 0, score + count / variance**1.5 * (1 - score**2) / 6
    root = np.where(central, 1.0, np.sign(score) * np.sqrt(2 * np.abs(exponent)))
    outer = root + np.log(np.where(central, 1.0, score) / root) / root
    return special.ndtr(outer_share * outer + (1 - outer_share) * inner)
