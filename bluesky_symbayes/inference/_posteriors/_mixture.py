"""A mixture of Gaussians in the unit cube, fitted to one sample so as to draw the next.

The points are split in two again and again, and the tree is then pruned from its leaves up, as in
CART (Breiman and others, 1984). A split stays if it raises the likelihood that new points can
expect. So a plain peak gets one component, each separate mode its own, and a curved ridge a chain.
It runs at every redrawing of a sample, where a library's expectation-maximisation is too slow.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._arrays import Array
from .._compiled import compiled, decay
from ._prior import EDGE

SOBOL_POINTS = 2**17  # twice the largest sample, so that each can start at a random place

# Of each variance, added to it so that a covariance stays positive in floating point. No ridge is
# followed that is thinner than the root of this, relative to the length of a component.
JITTER = 1e-13
LEAST_VARIANCE = 1e-32  # in the unit cube: the square of its rounding error
# A cut leaves its pieces with sharp edges, which Gaussians cover only if they are this much wider
# in variance.
OVERLAP = 1.3


class Mixture(NamedTuple):
    """Each component's `share` of the draws, its mean, and its covariance's Cholesky factor."""

    shares: Array
    means: Array
    roots: Array

    @classmethod
    def fit(cls, positions: Array, weights: Array, size: int) -> Self:
        """To about `size` of these points, drawn by weight."""
        shares, means, roots = _partition(*_thin(positions, weights, size))
        shares = shares**0.8  # a small mode gets more than its due, so that it is not lost
        return cls(shares / shares.sum(), means, roots)

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, "Mixture"]]) -> Self:
        return cls(
            np.concatenate([share * part.shares for share, part in parts]),
            np.concatenate([part.means for _, part in parts]),
            np.concatenate([part.roots for _, part in parts]),
        )

    def counts(self, size: int) -> NDArray:
        """The draws from each component, out of `size`."""
        return np.rint(self.shares * size).astype(np.int64)

    def draw(self, counts: NDArray, wraps: NDArray, rng: np.random.Generator) -> Array:
        """Quasi-random points. Those that fall outside the cube are left out."""
        signs = rng.integers(2, size=len(wraps)) * 2.0 - 1
        start = int(rng.integers(SOBOL_POINTS // 2048)) * 1024
        return _draw(_sobol_scores(len(wraps)), start, signs, counts, self.means, self.roots, wraps)

    def density(self, counts: NDArray, wraps: NDArray, positions: Array) -> Array:
        """The expected number of draws for each unit of volume."""
        return _density(positions, counts, self.means, self.roots, wraps)


@cache
def sobol_fractions(dimensions: int) -> Array:
    from scipy.stats import qmc  # slow to load, and a lattice does without

    return np.ascontiguousarray(qmc.Sobol(dimensions, rng=0).random(SOBOL_POINTS).T) + 2.0**-31


@cache
def _sobol_scores(dimensions: int) -> Array:
    return np.asarray(special.ndtri(sobol_fractions(dimensions)))


@compiled
def _thin(positions: Array, weights: Array, size: int) -> tuple[Array, Array]:
    """Keep every heavy point, and resample the light ones (Fearnhead and Clifford, 2003)."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i]
    kept, count, least = np.empty(size + 2, np.int64), 0, total / size
    owed = least / 2
    for i in range(len(weights)):
        owed += min(weights[i], least)
        if owed >= least and count < len(kept):
            kept[count], owed, count = i, owed - least, count + 1
    few, few_weights = np.empty((len(positions), count)), np.empty(count)
    for i in range(count):
        few_weights[i] = max(weights[kept[i]], least) / total
        for k in range(len(positions)):
            few[k, i] = positions[k, kept[i]]
    return few, few_weights


@compiled
def _draw(
    scores: Array,
    start: int,
    signs: Array,
    counts: NDArray,
    means: Array,
    roots: Array,
    wraps: NDArray,
) -> Array:
    size = len(scores)
    drawn, found = np.empty((size, counts.sum())), 0
    for component in range(len(counts)):
        for i in range(start, start + counts[component]):
            inside = True
            for k in range(size):
                offset = 0.0
                for j in range(k + 1):
                    offset += roots[component, k, j] * signs[j] * scores[j, i % SOBOL_POINTS]
                position = means[component, k] + offset
                if wraps[k]:  # a component ends half a turn from its mean
                    inside &= abs(offset) < 0.5
                    position -= math.floor(position)
                inside &= EDGE < position < 1 - EDGE
                drawn[k, found] = position
            found += inside
        start += counts[component]
    return drawn[:, :found]


