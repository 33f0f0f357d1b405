"""The setting of greatest gain: scan every control, then climb any peak that is left in doubt."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array
from .._compiled import compiled, greatest_if_none_negative
from .._model import Model, Range
from ._merit import Merit
from ._scan import FEW_STEPS, ControlScan, step_count

_INDEX, _HEIGHT, _DOUBT, _IDLE, _POINT = range(5)  # columns of the kernel's table

MOST_SETTINGS = 2048  # in a scan of several controls together
MOST_CHOICES = 1_000_000
# Efforts, in settings × nodes, of which 10,000 take about 0.1 ms. A scan up to EXACT is made in
# full. A larger one is screened by the linear gain, and its best peaks are ranked and climbed.
EXACT, SCREEN, CLIMB = 32_000, 16_000, 30_000
SCREEN_NODES = 128  # which give the linear gain to a few percent
# Below this signal-to-noise ratio, in variance, the linear gain is good to a few percent. Above
# it an exposure teaches much, which few do. The scan is then made again with the full gain, if
# this effort gives it enough nodes.
WEAK, TELLING_SCAN, TELLING_NODES = 0.5, 200_000, (256, 512)
# Of the highest gain: a peak of a full scan, or of a screen, that may yet prove the best.
RIVAL, SCREENED_RIVAL = 0.8, 0.5
# Of the gain: a peak whose height the scan gives this well needs no climb.
SURE = 4e-3
SETTLED = 5e-4  # of the gain: a climb ends when it expects to add less
MOST_SCREENED, MOST_PEAKS, MOST_STEPS = 48, 6, 30
# Of the scan's least spacing: a device's step that is finer changes the gain by under SETTLED.
FINE_STEP = 0.02
NUDGES = np.outer([-1, 1], np.geomspace(1e-5, 0.1, 9)).ravel()  # short moves, as shares of a range

Gains = Callable[[Mapping[str, Any], int], Array]
"""Takes a column of settings for each free control, and their number."""


@dataclass(slots=True)
class Peak:
    """A local maximum of a scan."""

    index: int  # of the nearest of the scan's settings
    height: float
    doubt: float  # by which the height may be off
    idle: tuple[int, ...]  # the controls that make no difference there
    point: list[float]  # the setting of each range


def _find_peaks(
    heights: Array, counts: NDArray, settings: Array, rival: float, tie: float, most: int
) -> list[Peak]:
    """The `most` highest peaks that reach `rival` of the top. A plateau counts once.

    The scan is a grid with `counts` settings along each control. The ranges come first, and
    `settings` has a row for each. Heights that differ by under `tie` are equal.
    """
    table = np.empty((len(heights), _POINT + len(settings)))
    table = table[: _fill_peaks(heights, counts, settings, rival, tie, table)]
    if len(table) > 1:
        table = table[np.argsort(-table[:, _HEIGHT], kind="stable")[:most]]
    return [
        Peak(int(index), height, doubt, _bits(int(idle)) if idle else (), point)
        for index, height, doubt, idle, *point in table.tolist()
    ]


def _bits(number: int) -> tuple[int, ...]:
    return tuple(k for k in range(number.bit_length()) if number >> k & 1)


@compiled
def _fill_peaks(
    heights: Array, counts: NDArray, settings: Array, rival: float, tie: float, peaks: Array
) -> int:
    top, ranges, found = greatest_if_none_negative(heights), len(settings), 0
    for index in range(len(heights)):
        height, peak, stride = heights[index], peaks[found], len(heights)
        if height < rival * top:
            continue
        peak[_INDEX], peak[_HEIGHT], peak[_DOUBT], peak[_IDLE] = index, height, 0.0, 0.0
        for k in range(len(counts)):
            stride //= counts[k]
            place = index // stride % counts[k]
            if k < ranges and place and heights[index - stride] >= height:
                break
            if k < ranges and place + 1 < counts[k] and heights[index + stride] > height:
                break
            line, idle = np.empty(counts[k]), True
            for n in range(len(line)):
                line[n] = heights[index + (n - place) * stride]
                idle &= abs(line[n] - height) <= tie + 1e-9 * top
            peak[_IDLE] += idle << k
            if k < ranges:
                points = min(7, len(line))
                _, rough_height = _summit(settings[k], line, place, points - 2)
                peak[_POINT + k], fine_height = _summit(settings[k], line, place, points)
                peak[_HEIGHT] += fine_height - height
                peak[_DOUBT] += abs(fine_height - rough_height) + top * (points < 7)
        else:
            found += 1
    return found


@compiled
def _summit(places: Array, heights: Array, near: int, points: int) -> tuple[float, float]:
    """The highest point within a step of `near`, on the polynomial through the nearest points.

    It runs inside a kernel, where SciPy's optimisers cannot be called.
    """
    first = min(max(near - points // 2, 0), len(heights) - points)
    x, terms = places[first : first + points], np.empty(points)
    for i in range(points):
        terms[i] = heights[first + i]
    for order in range(1, points):  # Newton's divided differences
        for i in range(points - 1, order - 1, -1):
            terms[i] = (terms[i] - terms[i - 1]) / (x[i] - x[i - order])
    low, high = places[max(near - 1, 0)], places[min(near + 1, len(heights) - 1)]
    best, greatest = places[near], heights[near]
    for _ in range(3):
        step = (high - low) / 16
        for n in range(17):
            at, height = low + n * step if n < 16 else high, 0.0
            for i in range(points - 1, -1, -1):
                height = height * (at - x[i]) + terms[i]
            if height > greatest:
                best, greatest = at, height
        low, high = max(best - step, low), min(best + step, high)
    return best, greatest


class Search:
    """Over every combination of a scan's settings, for the controls that are not pinned."""

    def __init__(self, model: Model, scan: ControlScan, pinned: frozenset[str]) -> None:
        self._model, self._scan, self._pinned = model, scan, pinned
        self._narrower: dict[tuple[str, ...], Search] = {}
        free = [name for name in scan if name not in pinned]
        ranges = {name: c for name in free if isinstance(c := model.controls[name], Range)}
        # A range that is scanned at every step is a choice among them, if there is room.
        roomy = math.prod(len(scan[name]) for name in free) <= MOST_SETTINGS
        self._ranges = [
            name
            for name, control in ranges.items()
            if step_count(control) > (len(scan[name]) if roomy else FEW_STEPS)
        ]
        self._stepped = {name: ranges[name] for name in self._ranges if ranges[name].step}
        self._choices = [name for name in free if name not in self._ranges]
        counts = {name: len(scan[name]) for name in self._ranges + self._choices}
        while (size := math.prod(counts.values())) > MOST_SETTINGS and self._ranges:
            longest = max(self._ranges, key=counts.__getitem__)
            if counts[longest] <= 3:
                break
            counts[longest] = counts[longest] * 9 // 10
        if size > MOST_CHOICES:
            raise ValueError(f"the controls offer over {MOST_CHOICES:,} combinations: pin some")
        axes = [
            scan[name][np.linspace(0, len(scan[name]) - 1, count).round().astype(int)]
            for name, count in counts.items()
        ]
        grids = np.meshgrid(*axes, indexing="ij")
        self.size, self._counts = size, np.array(list(counts.values()))
        self.columns = {name: grid.reshape(-1, 1) for name, grid in zip(counts, grids, strict=True)}
        self._axes = axes[: len(self._ranges)]
        self._settings = np.zeros((len(self._ranges), self._counts.max()))
        for row, axis in zip(self._settings, self._axes, strict=True):
            row[: len(axis)] = axis
        self._coarse = {
            name: control.step
            for name, control in ranges.items()
            if control.step and control.step > FINE_STEP * np.diff(scan[name]).min()
        }

    def best(self, merit: Merit) -> tuple[dict[str, Any], list[str]]:
        """The best settings, and the controls that make no difference there."""
        found = self._best_of_scan(merit)
        if not merit.resting:
            return found
        # The merit has a cusp where a control stays put, which no scan or climb would meet.
        options = [
            self._best_holding(held, merit)
            for count in range(len(merit.resting), 0, -1)
            for held in combinations(merit.resting, count)
        ]
        still, idle = options[0]
        for name in self._ranges:
            if name in merit.resting:
                control: Any = self._model.controls[name]
                near = control.nearest(still[name] + NUDGES * (control.high - control.low))
                options += [(still | {name: at}, idle) for at in dict.fromkeys(near.tolist())]
        options.append(found)
        columns = {name: np.array([[at[name]] for at, _ in options]) for name in self.columns}
        return options[int(np.argmax(merit.full(columns, len(options), TELLING_SCAN)))]

    def _best_holding(
        self, held: tuple[str, ...], merit: Merit
    ) -> tuple[dict[str, Any], list[str]]:
        resting = {name: merit.resting[name] for name in held}
        if len(held) == len(self.columns):
            return resting, []
        if held not in self._narrower:
            self._narrower[held] = Search(self._model, self._scan, self._pinned.union(held))
        settings, idle = self._narrower[held]._best_of_scan(merit.holding(resting))
        return settings | resting, idle

    def _best_of_scan(self, merit: Merit) -> tuple[dict[str, Any], list[str]]:
        if self.size * merit.work <= EXACT:
            peaks = self._peaks(merit.full(self.columns, self.size), RIVAL, MOST_PEAKS, merit)
            best = peaks[0]
            hope = max([peak.height + peak.doubt for peak in peaks])
            in_doubt = len(self._ranges) > 1 or hope > (1 + SURE) * best.height
            if in_doubt and best.height > merit.negligible:
                best = self._climb(peaks, merit.full)
        else:
            best, peaks = self._screen(merit)
        if self._coarse and best.height > merit.negligible:
            best = self._walk(peaks[:MOST_PEAKS], merit)
        settings = dict(zip(self._ranges, best.point, strict=True))
        for name, control in self._stepped.items():
            settings[name] = control.nearest(settings[name])
        for name in self._choices:
            settings[name] = self.columns[name].item(best.index)
        return settings, [list(self.columns)[k] for k in best.idle] if best.idle else []

    def _peaks(self, heights: Array, rival: float, most: int, merit: Merit) -> list[Peak]:
        return _find_peaks(heights, self._counts, self._settings, rival, merit.negligible, most)

    def _screen(self, merit: Merit) -> tuple[Peak, list[Peak]]:
        """The best peak, and all that were in the running."""
        heights, signal = merit.linear(
            self.columns, self.size, min(SCREEN, SCREEN_NODES * self.size)
        )
        if signal >= WEAK and self.size * TELLING_NODES[0] <= TELLING_SCAN:
            scan = min(TELLING_SCAN, self.size * TELLING_NODES[1])
            heights = merit.full(self.columns, self.size, scan)

        def gains(columns: Mapping[str, Any], count: int) -> Array:
            if signal < WEAK:
                return merit.linear(columns, count, SCREEN_NODES * count)[0]
            return merit.full(columns, count, CLIMB / stencil * count)

        peaks = self._peaks(heights, SCREENED_RIVAL, MOST_SCREENED, merit)
        sure = signal < WEAK and len(self._ranges) < 2 and self.size * SCREEN_NODES < 1.4 * SCREEN
        if sure or peaks[0].height <= merit.negligible:
            return peaks[0], peaks
        if len(peaks) > MOST_PEAKS or not self._ranges:
            stencil = len(peaks)
            heights = gains(self._columns(peaks, [[peak.point] for peak in peaks]), len(peaks))
            peaks = [peaks[k] for k in np.argsort(-heights, kind="stable")[:MOST_PEAKS]]
        stencil = len(peaks) * (2 * len(self._ranges) + 1)
        return self._climb(peaks, gains), peaks

    def _columns(self, peaks: list[Peak], points: list[list[list[float]]]) -> dict[str, Any]:
        """The settings at some points near each peak."""
        rows = [peak.index for peak, near in zip(peaks, points, strict=True) for _ in near]
        columns = np.reshape(points, (len(rows), len(self._ranges), 1)).swapaxes(0, 1)
        choices = {name: self.columns[name][rows] for name in self._choices}
        ranges = dict(zip(self._ranges, columns, strict=True))
        # A model need not hold between a device's steps, as for a number of pulses.
        return ranges | {n: c.nearest(ranges[n]) for n, c in self._stepped.items()} | choices

    def _walk(self, peaks: list[Peak], merit: Merit) -> Peak:
        """From each peak to the best of the device's steps near it; and the best of those."""
        reach = (0, -1, 1, -2, 2) if len(self._coarse) == 1 else (0, -1, 1)
        strides = [self._coarse.get(name, 0.0) for name in self._ranges]
        moves = np.array(list(product(*([s * n for n in reach] if s else [0] for s in strides))))
        for _ in range(MOST_STEPS):
            columns = self._columns(peaks, [(peak.point + moves).tolist() for peak in peaks])
            count = len(peaks) * len(moves)
            heights = merit.full(columns, count, TELLING_SCAN).reshape(len(peaks), -1)
            for k, (peak, near) in enumerate(zip(peaks, heights, strict=True)):
                row, peak.height = k * len(moves) + int(near.argmax()), near.max()
                peak.point = [columns[name].item(row) for name in self._ranges]
            if not heights.argmax(axis=1).any():
                break
        return max(peaks, key=lambda peak: peak.height)

    def _climb(self, peaks: list[Peak], gains: Gains) -> Peak:
        """The highest summit. All peaks are climbed together, to share the calls of the model."""
        if not self._ranges:
            return peaks[0]
        climbs = [_Climb(peak, self._axes) for peak in peaks]
        for step in range(1, MOST_STEPS):
            stencils = [climb.stencil() for climb in climbs]
            columns = self._columns([climb.peak for climb in climbs], stencils)
            heights = gains(columns, len(climbs) * len(stencils[0])).reshape(len(climbs), -1)
            steps = zip(climbs, stencils, heights.tolist(), strict=True)
            climbs = [climb for climb, at, found in steps if climb.advance(at, found)]
            best = max(peaks, key=lambda peak: peak.height)
            # The longer a climb has gone on, the less it can still hope to add.
            hope = best.height * (1 - (1 - RIVAL) / step**2)
            if not (climbs := [climb for climb in climbs if climb.peak.height > hope]):
                break
        return best


