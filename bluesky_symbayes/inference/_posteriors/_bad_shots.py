"""The likelihood where a share ε of the exposures is bad: each has the law (1 − ε)·p + ε·q.

An unknown share is no axis of the posterior. Each point has a likelihood for each of a few shares,
and these are summed by their prior weights.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special

from .._arrays import Array, Values, filled
from .._compiled import compiled, decay, inlined, logarithm
from .._model import Model
from ._likelihood import Likelihood

Kind = TypeVar("Kind")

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
    edges = np.linspace(bad_shots[0] ** 0.5, bad_shots[1] ** 0.5, SHARES + 1) ** 2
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


@inlined
def _over_the_greater(log_ratio: float) -> tuple[float, float]:
    """p and q, each over the greater of the two, from log p/q."""
    lesser = decay(abs(log_ratio) if abs(log_ratio) < 100 else 100.0)
    return 1.0 if log_ratio > 0 else lesser, lesser if log_ratio > 0 else 1.0


@compiled
def add_mixed(
    good: Array, bad: Array, repeats: Array, shares: Array, table: Array, first: int
) -> None:
    """Add some exposures to a `table` of log-likelihoods by share and point, from column `first`.

    `good` has log p by exposure and point, and `bad` has log q by exposure.
    """
    size = good.shape[1]
    products, common = np.ones((len(shares), size)), np.zeros(size)
    as_good, as_bad = np.empty(size), np.empty(size)
    for row in range(len(good)):
        logs, broad, count = good[row], bad[row], repeats[row]
        for i in range(size):
            as_good[i], as_bad[i] = _over_the_greater(logs[i] - broad)
            common[i] += count * (logs[i] if logs[i] > broad else broad)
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
    """The first `exposures` at some `points`, with an unknown share summed out."""

    points: Array
    exposures: int
    logs: Array  # of the likelihood
    chances: Array  # given each point, with a row for each share
    means: Array  # of the share, given each point

    def after(self, model: Model, outcome: Any, settings: Values) -> "ShareSum":
        """With one more exposure. This takes no log for each share, as a longer history does."""
        values = dict(zip(model.parameters, self.points, strict=True)) | dict(settings)
        good = filled(model.outcome.log_likelihood(outcome, values), self.logs.shape)
        bad, shares = float(log_broad(model, outcome, values)), shares_of(model.bad_shots).values
        logs, chances, means = self.logs.copy(), np.empty_like(self.chances), self.means.copy()
        _step(good, bad, shares, self.chances, logs, chances, means)
        return ShareSum(self.points, self.exposures + 1, logs, chances, means)


@compiled
def _step(
    good: Array, bad: float, shares: Array, before: Array, logs: Array, chances: Array, means: Array
) -> None:
    as_good, as_bad = np.empty(len(logs)), np.empty(len(logs))
    for i in range(len(logs)):
        one, other = _over_the_greater(good[i] - bad)
        total = (1 - means[i]) * one + means[i] * other
        logs[i] += logarithm(total) + (good[i] if good[i] > bad else bad)
        as_good[i], as_bad[i], means[i] = one / total, other / total, 0.0
    for k in range(len(shares)):
        share, old, new = shares[k], before[k], chances[k]
        for i in range(len(logs)):
            new[i] = old[i] * ((1 - share) * as_good[i] + share * as_bad[i]) + 1e-250
            means[i] += share * new[i]


@compiled
def _sum_out(table: Array, shares: Array, logs: Array, means: Array) -> None:
    """Fill `logs` and `means`, and turn a `table` of logs into the chances of the shares."""
    totals = np.zeros(len(logs))
    for i in range(len(logs)):
        logs[i], means[i] = table[0, i], 0.0
    for k in range(1, len(shares)):
        row = table[k]
        for i in range(len(logs)):
            logs[i] = row[i] if row[i] > logs[i] else logs[i]
    for k in range(len(shares)):
        row = table[k]
        for i in range(len(logs)):
            drop = logs[i] - row[i]
            row[i] = decay(drop if drop < 500 else 500.0)
            totals[i] += row[i]
    for k in range(len(shares)):
        row, share = table[k], shares[k]
        for i in range(len(logs)):
            row[i] /= totals[i]
            means[i] += share * row[i]
    for i in range(len(logs)):
        logs[i] += logarithm(totals[i])


class MixedLikelihood(Likelihood):
    """Of exposures that may be bad shots, with any unknown share summed out."""

    def __call__(self, points: Array) -> Array:
        known = not isinstance(self.model.bad_shots, tuple)
        return self._by_share(points)[0] if known else self.share_sum(points).logs

    def share_sum(self, points: Array) -> ShareSum:
        table, (logs, means) = self._by_share(points), np.empty((2, points.shape[1]))
        _sum_out(table, shares_of(self.model.bad_shots).values, logs, means)
        return ShareSum(points, int(self.repeats.sum()), logs, table, means)

    def share_bad_at(self, point: Array) -> float:
        """Of the exposures, as one point sees them."""
        good = sum(self._counted(rows, values, 1).sum() for rows, _, values in self._blocks(point))
        return float(1 - good / max(self.repeats.sum(), 1))

    def guide(self) -> "Guide":
        return self._as(Guide)

    def worst_fitted(self, point: Array, count: int) -> tuple[Likelihood, float]:
        return Likelihood.worst_fitted(self._as(MixedLikelihood), point, count)

    def _as(self, kind: type[Kind]) -> Kind:
        """Of the same exposures."""
        other = object.__new__(kind)
        vars(other).update(vars(self))
        return other

    def _by_share(self, points: Array) -> Array:
        """The log of prior weight times likelihood, with a row for each share."""
        shares = shares_of(self.model.bad_shots)
        table = np.repeat(shares.log_weights[:, None], points.shape[1], axis=1)
        for rows, columns, values in self._blocks(points):
            good, bad = self._logs(rows, values)
            add_mixed(good, bad.ravel(), self.repeats[rows], shares.values, table, columns.start)
        return table

    def _each(self, values: Values) -> Array:
        return np.asarray(log_mixed(self.model, self.outcomes, values))

    def _logs(self, rows: slice, values: Values) -> tuple[Array, Array]:
        """log p by exposure and point, and a column of log q."""
        outcomes, size = self.outcomes[rows], len(values[next(iter(self.model.parameters))])
        good = self.model.outcome.log_likelihood(outcomes, values)
        return filled(good, (len(outcomes), size)), log_broad(self.model, outcomes, values)[:, :1]

    def _counted(self, rows: slice, values: Values, stride: int) -> Array:
        fewer = {name: values[name][::stride] for name in self.model.parameters}
        good, bad = self._logs(rows, {**values, **fewer})
        return np.asarray(self.repeats[rows, None] * self._trust(good - bad))

    def _trust(self, log_ratios: Array) -> Array:
        """The slope of an exposure's term against log p: here, the chance that it was good."""
        share = shares_of(self.model.bad_shots).mean
        return np.asarray(1 / (1 + share / (1 - share) * np.exp(np.fmin(-log_ratios, 600))))


class Guide(MixedLikelihood):
    """Leads a climb to the data from afar, where the mixed law is flat since all shots look bad.

    A reading that is far off counts by its distance, as in Huber's loss, so a wild one pulls no
    harder than any other.
    """

    def __call__(self, points: Array) -> Array:
        sums = np.zeros(points.shape[1])
        for rows, columns, values in self._blocks(points):
            lead = np.fmax(np.subtract(*self._logs(rows, values)), -1e20)
            terms = np.where(lead > 0, lead, 2 - 2 * np.sqrt(1 + np.abs(lead)))
            sums[columns] += self.repeats[rows] @ terms
        return sums

    def _trust(self, log_ratios: Array) -> Array:
        return np.asarray((1 - np.fmax(log_ratios, -1e20).clip(None, 0)) ** -0.5)
