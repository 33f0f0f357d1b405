"""Figures of merit over repeated runs, each with its sampling error.

An undefined estimate is NaN. It is left out of a mean or a variance, so report its `share`
beside them; it counts as a miss in `coverage`. Too few runs give NaN, never an exception.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

RESAMPLES = 200  # of the bootstrap: the sampling error is itself good to 5%


class Statistic(NamedTuple):
    """A figure from a sample of runs, and its standard error."""

    value: float
    error: float

    def scaled(self, factor: float) -> "Statistic":
        return Statistic(self.value * factor, self.error * abs(factor))

    def __str__(self) -> str:
        if not math.isfinite(self.value):
            return "-"
        if not 0 < self.error < math.inf:
            return f"{self.value:.4g}"
        decimals = max(1 - math.floor(math.log10(self.error)), 0)
        return f"{self.value:.{decimals}f} ± {self.error:.{decimals}f}"


UNKNOWN = Statistic(math.nan, math.nan)


def _defined(values: ArrayLike) -> NDArray:
    values = np.asarray(values, dtype=float)
    return values[np.isfinite(values)]


def mean(values: ArrayLike) -> Statistic:
    values = _defined(values)
    if len(values) < 2:
        return Statistic(float(values[0]), math.nan) if len(values) else UNKNOWN
    return Statistic(float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))))


def _variance_error(influence: NDArray, value: float) -> float:
    """The delta method's error, which heavy tails widen.

    A few runs seldom show their tails, so it is never taken below a normal sample's √(2/(m−1)).
    """
    return max(mean(influence).error, value * math.sqrt(2 / (len(influence) - 1)))


def variance(values: ArrayLike) -> Statistic:
    values = _defined(values)
    if len(values) < 2:
        return UNKNOWN
    value = float(values.var(ddof=1))
    return Statistic(value, _variance_error((values - values.mean()) ** 2, value))


def spread(values: ArrayLike) -> Statistic:
    """The standard deviation."""
    value, error = variance(values)
    return Statistic(math.sqrt(value), error / (2 * math.sqrt(value)) if value else 0.0)


def nsr(estimates: ArrayLike) -> Statistic:
    """The noise-to-signal ratio: the variance over repeats divided by the mean squared."""
    estimates = _defined(estimates)
    if len(estimates) < 2 or not estimates.mean():
        return UNKNOWN
    relative = estimates / estimates.mean() - 1
    value = float(relative.var(ddof=1))
    return Statistic(value, _variance_error(relative**2 - 2 * value * relative, value))


def share(happened: ArrayLike) -> Statistic:
    """The fraction of runs in which something happened.

    The error is half of Wilson's 68% interval, which is not zero when it never did.
    """
    happened = np.asarray(happened, dtype=bool)
    if not (runs := len(happened)):
        return UNKNOWN
    fraction = float(happened.mean())
    return Statistic(fraction, math.sqrt(fraction * (1 - fraction) * runs + 0.25) / (runs + 1))


def coverage(intervals: ArrayLike, truth: ArrayLike) -> Statistic:
    """The fraction of runs whose interval, a row of (low, high), holds the truth."""
    low, high = np.transpose(intervals)
    return share(np.less_equal(low, truth) & np.less_equal(truth, high))


def settling_shot(estimates: ArrayLike, tolerance: float = 0.1) -> float:
    """The first shot, counted from 1, from which one run's estimate stays near its last value."""
    estimates = np.asarray(estimates, dtype=float)
    if not len(estimates) or not math.isfinite(estimates[-1]):
        return math.nan
    near = np.abs(estimates - estimates[-1]) <= tolerance * abs(estimates[-1])
    return float(np.flatnonzero(~near).max(initial=-1) + 2)


def k_min(runs: "list[ArrayLike] | NDArray", tolerance: float = 0.1) -> Statistic:
    """The paper's k_min: the mean `settling_shot`, given each run's estimate after every shot."""
    return mean([settling_shot(estimates, tolerance) for estimates in runs])


def shots_to_reach(losses: NDArray, goal: float) -> float:
    """The shot from which a curve of loss against shots stays at or below `goal`.

    Between shots the loss follows a power law. Past the last it is taken to fall as 1/shots.
    """
    if not (goal > 0 and math.isfinite(losses[-1])):
        return math.nan
    last = int(np.flatnonzero(~(losses <= goal)).max(initial=-1)) + 1  # the last shot above it
    if last == len(losses):
        return float(last * losses[-1] / goal)
    if last == 0 or not math.isfinite(losses[last - 1]) or not losses[last]:
        return last + 1.0
    part = math.log(losses[last - 1] / goal) / math.log(losses[last - 1] / losses[last])
    return last * ((last + 1) / last) ** part


def cost_of(shots: Statistic, spent: NDArray) -> Statistic:
    """What some shots cost, given the total `spent` after each. Later shots cost the mean."""
    per_shot = float(spent[-1]) / len(spent)
    within = np.interp(shots.value, np.arange(len(spent) + 1), [0, *spent])
    beyond = max(shots.value - len(spent), 0) * per_shot
    return Statistic(float(within + beyond), shots.error * per_shot)


def shots_to_match(losses: NDArray, rival: NDArray) -> Statistic:
    """The shots needed to bring the mean loss down to the mean of `rival`.

    `losses` has a row for each run and a column for each shot, `rival` a final loss for each
    run. The two share seeds run by run, so the bootstrap resamples them together.
    """
    runs = len(losses)
    table = np.column_stack([losses, rival])
    defined, values = np.isfinite(table).astype(float), np.where(np.isfinite(table), table, 0.0)

    def needed(times_drawn: NDArray) -> float:
        with np.errstate(invalid="ignore"):
            means = (times_drawn @ values) / (times_drawn @ defined)
        return shots_to_reach(means[:-1], means[-1])

    rng = np.random.default_rng(0)
    draws = (np.bincount(rng.integers(runs, size=runs), minlength=runs) for _ in range(RESAMPLES))
    return Statistic(needed(np.ones(runs)), spread([needed(draw) for draw in draws]).value)
