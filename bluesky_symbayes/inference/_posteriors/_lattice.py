"""Some of the nodes of a grid over all parameters: those near which the posterior has its mass.

Nodes are evenly spaced in each parameter's f. The trapezoidal rule is exact to many digits for a
smooth peak, even with one node to a standard deviation. Where the density is cut off by the end of
a range it is not, so the last few nodes there are those of Alpert's hybrid Gauss-trapezoidal rule
(SIAM J. Sci. Comput. 20, 1551).
"""

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from .._arrays import Array
from .._compiled import NO_WEIGHT, compiled, decay, greatest
from .._gain import centre
from .._model import Model
from ._prior import Prior

END = 6  # nodes at each end, in place of one fewer even ones
REPLACED = END - 1
FEWEST_CELLS = 2 * REPLACED

# A neighbour that the grid has and the lattice lacks. Past an end, it is the node itself.
MISSING = -1


def _end_rule() -> tuple[Array, Array]:
    """The Gauss rule whose moments, Bₖ₊₁(REPLACED)/(k + 1), cancel the end terms of the rest."""
    numbers = special.bernoulli(2 * END)
    moments = [
        sum(math.comb(k, j) * numbers[j] * REPLACED ** (k - j) for j in range(k + 1)) / k
        for k in range(1, 2 * END + 1)
    ]
    gram, shifted = (
        linalg.hankel(moments[k : k + END], moments[k + END - 1 :][:END]) for k in (0, 1)
    )
    nodes = linalg.eigh(shifted, gram, eigvals_only=True)
    return nodes, np.linalg.solve(np.vander(nodes, increasing=True).T, moments[:END])


_END_NODES, _END_WEIGHTS = _end_rule()
# By how many nodes from the nearer end; the last entry stands for all that are further in.
_SHIFTS = np.r_[_END_NODES - np.arange(END), -1]
_WIDTHS = np.r_[_END_WEIGHTS, 1]
_GAPS = np.diff(np.r_[_END_NODES, REPLACED, REPLACED + 1])


@dataclass(frozen=True)
class LatticeAxis:
    """`cells` steps from `low` to `high`. Nodes are numbered, and made only when asked for.

    An `even` axis has a node in the middle of each cell, which suits one that `wraps`.
    """

    low: float
    high: float
    cells: int
    wraps: bool = False
    even: bool = False

    @property
    def step(self) -> float:
        return (self.high - self.low) / self.cells

    @property
    def size(self) -> int:
        return self.cells if self.even else self.cells + 3

    def places(self, nodes: NDArray) -> Array:
        return self.describe(nodes)[0]

    def describe(self, nodes: NDArray) -> tuple[Array, Array, Array]:
        """Each node's place, its weight in steps, and a step divided by its gap to the next."""
        if self.even:
            return self.low + (nodes + 0.5) * self.step, np.ones(len(nodes)), np.ones(len(nodes))
        inward = np.minimum(nodes, self.size - 1 - nodes)
        rung, lower = np.minimum(inward, END), inward == nodes
        depth = (inward + _SHIFTS[rung]) * self.step
        gaps = _GAPS[np.minimum(np.minimum(nodes, self.size - 2 - nodes), END)]
        return np.where(lower, self.low + depth, self.high - depth), _WIDTHS[rung], 1 / gaps

    def nearest(self, places: Array) -> NDArray:
        """The node at each place, or near an end the one beside it. Not brought into range."""
        steps = np.rint((places - self.low) / self.step - 0.5 * self.even).astype(np.int64)
        return steps if self.even else steps + (steps > 0) + (steps >= self.cells)


