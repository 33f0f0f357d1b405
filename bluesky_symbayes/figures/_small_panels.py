"""Draw the small panels: posteriors, the estimate's course, the gain and the raw outcomes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ..inference import Array
from ._axes import PlotAxis, spelt
from ._marks import AUDIT, SUSPECT, draw_audits, draw_suspects
from ._posteriors import Contours, Density
from ._scene import LEFT_OUT, GainCurves
from ._style import (
    BLUE,
    CROWDED,
    GREY,
    blank,
    legend,
    scale,
    set_axis,
    style,
    style_axes,
    whole_numbers,
)
from ._views import Histogram

PALE, DARK = "#CCE3F0", "#80B8D8"  # the blue of a 95% region, and of a 68% one


def draw_posterior(axes: Axes, inches: float, posterior: Density, title: str = "Posterior") -> None:
    values, density = posterior.values, posterior.density
    style_axes(axes, title, posterior.label, posterior.density_label)
    axes.plot(values, density, color=BLUE)
    axes.fill_between(values, density, where=posterior.inside, color=DARK, lw=0, label="68%")
    height = np.interp(posterior.estimate, values, density)
    axes.vlines(posterior.estimate, 0, height, color="black", linewidth=1, label="estimate")
    scale(axes, "x", (values[0], values[-1]), posterior.logarithmic)
    scale(axes, "y", (0, 1.05 * density.max()), ticks=4)
    if title:
        legend(axes, inches)


def draw_contours(
    axes: Axes, inches: float, joint: Contours, title: str = "Joint posterior"
) -> None:
    style_axes(axes, title, *joint.labels)
    for mesh, density, _ in joint.patches:
        if len(heights := np.unique(joint.heights[joint.heights < density.max()])):
            axes.contourf(*mesh, density, [*heights, 2 * density.max()], colors=[PALE, DARK])
            axes.contour(*mesh, density, heights, colors=BLUE, linewidths=0.9)
    axes.plot(*joint.estimates, "+", color="black", ms=9)
    for which, ends, log in zip("xy", joint.limits, joint.logarithmic, strict=True):
        scale(axes, which, PlotAxis("", ends[0], ends[1], log).at([-0.04, 1.04]).tolist(), log)
    if title:
        legend(axes, inches, [(Patch(color=DARK), "68%"), (Patch(color=PALE), "95%")])


def draw_histogram(axes: Axes, inches: float, histogram: Histogram) -> None:
    style_axes(axes, "Scatter", histogram.label, "exposures")
    axes.stairs(histogram.seen, histogram.edges, fill=True, color="#C8C8C8", label="data")
    axes.stairs(histogram.expected, histogram.edges, color=BLUE, lw=1.6, label="fit")
    scale(axes, "x", axes.get_xlim())
    if (histogram.edges % 1 == 0.5).all():
        whole_numbers(axes.xaxis)
    whole_numbers(axes.yaxis, 4)
    legend(axes, inches)


def draw_trace(axes: Axes, inches: float, trace: Array, label: str, inherited: float) -> None:
    """The first `inherited` shots are those of a run that this one continues."""
    style_axes(axes, "Estimate", "shot", label)
    shots, value, error = trace.T
    defined = np.isfinite(value + error)
    if not defined.any():
        return blank(axes, "The estimate is undefined so far." if len(shots) else "No shots yet.")
    low, high = value - error, value + error
    crowded = len(shots) > CROWDED
    axes.plot(shots, value, color=BLUE, marker="." if len(shots) <= 40 else "")
    axes.fill_between(
        shots, low, high, color=DARK, alpha=0.6, lw=0, label="± error", rasterized=crowded
    )
    axes.vlines(shots[-1], low[-1], high[-1], color=BLUE)
    lowest, highest = axes.get_ylim()
    if defined.sum() > 10:  # the first few bands can be wide enough to flatten all the rest
        later = np.flatnonzero(defined)[defined.sum() // 5 :]
        bottom, top = low[later].min(), high[later].max()
        lowest, highest = max(lowest, 1.5 * bottom - top / 2), min(highest, 1.5 * top - bottom / 2)
    scale(axes, "y", (lowest, highest))
    _count_along(axes, shots[-1], inherited)
    legend(axes, inches)


def draw_gains(row: list[Axes], inches: float, all_gains: list[GainCurves]) -> None:
    """Side by side, on one scale."""
    top = max(np.max([*gains.curves.values()], initial=gains.chosen_gain) for gains in all_gains)
    for index, (axes, gains) in enumerate(zip(row, all_gains, strict=True)):
        style_axes(axes, "" if index else "Gain", gains.label, "" if index else "fall in loss (%)")
        _gain(axes, gains)
        scale(axes, "y", (0, 1.1 * top), ticks=4)
        axes.tick_params(labelleft=not index)
    legend(row[-1], inches / len(row))


def _gain(axes: Axes, gains: GainCurves) -> None:
    settings, chosen = gains.settings, gains.chosen
    if any(isinstance(setting, str | bool) for setting in settings):
        names = tuple(dict.fromkeys(map(spelt, [*settings, chosen])))
        set_axis(axes, "x", PlotAxis("", -0.5, len(names) - 0.5, categories=names), room=20)
        settings, chosen = list(range(len(settings))), names.index(spelt(chosen))
    elif gains.continuous:
        scale(axes, "x", (settings[0], settings[-1]), gains.logarithmic, ticks=4)
    for index, (name, curve) in enumerate(gains.curves.items()):
        colour, marker, dashes = style(index)
        axes.plot(settings, curve, dashes if gains.continuous else marker, color=colour, label=name)
    axes.plot(chosen, gains.chosen_gain, "*", color="black", ms=11, label="chosen", clip_on=False)


def draw_outcomes(
    row: list[Axes], inches: float, readings: Mapping[str, Mapping[str, Array]], inherited: int
) -> None:
    """A panel for each reading, side by side. The first `inherited` exposures are shaded."""
    for index, (axes, (label, outcomes)) in enumerate(zip(row, readings.items(), strict=False)):
        style_axes(axes, "" if index else "Raw outcomes", "exposure", label)
        everything = np.concatenate([np.empty((0, 2)), *outcomes.values()])
        last = everything[:, 0].max(initial=1)
        size: dict[str, Any] = (
            {"ms": 1.5, "mew": 0, "rasterized": True} if last > CROWDED else {"ms": 3.5}
        )
        series = {
            n: points for n, points in outcomes.items() if n not in (AUDIT, SUSPECT, LEFT_OUT)
        }
        for number, (name, points) in enumerate(series.items()):
            colour, marker, _ = style(number)
            axes.plot(*points.T, marker, color=colour, label=name, **size)
        if LEFT_OUT in outcomes:
            _left_out(axes, outcomes[LEFT_OUT], alone=not series)
        scale(axes, "y", axes.get_ylim(), ticks=4)
        draw_suspects(axes, *outcomes.get(SUSPECT, np.empty((0, 2))).T)
        draw_audits(axes, outcomes.get(AUDIT, np.empty((0, 2)))[:, 0])
        if (everything[:, 1] % 1 == 0).all():
            whole_numbers(axes.yaxis, 4)
        _count_along(axes, last, inherited)
    handles, names = row[-1].get_legend_handles_labels()
    by_name = dict(zip(names[::-1], handles[::-1], strict=True))  # suspects have three markers
    legend(row[-1], inches / len(row), [(by_name[name], name) for name in dict.fromkeys(names)])


def _left_out(axes: Axes, points: Array, alone: bool) -> None:
    """One that would flatten the rest is an arrowhead at the edge."""
    (x, y), (low, high) = points.T, axes.get_ylim()
    near = alone | (np.abs(y - (low + high) / 2) < 2 * (high - low))
    axes.plot(x[near], y[near], "x", color="black", ms=6, label=LEFT_OUT)
    low, high = axes.get_ylim()
    for marker, edge, own in (("^", high, y > high), ("v", low, y < low)):
        if own.any():
            axes.plot(x[own], np.full(own.sum(), edge), marker, c="black", ms=5, clip_on=False)
    axes.set_ylim(low, high)


def _count_along(axes: Axes, last: float, inherited: float) -> None:
    if inherited:
        axes.axvspan(0, inherited + 0.5, color=GREY, alpha=0.1, lw=0, label="earlier run", zorder=0)
    axes.set_xlim(0, max(last * 1.03, 2))
    whole_numbers(axes.xaxis)
