"""Where each panel goes, in the figure of a fit or a run, in a corner plot and in a scan's."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from ..inference import Array
from . import _small_panels as panels
from ._axes import axis_label, spelt
from ._fit_panels import draw_data
from ._posteriors import Contours, Density
from ._scene import Scene
from ._style import GREY, LETTER, VERBATIM, VERMILION, blank, legend, scale, style, style_axes

RUN_SIZE, FIT_SIZE = (13.5, 7.6), (11.0, 6.2)  # inches, both in the shape of a slide
DPI = 110
GUTTER = 0.75  # inches of a panel's width that go to its ticks and its label
MOST_FINDINGS = 4  # in full; of any others only the kind is given
LONGEST_FINDING = 800  # characters
ROOM_FOR_LINES, LINE_HEIGHT = 4, 0.16  # of findings: for more, a new figure grows by so many inches
MOST_READINGS = 3  # whose raw outcomes are drawn, side by side

# Draws in a cell of the grid, given its width in inches.
Cell = Callable[[Any, float], None]

MOST_LINES = 6  # one for each position of the outer motor; with more, colour shows the estimate


def new_figure(size: tuple[float, float] = RUN_SIZE) -> Figure:
    return Figure(figsize=size, dpi=DPI, layout=ConstrainedLayoutEngine(h_pad=0.06, w_pad=0.08))


def _figure_for(scene: Scene, size: tuple[float, float]) -> Figure:
    """Taller where long findings would squeeze the panels."""
    extra = max(len(_finding_lines(scene, size[0])) - ROOM_FOR_LINES, 0)
    return new_figure((size[0], size[1] + LINE_HEIGHT * extra))


def draw(scene: Scene, figure: Figure | None = None) -> Figure:
    """Draw on a new figure, or over what `figure` holds."""
    is_run = bool(scene.outcomes)
    figure = figure or _figure_for(scene, RUN_SIZE if is_run else FIT_SIZE)
    figure.clear()
    _words(figure, scene)
    ratios = (1, 1.2) if is_run else (1.85, 1)
    left, right = (figure.get_figwidth() * ratio / sum(ratios) for ratio in ratios)
    halves = figure.add_gridspec(1, 2, width_ratios=ratios, wspace=0.04)
    rows = _rows(figure, scene)
    if not is_run:
        rows = [[cell] for row in rows for cell in row]
    grid = halves[1].subgridspec(len(rows), 2)
    for index, row in enumerate(rows):
        for column, cell in enumerate(row):
            cell(grid[index, column] if len(row) > 1 else grid[index, :], right / len(row) - GUTTER)
    if len(figure.axes) == 1:  # alone, it would be as tall as the figure
        figure.axes[0].set(box_aspect=1.1, anchor="N")
    if scene.fit:
        draw_data(figure, halves[0], scene.fit, left - GUTTER)
    else:
        blank(figure.add_subplot(halves[0]), scene.why_blank)
    return figure


def _rows(figure: Figure, scene: Scene) -> list[list[Cell]]:
    """The small panels that this scene has, one or two to a row."""

    def single(painter: Callable[..., None], content: Any, *more: Any) -> list[Cell]:
        def cell(place: Any, inches: float) -> None:
            painter(figure.add_subplot(place), inches, content, *more)

        return [] if content is None else [cell]

    def side_by_side(painter: Callable[..., None], content: Any, count: int) -> list[Cell]:
        def cell(place: Any, inches: float) -> None:
            places = place.subgridspec(1, count) if count > 1 else [place]
            painter(list(map(figure.add_subplot, places)), inches, content)

        return [cell] if content else []

    posteriors = single(panels.draw_posterior, scene.posterior)
    posteriors += single(panels.draw_contours, scene.joint)
    shots = scene.inherited / scene.exposures_per_shot
    name = scene.result.headline or "estimate"
    label = axis_label(name, scene.result.units.get(name, ""))
    trace = single(panels.draw_trace, scene.trace, label, shots)
    histogram = single(panels.draw_histogram, scene.histogram)
    gains = side_by_side(panels.draw_gains, scene.gains, len(scene.gains))
    outcomes = side_by_side(
        partial(panels.draw_outcomes, inherited=scene.inherited),
        scene.outcomes,
        min(len(scene.outcomes), MOST_READINGS),
    )
    if len(scene.gains) > 1 and len(scene.outcomes) == 1:  # the gains need the wide row more
        rows = [posteriors, trace + outcomes, gains]
    else:
        rows = [posteriors, trace + (gains or histogram), outcomes]
    return [row for row in rows if row]


def draw_corner(
    scene: Scene, densities: Sequence[Density], pairs: Mapping[tuple[int, int], Contours]
) -> Figure:
    """Each pair's contours, by (column, row), below the diagonal of the single posteriors."""
    count = len(densities)
    side = 6.5 if count == 2 else 1.5 + 2 * count
    figure = _figure_for(scene, (side, side))
    _words(figure, scene)
    grid = figure.add_gridspec(count, count)
    for index, density in enumerate(densities):
        axes = figure.add_subplot(grid[index, index])
        panels.draw_posterior(axes, side / count, density, title="")
        axes.set(ylabel="", yticks=[])
        axes.spines["left"].set_visible(False)
    for (column, row), contours in pairs.items():
        axes = figure.add_subplot(grid[row, column])
        panels.draw_contours(axes, side / count, contours, title="")
        figure.axes[column].set_xlim(axes.get_xlim())  # the diagonal's panels came first
    for axes in figure.axes:
        axes.label_outer()
        axes.tick_params("x", labelrotation=40 * (count > 2))
    return figure


