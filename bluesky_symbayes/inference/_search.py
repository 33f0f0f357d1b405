"""The setting of greatest gain: scan every control, then climb each peak that may be the highest."""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._formula import Array
from ._model import Model
from ._resolution import Scan

MOST_SETTINGS = 4096  # in a scan of several controls together
RIVAL = 0.8  # a peak of the scan this near the highest may hide the best setting
MOST_PEAKS = 8
SETTLED = 1e-3  # of the gain: a climb ends when it expects to add less
MOST_STEPS = 30

Gains = Callable[[Mapping[str, Any], int], Array]
"""Takes a column of settings for each free control, and their number."""


class Search:
    """Over every combination of a scan's settings, for the controls that are not pinned."""

    def __init__(self, model: Model, scan: Scan, pinned: frozenset[str]) -> None:
        axes = {name: settings for name, settings in scan.items() if name not in pinned}
        self._ranges = [name for name in axes if hasattr(model.controls[name], "low")]
        self._choices = [name for name in axes if name not in self._ranges]
        while (size := math.prod(map(len, axes.values()))) > MOST_SETTINGS:
            longest = max(self._ranges, key=lambda name: len(axes[name]), default=None)
            if longest is None or len(axes[longest]) <= 3:
                break
            count = len(axes[longest])
            axes[longest] = axes[longest][np.linspace(0, count - 1, count * 7 // 8 + (count < 4)).astype(int)]
        self.size = size
        grids = np.meshgrid(*axes.values(), indexing="ij")
        self.columns = {name: grid.reshape(-1, 1) for name, grid in zip(axes, grids, strict=True)}
        self._settings = {name: settings.tolist() for name, settings in axes.items()}
        lengths = [len(settings) for settings in axes.values()]
        self._strides = {name: math.prod(lengths[k + 1 :]) for k, name in enumerate(axes)}

    def best(
        self, scanned: Array, gains_for: Callable[[int], Gains], tie: float
    ) -> tuple[dict[str, Any], list[str]]:
        """The best settings, and the controls that make less than `tie` of a difference there.

        `scanned` holds the gain of each of `columns`. `gains_for(n)` suits n settings at a time.
        """
        heights = scanned.tolist()
        top = max(heights)
        rivals = [index for index, height in enumerate(heights) if height >= RIVAL * top]
        peaks = [peak for index in rivals if (peak := self._peak(heights, index))]
        if len(peaks) > 1:
            peaks = sorted(peaks, key=lambda peak: -peak.hope)[:MOST_PEAKS]
        if self._ranges and top > tie:
            self._climb(peaks, gains_for(len(peaks) * (2 * len(self._ranges) + 1)))
        best = max(peaks, key=lambda peak: peak.height)
        settings = {name: self._line(name, best.index)[0] for name in self._choices}
        settings.update(zip(self._ranges, best.point, strict=True))
        idle = []
        for name, stride in self._strides.items():
            _, place, count = self._line(name, best.index)
            line = heights[best.index - place * stride :: stride][:count]
            if max(line) - min(line) <= tie + 1e-9 * top:
                idle.append(name)
        return settings, idle

    def _line(self, name: str, index: int) -> tuple[Any, int, int]:
        """A control's setting at this point of the scan, its place among them, and their number."""
        settings = self._settings[name]
        place = index // self._strides[name] % len(settings)
        return settings[place], place, len(settings)

    def _peak(self, heights: list[float], index: int) -> "_Peak | None":
        """The peak at this point of the scan, if it is one. Of a plateau, only the first point is."""
        height, hope = heights[index], heights[index]
        point, steps = [], []
        for name in self._ranges:
            _, place, count = self._line(name, index)
            stride, settings = self._strides[name], self._settings[name]
            if place and heights[index - stride] >= height:
                return None
            if place < count - 1 and heights[index + stride] > height:
                return None
            first = min(max(place - 1, 0), count - 3)
            three = settings[first : first + 3]
            at, expected = _summit(three, heights[index + (first - place) * stride :: stride][:3])
            point.append(at)
            steps.append(min(b - a for a, b in pairwise(three)) / 4)
            hope += expected - height
        return _Peak(index, point, steps, height, hope)

    def _climb(self, peaks: list["_Peak"], gains: Gains) -> None:
        ends = [(self._settings[name][0], self._settings[name][-1]) for name in self._ranges]
        for peak in peaks:
            peak.height = -math.inf  # the scan may have been made on fewer nodes
        for _ in range(MOST_STEPS):
            stencils = [peak.stencil(ends) for peak in peaks]
            points: NDArray = np.array([point for stencil in stencils for point in stencil])
            each = len(stencils[0])
            columns = {name: points[:, k : k + 1] for k, name in enumerate(self._ranges)}
            if self._choices:
                rows = [peak.index for peak in peaks for _ in range(each)]
                columns |= {name: self.columns[name][rows] for name in self._choices}
            heights = gains(columns, len(points)).tolist()
            peaks = [
                peak
                for k, peak in enumerate(peaks)
                if peak.advance(stencils[k], heights[k * each : (k + 1) * each], ends)
            ]
            if not peaks:
                return


class _Peak:
    """A climb from one point of the scan. `point` is the best so far, and `height` its gain."""

    def __init__(
        self, index: int, point: list[float], steps: list[float], height: float, hope: float
    ) -> None:
        self.index, self.point, self.height, self.hope = index, point, height, hope
        self._next, self._steps = point, steps

    def stencil(self, ends: list[tuple[float, float]]) -> list[list[float]]:
        """The next point, then two more along each control: one on each side where there is room."""
        points = [self._next]
        for k, (at, step, (low, high)) in enumerate(zip(self._next, self._steps, ends, strict=True)):
            shifts = (1, 2) if at - step < low else (-1, -2) if at + step > high else (-1, 1)
            points += [[*self._next[:k], at + n * step, *self._next[k + 1 :]] for n in shifts]
        return points

    def advance(
        self, points: list[list[float]], heights: list[float], ends: list[tuple[float, float]]
    ) -> bool:
        """Learn the stencil's gains, and say whether the climb goes on."""
        highest = max(heights)
        if highest <= self.height:  # the last move overshot
            self._next, self._steps = self.point, [step / 2 for step in self._steps]
            return self.height - min(heights) > SETTLED * self.height / 10
        self.point, self.height = points[heights.index(highest)], highest
        summit, rise, bracketed = [], 0.0, True
        for k, (low, high) in enumerate(ends):
            line = sorted((points[n][k], heights[n]) for n in (0, 2 * k + 1, 2 * k + 2))
            places = [place for place, _ in line]
            at, expected = _summit(places, [height for _, height in line])
            summit.append(at)
            rise += expected - heights[0]
            if at in (places[0], places[2]) and low < at < high and expected > heights[0]:
                bracketed = False
                self._steps[k] = min(1.5 * self._steps[k], (high - low) / 4)
        self._next = summit
        # With several controls, a small rise can still lead far along a ridge.
        if bracketed and rise <= SETTLED * highest * (10 if len(ends) == 1 else 0.03):
            self.point, self.height = summit, max(heights[0] + rise, highest)
            return False
        return True


def _summit(places: list[float], heights: list[float]) -> tuple[float, float]:
    """The highest point between the outer two of three, on the parabola through them."""
    (x0, x1, x2), (y0, y1, y2) = places, heights
    slope = (y1 - y0) / (x1 - x0)
    curve = ((y2 - y1) / (x2 - x1) - slope) / (x2 - x0)
    if curve >= 0:
        return (x1, y1) if y0 == y2 == y1 else (x0, y0) if y0 >= y2 else (x2, y2)
    at = min(max((x0 + x1) / 2 - slope / (2 * curve), x0), x2)
    return at, y0 + (slope + curve * (at - x1)) * (at - x0)