@compiled
def _density(
    positions: Array, counts: NDArray, means: Array, roots: Array, wraps: NDArray
) -> Array:
    size, block = len(positions), 256  # points at a time, which stay in the nearest cache
    density, white, squares = np.zeros(positions.shape[1]), np.empty((size, block)), np.empty(block)
    for start in range(0, len(density), block):
        part = density[start : start + block]
        for component in range(len(counts)):
            if not counts[component]:
                continue
            height = counts[component] / (2 * math.pi) ** (size / 2)
            for i in range(len(part)):
                squares[i] = 0.0
            for k in range(size):  # whiten by forward substitution
                row, own, mean = positions[k, start : start + block], white[k], means[component, k]
                for i in range(len(part)):
                    own[i] = row[i] - mean
                if wraps[k]:
                    for i in range(len(part)):
                        own[i] -= np.rint(own[i])
                for j in range(k):
                    earlier, slope = white[j], roots[component, k, j]
                    for i in range(len(part)):
                        own[i] -= slope * earlier[i]
                scale = 1 / roots[component, k, k]
                height *= scale
                for i in range(len(part)):
                    own[i] *= scale
                    squares[i] += own[i] ** 2
            near = 0
            for i in range(len(part)):
                near += squares[i] < 100
            if near:
                for i in range(len(part)):
                    part[i] += height * decay(min(squares[i] / 2, 500.0))
    return density