def _characters(inches: float) -> int:
    """How many of 10 points fit in a line."""
    return int(72 * inches / (0.92 * LETTER * 10))


def _words(figure: Figure, scene: Scene) -> None:
    width, result = _characters(figure.get_figwidth()), scene.result
    stated = [result.title(name) for name in result.estimated if name != result.headline]
    others = textwrap.wrap("     ".join(text.replace(" ", "\xa0") for text in stated), width)
    lines = [(line, "black") for line in others]
    lines += [(line, GREY) for line in textwrap.wrap(scene.caption, width, max_lines=2)]
    # The title's blank lines make the room in which the others are written.
    figure.suptitle(
        result.title() + "\n" * len(lines),
        fontsize=16,
        fontweight="bold",
        linespacing=0.95,
        **VERBATIM,
    )
    for number, (line, colour) in enumerate(lines):
        down = ScaledTranslation(0, -0.36 - 0.2 * number, figure.dpi_scale_trans)
        place: dict[str, Any] = {
            "ha": "center",
            "va": "top",
            "transform": figure.transFigure + down,
        }
        figure.text(0.5, 1, line, color=colour, fontsize=10, **place, **VERBATIM)
    if findings := _finding_lines(scene, figure.get_figwidth()):
        box = {"facecolor": "#FDF0E6", "edgecolor": VERMILION, "pad": 3}
        figure.supxlabel("\n".join(findings), ma="left", fontsize=9.5, bbox=box, **VERBATIM)


def _finding_lines(scene: Scene, inches: float) -> list[str]:
    findings, lines = scene.result.findings if scene.show_findings else [], []
    for finding in findings[:MOST_FINDINGS]:
        text = textwrap.shorten(f"! {finding}", LONGEST_FINDING)
        # Not at a hyphen, which would part a flag that is to be typed.
        lines += textwrap.wrap(
            text, _characters(inches) - 4, subsequent_indent="  ", break_on_hyphens=False
        )
    if rest := [finding.kind for finding in findings[MOST_FINDINGS:]]:
        lines.append(f"! and {len(rest)} more: {', '.join(dict.fromkeys(rest))}")
    return lines


def draw_scan(
    motors: Mapping[str, Array], label: str, estimates: Array, flagged: NDArray
) -> Figure:
    """`motors` are by label, the innermost last. `estimates` has a row of values and one of errors.

    The points that are `flagged` have findings.
    """
    figure = new_figure(FIT_SIZE)
    axes, (values, errors) = figure.add_subplot(), estimates
    *outer, (across, x) = list(motors.items())[-2:] or [
        ("point", np.arange(1, len(values) + 1, dtype=float))
    ]
    name, y = outer[0] if outer else ("", np.zeros(len(x)))
    # A motor does not read back the same twice, so lines are told apart by where it moved far.
    lines = np.r_[0, np.cumsum(np.abs(np.diff(y)) > 0.01 * np.ptp(y))]
    if lines[-1] >= MOST_LINES:
        style_axes(axes, "Scan", across, name)
        figure.colorbar(axes.scatter(x, y, 160, values, marker="s")).set_label(
            label, parse_math=False
        )
    else:
        style_axes(axes, "Scan", across, label)
        for line in np.unique(lines):
            (colour, marker, _), own = style(line), lines == line
            words = f"{name}: {spelt(float(y[own].mean()))}" if name else None
            axes.errorbar(x[own], values[own], errors[own], fmt=marker, color=colour, label=words)
        y = values
    if flagged.any():
        axes.plot(
            x[flagged], y[flagged], "o", ms=17, mfc="none", color=VERMILION, label="has a finding"
        )
    scale(axes, "x", axes.get_xlim(), ticks=8)
    scale(axes, "y", axes.get_ylim(), ticks=7)
    legend(axes, figure.get_figwidth() - 2)
    return figure
