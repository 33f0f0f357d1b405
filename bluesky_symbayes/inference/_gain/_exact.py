"""The gain Σₙ p(n) (E[f | n] − E[f])², summed over outcomes n by a kernel for each law.

Bad shots add a `floor` to each p(n), and nothing to p(n) (E[f | n] − E[f]). With good shots'
chances adding up to 1, these sums are then the gain over the chance of a good shot.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._arrays import Array, filled
from .._compiled import compiled, decay, inlined
from ._nodes import GainNodes

# Normal outcomes are summed in steps of this many standard deviations of the narrowest node, and
# out to this many of each node's own. Each costs under 0.01% of a gain.
STEP, REACH = 0.7, 4.8


@inlined
def _outcome_gain(chance: float, shifts: Array, resultants: Array) -> float:
    """One outcome's term, from p(n) and Σ weight · p(n | node) · offset for each row of offsets."""
    if chance < 1e-200:
        return 0.0
    gain, linear = 0.0, len(shifts) - 2 * len(resultants)
    for row in range(linear):
        gain += shifts[row] ** 2 / chance
    for phase in range(len(resultants)):
        # The mean of e^(iφ) grows from `along` to `length`.
        along = resultants[phase] * chance + shifts[linear + 2 * phase]
        across = shifts[linear + 2 * phase + 1]
        length = math.hypot(along, across)
        gain += 2 * (across**2 / (length + along) if along > 0 else length - along)
    return gain


def table_gains(chances: Array, nodes: GainNodes, floor: Any = 0.0) -> Array:
    """From the chance of each outcome (first axis) at each setting and node."""
    shifts = chances @ (nodes.offsets * nodes.weights).T
    return _sum_over_outcomes(chances @ nodes.weights + floor, shifts, nodes.resultants)


def product_gains(
    tables: Sequence[Array], nodes: GainNodes, settings: int, broad: Sequence[Array] = ()
) -> Array:
    """Of independent readings, from a table for each. Summing out the nodes is a matrix product.

    `broad` has a bad shot's table for each reading, which is like one more node with no offset.
    """
    moments = np.vstack([nodes.weights, nodes.offsets * nodes.weights])
    if broad:
        moments = np.c_[moments, nodes.floor.odds * np.eye(len(moments), 1)]
        tables = [
            np.dstack(
                [filled(part, (len(table), settings, part.shape[2])) for part in (table, bad)]
            )
            for table, bad in zip(tables, broad, strict=True)
        ]

    def combined(first: Array, second: Array) -> Array:
        product = first[:, None] * second
        return product.reshape(-1, *product.shape[2:])

    one = np.ones((1, 1, moments.shape[1]))
    left, right = (reduce(combined, half, one) for half in (tables[::2], tables[1::2]))
    left, right = sorted((left, right), key=np.size, reverse=True)
    weighted = combined(right, moments[:, None])
    sums = left.swapaxes(0, 1) @ weighted.transpose(1, 2, 0)
    sums = sums.reshape(len(sums), -1, len(moments)).swapaxes(0, 1)
    gains = _sum_over_outcomes(sums[..., 0].copy(), sums[..., 1:].copy(), nodes.resultants)
    return np.broadcast_to(gains, settings).copy()


@compiled
def _sum_over_outcomes(chances: Array, shifts: Array, resultants: Array) -> Array:
    gains = np.zeros(chances.shape[1])
    for k in range(len(chances)):
        for setting in range(len(gains)):
            gains[setting] += _outcome_gain(chances[k, setting], shifts[k, setting], resultants)
    return gains


