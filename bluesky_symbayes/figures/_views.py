"""The ways to show the data beside the fit, and the rule that picks one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..inference import Array, Choice
from ._axes import Group, PlotAxis, axis_label, choose_controls, counted, split
from ._fit import (
    BANDS,
    MOST_DRAWS,
    MOST_PANELS,
    MOST_TURNS,
    CurvePanel,
    FitEvaluator,
    FitPlot,
    MapPanel,
    Series,
    level_and_bands,
)
from ._marks import MarkedExposures
from ._points import CurveQuantity, bin_means, bin_numbers, distance_along
from ._posteriors import PosteriorNodes
from ._predictions import Channel, Expected, RunningEstimate

MAP_GRID, MAP_BINS = 90, 22  # along each side of a map: the fit's pixels, and room for markers
# Points in the order taken. With no curve to follow, a few with small bars show a trend best.
MOST_IN_ORDER, FEWEST_IN_ORDER = 30, 8
PER_CURVE_POINT = 4  # exposures; one alone seldom bounds a replaced quantity from both sides

MOST_BARS = 40
HISTOGRAM_DRAWS = 50  # from the posterior; the law's own width is nearly all of the spread
MOST_SETTINGS = 40  # of the exposures' own, such as their numbers of trials, to average over


def fit_plot(
    nodes: PosteriorNodes,
    against: str | None,
    labels: Mapping[str, str],
    running: RunningEstimate,
    marked: MarkedExposures,
) -> FitPlot:
    """`against` is a control, or "exposure". By default it is the control that varied most."""
    evaluator = FitEvaluator(nodes, labels, running, marked)
    model, history = evaluator.model, evaluator.history
    if quantity := CurveQuantity.of(nodes):
        names = [against] if against else choose_controls(model, history, quantity.controls)
        if names and names[0] in quantity.controls:
            return _of_curve_quantity(evaluator, quantity, names[0])
    if against in model.controls:
        return _against_control(evaluator, against, asked=True)
    names = choose_controls(model, history, model.settable)
    if against or model.drift or not names:
        return _against_exposure(evaluator, *names[:1])
    return (
        _map(evaluator, *names) if len(names) > 1 else _against_control(evaluator, names[0], False)
    )


def _against_control(evaluator: FitEvaluator, name: str, asked: bool) -> FitPlot:
    groups, places = evaluator.groups(name, slices=True), evaluator.control(name)[1]
    expected = {c: evaluator.expected(c) for channels in evaluator.readings for c in channels}
    first = evaluator.readings[0][0]
    axis = evaluator.window(
        name, first.levels, groups[0], np.median(expected[first].variance) ** 0.5
    )
    turns = evaluator.turns(name, axis, first.levels, groups[0])
    if turns > MOST_TURNS and not asked:
        return _against_fit(evaluator, name, groups, expected)
    grid, settings = evaluator.grid(name, axis, turns)
    draws = evaluator.draws(len(grid))

    def series(channel: Channel, group: Group) -> Series:
        level, bands = level_and_bands(
            channel.levels(draws, {**group.held, name: settings}, len(grid))
        )
        moved = evaluator.moved(channel, expected[channel], group, name)
        rows = evaluator.sound(shown := group.rows & axis.holds(places), moved)
        bins = bin_numbers(_distances(axis, places[rows], grid, level), moved.per_bin)
        points = evaluator.points(channel, moved, places, shown, bins)
        return Series(_name(channel, group), grid, level, bands, points)

    settings_used = {group.name: places[group.rows] for group in groups}
    return FitPlot(axis, evaluator.panels(series, groups), evaluator.notes, axis, settings_used)


def _against_fit(
    evaluator: FitEvaluator, name: str, groups: list[Group], expected: Mapping[Channel, Expected]
) -> FitPlot:
    """For fringes that are too many to draw. A good fit puts the data on the diagonal."""
    evaluator.readings = evaluator.readings[:1]
    levels = np.concatenate([expected[channel].level for channel in evaluator.readings[0]])
    label = f"fitted {evaluator.readings[0][0].label(evaluator.labels)}"
    axis = PlotAxis(label, levels.min() - 1e-9, levels.max() + 1e-9)

    def series(channel: Channel, group: Group) -> Series:
        own, ends = expected[channel], axis.at([0, 1])
        bins = bin_numbers(axis.fraction(own.level[evaluator.sound(group.rows, own)]), own.per_bin)
        points = evaluator.points(channel, own, own.level, group.rows, bins)
        return Series(_name(channel, group), ends, ends, np.empty((0, 2)), points)

    control, places = evaluator.control(name)
    settings_used = {group.name: places[group.rows] for group in groups}
    note = "the fringes are too many to draw, so the data are shown against their fitted values"
    return FitPlot(axis, evaluator.panels(series, groups), [note], control, settings_used)


def _against_exposure(evaluator: FitEvaluator, *main_control: str) -> FitPlot:
    """In the order taken: where no control varied, or where the parameters drift."""
    model, history = evaluator.model, evaluator.history
    places = history.numbers.astype(float)
    axis = PlotAxis("exposure", places[0] - 1, places[-1] + 1)
    groups = evaluator.groups(*main_control, slices=False)
    if model.drift:
        evaluator.note("each exposure's fit is what the earlier ones predicted")

    def series(channel: Channel, group: Group) -> Series:
        expected = evaluator.expected(channel)
        rows = evaluator.sound(group.rows, expected)
        count = int(rows.sum())
        size = max(
            math.ceil(count / MOST_IN_ORDER), min(expected.per_bin, count // FEWEST_IN_ORDER), 1
        )
        bins = np.arange(count) * (count // size) // max(count, 1)
        points = evaluator.points(channel, expected, places, group.rows, bins)
        weights = expected.weight[rows]
        points = replace(points, reach=0 * points.reach, dots=points.dots[:0])
        if model.drift:
            level = bin_means(bins, expected.level[rows], weights)
            spread = bin_means(bins, evaluator.running.forecast(channel)[2][rows], weights)
            bands = (level + special.ndtri(BANDS)[:, None] * np.sqrt(spread)).clip(*expected.limits)
        else:
            settings = {name: column[rows] for name, column in history.controls.items()}
            levels = channel.levels(evaluator.draws(len(history)), settings, len(bins))
            level, bands = level_and_bands(
                np.array([bin_means(bins, row, weights) for row in levels])
            )
        return Series(_name(channel, group), points.x, level, bands, points)

    fit = FitPlot(axis, evaluator.panels(series, groups), evaluator.notes, by_exposure=True)
    for control, settings in map(evaluator.control, main_control):
        if np.ptp(settings):
            return replace(
                fit, control=control, settings={g.name: settings[g.rows] for g in groups}
            )
    return fit


def _map(evaluator: FitEvaluator, across: str, up: str) -> FitPlot:
    """Of the largest series, if other controls make several."""
    group = max(evaluator.groups(across, up, slices=False), key=lambda group: group.rows.sum())
    evaluator.note(group.name and f"only {group.name}")
    (x_axis, x), (y_axis, y) = evaluator.control(across), evaluator.control(up)
    x_axis, y_axis = x_axis.around(x), y_axis.around(y)
    grid = _map_grid(evaluator, across, x_axis), _map_grid(evaluator, up, y_axis)
    mesh = dict(zip((across, up), map(np.ravel, np.meshgrid(*grid)), strict=True))
    cells = np.rint(MAP_BINS * np.column_stack([x_axis.fraction(x), y_axis.fraction(y)]))

    def panel(channel: Channel) -> MapPanel:
        moved = evaluator.moved(channel, evaluator.expected(channel), group, across, up)
        rows, size = evaluator.sound(group.rows, moved), len(mesh[up])
        bins = np.unique(cells[rows], axis=0, return_inverse=True)[1].ravel()
        levels = channel.levels(evaluator.draws(size), group.held | mesh, size).mean(axis=0)
        label = channel.label(evaluator.labels)
        return MapPanel(
            label if channel.category is None else f"fraction with {_name(channel)}",
            y_axis,
            grid,
            levels.reshape(len(grid[1]), -1),
            evaluator.points(channel, moved, x, group.rows, bins),
            bin_means(bins, y[rows], moved.weight[rows]),
            y[group.rows & evaluator.marked.suspect],
        )

    channels = [channel for channels in evaluator.readings for channel in channels][:MOST_PANELS]
    return FitPlot(
        x_axis, list(map(panel, channels)), evaluator.notes, x_axis, {group.name: x[group.rows]}
    )


def _map_grid(evaluator: FitEvaluator, name: str, axis: PlotAxis) -> NDArray:
    if isinstance(evaluator.model.controls[name], Choice):
        return evaluator.grid(name, axis)[1]
    return axis.at(np.linspace(0, 1, MAP_GRID))


def _of_curve_quantity(evaluator: FitEvaluator, quantity: CurveQuantity, name: str) -> FitPlot:
    """A Curve's own quantity against its own control, such as atom number against hold."""
    others = [other for other in quantity.controls if other != name]
    groups, places = (
        split(evaluator.model, evaluator.history, others, True),
        evaluator.control(name)[1],
    )
    axis = evaluator.window(name, quantity.levels, groups[0], np.abs(quantity.fitted).max() / 20)
    grid, settings = evaluator.grid(
        name, axis, evaluator.turns(name, axis, quantity.levels, groups[0])
    )
    draws, marked = evaluator.nodes.draws(MOST_DRAWS), evaluator.marked

    def series(group: Group) -> Series:
        level, bands = level_and_bands(
            quantity.levels(draws, {**group.held, name: settings}, len(grid))
        )
        shown = group.rows & quantity.rows & axis.holds(places)
        rows, odd = shown & ~marked.suspect, shown & marked.suspect
        bins = bin_numbers(_distances(axis, places[rows], grid, level), PER_CURVE_POINT)
        held = {**group.held, name: evaluator.history.controls[name]}
        alone = quantity.points(np.arange(odd.sum()), places, odd, held)
        suspects = np.column_stack([alone.x, alone.y, alone.residual])
        departure = quantity.departure(bins, rows, marked.departure) if marked.departure else ()
        marks = evaluator.marks(places, shown, suspects, np.asarray(departure))
        points = replace(quantity.points(bins, places, rows, held), marks=marks)
        return Series(group.name, grid, level, bands, points)

    if references := np.count_nonzero(marked.suspect & ~quantity.rows):
        evaluator.note(f"{counted(references, 'suspect')} among the references")

    evaluator.notes += quantity.notes
    settings_used = {group.name: places[group.rows & quantity.rows] for group in groups}
    return FitPlot(
        axis,
        [CurvePanel(quantity.label, list(map(series, groups)))],
        evaluator.notes,
        axis,
        settings_used,
    )


