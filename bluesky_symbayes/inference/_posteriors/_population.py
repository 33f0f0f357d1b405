"""Population Monte Carlo: sequential Monte Carlo in which each stage draws its points afresh.

A stage fits a mixture to the weighted points of the stage before, draws from it, and weighs the
draws against the whole mixture (Cappé and others, Stat. Comput. 18, 447). Each component moves
points in its own whitened coordinates. New data are tempered in, as fast as the effective sample
size allows (Del Moral, Doucet and Jasra, J. R. Stat. Soc. B 68, 411).

Unlike Metropolis moves, this gives each mode its true weight at every stage, gives the evidence,
and shows a poor sample by its uneven weights.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array
from .._compiled import NO_WEIGHT, compiled, decay, greatest
from ._likelihood import Likelihood
from ._mixture import SOBOL_POINTS, Mixture, sobol_fractions
from ._prior import Prior

SIZE, LARGEST_SIZE = 8192, SOBOL_POINTS // 2  # draws in a stage: as a rule, and at the most
# Draws are made for the posterior, and for the likelihood raised to lower powers. Those keep the
# tails and faint modes in view: at the last power, a chance of 1e-10 looks like 0.1. Each row has
# the power, the share of the draws, and the number of points to which the mixture is fitted.
LEVELS = ((1.0, 0.72, 1 / 6), (1 / 3, 0.16, 1 / 16), (1 / 10, 0.09, 1 / 24))
PRIOR_SHARE, MODES_SHARE = 0.03, 0.12
# Effective points. With ENOUGH, an estimate is good to 2% of its error bar even before the gain
# from quasi-random draws. FEWEST_TO_FIT pin down the shape of a few components.
ENOUGH, FEWEST_TO_FIT = 2500, 250
KEPT_BY_A_STEP = 0.3  # of the effective points, by one step of tempering
DRAW_WORK = 150  # to fit, draw and weigh a point takes as long as this many likelihoods


class Weighing(NamedTuple):
    """`weights` add up to 1, and did to e^`log_total`. `peak` is the heaviest point, or -1.

    `importance` is each point's weight, raised by its part in the parameters' variances: a faint,
    far mode can hold most of an error bar. `effective` is the number of independent draws from a
    Gaussian that would give the worst known mean or variance as well.
    """

    weights: Array
    importance: Array
    log_total: float
    effective: float
    peak: int


def weigh(log_weights: Array, positions: Array, wraps: NDArray) -> Weighing:
    return Weighing(*_weigh(log_weights, positions, wraps))


@compiled
def exponentiate(log_weights: Array, weights: Array) -> tuple[float, float]:
    """Fill `weights`, which add up to 1. Give the log of their total, and Kish's effective size."""
    top = greatest(log_weights)
    total, squares = 0.0, 0.0
    for i in range(len(weights)):
        drop = top - log_weights[i]
        weights[i] = decay(drop) if drop < NO_WEIGHT else 0.0
        total += weights[i]
        squares += weights[i] ** 2
    if not total:
        return -np.inf, 0.0
    for i in range(len(weights)):
        weights[i] *= 1 / total
    return top + math.log(total), total**2 / squares


@compiled
def _weigh(
    log_weights: Array, positions: Array, wraps: NDArray
) -> tuple[Array, Array, float, float, int]:
    weights, parts = np.empty(len(log_weights)), np.empty(len(log_weights))
    log_total, effective = exponentiate(log_weights, weights)
    importance, peak = weights.copy(), int(np.argmax(weights.view(np.int64)))
    for k in range(len(positions)):
        row, origin, turn, mean = positions[k], positions[k, peak], 1.0 * wraps[k], 0.0
        for i in range(len(weights)):
            parts[i] = row[i] - origin - turn * np.rint(row[i] - origin)
            mean += weights[i] * parts[i]
        variance, squares = 0.0, 0.0
        for i in range(len(weights)):
            parts[i] = weights[i] * (parts[i] - mean) ** 2
            variance += parts[i]
            squares += parts[i] ** 2
        if squares:
            effective = min(effective, 3 * variance**2 / squares)  # a Gaussian's kurtosis is 3
            for i in range(len(weights)):
                importance[i] += parts[i] * (1 / (variance * len(positions)))
    return weights, importance, log_total, effective, peak if effective else -1


@compiled
def _greatest_power(base: Array, logs: Array, most: float, effective: float) -> float:
    """The greatest p up to `most` at which e^(base + p · logs) is worth so many points.

    By bisection in log p, to 15%. It is in the inner loop, so it does not call SciPy's.
    """
    tempered, weights = np.empty(len(base)), np.empty(len(base))
    low, high, power = 0.0, most, most
    while high > 1e-30 and high > 1.15 * low:
        for i in range(len(base)):
            tempered[i] = base[i] + power * logs[i]
        if exponentiate(tempered, weights)[1] >= effective:
            low = power
        else:
            high = power
        power = math.sqrt(low * high) if low else high * min(high / most, 0.25)
    return low or high