@compiled
def poisson_gains(
    means: Array, floors: Array, weights: Array, offsets: Array, resultants: Array, gains: Array
) -> None:
    """For small counts, by the recurrence p(n + 1) = p(n) μ / (n + 1). It needs e^(−μ) > 0.

    It adds to `gains`. The counts that it leaves out have a chance of 1e-5 together. The last
    of the `floors` stands for those of all greater counts.
    """
    shifts = np.empty(len(offsets))
    joint, first = np.empty(len(weights)), offsets[0]
    for setting in range(len(means)):
        mean = means[setting]
        for i in range(len(weights)):
            joint[i] = weights[i] * decay(mean[i])
        left, count = 1.0, 0
        while left > 1e-5 and count < 1000:
            for row in range(1, len(offsets)):
                shifts[row] = 0.0
                for i in range(len(weights)):
                    shifts[row] += joint[i] * offsets[row, i]
            floor = floors[min(count, len(floors) - 1)]
            count += 1
            chance, shift, per_count = 0.0, 0.0, 1 / count
            for i in range(len(weights)):
                chance += joint[i]
                shift += joint[i] * first[i]
                joint[i] *= mean[i] * per_count
            shifts[0] = shift
            if len(offsets) == 1:
                gains[setting] += shift**2 / (chance + floor + 1e-200)
            else:
                gains[setting] += _outcome_gain(chance + floor, shifts, resultants)
            left -= chance


def count_gains(
    constant: Array,
    slope: Array,
    base: Callable[..., Array],
    mean: Array,
    variance: Array,
    most: float,
    nodes: GainNodes,
) -> Array:
    """The gains of counts up to `most` with log p(n) = base(n) + constant + slope · n."""
    reach = 5.5 * np.sqrt(variance) + 6
    terms = np.stack([constant, slope, mean - reach, mean + reach])
    counts = _counts_to_sum(terms[2].min(), terms[3].max(), most)
    widths = np.gradient(counts) if len(counts) > 1 else np.ones(1)
    floors = nodes.floor.within(counts, widths) if nodes.floor else 0 * counts
    return _family_gains(counts, base(counts) + np.log(widths), terms, floors, *nodes.arrays)


@compiled
def _counts_to_sum(low: float, high: float, most: float) -> Array:
    """Every count that is small or near `most`; elsewhere three to a standard deviation."""
    counts = [max(math.floor(low), 0.0) + 0.0]
    while counts[-1] < min(high, most):
        spread = math.sqrt(counts[-1] * (1 - counts[-1] / most))
        counts.append(counts[-1] + max(math.floor(0.35 * spread), 1))
    return np.array(counts)


@compiled
def _family_gains(
    outcomes: Array,
    base: Array,
    terms: Array,
    floors: Array,
    weights: Array,
    offsets: Array,
    resultants: Array,
) -> Array:
    """For an exponential family, log p(y) = base(y) + a + b y, on a grid of outcomes y.

    `base` includes the log of each outcome's quadrature weight. `terms` stacks a, b, and the
    least and greatest outcome that each node can give.
    """
    gains, joint, shifts = np.zeros(terms.shape[1]), np.empty(len(outcomes)), np.empty(len(offsets))
    for setting in range(len(gains)):
        sums = np.zeros((1 + len(offsets), len(outcomes)))
        a, b, least, greatest = terms[:, setting]
        for i in range(len(weights)):
            first = np.searchsorted(outcomes, least[i])
            last = np.searchsorted(outcomes, greatest[i], side="right")
            near, bases, chances = outcomes[first:last], base[first:last], sums[0, first:last]
            weight, constant, slope = weights[i], a[i], b[i]
            for k in range(len(near)):
                joint[k] = weight * decay(min(-(bases[k] + constant + slope * near[k]), 500.0))
                chances[k] += joint[k]
            for row in range(len(offsets)):
                shifted, offset = sums[row + 1, first:last], offsets[row, i]
                for k in range(len(near)):
                    shifted[k] += joint[k] * offset
        for k in range(len(outcomes)):
            for row in range(len(offsets)):
                shifts[row] = sums[row + 1, k]
            gains[setting] += _outcome_gain(sums[0, k] + floors[k], shifts, resultants)
    return gains