class _Climb:
    """By a parabola along each control, with strides that grow uphill and shrink on a miss.

    SciPy's optimisers would call the model once for each point, at ten times the cost.
    """

    def __init__(self, peak: Peak, axes: list[Array]) -> None:
        self.peak, self._next = peak, peak.point
        peak.height = -math.inf  # the scan may have been made on fewer nodes
        self._ends = [(float(axis[0]), float(axis[-1])) for axis in axes]
        cells = [
            min(max(int(axis.searchsorted(at)), 1), len(axis) - 1)
            for axis, at in zip(axes, self._next, strict=True)
        ]
        self._steps = [
            float(axis[i] - axis[i - 1]) / 5 for axis, i in zip(axes, cells, strict=True)
        ]

    def stencil(self) -> list[list[float]]:
        """The next point, then two more along each control: on both sides if there is room."""
        points = [self._next]
        for k, (low, high) in enumerate(self._ends):
            at, step = self._next[k], self._steps[k]
            shifts = (1, 2) if at - step < low else (-1, -2) if at + step > high else (-1, 1)
            points += [[*self._next[:k], at + n * step, *self._next[k + 1 :]] for n in shifts]
        return points

    def advance(self, points: list[list[float]], heights: list[float]) -> bool:
        """Learn the stencil's gains, and say whether the climb goes on."""
        peak, highest = self.peak, max(heights)
        if highest <= peak.height:  # the last move overshot
            self._next, self._steps = peak.point, [step / 2 for step in self._steps]
            return peak.height - min(heights) > SETTLED * peak.height
        peak.point, peak.height = points[heights.index(highest)], highest
        self._next, rise, bracketed = [], 0.0, True
        for k, (low, high) in enumerate(self._ends):
            places, line = np.array(
                sorted((points[n][k], heights[n]) for n in (0, 2 * k + 1, 2 * k + 2))
            ).T.copy()
            at, expected = _summit(places, line, 1, 3)
            self._next.append(at)
            rise += expected - heights[0]
            if at in (places[0], places[2]) and low < at < high:
                bracketed = False
                self._steps[k] = min(1.5 * self._steps[k], (high - low) / 4)
        # With several controls, a small rise can still lead far along a ridge.
        if bracketed and (len(self._ends) == 1 or rise <= SETTLED * highest):
            peak.point, peak.height = self._next, max(heights[0] + rise, highest)
            return False
        return True
