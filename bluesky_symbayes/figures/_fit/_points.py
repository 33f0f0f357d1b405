"""Exposures gathered into points that can be read."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...inference import Array
from ._channels import Expected

# Distances along the curve, in widths of the panel. Its whole height counts for TRAVEL of that, so
# bins are narrow where the curve is steep, and their means stay on it.
TRAVEL = 0.25
TOUCHING = 1 / 60  # markers that are closer overlap
WIDEST = 1 / 9  # of a bin: about five to a fringe
MOST_DOTS = 1500  # raw exposures behind the points; more only paint the panel grey
MEDIAN_ERROR = math.sqrt(math.pi / 2)  # of a median over that of a mean, for normal scatter


@dataclass(frozen=True)
class Points:
    """One for each bin. `reach` and `error` have two rows: below, and above."""

    x: Array
    reach: Array  # of the bin's settings
    y: Array
    error: Array
    residual: Array  # in standard deviations
    exposures: NDArray[np.int_]
    dots: Array  # rows of x and y: the exposures themselves, where a point stands for several


def distance_along(fractions: Array, grid: Array, levels: Array) -> Array:
    """How far along the curve each exposure lies. `fractions` and `grid` are of the x axis."""
    travel = np.r_[0, np.cumsum(np.abs(np.diff(levels)))] / (np.ptp(levels) or 1)
    return np.asarray(fractions + TRAVEL * np.interp(fractions, grid, travel))


def gather(distances: Array, per_bin: int = 1, closest: float = TOUCHING) -> NDArray[np.int_]:
    """The bin of each exposure. Neighbours join while they overlap, or are too few to read."""
    order = np.argsort(distances, kind="stable")
    ordered, bins = distances[order], np.empty(len(distances), int)
    start = number = 0
    while start < len(ordered):
        wanted = ordered[min(start + per_bin, len(ordered)) - 1]
        last = max(ordered[start] + closest, min(wanted, ordered[start] + WIDEST))
        stop = int(np.searchsorted(ordered, last, side="right"))
        bins[order[start:stop]] = number
        start, number = stop, number + 1
    return bins


def bin_means(bins: NDArray[np.int_], values: Array, weights: Array) -> Array:
    return np.asarray(np.bincount(bins, weights * values) / np.bincount(bins, weights))


def bin_places(bins: NDArray[np.int_], places: Array, weights: Array) -> tuple[Array, Array]:
    """The mean place of each bin, and how far the bin reaches to each side of that."""
    x = bin_means(bins, places, weights)
    reach = np.zeros((2, len(x)))
    np.maximum.at(reach[0], bins, x[bins] - places)
    np.maximum.at(reach[1], bins, places - x[bins])
    return x, reach


def binned(bins: NDArray[np.int_], places: Array, expected: Expected, rows: NDArray) -> Points:
    """The mean of each bin, with the error that the model gives it. `bins` are those of `rows`.

    A residual compares each exposure with the fit at its own settings, however wide its bin.
    """
    weights, observed, counts = expected.weight[rows], expected.observed[rows], np.bincount(bins)
    error = np.sqrt(np.bincount(bins, weights**2 * expected.variance[rows]))
    error = error / np.bincount(bins, weights)
    if expected.by_median:
        y = np.array([np.median(observed[bins == number]) for number in range(len(counts))])
        error *= np.where(counts > 2, MEDIAN_ERROR, 1)
        residual = np.bincount(bins, expected.score[rows]) / np.sqrt(counts)
    else:
        y = bin_means(bins, observed, weights)
        residual = (y - bin_means(bins, expected.level[rows], weights)) / error
    bars = np.minimum(error, np.abs(np.subtract.outer(expected.limits, y)))
    dots = np.column_stack([places[rows], observed])[:: len(bins) // MOST_DOTS + 1]
    if len(counts) == len(bins) or expected.per_bin > 1:  # single shots only make two rows of dots
        dots = dots[:0]
    return Points(*bin_places(bins, places[rows], weights), y, bars, residual, counts, dots)
