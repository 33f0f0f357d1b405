"""The gain Σₙ p(n) (E[f | n] − E[f])², summed over outcomes with the nuisances summed out.

Arrays of a law's arguments have a row for each setting and a column for each node.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ._formula import Array

# Lets sums be reordered, and so vectorised, while NaN and infinity keep their meaning.
compiled = njit(cache=True, fastmath={"reassoc", "contract", "nsz", "arcp"}, error_model="numpy")

inlined = njit(inline="always", error_model="numpy")

# Of the mass and of the loss: a node below both is left out of a gain, or of a search.
NEGLIGIBLE, MINOR = 1e-8, 1e-5
LANES = 16  # nodes come in multiples of this, so that no loop has a slow remainder


class Focus(NamedTuple):
    """The nodes that matter to the gain, and how far each target lies from its estimate there.

    `offsets` has one row for a target, scaled by its weight in the loss, or two for a phase: the
    cosine less its mean, and the sine. `radii` holds that mean for a phase, and is otherwise -1.
    """

    values: Mapping[str, Array]
    weights: Array
    offsets: Array
    radii: Array

    def take(self, nodes: NDArray, weights: Array) -> "Focus":
        """These nodes alone, with these weights."""
        weights, offsets = weights / weights.sum(), self.offsets.take(nodes, axis=1)
        values = {name: column[nodes] for name, column in self.values.items()}
        return Focus(values, weights, offsets - (offsets @ weights)[:, None], self.radii)

    def importance(self) -> Array:
        """Half by weight and half by part in the loss, which a faint, far mode can have most of."""
        parts = self.weights * (self.offsets**2).sum(axis=0)
        return np.asarray(self.weights + parts / (parts.sum() + 1e-300))

    def thinned(self, size: int) -> "Focus":
        """At most `size` nodes, drawn by importance."""
        if len(self.weights) <= size:
            return self
        importance = self.importance()
        nodes, times = np.unique(draw_evenly(importance, size), return_counts=True)
        return self.take(nodes, times * self.weights[nodes] / importance[nodes])


def draw_evenly(weights: Array, size: int) -> NDArray:
    """Indices in proportion to `weights`, one from each of `size` equal shares."""
    below = np.cumsum(weights)
    within = (np.arange(size) * 0.6180339887498949 + 0.5) % 1  # in step with no lattice
    return np.searchsorted(below, (np.arange(size) + within) / size * below[-1])


@compiled
def centre(weights: Array, places: Array, period: float) -> tuple[float, float]:
    """The estimate and the loss in one coordinate. A period of zero means that it has none."""
    mean, loss = 0.0, 0.0
    if not period:
        for i in range(len(weights)):
            mean += weights[i] * places[i]
        for i in range(len(weights)):
            loss += weights[i] * (places[i] - mean) ** 2
        return mean, loss
    turn = 2 * math.pi / period
    sine, cosine = (weights * np.sin(turn * places)).sum(), (weights * np.cos(turn * places)).sum()
    mean = math.atan2(sine, cosine) / turn % period
    return mean, (weights * 4 * np.sin(turn * (places - mean) / 2) ** 2).sum()


@compiled
def gather(
    weights: Array, places: Array, values: Array, targets: Array, least: float
) -> tuple[Array, Array, Array, Array]:
    """The parts of a `Focus`. `targets` has a row of axis, weight and period for each."""
    weights = weights * (1 / weights.sum())
    rows = len(targets) + np.count_nonzero(targets[:, 2])
    offsets, radii = np.empty((rows, len(weights))), np.full(rows, -1.0)
    row, loss = 0, 0.0
    for axis, weight, period in targets:
        along = places[int(axis)]
        mean, own_loss = centre(weights, along, period)
        loss += weight * own_loss
        if period:
            angle = 2 * math.pi / period * (along - mean)
            offsets[row] = weight * (own_loss / 2 - 2 * np.sin(angle / 2) ** 2)
            offsets[row + 1] = weight * np.sin(angle)
            radii[row] = weight * max(1 - own_loss / 2, 0.0)
        else:
            scale = math.sqrt(weight)
            for i in range(len(weights)):
                offsets[row, i] = scale * (along[i] - mean)
        row += 2 if period else 1

    kept, count = np.empty(len(weights) + LANES, np.int64), 0
    for i in range(len(weights)):
        if weights[i]:
            square = 0.0
            for row in range(rows):
                square += offsets[row, i] ** 2
            if weights[i] > least or weights[i] * square > least * loss:
                kept[count] = i
                count += 1
    kept[count : count + LANES] = kept[0]
    few_weights = weights[kept[: -(-count // LANES) * LANES]]
    few_weights[count:] = 0
    few_weights *= 1 / few_weights.sum()
    count = len(few_weights)
    few_values, few_offsets = np.empty((len(values), count)), np.empty((rows, count))
    for row in range(len(values)):
        for i in range(count):
            few_values[row, i] = values[row, kept[i]]
    for row in range(rows):
        shift = 0.0
        for i in range(count):
            few_offsets[row, i] = offsets[row, kept[i]]
            shift += few_weights[i] * few_offsets[row, i]
        few_offsets[row] -= shift
    return few_values, few_weights, few_offsets, radii


@inlined
def _worth(chance: float, shifts: Array, radii: Array) -> float:
    """One outcome's part of the gain, from p(n) and Σ weight · p(n | node) · offset."""
    if chance < 1e-200:
        return 0.0
    worth, row = 0.0, 0
    while row < len(radii):
        if radii[row] < 0:
            worth += shifts[row] ** 2 / chance
            row += 1
        else:  # the mean of e^(iφ) grows from `along` to `length`
            along, across = radii[row] * chance + shifts[row], shifts[row + 1]
            length = math.hypot(along, across)
            worth += 2 * (across**2 / (length + along) if along > 0 else length - along)
            row += 2
    return worth