@dataclass(frozen=True)
class Population:
    """Points, each with the log of the prior mass that it stands for and its log-likelihood."""

    prior: Prior
    positions: Array
    points: Array
    log_masses: Array
    log_likelihood: Array

    @classmethod
    def of_prior(cls, prior: Prior, size: int = SIZE) -> Self:
        positions = prior.draw(sobol_fractions(len(prior))[:, :size])
        masses = np.full(size, -np.log(size))
        return cls(prior, positions, prior.points(positions), masses, np.zeros(size))

    @classmethod
    def drawn(cls, prior: Prior, mixture: Mixture, size: int, rng: np.random.Generator) -> Self:
        """From `mixture`, and a few from the prior. The likelihood is yet to be added."""
        counts, spare = mixture.counts(size), int(PRIOR_SHARE * size)
        fresh = prior.draw(
            (sobol_fractions(len(prior))[:, :spare] + rng.random((len(prior), 1))) % 1
        )
        positions = np.hstack([mixture.draw(counts, prior.wraps, rng), fresh])
        points = prior.points(positions)
        log_prior = prior.log_density(points)
        density = mixture.density(counts, prior.wraps, positions) + spare * np.exp(log_prior)
        masses = np.fmax(log_prior - np.log(density), -np.inf)
        return cls(prior, positions, points, masses, np.zeros(len(masses)))

    @property
    def log_weights(self) -> Array:
        return self.log_masses + self.log_likelihood

    def times(self, log_likelihood: Array) -> "Population":
        total = self.log_likelihood + log_likelihood
        return Population(self.prior, self.positions, self.points, self.log_masses, total)

    def mixture(self, size: int) -> Mixture:
        """One to draw `size` points from, for this population's posterior."""
        parts = []
        for power, share, fitted in LEVELS:
            logs = flattened(self.log_masses + power * self.log_likelihood, FEWEST_TO_FIT * share)
            if not logs.max() > -np.inf:  # no point is possible yet, so look everywhere
                logs = flattened(self.log_masses, FEWEST_TO_FIT)
            importance = weigh(logs, self.positions, self.prior.wraps).importance
            parts.append((share, Mixture.fit(self.positions, importance, int(fitted * size))))
        return Mixture.blend(parts)


def flattened(log_weights: Array, effective: float) -> Array:
    """Raised to a power that leaves so many points (Koblents and Míguez, Stat. Comput. 25, 407)."""
    return log_weights * _greatest_power(np.zeros(len(log_weights)), log_weights, 1.0, effective)


@dataclass
class Sampler:
    """Takes a population that knows the `earlier` exposures on to one that knows the `latest` too.

    `budget` is the work that is left, in likelihoods. Work, unlike time, is the same in a replay.
    """

    earlier: Likelihood
    latest: Likelihood
    rng: np.random.Generator
    budget: float
    size: int = SIZE

    def run(self, population: Population, new: Array, modes: Mixture | None = None) -> Population:
        """`new` is the log-likelihood of the latest exposures at the population's points."""
        power, prior, best = 0.0, population.prior, 0.0
        while True:
            if power < 1:
                power = self._next_power(population, new, power)
            mixture = population.times(power * new).mixture(self.size)
            if modes is not None:
                mixture = Mixture.blend([(1 - MODES_SHARE, mixture), (MODES_SHARE, modes)])
            size = self.size if power == 1 else self.size // 2
            population = Population.drawn(prior, mixture, size, self.rng)
            population = replace(population, log_likelihood=self.earlier(population.points))
            new = self.latest(population.points)
            self.budget -= size * self._work
            found = population.times(new)
            effective = weigh(found.log_weights, found.positions, prior.wraps).effective
            if not 0 < effective < ENOUGH or self.budget < self.size * self._work:
                return found
            if power == 1:
                # A better fit needs more points, once fitting again has stopped helping.
                if effective < 1.5 * best and not self._enlarge() and effective > ENOUGH / 4:
                    return found
                best = max(best, effective)

    @property
    def _work(self) -> int:
        return self.earlier.work + self.latest.work + DRAW_WORK

    def _enlarge(self) -> bool:
        room = 2 * self.size <= LARGEST_SIZE and 6 * self.size * self._work < self.budget
        self.size *= 1 + room
        return room

    def _next_power(self, population: Population, new: Array, power: float) -> float:
        base = population.log_weights + max(power, 1e-300) * new
        effective = exponentiate(base, np.empty(len(base)))[1]
        if power and effective < 2 * FEWEST_TO_FIT and self._enlarge():
            return power
        wanted = max(
            min(KEPT_BY_A_STEP * effective, 3 * FEWEST_TO_FIT), min(effective / 2, FEWEST_TO_FIT)
        )
        step = _greatest_power(base, new, 1 - power, wanted)
        return 1.0 if step == 1 - power else power + step
