"""What a figure singles out: suspects, audits, and where the data leave the model's shape."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from ..inference import Array, Finding, History
from ._axes import PlotAxis
from ._style import GREY, VERMILION

SUSPECT, AUDIT, DEPARTURE, MISFIT = "suspect", "audit", "departure", "wrong shape"
SHADE: dict[str, Any] = {"color": VERMILION, "alpha": 0.09, "lw": 0}
CROSS: dict[str, Any] = {"color": VERMILION, "ls": "", "ms": 7, "mec": "white", "mew": 0.5}
TICK: dict[str, Any] = {"color": GREY, "ls": "", "marker": "|", "ms": 11, "alpha": 0.6}
# Of the x axis: how far the shade reaches past an exposure, and the widest gap that it bridges.
MARGIN, GAP = 0.015, 0.08


@dataclass(frozen=True)
class MarkedExposures:
    """Each has an entry for every exposure of a history."""

    suspect: NDArray[np.bool_]
    audit: NDArray[np.bool_]
    misfit: NDArray[np.bool_]  # where a wrong shape shows most
    departure: Mapping[
        str, Array
    ]  # by reading, in standard deviations; empty if the shape is right

    @classmethod
    def of(
        cls,
        history: History,
        findings: Iterable[Finding],
        suspects: Iterable[int],
        audits: Iterable[int] = (),
    ) -> Self:
        shape = next((found for found in findings if found.kind == "shape"), Finding("", ""))
        departure = {}
        for name, column in (shape.departure or {}).items():
            # A long run's finding may be older than its latest exposures.
            known = np.asarray(column, float)[: len(history)]
            departure[name] = np.r_[known, np.full(len(history) - len(known), np.nan)]
        suspect, audit, misfit = (
            np.isin(history.numbers, list(numbers))
            for numbers in (suspects, audits, shape.exposures)
        )
        return cls(suspect, audit, misfit, departure)


@dataclass(frozen=True)
class Marks:
    """Those of one series, by their places along x."""

    suspects: Array = field(default_factory=lambda: np.empty((0, 3)))  # rows of x, y and residual
    audits: Array = field(default_factory=lambda: np.empty(0))
    misfits: Array = field(default_factory=lambda: np.empty(0))
    # For each point, the residual that the true curve seems to have.
    departure: Array = field(default_factory=lambda: np.empty(0))


def draw_suspects(axes: Axes, x: Array, y: Array) -> None:
    """Within the axes' limits as they are: one that lies past them is an arrowhead at the edge."""
    low, high = axes.get_ylim()
    for marker, own in (("X", (low <= y) & (y <= high)), ("^", y > high), ("v", y < low)):
        if own.any():
            (line,) = axes.plot(
                x[own], y[own].clip(low, high), marker=marker, label=SUSPECT, scaley=False, **CROSS
            )
            line.set(clip_on=False, in_layout=False, zorder=4)


def draw_audits(axes: Axes, x: Array) -> None:
    """Ticks along the foot of the panel."""
    if len(x):
        foot = axes.get_xaxis_transform()
        axes.plot(x, np.zeros(len(x)), transform=foot, label=AUDIT, **TICK)


def shade_misfits(axes: Axes, axis: PlotAxis, x: Array) -> None:
    fractions = np.sort(axis.fraction(x))
    for near in np.split(fractions, np.flatnonzero(np.diff(fractions) > GAP) + 1):
        if len(near):
            ends = axis.at([near[0] - MARGIN, near[-1] + MARGIN])
            axes.axvspan(*ends, label=MISFIT, zorder=0, **SHADE)


def legend_entries(all_marks: list[Marks]) -> list[tuple[Any, str]]:
    entries: list[tuple[Any, str]] = []
    if any(len(marks.suspects) for marks in all_marks):
        entries.append((Line2D([], [], marker="X", **CROSS), SUSPECT))
    if any(len(marks.audits) for marks in all_marks):
        entries.append((Line2D([], [], **TICK), AUDIT))
    if any(len(marks.misfits) or len(marks.departure) for marks in all_marks):
        entries.append(((Patch(**SHADE), Line2D([], [], color=VERMILION)), MISFIT))
    return entries
