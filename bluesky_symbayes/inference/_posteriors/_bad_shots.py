"""The likelihood where a share ε of the exposures is bad: each has the law (1 − ε)·p + ε·q.

An unknown share is no axis of the posterior. Each point has a likelihood for each of a few shares,
and these are summed by their prior weights.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array, Values
from .._compiled import NO_WEIGHT, compiled, decay, logarithm
from .._model import Model

# So many, evenly spaced in √ε as the error of a share is, resolve it for 150 exposures. In a longer
# run the other unknowns see the nearest, which hardly matters if bad shots can be told from good.
SHARES = 8
FACTORS = 16  # chances that are multiplied before a log is taken; none is below the share


class Shares(NamedTuple):
    """The shares that stand for a model's `bad_shots`, with their prior's log weights and mean."""

    values: Array
    log_weights: Array
    mean: float


@lru_cache(maxsize=64)
def shares_of(bad_shots: Any) -> Shares:
    """Of a number, or of a range over which the logit is uniform."""
    if not isinstance(bad_shots, tuple):
        return Shares(np.array([bad_shots]), np.zeros(1), bad_shots)
    edges = np.linspace(*np.sqrt(bad_shots), SHARES + 1) ** 2
    masses = np.diff(special.logit(edges))
    means, weights = -np.diff(np.log1p(-edges)) / masses, masses / masses.sum()
    return Shares(means, np.log(weights), float(weights @ means))


def log_broad(model: Model, outcomes: Any, values: Values) -> Any:
    """The log of q. Several readings are bad together."""
    if not model.outcome.several:
        return model._broad[0].log_chance(outcomes, values)
    return sum(law.log_chance(outcomes[..., k], values) for k, law in enumerate(model._broad))


def log_mixed(model: Model, outcomes: Any, values: Values) -> Any:
    """Of each exposure by itself, for which an unknown share counts as its prior mean."""
    good, share = model.outcome.log_likelihood(outcomes, values), shares_of(model.bad_shots).mean
    bad = log_broad(model, outcomes, values)
    if np.ndim(good) != 1 or np.ndim(bad):
        return np.logaddexp(good + math.log1p(-share), bad + math.log(share))
    table = np.zeros((1, len(good)))  # each update: the same, in one pass
    add_mixed(good[None], np.array([bad]), np.ones(1), np.array([share]), table, 0)
    return table[0]


@compiled
def add_mixed(
    good: Array, bad: Array, repeats: Array, shares: Array, table: Array, first: int
) -> None:
    """Add some exposures to a `table` of log-likelihoods by share and point, from column `first`.

    `good` has log p by exposure and point, and `bad` has log q by exposure.
    """
    size = good.shape[1]
    products, common = np.ones((len(shares), size)), np.zeros(size)
    as_good, as_bad = np.empty(size), np.empty(size)  # p and q, over the greater of them
    for row in range(len(good)):
        logs, broad, count = good[row], bad[row], repeats[row]
        for i in range(size):
            lead = logs[i] - broad
            lesser = decay(abs(lead) if abs(lead) < 100 else 100.0)
            as_good[i], as_bad[i] = (1.0, lesser) if lead > 0 else (lesser, 1.0)
            common[i] += count * (logs[i] if lead > 0 else broad)
        for k in range(len(shares)):
            share, product, sums = shares[k], products[k], table[k, first : first + size]
            if count == 1:
                for i in range(size):
                    product[i] *= (1 - share) * as_good[i] + share * as_bad[i]
            else:
                for i in range(size):
                    sums[i] += count * logarithm((1 - share) * as_good[i] + share * as_bad[i])
            if row % FACTORS == FACTORS - 1 or row == len(good) - 1:
                for i in range(size):
                    sums[i] += logarithm(product[i]) + common[i] * (row == len(good) - 1)
                    product[i] = 1.0


class ShareSum(NamedTuple):
    """The first `exposures` at some `points`, by share and with the share summed out."""

    points: Array
    exposures: int
    table: Array  # the log of prior weight times likelihood, with a row for each share
    logs: Array  # of the likelihood
    means: Array  # of the share, given each point

    @classmethod
    def of(cls, points: Array, exposures: int, table: Array, shares: Array) -> "ShareSum":
        logs, means = np.empty((2, table.shape[1]))
        _sum_out(table, shares, logs, means)
        return cls(points, exposures, table, logs, means)


@compiled
def _sum_out(table: Array, shares: Array, logs: Array, means: Array) -> None:
    totals = np.zeros(len(logs))
    for i in range(len(logs)):
        logs[i], means[i] = table[0, i], 0.0
    for k in range(1, len(shares)):
        row = table[k]
        for i in range(len(logs)):
            logs[i] = row[i] if row[i] > logs[i] else logs[i]
    for k in range(len(shares)):
        row, share = table[k], shares[k]
        for i in range(len(logs)):
            drop = logs[i] - row[i]
            weight = decay(drop if drop < NO_WEIGHT else NO_WEIGHT)
            totals[i] += weight
            means[i] += weight * share
    for i in range(len(logs)):
        logs[i] += logarithm(totals[i])
        means[i] /= totals[i]
