"""The panels of a fit as plain numbers, and the evaluation of the model that they all need."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ..inference import Array, Choice, Values
from ._axes import Group, PlotAxis, axis_label, control_axis, counted, split, window
from ._marks import MarkedExposures, Marks
from ._points import Points, binned, binned_departure
from ._posteriors import PosteriorNodes
from ._predictions import Channel, Expected, RunningEstimate, channels_of

BANDS = np.array([0.025, 0.16, 0.84, 0.975])  # the ends of the 95% and the 68% band

MOST_DRAWS, FEWEST_DRAWS = 800, 12  # from the posterior; 800 place a band's edge to 5% of its width
EFFORT = 1_000_000  # draws × settings for one curve: some tens of milliseconds
GRID = 240  # settings along a smooth curve, and PER_TURN more for each of its turning points
PER_TURN = 12
MOST_TURNS = 60  # of a curve that can be read: about ten pixels to each
MOST_PANELS = 3  # stacked above one another
NOTICEABLE = 0.1  # standard deviations: data that are moved further get a note

# A curve: from draws, controls and the number of settings, a row of levels for each draw.
Levels = Callable[[Values, Values, int], Array]


@dataclass(frozen=True)
class Series:
    """One fitted curve, and its data."""

    name: str
    grid: Array
    level: Array  # the posterior mean
    bands: Array  # a row for each of BANDS
    points: Points


@dataclass(frozen=True)
class CurvePanel:
    label: str
    series: list[Series]
    is_fraction: bool = False


@dataclass(frozen=True)
class MapPanel:
    """The fit over two controls. Each point lies at its `x` and at its entry in `heights`."""

    label: str
    axis: PlotAxis
    grid: tuple[Array, Array]
    levels: Array
    points: Points
    heights: Array
    suspect_heights: Array


@dataclass(frozen=True)
class FitPlot:
    axis: PlotAxis
    panels: Sequence[CurvePanel | MapPanel]
    notes: list[str]
    # Where the exposures went: for each series, their places along `control`.
    control: PlotAxis | None = None
    settings: dict[str, Array] = field(default_factory=dict)
    by_exposure: bool = False


def level_and_bands(levels: Array) -> tuple[Array, Array]:
    """From a row for each draw of the posterior."""
    return levels.mean(axis=0), np.quantile(levels, BANDS, axis=0)


class FitEvaluator:
    def __init__(
        self,
        nodes: PosteriorNodes,
        labels: Mapping[str, str],
        running: RunningEstimate,
        marked: MarkedExposures,
    ) -> None:
        self.nodes, self.labels, self.running, self.marked = nodes, labels, running, marked
        self.model, self.history = nodes.model, nodes.estimator.history
        readings = channels_of(self.model, nodes.draws(1))
        self.readings, self.notes = readings[:MOST_PANELS], list[str]()
        if len(readings) > MOST_PANELS:
            self.note(f"the first {MOST_PANELS} of {len(readings)} readings")

    def note(self, words: str) -> None:
        if words and words not in self.notes:
            self.notes.append(words)

    def draws(self, settings: int) -> dict[str, Array]:
        """As many as can be afforded for this many settings."""
        count = EFFORT // (max(settings, 1) * self.model.outcome.work)
        return self.nodes.draws(int(np.clip(count, FEWEST_DRAWS, MOST_DRAWS)))

    def expected(self, channel: Channel) -> Expected:
        readings, controls = self.history.readings[channel.reading], self.history.controls
        if self.model.drift:
            self.running.catch_up(self.history)
            forecast = self.running.forecast(channel)
        else:
            forecast = channel.forecast(readings, self._draws_for_exposures(), controls)
        return channel.expected(readings, controls, forecast)

    def _draws_for_exposures(self) -> dict[str, Array]:
        return self.draws(4 * len(self.history))  # a mean needs fewer than a band

    def moved(self, channel: Channel, expected: Expected, group: Group, *own: str) -> Expected:
        """The data as they would be at the group's settings of all controls but their `own`.

        Each keeps its distance from the fit: these are the partial residuals of regression.
        """
        controls = self.history.controls
        held = {**group.held, **{name: controls[name] for name in own}}
        varied = [name for name in controls if (controls[name] != held[name])[group.rows].any()]
        if not varied or self.model.drift:
            return expected
        levels = channel.levels(self._draws_for_exposures(), held, len(self.history)).mean(axis=0)
        shifts = np.where(group.rows & (expected.weight > 0), levels - expected.level, 0)
        if not (np.abs(shifts) > NOTICEABLE * np.sqrt(expected.variance)).any():
            return expected
        self.note(
            f"data moved along the fit to one value of {' and '.join(map(axis_label, varied))}"
        )
        return replace(expected, observed=expected.observed + shifts, level=expected.level + shifts)

    def sound(self, shown: NDArray[np.bool_], expected: Expected) -> NDArray[np.bool_]:
        """Those of the exposures `shown` that go into points. A suspect is drawn by itself."""
        return shown & (expected.weight > 0) & ~self.marked.suspect

    def points(
        self, channel: Channel, expected: Expected, places: Array, shown: NDArray, bins: NDArray
    ) -> Points:
        """With their marks. `bins` are those of the exposures that are `sound`."""
        rows, departure = self.sound(shown, expected), np.empty(0)
        # A departure is of the reading's mean, which says nothing of one category among several.
        if channel.reading in self.marked.departure and [channel] in self.readings:
            leverage = (expected.weight * np.sqrt(expected.variance))[rows]
            leverage = np.ones(len(bins)) if expected.by_median else leverage
            own = self.marked.departure[channel.reading][rows]
            departure = binned_departure(bins, own, leverage)
        suspects = np.column_stack([places, expected.observed, expected.score])
        marks = self.marks(places, shown, suspects[shown & self.marked.suspect], departure)
        return replace(binned(bins, places, expected, rows), marks=marks)

    def marks(self, places: Array, shown: NDArray, suspects: Array, departure: Array) -> Marks:
        audits, misfits = places[shown & self.marked.audit], places[shown & self.marked.misfit]
        return Marks(suspects, audits, misfits, departure)

    def control(self, name: str) -> tuple[PlotAxis, Array]:
        """Its whole axis, and the place of each exposure along it."""
        axis = control_axis(self.model, self.history, name, self.labels)
        return axis, axis.places(self.history.controls[name])

    def groups(self, *drawn: str, slices: bool) -> list[Group]:
        """The series that the other controls make."""
        others = [name for name in self.model.settable if name not in drawn]
        return split(self.model, self.history, others, slices)

    def panels(
        self, series: Callable[[Channel, Group], Series], groups: list[Group]
    ) -> list[CurvePanel]:
        return [
            CurvePanel(
                channels[0].label(self.labels),
                [series(c, g) for c in channels for g in groups],
                channels[0].is_fraction,
            )
            for channels in self.readings
        ]

    def window(self, name: str, levels: Levels, group: Group, noise: float) -> PlotAxis:
        """The part of a control's axis that is worth drawing."""
        axis, places = self.control(name)
        if isinstance(self.model.controls[name], Choice):  # it may have no fit between its settings
            return axis
        draws = self.nodes.draws(FEWEST_DRAWS)

        def curve(grid: Array) -> Array:
            return np.asarray(levels(draws, {**group.held, name: grid}, len(grid)).mean(axis=0))

        axis = window(axis, places, curve, noise)
        if outside := np.count_nonzero(~axis.holds(places)):
            self.note(f"{counted(outside, 'exposure')} outside this window")
        return axis

    def grid(self, name: str, axis: PlotAxis, turns: int = 0) -> tuple[Array, NDArray]:
        """Places along the axis, and the control's setting at each."""
        control, used = self.model.controls[name], self.history.controls[name]
        if axis.categories:
            return np.arange(len(axis.categories), dtype=float), np.array(axis.categories)
        if isinstance(control, Choice):
            return (settings := np.union1d(control.values, used)).astype(float), settings
        even = axis.at(np.linspace(0, 1, GRID + PER_TURN * min(turns, 2 * MOST_TURNS)))
        # With some of the settings used, which crowd around any feature too narrow for the rest.
        grid = np.union1d(even, np.sort(used[axis.holds(used)])[:: len(used) // 60 + 1])
        return grid, grid

    def turns(self, name: str, axis: PlotAxis, levels: Levels, group: Group) -> int:
        """How many turning points the curve has along this axis."""
        grid, settings = self.grid(name, axis, MOST_TURNS)
        curve = levels(self.nodes.draws(1), {**group.held, name: settings}, len(grid))[0]
        steps = np.diff(curve)
        return int(np.count_nonzero(np.diff(np.sign(steps[abs(steps) > 1e-6 * np.ptp(curve)]))))
