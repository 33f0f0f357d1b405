"""The ways to draw a fit, and the rule that picks one."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...inference import Array, Choice
from .._posteriors import Nodes
from ._axes import Axis, Group, choose_controls, split
from ._channels import Channel, Expected
from ._fitter import MOST_DRAWS, MOST_PANELS, MOST_TURNS, Fitter
from ._following import Follower
from ._points import bin_means, binned, distance_along, gather
from ._replaced import Replaced
from ._shapes import BANDS, CurvePanel, Fit, MapPanel, Series, level_and_bands

MAP_GRID, MAP_BINS = 90, 22  # along each side of a map: the fit's pixels, and room for markers
# Points in the order taken. With no curve to follow, a few with small bars show a trend best.
MOST_IN_ORDER, FEWEST_IN_ORDER = 30, 8
PER_CURVE_POINT = 4  # exposures; one alone seldom bounds a replaced quantity from both sides


def fit_of(nodes: Nodes, against: str | None, labels: Mapping[str, str], follower: Follower) -> Fit:
    """`against` is a control, or "exposure". By default it is the control that varied most."""
    fitter = Fitter(nodes, labels, follower)
    model, history = fitter.model, fitter.history
    if replaced := Replaced.of(nodes):
        names = [against] if against else choose_controls(model, history, replaced.controls)
        if names and names[0] in replaced.controls:
            return _of_replaced(fitter, replaced, names[0])
    if against in model.controls:
        return _against_control(fitter, against, asked=True)
    names = choose_controls(model, history, model.settable)
    if against or model.drift or not names:
        return _against_exposure(fitter, *names[:1])
    return _map(fitter, *names) if len(names) > 1 else _against_control(fitter, names[0], False)


def _against_control(fitter: Fitter, name: str, asked: bool) -> Fit:
    groups, places = fitter.groups(name, slices=True), fitter.control(name)[1]
    expected = {c: fitter.expected(c) for channels in fitter.readings for c in channels}
    first = fitter.readings[0][0]
    axis = fitter.window(name, first.levels, groups[0], np.median(expected[first].variance) ** 0.5)
    turns = fitter.turns(name, axis, first.levels, groups[0])
    if turns > MOST_TURNS and not asked:
        return _against_fit(fitter, name, groups, expected)
    grid, settings = fitter.grid(name, axis, turns)
    draws = fitter.draws(len(grid))

    def series(channel: Channel, group: Group) -> Series:
        level, bands = level_and_bands(
            channel.levels(draws, {**group.held, name: settings}, len(grid))
        )
        moved = fitter.moved(channel, expected[channel], group, name)
        rows = group.rows & axis.holds(places) & (moved.weight > 0)
        bins = gather(_distances(axis, places[rows], grid, level), moved.per_bin)
        return Series(_name(channel, group), grid, level, bands, binned(bins, places, moved, rows))

    went = {group.name: places[group.rows] for group in groups}
    return Fit(axis, fitter.panels(series, groups), fitter.notes, axis, went)


def _against_fit(
    fitter: Fitter, name: str, groups: list[Group], expected: Mapping[Channel, Expected]
) -> Fit:
    """For fringes that are too many to draw. A good fit puts the data on the diagonal."""
    fitter.readings = fitter.readings[:1]
    levels = np.concatenate([expected[channel].level for channel in fitter.readings[0]])
    label = f"fitted {fitter.readings[0][0].label(fitter.labels)}"
    axis = Axis(label, levels.min() - 1e-9, levels.max() + 1e-9)

    def series(channel: Channel, group: Group) -> Series:
        own, ends = expected[channel], axis.at([0, 1])
        rows = group.rows & (own.weight > 0)
        points = binned(gather(axis.fraction(own.level[rows]), own.per_bin), own.level, own, rows)
        return Series(_name(channel, group), ends, ends, np.empty((0, 2)), points)

    control, places = fitter.control(name)
    went = {group.name: places[group.rows] for group in groups}
    note = "the fringes are too many to draw, so the data are shown against their fitted values"
    return Fit(axis, fitter.panels(series, groups), [note], control, went)


def _against_exposure(fitter: Fitter, *main_control: str) -> Fit:
    """In the order taken: where no control varied, or where the parameters drift."""
    model, history = fitter.model, fitter.history
    axis, places = Axis("exposure", 0, len(history) + 1), np.arange(1.0, len(history) + 1)
    groups = fitter.groups(*main_control, slices=False)
    if model.drift:
        fitter.note("each exposure's fit is what the earlier ones predicted")

    def series(channel: Channel, group: Group) -> Series:
        expected = fitter.expected(channel)
        rows = group.rows & (expected.weight > 0)
        count = int(rows.sum())
        size = max(
            math.ceil(count / MOST_IN_ORDER), min(expected.per_bin, count // FEWEST_IN_ORDER), 1
        )
        bins = np.arange(count) * (count // size) // max(count, 1)
        points, weights = binned(bins, places, expected, rows), expected.weight[rows]
        points = replace(points, reach=0 * points.reach, dots=points.dots[:0])
        if model.drift:
            level = bin_means(bins, expected.level[rows], weights)
            spread = bin_means(bins, fitter.follower.forecast(channel)[2][rows], weights)
            bands = (level + special.ndtri(BANDS)[:, None] * np.sqrt(spread)).clip(*expected.limits)
        else:
            settings = {name: column[rows] for name, column in history.controls.items()}
            levels = channel.levels(fitter.draws(len(history)), settings, len(bins))
            level, bands = level_and_bands(
                np.array([bin_means(bins, row, weights) for row in levels])
            )
        return Series(_name(channel, group), points.x, level, bands, points)

    fit = Fit(axis, fitter.panels(series, groups), fitter.notes, by_exposure=True)
    for control, settings in map(fitter.control, main_control):
        if np.ptp(settings):
            return replace(
                fit, control=control, settings={g.name: settings[g.rows] for g in groups}
            )
    return fit


def _map(fitter: Fitter, across: str, up: str) -> Fit:
    """Of the largest series, if other controls make several."""
    group = max(fitter.groups(across, up, slices=False), key=lambda group: group.rows.sum())
    fitter.note(group.name and f"only {group.name}")
    (x_axis, x), (y_axis, y) = fitter.control(across), fitter.control(up)
    x_axis, y_axis = x_axis.around(x), y_axis.around(y)
    grid = _map_grid(fitter, across, x_axis), _map_grid(fitter, up, y_axis)
    mesh = dict(zip((across, up), map(np.ravel, np.meshgrid(*grid)), strict=True))
    cells = np.rint(MAP_BINS * np.column_stack([x_axis.fraction(x), y_axis.fraction(y)]))

    def panel(channel: Channel) -> MapPanel:
        moved = fitter.moved(channel, fitter.expected(channel), group, across, up)
        rows, size = group.rows & (moved.weight > 0), len(mesh[up])
        bins = np.unique(cells[rows], axis=0, return_inverse=True)[1].ravel()
        levels = channel.levels(fitter.draws(size), group.held | mesh, size).mean(axis=0)
        label = channel.label(fitter.labels)
        return MapPanel(
            label if channel.category is None else f"fraction with {_name(channel)}",
            y_axis,
            grid,
            levels.reshape(len(grid[1]), -1),
            binned(bins, x, moved, rows),
            bin_means(bins, y[rows], moved.weight[rows]),
        )

    channels = [channel for channels in fitter.readings for channel in channels][:MOST_PANELS]
    return Fit(
        x_axis, list(map(panel, channels)), fitter.notes, x_axis, {group.name: x[group.rows]}
    )


def _map_grid(fitter: Fitter, name: str, axis: Axis) -> NDArray:
    if isinstance(fitter.model.controls[name], Choice):
        return fitter.grid(name, axis)[1]
    return axis.at(np.linspace(0, 1, MAP_GRID))


def _of_replaced(fitter: Fitter, replaced: Replaced, name: str) -> Fit:
    """A Curve's own quantity against its own control, such as atom number against hold."""
    others = [other for other in replaced.controls if other != name]
    groups, places = split(fitter.model, fitter.history, others, True), fitter.control(name)[1]
    axis = fitter.window(name, replaced.levels, groups[0], np.abs(replaced.fitted).max() / 20)
    grid, settings = fitter.grid(name, axis, fitter.turns(name, axis, replaced.levels, groups[0]))
    draws = fitter.nodes.draws(MOST_DRAWS)

    def series(group: Group) -> Series:
        level, bands = level_and_bands(
            replaced.levels(draws, {**group.held, name: settings}, len(grid))
        )
        rows = group.rows & replaced.rows & axis.holds(places)
        bins = gather(_distances(axis, places[rows], grid, level), PER_CURVE_POINT)
        held = {**group.held, name: fitter.history.controls[name]}
        return Series(group.name, grid, level, bands, replaced.points(bins, places, rows, held))

    fitter.notes += replaced.notes
    went = {group.name: places[group.rows & replaced.rows] for group in groups}
    return Fit(
        axis, [CurvePanel(replaced.label, list(map(series, groups)))], fitter.notes, axis, went
    )


def _distances(axis: Axis, places: Array, grid: Array, level: Array) -> Array:
    if axis.categories:
        return places
    return distance_along(axis.fraction(places), axis.fraction(grid), level)


def _name(channel: Channel, group: Group | None = None) -> str:
    category = "" if channel.category is None else f"outcome {channel.category}"
    return ", ".join(filter(None, [category, group.name if group else ""]))