class Lattice:
    """`nodes` has a row of node numbers for each point, and `places` and `points` a column."""

    def __init__(self, model: Model, axes: Sequence[LatticeAxis], nodes: NDArray) -> None:
        self.axes, self.nodes = tuple(axes), nodes
        self.places, self.points = np.empty((2, len(axes), len(nodes)))
        self.volumes, self.log_prior = np.ones(len(nodes)), np.zeros(len(nodes))
        self.closeness = np.empty(nodes.shape)  # of the next node along each axis, per step
        for k, (axis, symmetry) in enumerate(zip(axes, model.parameters.values(), strict=True)):
            distinct, which = np.unique(nodes[:, k], return_inverse=True)
            places, widths, closeness = axis.describe(distinct)
            values = np.asarray(symmetry.at(places))
            self.places[k], self.points[k] = places[which], values[which]
            self.closeness[:, k] = closeness[which]
            self.volumes *= widths[which]
            self.log_prior += symmetry.log_prior(values)[which]
        self.neighbours = _find_neighbours(nodes, *_shape(axes), _empty_table(len(nodes)))
        self._masks: dict[tuple[int, ...], Array] = {}
        self._finish(model.parameters)

    def _finish(self, names: Iterable[str]) -> None:
        self.points.flags.writeable = False  # a model's function must not change its arguments
        self.values = dict(zip(names, self.points, strict=True))
        self.on_boundary = np.zeros(len(self), bool)
        self.on_boundary[np.flatnonzero(self.neighbours == MISSING) // (2 * len(self.axes))] = True

    def __len__(self) -> int:
        return len(self.nodes)

    @classmethod
    def whole(cls, model: Model, axes: Sequence[LatticeAxis]) -> "Lattice":
        nodes = np.indices([axis.size for axis in axes]).reshape(len(axes), -1).T
        return cls(model, axes, np.ascontiguousarray(nodes))

    def part(self, kept: NDArray) -> "Lattice":
        """Only the nodes of these indices."""
        part = copy.copy(self)
        renumbered = np.full(len(self) + 1, MISSING, np.int32)  # the last is where MISSING points
        renumbered[kept] = np.arange(len(kept))
        part.neighbours = renumbered.take(self.neighbours.take(kept, axis=0))
        part.nodes = self.nodes.take(kept, axis=0)
        part.closeness = self.closeness.take(kept, axis=0)
        part.places, part.points = self.places.take(kept, axis=1), self.points.take(kept, axis=1)
        part.volumes, part.log_prior = self.volumes[kept], self.log_prior[kept]
        part._finish(self.values)
        part._masks = {strides: mask[kept] for strides, mask in self._masks.items()}
        return part

    def weigh(self, log_density: Array) -> tuple[Array, Array, float, int]:
        """The weights, the variation along each axis, the boundary's weight, the peak's node.

        Variation is the mean squared change of the log density in a step: (step/σ)² for a peak,
        with a little of the curvature, which is all that shows when one node has all the weight.
        With no density anywhere, the peak's node is -1.
        """
        weights, variation = np.empty(len(log_density)), np.zeros(len(self.axes))
        geometry = self.volumes, self.neighbours, self.closeness, self.on_boundary
        return weights, variation, *_weigh(log_density, *geometry, weights, variation)

    def log_integral(self, log_density: Array, prior: Prior) -> float:
        """The evidence, from the log of the likelihood times `log_prior`."""
        cell = math.prod(axis.step for axis in self.axes) / prior.spans.prod()
        return float(special.logsumexp(log_density, b=self.volumes * cell)) - prior.log_norm

    def every(self, strides: tuple[int, ...]) -> Array:
        """1 at every so many nodes along each axis, else 0. Staggered, to reach every row."""
        if strides not in self._masks:
            mask, stagger = np.ones(len(self)), 0
            for k in np.argsort(strides):
                mask *= (self.nodes[:, k] + stagger) % strides[k] == 0
                stagger = stagger + self.nodes[:, k] // strides[k]
            self._masks[strides] = mask
        return self._masks[strides]

    def converged(self, weights: Array, model: Model) -> bool:
        """Whether every second node, along any axis, gives nearly the estimates that all give."""
        count = len(self.axes)
        halves = [self.every(tuple(1 + (j == k) for j in range(count))) for k in range(count)]
        for places, symmetry in zip(self.places, model.parameters.values(), strict=True):
            period = symmetry.period or 0.0
            mean, loss = centre(weights, places, period)
            for half in halves:
                rough_mean, rough_loss = centre(weights * half, places, period)
                # A phase that is all but unknown has no mean to speak of.
                shift = 0 if period and loss > 1.5 else abs(rough_mean - mean)
                if not (shift < 0.02 * loss**0.5 and abs(rough_loss - loss) < 0.04 * loss):
                    return False
        return bool(weights @ self.on_boundary < 1e-3)

    def upper_bounds(self, log_density: Array) -> Array:
        """How high the log density may rise around each node, between it and its neighbours."""
        return _upper_bounds(log_density, self.neighbours)

    def boxes(self, chosen: NDArray, axes: Sequence[LatticeAxis], reach: float = 0.5) -> NDArray:
        """For the chosen nodes, the first and last node of other `axes` within `reach` steps."""
        ends = np.empty((2, np.count_nonzero(chosen), len(axes)), np.int64)
        for k, (old, new) in enumerate(zip(self.axes, axes, strict=True)):
            places, margin = self.places[k, chosen], reach * old.step * (1 - 1e-9)
            ends[:, :, k] = new.nearest(places - margin), new.nearest(places + margin)
        return ends


def cover(boxes: NDArray, axes: Sequence[LatticeAxis], most: int) -> NDArray | None:
    """Every node in any of the boxes, or None if there are more than `most`."""
    room = int(min(np.prod(boxes[1] - boxes[0] + 1, axis=1, dtype=float).sum(), most))
    nodes = np.empty((room, len(axes)), np.int64)
    count = _cover(boxes[0], boxes[1], *_shape(axes), _empty_table(room), nodes)
    return nodes[:count].copy() if count >= 0 else None


def _shape(axes: Sequence[LatticeAxis]) -> tuple[NDArray, NDArray]:
    return np.array([axis.size for axis in axes]), np.array([axis.wraps for axis in axes])


@compiled
def _slot(table: NDArray, nodes: NDArray, node: NDArray) -> int:
    """Where `node` is in a hash table of rows of `nodes`, or the free slot where it belongs."""
    key = 0
    for k in range(len(node)):
        key = (key ^ node[k]) * 0x2545F4914F6CDD1D
        key ^= key >> 29
    slot = key & (len(table) - 1)
    while table[slot] != MISSING:
        same = True
        for k in range(len(node)):
            same &= nodes[table[slot], k] == node[k]
        if same:
            break
        slot = (slot + 1) & (len(table) - 1)
    return slot


def _empty_table(entries: int) -> NDArray:
    return np.full(2 ** (int(math.log2(entries + 1)) + 2), MISSING, np.int32)


@compiled
def _cover(
    first: NDArray, last: NDArray, sizes: NDArray, wraps: NDArray, table: NDArray, nodes: NDArray
) -> int:
    """Fill `nodes`, and say with how many; -1 if they do not fit."""
    node, low, extent = np.zeros_like(sizes), np.zeros_like(sizes), np.zeros_like(sizes)
    count = 0
    for box in range(len(first)):
        volume = 1
        for k in range(len(sizes)):
            low[k] = first[box, k] if wraps[k] else min(max(first[box, k], 0), sizes[k] - 1)
            high = last[box, k] if wraps[k] else max(min(last[box, k], sizes[k] - 1), 0)
            extent[k] = min(high - low[k] + 1, sizes[k])
            volume *= extent[k]
        for number in range(volume):
            for k in range(len(sizes) - 1, -1, -1):
                node[k] = (low[k] + number % extent[k]) % sizes[k]
                number //= extent[k]
            slot = _slot(table, nodes, node)
            if table[slot] == MISSING:
                if count == len(nodes):
                    return -1
                for k in range(len(sizes)):
                    nodes[count, k] = node[k]
                table[slot] = count
                count += 1
    return count


@compiled
def _find_neighbours(nodes: NDArray, sizes: NDArray, wraps: NDArray, table: NDArray) -> NDArray:
    """For each node and axis, the node before and the node after."""
    neighbours, node = np.empty((len(nodes), len(sizes), 2), np.int32), np.zeros_like(sizes)
    for i in range(len(nodes)):
        table[_slot(table, nodes, nodes[i])] = i
        for k in range(len(sizes)):
            neighbours[i, k, 0] = i if nodes[i, k] == 0 and not wraps[k] else MISSING
    for i in range(len(nodes)):
        for k in range(len(sizes)):
            for other in range(len(sizes)):
                node[other] = nodes[i, other]
            if node[k] == sizes[k] - 1 and not wraps[k]:
                neighbours[i, k, 1] = i
                continue
            node[k] = (node[k] + 1) % sizes[k]
            following = neighbours[i, k, 1] = table[_slot(table, nodes, node)]
            if following != MISSING:
                neighbours[following, k, 0] = i
    return neighbours


@compiled
def _weigh(
    log_density: Array,
    volumes: Array,
    neighbours: NDArray,
    closeness: Array,
    on_boundary: NDArray,
    weights: Array,
    variation: Array,
) -> tuple[float, int]:
    peak, top = -1, greatest(log_density)
    total, boundary = 0.0, 0.0
    for i in range(len(volumes)):
        drop = top - log_density[i]
        weights[i] = volumes[i] * decay(drop) if drop < NO_WEIGHT else 0.0
        total += weights[i]
        boundary += weights[i] * on_boundary[i]
    for i in range(len(volumes)):
        if weights[i] > 1e-4:
            peak = i if log_density[i] == top else peak
            for k in range(len(variation)):
                before, after = neighbours[i, k, 0], neighbours[i, k, 1]
                if before != MISSING and after != MISSING:
                    rise = (log_density[i] - log_density[before]) * closeness[before, k]
                    fall = (log_density[i] - log_density[after]) * closeness[i, k]
                    # A cliff counts as a large variation, but a finite one.
                    rise, fall = min(rise, 40.0), min(fall, 40.0)
                    term = (rise - fall) ** 2 / 4 + (rise + fall) ** 2 / 16
                    variation[k] += weights[i] * term
    scale = 1 / total if total else 0.0
    for i in range(len(volumes)):
        weights[i] *= scale
    for k in range(len(variation)):
        variation[k] *= scale
    return boundary * scale, peak


@compiled
def _upper_bounds(log_density: Array, neighbours: NDArray) -> Array:
    best = np.empty(len(log_density))
    for i in range(len(best)):
        best[i] = log_density[i]
        if best[i] == -np.inf:
            continue
        for k in range(neighbours.shape[1]):
            uphill, downhill = 0.0, 0.0
            for other in neighbours[i, k]:
                if other != MISSING and log_density[other] > -np.inf:
                    uphill = max(uphill, log_density[other] - log_density[i])
                    downhill = max(downhill, log_density[i] - log_density[other])
            best[i] += (uphill or downhill) / 2
    return best