@inlined
def _cauchy(floor: Array, outcome: float) -> float:
    """The density of a `floor` that is given by its mass, its centre and its half-width."""
    return floor[0] * floor[2] / (math.pi * (floor[2] ** 2 + (outcome - floor[1]) ** 2))  # type: ignore[no-any-return]


@compiled
def shift_gains(
    means: Array, floors: Array, weights: Array, offsets: Array, resultants: Array
) -> Array:
    """For normal outcomes of unit width, whose `means` start from zero.

    A node then enters by its mean alone. It is shared between the two nearest rungs of a fine
    ladder, which keeps the first moment, and each rung is spread over the outcomes just once.
    """
    per_sigma, per_outcome, reach = 16, 10, 90  # in rungs
    blur = np.exp(-0.5 * ((np.arange(2 * reach + 1) - reach) / per_sigma) ** 2)
    blur *= per_outcome / blur.sum()
    gains, sums = np.zeros(len(means)), np.empty(1 + len(offsets))
    for setting in range(len(means)):
        ladder = np.zeros((len(sums), int(means[setting].max() * per_sigma) + 2 + 4 * reach))
        for i in range(len(weights)):
            place = means[setting, i] * per_sigma + 2 * reach
            rung = int(place)
            for row in range(len(sums)):
                amount = weights[i] * offsets[row - 1, i] if row else weights[i]
                ladder[row, rung] += amount * (rung + 1 - place)
                ladder[row, rung + 1] += amount * (place - rung)
        for first in range(0, ladder.shape[1] - 2 * reach, per_outcome):
            for row in range(len(sums)):
                total, rungs = 0.0, ladder[row, first:]
                for k in range(len(blur)):
                    total += blur[k] * rungs[k]
                sums[row] = total
            sums[0] += (
                _cauchy(floors[setting], (first - reach) / per_sigma) * per_outcome / per_sigma
            )
            gains[setting] += _outcome_gain(sums[0], sums[1:], resultants)
    return gains


@compiled
def spread_gains(
    means: Array, sigmas: Array, floors: Array, weights: Array, offsets: Array, resultants: Array
) -> Array:
    """For normal outcomes whose `means` start from zero, and whose widths are 1 or more.

    On an even grid each height of a Gaussian is the last times a ratio, and each ratio the last
    times a constant. So a node takes three exponentials, however many outcomes it reaches.
    """
    gains, shifts, count = np.zeros(len(means)), np.empty(len(offsets)), len(weights)
    firsts, heights = np.empty(count), np.empty(count)
    ratios, factors = np.empty(count), np.empty(count)
    for setting in range(len(means)):
        mean, sigma = means[setting], sigmas[setting]
        margin = REACH * sigma.max()
        sums = np.zeros((1 + len(offsets), int((mean.max() + 2 * margin) / STEP) + 4))
        for i in range(count):
            firsts[i] = np.floor((mean[i] + margin - REACH * sigma[i]) / STEP + 1e-9)
            score, step = (firsts[i] * STEP - margin - mean[i]) / sigma[i], STEP / sigma[i]
            heights[i] = weights[i] * step * decay(score**2 / 2) / math.sqrt(2 * math.pi)
            ratios[i], factors[i] = decay(step * (score + step / 2)), decay(step**2)
        for row in range(len(offsets)):
            for i in range(count):
                height, ratio, first = heights[i], ratios[i], int(firsts[i])
                for k in range(first, first + int(2 * REACH * sigma[i] / STEP) + 2):
                    sums[0, k] += height * (row == 0)
                    sums[row + 1, k] += height * offsets[row, i]
                    height *= ratio
                    ratio *= factors[i]
        for k in range(sums.shape[1]):
            for row in range(len(offsets)):
                shifts[row] = sums[row + 1, k]
            floor = STEP * _cauchy(floors[setting], k * STEP - margin)
            gains[setting] += _outcome_gain(sums[0, k] + floor, shifts, resultants)
    return gains
