"""The nodes that matter to a gain, with each target's offset from its estimate."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import GOLDEN_RATIO, Array
from .._compiled import compiled

# Of the mass and of the loss: a node below both is left out of a gain, or of a search.
NEGLIGIBLE, MINOR = 1e-8, 1e-5
LANES = 16  # nodes come in multiples of this, so that no loop has a slow remainder


class GainNodes(NamedTuple):
    """The nodes that matter to the gain, and how far each target lies from its estimate there.

    `offsets` has a row for each target, scaled by its weight in the loss. Phases come last, with
    two rows each: the cosine less its mean, and the sine. `resultants` holds those means, which
    circular statistics calls mean resultant lengths.

    `floor` is the `Floor` that bad shots put under the chance of every outcome, if there are any.
    """

    values: Mapping[str, Array]
    weights: Array
    offsets: Array
    resultants: Array
    floor: Any = None

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """As the kernels take them."""
        return self.weights, self.offsets, self.resultants

    def take(self, nodes: NDArray, weights: Array) -> "GainNodes":
        """These nodes alone, with these weights."""
        weights, offsets = weights / weights.sum(), self.offsets.take(nodes, axis=1)
        values = {name: column[nodes] for name, column in self.values.items()}
        offsets = offsets - (offsets @ weights)[:, None]
        return GainNodes(values, weights, offsets, self.resultants, self.floor)

    def importance(self) -> Array:
        """Half by weight and half by part in the loss, which a faint, far mode can have most of."""
        parts = self.weights * (self.offsets**2).sum(axis=0)
        return np.asarray(self.weights + parts / (parts.sum() + 1e-300))

    def thinned(self, size: int) -> "GainNodes":
        """At most `size` nodes, drawn by importance."""
        if len(self.weights) <= size:
            return self
        return self.take(*_thin(self.weights, self.offsets, size))

    def matched_to(self, whole: "GainNodes") -> "GainNodes":
        """With offsets whose covariance with each parameter is the `whole`'s: control variates.

        A linear gain is then free of sampling noise wherever the model is nearly linear.
        """
        points, all_points = (np.array(list(each.values.values())) for each in (self, whole))
        weighted = whole.offsets * whole.weights
        return self._replace(
            offsets=_match(points, self.weights, self.offsets, all_points, weighted)
        )


@compiled
def _match(
    points: Array, weights: Array, offsets: Array, all_points: Array, weighted: Array
) -> Array:
    """Gram–Schmidt on the parameters; each orthogonal direction then corrects the offsets."""
    offsets, wanted = offsets.copy(), np.zeros((len(points), len(offsets)))
    for k in range(len(points)):
        row, whole, mean = points[k], all_points[k], 0.0
        for i in range(len(weights)):
            mean += weights[i] * row[i]
        for i in range(len(weights)):
            row[i] -= mean
        for target in range(len(offsets)):
            total, parts = 0.0, weighted[target]
            for i in range(len(whole)):
                total += (whole[i] - mean) * parts[i]
            wanted[k, target] = total
        before = _mean_product(weights, row, row)
        for j in range(k):
            overlap = _mean_product(weights, row, points[j])
            for i in range(len(weights)):
                row[i] -= overlap * points[j, i]
            for target in range(len(offsets)):
                wanted[k, target] -= overlap * wanted[j, target]
        variance = _mean_product(weights, row, row)
        scale = 1 / math.sqrt(variance) if variance > 1e-13 * before else 0.0
        for i in range(len(weights)):
            row[i] *= scale
        for target in range(len(offsets)):
            wanted[k, target] *= scale
            lack = wanted[k, target] - _mean_product(weights, row, offsets[target])
            for i in range(len(weights)):
                offsets[target, i] += lack * row[i]
    return offsets


@compiled
def _mean_product(weights: Array, one: Array, other: Array) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * one[i] * other[i]
    return total


@compiled
def _thin(weights: Array, offsets: Array, size: int) -> tuple[NDArray, Array]:
    """Stratified draws by `GainNodes.importance`, with the weights that undo it."""
    parts, loss = np.zeros(len(weights)), 1e-300
    for row in range(len(offsets)):
        for i in range(len(weights)):
            parts[i] += weights[i] * offsets[row, i] ** 2
            loss += weights[i] * offsets[row, i] ** 2
    nodes, shares = np.zeros(size, np.int64), np.zeros(size)
    below, drawn, next_draw = 0.0, 0, 0.5
    for i in range(len(weights)):
        importance = (weights[i] + parts[i] * (1 / loss)) * (size / 2)
        below += importance
        while below > next_draw and drawn < size:
            nodes[drawn], shares[drawn] = i, weights[i] / importance
            drawn += 1
            next_draw = drawn + (drawn * GOLDEN_RATIO + 0.5) % 1
    return nodes, shares


def draw_evenly(weights: Array, size: int) -> NDArray:
    """Indices in proportion to `weights`, one from each of `size` equal shares."""
    below = np.cumsum(weights)
    within = (np.arange(size) * GOLDEN_RATIO + 0.5) % 1
    return np.searchsorted(below, (np.arange(size) + within) / size * below[-1])


@compiled
def centre(weights: Array, places: Array, period: float) -> tuple[float, float]:
    """The estimate and the loss in one coordinate. A period of zero means that it has none."""
    total, mean, loss = 0.0, 0.0, 0.0
    for i in range(len(weights)):
        total += weights[i]
        mean += weights[i] * places[i]
    if not period:
        mean /= total
        for i in range(len(weights)):
            loss += weights[i] * (places[i] - mean) ** 2
        return mean, loss / total
    turn, sine, cosine = 2 * math.pi / period, 0.0, 0.0
    for i in range(len(weights)):
        sine += weights[i] * math.sin(turn * places[i])
        cosine += weights[i] * math.cos(turn * places[i])
    mean = math.atan2(sine, cosine) / turn % period
    for i in range(len(weights)):
        loss += weights[i] * 4 * math.sin(turn * (places[i] - mean) / 2) ** 2
    return mean, loss / total


@compiled
def gather(
    weights: Array,
    places: Array,
    values: Array,
    axes: NDArray,
    stakes: Array,
    periods: Array,
    least: float,
    table: Array,
    resultants: Array,
) -> int:
    """Gather the nodes with more than `least` of the weight or of the loss, and say how many.

    The flat `table` is filled with a row of that length for their weights, for each parameter and
    for each row of `GainNodes.offsets`. It needs room for `LANES` more nodes than there are.

    Each target has its row of `places` in `axes`, and its weight in the loss in `stakes`. The
    phases come last, and `periods` has theirs.
    """
    linear = len(axes) - len(periods)
    offsets = np.empty((len(axes) + len(periods), len(weights)))
    for row in range(linear):
        along = places[axes[row]]
        mean, scale = centre(weights, along, 0.0)[0], math.sqrt(stakes[row])
        for i in range(len(weights)):
            offsets[row, i] = scale * (along[i] - mean)
    for phase in range(len(periods)):
        along, stake, row = places[axes[linear + phase]], stakes[linear + phase], linear + 2 * phase
        mean, loss = centre(weights, along, periods[phase])
        resultants[phase] = stake * max(1 - loss / 2, 0.0)
        for i in range(len(weights)):
            angle = 2 * math.pi / periods[phase] * (along[i] - mean)
            offsets[row, i] = stake * (loss / 2 - 2 * math.sin(angle / 2) ** 2)
            offsets[row + 1, i] = stake * math.sin(angle)

    parts, total, loss = np.zeros(len(weights)), 0.0, 0.0
    for row in range(len(offsets)):
        for i in range(len(weights)):
            parts[i] += weights[i] * offsets[row, i] ** 2
    for i in range(len(weights)):
        total += weights[i]
        loss += parts[i]
    kept, count = np.zeros(len(weights) + LANES, np.int64), 0
    for i in range(len(weights)):
        kept[count] = i
        count += (weights[i] > least * total) | (parts[i] > least * loss)

    size, total = -(-count // LANES) * LANES, 0.0
    few = table[: (1 + len(values) + len(offsets)) * size].reshape(-1, size)
    few_weights, few_values, few_offsets = few[0], few[1:], few[1 + len(values) :]
    for i in range(count):
        total += weights[kept[i]]
    for i in range(count):
        few_weights[i] = weights[kept[i]] / total
    for i in range(count, size):
        kept[i], few_weights[i] = kept[0], 0.0
    for row in range(len(values)):
        for i in range(size):
            few_values[row, i] = values[row, kept[i]]
    for row in range(len(offsets)):
        shift = 0.0
        for i in range(count):
            shift += few_weights[i] * offsets[row, kept[i]]
        for i in range(size):
            few_offsets[row, i] = offsets[row, kept[i]] - shift
    return size
