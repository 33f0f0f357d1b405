"""The posterior of one quantity, as a curve fine enough to read intervals from."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._arrays import Array
from ._lattice import LatticeAxis

FAINTEST = 1e-13  # of the peak: past here the curve is taken as zero


@dataclass(frozen=True)
class Marginal:
    """Rising `values`, the `density` at each, and the probability `below` each."""

    values: Array
    density: Array
    below: Array

    @classmethod
    def of_density(cls, values: Array, density: Array) -> "Marginal":
        below = np.r_[0, np.cumsum(np.diff(values) * (density[1:] + density[:-1]) / 2)]
        return cls(values, density / below[-1], below / below[-1])

    @classmethod
    def on_axis(cls, axis: LatticeAxis, nodes: NDArray, weights: Array) -> "Marginal":
        """From a lattice's weights, by a spline through each unbroken stretch's log density."""
        from scipy.interpolate import CubicSpline

        distinct, which = np.unique(nodes, return_inverse=True)
        heights = np.bincount(which, weights) / axis.describe(distinct)[1]
        seen = heights > FAINTEST * heights.max()
        distinct, heights = distinct[seen], np.log(heights[seen] / heights.max())
        if axis.wraps:  # a turn on either side, so that the spline runs through the ends
            distinct = np.r_[distinct - axis.size, distinct, distinct + axis.size]
            heights = np.tile(heights, 3)
        breaks = np.flatnonzero(np.diff(distinct) > 1) + 1
        values, density = [], []
        for run, logs in zip(np.split(distinct, breaks), np.split(heights, breaks), strict=True):
            places = axis.places(run)
            low = max(places[0] - axis.step / 2, axis.low)
            high = min(places[-1] + axis.step / 2, axis.high)
            if low >= high:
                continue
            fine = np.linspace(low, high, max(min(16 * len(run), 2 * len(run) + 4000), 8))
            curve = CubicSpline(places, logs)(fine) if len(run) > 1 else np.full(len(fine), logs[0])
            # A spline rings beside a cliff; a true peak between two nodes is not much above them.
            curve = np.exp(np.minimum(curve, np.interp(fine, places, logs) + 0.7))
            curve[0] *= low == axis.low
            curve[-1] *= high == axis.high
            values.append(fine)
            density.append(curve)
        return cls.of_density(np.concatenate(values), np.concatenate(density))

    @classmethod
    def of_sample(cls, sample: Array, weights: Array) -> "Marginal":
        """From weighted points. The density is smoothed for the eye; the quantiles are not."""
        from scipy.ndimage import gaussian_filter1d

        order = np.argsort(sample := sample[weights > 0])
        sample, weights = sample[order], weights[weights > 0][order]
        below = np.cumsum(weights) - weights / 2
        ends = np.interp([1e-5, 1 - 1e-5], below, sample)
        margin = 0 if ends[1] > ends[0] else max(abs(ends[0]), 1) * 1e-12
        edges = np.linspace(ends[0] - margin, ends[1] + margin, 257)
        shares = np.histogram(sample, edges, weights=weights)[0]
        # The width, in bins, of a normal with this entropy: it follows the modes' own size.
        sigma = np.exp(special.entr(shares / shares.sum()).sum()) / math.sqrt(math.tau * math.e)
        heights = gaussian_filter1d(shares, max(0.2 * sigma, 0.5))
        values = np.unique(np.r_[edges, np.interp(np.linspace(0, 1, 513)[1:-1], below, sample)])
        density = np.interp(values, (edges[1:] + edges[:-1]) / 2, heights / np.diff(edges))
        return cls(values, density, np.r_[0, np.interp(values[1:-1], sample, below), 1])

    def quantile(self, levels: Any) -> Any:
        return np.interp(levels, self.below, self.values)

    def cdf(self, value: Any) -> Any:
        return np.interp(value, self.values, self.below)

    def mapped(self, values: Array, slopes: Array) -> "Marginal":
        """Of a monotonic function of this quantity, given its values and slopes along the curve."""
        density = self.density / np.abs(slopes)
        if values[-1] > values[0]:
            return Marginal(values, density, self.below)
        return Marginal(values[::-1], density[::-1], 1 - self.below[::-1])

    def rolled(self, start: float, period: float) -> "Marginal":
        """Of an angle, over the turn that begins at `start`."""
        values, first = np.unique(start + (self.values - start) % period, return_index=True)
        return Marginal.of_density(values, self.density[first])

    def blurred(self, relative: float) -> "Marginal":
        """Of this quantity times a normal factor of mean 1 and this standard deviation."""
        scores = np.linspace(-5, 5, 801)
        sample, weights = self.quantile(special.ndtr(scores)), np.exp(-(scores**2) / 2)
        widths = np.hypot(relative * sample, np.gradient(sample))
        values = np.linspace((sample - 5 * widths).min(), (sample + 5 * widths).max(), 1001)
        density = np.exp(-(((values[:, None] - sample) / widths) ** 2) / 2) @ (weights / widths)
        return Marginal.of_density(values, density)