def _distances(axis: PlotAxis, places: Array, grid: Array, level: Array) -> Array:
    if axis.categories:
        return places
    return distance_along(axis.fraction(places), axis.fraction(grid), level)


def _name(channel: Channel, group: Group | None = None) -> str:
    category = "" if channel.category is None else f"outcome {channel.category}"
    return ", ".join(filter(None, [category, group.name if group else ""]))


@dataclass(frozen=True)
class Histogram:
    label: str
    edges: Array
    seen: Array
    expected: Array


def histogram_of(nodes: PosteriorNodes, labels: Mapping[str, str], rows: NDArray) -> Histogram:
    """Of the first reading, in these exposures."""
    history = nodes.estimator.history
    name, law = next(iter(nodes.model.outcome.parts.items()))
    readings = history.readings[name][rows]
    # Tukey's far fences, so that a heavy tail does not squeeze the rest into one bar.
    first, third = np.quantile(readings, [0.25, 0.75])
    reach = 3 * (third - first) or np.inf
    low, high = max(readings.min(), first - reach), min(readings.max(), third + reach)
    bars = int(np.clip(1.5 * np.sqrt(len(readings)), 6, MOST_BARS))
    if law.discrete:
        width = np.ceil((high - low + 1) / bars)
        edges = np.arange(np.floor(low), high + width + 0.5, width) - 0.5
    else:
        edges = np.histogram_bin_edges([low, high], bars)
    some = slice(None, None, len(history) // MOST_SETTINGS + 1)
    values = {key: row[:, None] for key, row in nodes.draws(HISTOGRAM_DRAWS).items()}
    values |= {key: column[some] for key, column in history.controls.items()}
    below = [np.mean(law.cdf(np.floor(edge) if law.discrete else edge, values)) for edge in edges]
    seen = np.histogram(readings, edges)[0].astype(float)
    return Histogram(
        labels.get(name) or axis_label(name), edges, seen, len(readings) * np.diff(below)
    )
