"""Draw the data with the fit, the residuals below, and where the exposures went."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from ._fit import CurvePanel, FitPlot, MapPanel, Series
from ._marks import DEPARTURE, draw_audits, draw_suspects, legend_entries, shade_misfits
from ._points import Points, bin_numbers
from ._style import (
    GREY,
    LETTER,
    VERBATIM,
    VERMILION,
    legend,
    scale,
    set_axis,
    style,
    style_axes,
    whole_numbers,
)

BAND_ALPHAS = (0.15, 0.25)  # of the 95% band, and of the 68% band that lies on it
BAR = 1 / 90  # of the axis: the width of a bar of exposures
BOX = 0.3  # half the width of a category's fit, where categories are 1 apart


def draw_data(figure: Figure, place: Any, fit: FitPlot, inches: float) -> None:
    """In a column of about this width."""
    bars = _bars(fit)
    heights = [3.2, 1] * len(fit.panels) + [0.85] * bool(bars)
    if len(fit.panels) > 1:
        heights[: 2 * len(fit.panels)] = [2.2, 0.8] * len(fit.panels)
    grid = place.subgridspec(len(heights), 1, height_ratios=heights, hspace=0.02)
    column = [figure.add_subplot(grid[row]) for row in range(len(heights))]
    for index, panel in enumerate(fit.panels):
        main, below = column[2 * index : 2 * index + 2]
        title = "" if index else "Data and fit"
        if isinstance(panel, MapPanel):
            style_axes(main, title, "", panel.axis.label)
            _map(figure, main, panel)
            all_points, shaded = [panel.points], [below]
        else:
            style_axes(main, title, "", panel.label)
            _curves(main, panel, fit)
            all_points, shaded = [series.points for series in panel.series], [main, below]
        _residuals(below, all_points, isinstance(panel, CurvePanel) and not fit.axis.categories)
        for axes in shaded:
            shade_misfits(axes, fit.axis, np.hstack([each.marks.misfits for each in all_points]))
        if not index or _names(panel) not in ([""], _names(fit.panels[0])):
            legend(main, inches, _entries(panel) + legend_entries([p.marks for p in all_points]))
    if bars:
        _draw_settings(column[-1], bars)
    apart = bool(bars) and fit.control != fit.axis
    shared = column[: len(column) - apart]
    shared[-1].set_xlabel(fit.axis.label, **VERBATIM)
    for axes in shared:
        set_axis(axes, "x", fit.axis, 0.025 * (not fit.by_exposure))
        if fit.by_exposure:
            whole_numbers(axes.xaxis, 7)
        if axes is not shared[-1]:
            axes.tick_params(labelbottom=False)
    if apart and fit.control:
        column[-1].set_xlabel(fit.control.label, **VERBATIM)
        set_axis(column[-1], "x", fit.control)
    if fit.notes:
        column[-1].annotate(
            textwrap.fill(";  ".join(fit.notes), int(72 * inches / LETTER / 9)),
            (0.5, 0),
            (0, -3),
            xycoords=column[-1].xaxis.label,
            textcoords="offset points",
            **{"ha": "center", "va": "top", "fontsize": 9, "color": GREY, **VERBATIM},
        )
    figure.align_ylabels(column)


def _names(panel: CurvePanel | MapPanel) -> list[str]:
    return [series.name for series in panel.series] if isinstance(panel, CurvePanel) else [""]


def _entries(panel: CurvePanel | MapPanel) -> list[tuple[Any, str]]:
    if isinstance(panel, MapPanel):
        dot = Line2D([], [], marker="o", ls="", color="white", mec="black")
        return [(dot, "data, in the fit's colours")]
    if len(panel.series) > 1:
        entries: list[tuple[Any, str]] = []
        for index, series in enumerate(panel.series):
            colour, marker, dashes = style(index)
            entries.append((Line2D([], [], color=colour, marker=marker, ls=dashes), series.name))
        colour = GREY
    else:
        colour, averaged = style(0)[0], (panel.series[0].points.exposures > 1).any()
        dot = Line2D([], [], marker="o", ls="", ms=5, color="black")
        entries = [(dot, "binned data" if averaged else "data"), (Line2D([], [], c=colour), "fit")]
    if len(panel.series[0].bands):
        entries.append((Patch(color=colour, alpha=0.3, lw=0), "68%, 95%"))
    return entries


def _curves(axes: Axes, panel: CurvePanel, fit: FitPlot) -> None:
    for index, series in enumerate(panel.series):
        colour, marker, dashes = style(index)
        grid, level, bands = series.grid, series.level, series.bands
        if fit.axis.categories:  # a level for each, not joined
            grid = (grid[:, None] + [-BOX, BOX, np.nan]).ravel()
            level, bands = np.repeat(level, 3), np.repeat(bands, 3, axis=1)
        axes.plot(grid, level, dashes, color=colour, lw=1.6, label=f"fit {series.name}".strip())
        for low, high, alpha in zip(bands[:2], bands[::-1], BAND_ALPHAS, strict=False):
            axes.fill_between(grid, low, high, color=colour, alpha=alpha, lw=0)
        ink, points = "black" if len(panel.series) == 1 else colour, series.points
        axes.plot(*series.points.dots.T, ".", color=ink, ms=3, mew=0, alpha=0.3, rasterized=True)
        axes.errorbar(
            points.x,
            points.y,
            points.error,
            points.reach if points.reach.any() else None,
            marker,
            color=ink,
            ms=5,
            mec="white",
            mew=0.5,
            elinewidth=1,
            zorder=3,
            label=f"data {series.name}".strip(),
        )
    low, high = _extent(panel.series)
    if panel.is_fraction and low < high / 3:  # so near to zero that it should be in view
        low = min(low, 0)
    scale(axes, "y", (low, high), ticks=7 if len(fit.panels) == 1 else 5)
    draw_suspects(axes, *_suspects(panel.series)[:, :2].T)


def _suspects(all_series: list[Series]) -> Any:
    return np.vstack([series.points.marks.suspects for series in all_series])


def _extent(all_series: list[Series]) -> tuple[float, float]:
    """The points and the fit, and as much of the bars, bands, dots and suspects as leaves room."""
    needed = np.concatenate([np.r_[series.points.y, series.level] for series in all_series])
    wanted = np.concatenate(
        [needed]
        + [series.points.y + series.points.error * [[-1], [1]] for series in all_series]
        + [np.r_[series.bands.ravel(), series.points.dots[:, 1]] for series in all_series],
        axis=None,
    )
    needed, wanted = needed[np.isfinite(needed)], wanted[np.isfinite(wanted)]
    if not len(needed):
        return 0, 1
    errors = np.concatenate([series.points.error for series in all_series], axis=None)
    room = max(0.4 * np.ptp(needed), 3 * np.median(errors)) if len(errors) else np.inf
    suspects = _suspects(all_series)[:, 1]
    wanted = np.r_[
        wanted, suspects[(needed.min() - room < suspects) & (suspects < needed.max() + room)]
    ]
    low, high = max(wanted.min(), needed.min() - room), min(wanted.max(), needed.max() + room)
    margin = 0.05 * (high - low) or 0.5
    return low - margin, high + margin


def _map(figure: Figure, axes: Axes, panel: MapPanel) -> None:
    points = panel.points
    colours: dict[str, Any] = {
        "cmap": "viridis",
        "norm": Normalize(panel.levels.min(), panel.levels.max()),
    }
    picture = axes.pcolormesh(
        *panel.grid, panel.levels, shading="nearest", rasterized=True, **colours
    )
    areas = 30 + 110 * (points.exposures - 1) / max(points.exposures.max(initial=1) - 1, 8)
    rim = [withStroke(linewidth=2, foreground="black")]  # so that a dot shows on any colour
    axes.scatter(
        points.x, panel.heights, areas, points.y, ec="white", lw=0.8, path_effects=rim, **colours
    )
    bar = figure.colorbar(picture, cax=axes.inset_axes((1.0, 0, 0.03, 1)), format="%.4g")
    bar.set_label(panel.label, **VERBATIM)
    set_axis(axes, "y", panel.axis)
    draw_suspects(axes, points.marks.suspects[:, 0], panel.suspect_heights)


def _residuals(axes: Axes, all_points: list[Points], joined: bool) -> None:
    """A departure is drawn as a line if the points can be `joined`."""
    style_axes(axes, "", "", "residual (σ)")
    axes.axhspan(-1, 1, color=GREY, alpha=0.12, lw=0)
    axes.axhline(0, color=GREY, lw=0.8)
    reach = 3.3
    for index, points in enumerate(all_points):
        colour, marker, dashes = style(index)
        ink, size = "black" if len(all_points) == 1 else colour, 2 if len(points.x) > 150 else 4
        axes.plot(points.x, points.residual, marker, color=ink, ms=size, mew=0, label="residual")
        if len(departure := points.marks.departure):
            order, line = np.argsort(points.x), dashes if joined and len(departure) > 1 else "_"
            axes.plot(points.x[order], departure[order], line, c=VERMILION, lw=1.4, label=DEPARTURE)
        drawn = np.r_[points.residual, departure]
        finite = drawn[np.isfinite(drawn)]
        reach = max(reach, 1.2 * np.abs(finite).max(initial=0))
    axes.set_ylim(-reach, reach)
    tick = float(f"{0.6 * reach:.1g}")
    axes.set_yticks([-tick, 0, tick])
    draw_suspects(axes, *np.vstack([points.marks.suspects for points in all_points])[:, ::2].T)
    draw_audits(axes, np.hstack([points.marks.audits for points in all_points]))


def _bars(fit: FitPlot) -> list[tuple[Any, Any]]:
    """For each series, places and numbers of exposures. A plain scan needs none."""
    places = np.concatenate([np.empty(0), *fit.settings.values()])
    if fit.control is None or not len(places):
        return []
    bins = bin_numbers(fit.control.fraction(places), closest=BAR)
    totals = np.bincount(bins)
    distinct, repeats = np.unique(places, return_counts=True)
    gaps = np.diff(fit.control.fraction(distinct))
    if (
        len(gaps)
        and not np.ptp(repeats)
        and (len(distinct) == len(totals) or np.ptp(gaps) < gaps.min())
    ):
        return []
    middles = np.bincount(bins, places) / totals
    ends = np.cumsum([len(own) for own in fit.settings.values()])
    return [(middles, np.bincount(own, minlength=len(totals))) for own in np.split(bins, ends[:-1])]


def _draw_settings(axes: Axes, bars: list[tuple[Any, Any]]) -> None:
    style_axes(axes, "", "", "exposures")
    base = 0
    for index, (places, counts) in enumerate(bars):
        axes.vlines(places, base, base + counts, color=style(index)[0], lw=3.5, label="exposures")
        base = base + counts
    axes.set_ylim(0, 1.1 * np.max(base))
    whole_numbers(axes.yaxis, 3)