@compiled
def _partition(points: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Each component's weight, mean and Cholesky factor. The arguments are reordered."""
    size, count = points.shape
    fewest = 2 * size + 8  # points: a piece with fewer is not split again
    room = 2 * count + 1
    first, last = np.zeros(room, np.int64), np.zeros(room, np.int64)
    child = np.zeros(room, np.int64)
    shares, costs = np.empty(room), np.empty(room)
    means, roots = np.empty((room, size)), np.empty((room, size, size))
    offsets, scratch = np.empty((size, count)), np.empty(count)
    last[0], nodes, node = count, 1, 0
    while node < nodes:
        low, high = first[node], last[node]
        share, effective, scatter = _moments(points, weights, low, high, means[node], offsets)
        # With few points, trust their correlations less and allow for a wider spread.
        doubt = (size + 2) / max(effective - 1, 1.0)
        covariance = scatter * (1 + min(doubt, 2.0))
        if effective < size + 3:
            for k in range(size):
                covariance[k, k] *= 1.5
        if effective > 2.5 or node == 0:
            _cholesky(covariance, roots[node])
        # Akaike's penalty for the numbers that were fitted.
        penalty = min((size + 3) * doubt / 2, 2.0 * size)
        shares[node] = share
        costs[node] = share * (_log_volume(roots[node]) + penalty - math.log(share))
        if high - low >= fewest and effective > 4:
            axis, cut = _best_cut(offsets, weights[low:high], share, scatter, scratch)
            middle = _sort_about(points, weights, low, high, axis, means[node, axis] + cut)
            if low < middle < high:
                child[node] = nodes
                first[nodes], last[nodes] = low, middle
                first[nodes + 1], last[nodes + 1] = middle, high
                for piece in range(nodes, nodes + 2):  # for a piece too small to have a shape
                    for k in range(size):
                        for j in range(size):
                            roots[piece, k, j] = 0.7 * roots[node, k, j]
                nodes += 2
        node += 1

    for node in range(nodes - 1, -1, -1):
        if child[node]:
            split = costs[child[node]] + costs[child[node] + 1]
            if split < costs[node]:
                costs[node] = split
            else:
                child[node] = 0
    kept, leaves = np.zeros(nodes, np.bool_), 0
    kept[0] = True
    for node in range(nodes):
        if kept[node] and child[node]:
            kept[child[node]] = kept[child[node] + 1] = True
        elif kept[node]:
            shares[leaves] = shares[node]
            for k in range(size):
                means[leaves, k] = means[node, k]
                for j in range(size):
                    roots[leaves, k, j] = roots[node, k, j] * (math.sqrt(OVERLAP) if node else 1.0)
            leaves += 1
    return shares[:leaves].copy(), means[:leaves].copy(), roots[:leaves].copy()


@compiled
def _moments(
    points: Array, weights: Array, low: int, high: int, mean: Array, offsets: Array
) -> tuple[float, float, Array]:
    """Fill `mean` and `offsets`; give the weight, the effective number and the covariance."""
    own, total, squares = weights[low:high], 0.0, 0.0
    for i in range(len(own)):
        total += own[i]
        squares += own[i] ** 2
    for k in range(len(points)):
        row, offset, middle = points[k, low:high], offsets[k], 0.0
        for i in range(len(own)):
            middle += own[i] * row[i]
        middle /= total
        mean[k] = middle
        for i in range(len(own)):
            offset[i] = row[i] - middle
    covariance = np.empty((len(points), len(points)))
    _second_moments(offsets, own, total, covariance)
    return total, total**2 / squares, covariance


@compiled
def _second_moments(offsets: Array, weights: Array, total: float, moments: Array) -> None:
    for k in range(len(offsets)):
        for j in range(k + 1):
            one, other, product = offsets[k], offsets[j], 0.0
            for i in range(len(weights)):
                product += weights[i] * one[i] * other[i]
            moments[k, j] = moments[j, k] = product / total


@compiled
def _best_cut(
    offsets: Array, weights: Array, total: float, covariance: Array, below: Array
) -> tuple[int, float]:
    """The axis, and the offset along it, at which two pieces take up the least volume."""
    size, count = len(offsets), len(weights)
    moments, piece, root = np.empty((size, size)), np.empty((size, size)), np.empty((size, size))
    sums, best, best_axis, best_cut = np.empty(size), np.inf, 0, 0.0
    for axis in range(size):
        row, third = offsets[axis], 0.0
        for i in range(count):
            third += weights[i] * row[i] ** 3
        # Start midway between the two points that have the same first three moments, so that a
        # faint, far mode is cut off whole. Lloyd's iteration then finds the gap.
        cut, share = third / total / (2 * covariance[axis, axis] + LEAST_VARIANCE), 0.0
        for _ in range(2):
            share, moment = 0.0, 0.0
            for i in range(count):
                below[i] = weights[i] * (row[i] < cut)
                share += below[i]
                moment += below[i] * row[i]
            if not 0 < share < total * (1 - 1e-9):
                break
            used, cut = cut, (moment / share - moment / (total - share)) / 2
        else:
            for k in range(size):
                other, moment = offsets[k], 0.0
                for i in range(count):
                    moment += below[i] * other[i]
                sums[k] = moment
            _second_moments(offsets, below[:count], 1.0, moments)
            cost = 0.0
            for upper in range(2):
                part = total - share if upper else share
                for k in range(size):
                    for j in range(size):
                        second = (
                            total * covariance[k, j] - moments[k, j] if upper else moments[k, j]
                        )
                        piece[k, j] = second / part - sums[k] * sums[j] / part**2
                        # A piece of few points must not win by seeming to have no volume.
                        piece[k, j] += covariance[k, j] * min((total / part / count) ** 2, 1.0)
                _cholesky(piece, root)
                cost += part * (_log_volume(root) - math.log(part))
            if cost < best:
                best, best_axis, best_cut = cost, axis, used
    return best_axis, best_cut


@compiled
def _sort_about(points: Array, weights: Array, low: int, high: int, axis: int, cut: float) -> int:
    """Put the points below `cut` first, and say where the rest begin."""
    middle = low
    for i in range(low, high):
        if points[axis, i] < cut:
            weights[i], weights[middle] = weights[middle], weights[i]
            for k in range(len(points)):
                points[k, i], points[k, middle] = points[k, middle], points[k, i]
            middle += 1
    return middle


@compiled
def _cholesky(covariance: Array, root: Array) -> None:
    """Unlike LAPACK's, it takes a singular matrix, and costs no call."""
    for k in range(len(root)):
        for j in range(len(root)):
            rest = covariance[k, j]
            for i in range(min(j, k)):
                rest -= root[k, i] * root[j, i] if j <= k else 0.0
            if j == k:
                root[k, k] = math.sqrt(max(rest, JITTER * covariance[k, k], LEAST_VARIANCE))
            else:
                root[k, j] = rest / root[j, j] if j < k else 0.0


@compiled
def _log_volume(root: Array) -> float:
    volume = 1.0
    for k in range(len(root)):
        volume *= root[k, k]
    return math.log(volume)