@compiled
def poisson_gains(
    means: Array, chances_of_none: Array, weights: Array, offsets: Array, radii: Array
) -> Array:
    """By the recurrence p(n + 1) = p(n) μ / (n + 1), for all nodes at once. It needs e^(−μ) > 0."""
    gains, shifts = np.zeros(len(means)), np.empty(len(offsets))
    joint, first = np.empty(len(weights)), offsets[0]
    for setting in range(len(means)):
        mean = means[setting]
        for i in range(len(weights)):
            joint[i] = weights[i] * chances_of_none[setting, i]
        left, count = 1.0, 0
        while left > 1e-7 and count < 1000:
            for row in range(1, len(offsets)):
                shifts[row] = (joint * offsets[row]).sum()
            count += 1
            chance, shift, per_count = 0.0, 0.0, 1 / count
            for i in range(len(weights)):
                chance += joint[i]
                shift += joint[i] * first[i]
                joint[i] *= mean[i] * per_count
            shifts[0] = shift
            if len(radii) == 1:
                gains[setting] += shift**2 / (chance + 1e-200)
            else:
                gains[setting] += _worth(chance, shifts, radii)
            left -= chance
    return gains


@compiled
def count_ladder(low: float, high: float, most: float) -> Array:
    """Every count that is small or near `most`; elsewhere three to a standard deviation."""
    rungs = [max(math.floor(low), 0.0) + 0.0]
    while rungs[-1] < min(high, most):
        spread = math.sqrt(rungs[-1] * (1 - rungs[-1] / most))
        rungs.append(rungs[-1] + max(math.floor(0.35 * spread), 1))
    return np.array(rungs)


@compiled
def family_gains(
    outcomes: Array, base: Array, terms: Array, weights: Array, offsets: Array, radii: Array
) -> Array:
    """For laws with log p(y) = base(y) + a + b y + c y², on a grid of outcomes y.

    `base` includes the log of each outcome's quadrature weight. `terms` stacks a, b, c, and the
    least and greatest outcome that each node can give.
    """
    gains = np.zeros(terms.shape[1])
    chances, shifts = np.empty(len(outcomes)), np.empty((len(outcomes), len(offsets)))
    for setting in range(len(gains)):
        chances[:], shifts[:] = 0.0, 0.0
        a, b, c, least, greatest = terms[:, setting]
        for i in range(len(weights)):
            k = np.searchsorted(outcomes, least[i])
            while k < len(outcomes) and outcomes[k] <= greatest[i]:
                y = outcomes[k]
                joint = weights[i] * math.exp(base[k] + a[i] + (b[i] + c[i] * y) * y)
                chances[k] += joint
                for row in range(len(offsets)):
                    shifts[k, row] += joint * offsets[row, i]
                k += 1
        for k in range(len(outcomes)):
            gains[setting] += _worth(chances[k], shifts[k], radii)
    return gains


@compiled
def shift_gains(means: Array, weights: Array, offsets: Array, radii: Array) -> Array:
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
            gains[setting] += _worth(sums[0], sums[1:], radii)
    return gains


def table_gains(chances: Array, focus: Focus) -> Array:
    """From the chance of each outcome (first axis) at each setting and node."""
    shifts = chances @ (focus.offsets * focus.weights).T
    return _sum_worth(chances @ focus.weights, shifts, focus.radii)


@compiled
def _sum_worth(chances: Array, shifts: Array, radii: Array) -> Array:
    gains = np.zeros(chances.shape[1])
    for k in range(len(chances)):
        for setting in range(len(gains)):
            gains[setting] += _worth(chances[k, setting], shifts[k, setting], radii)
    return gains


@compiled
def extremes(numbers: Array) -> tuple[float, float]:
    """The least and the greatest in one pass, or NaN if there is one."""
    # Floats of one sign are ordered as their bits are, and integers compare many at a time.
    bits, least, greatest = numbers.view(np.int64), np.iinfo(np.int64).max, 0
    for i in range(len(bits)):
        least, greatest = min(least, bits[i]), max(greatest, bits[i])
    if least < 0:
        return numbers.min(), numbers.max()
    return np.int64(least).view(np.float64), np.int64(greatest).view(np.float64)
