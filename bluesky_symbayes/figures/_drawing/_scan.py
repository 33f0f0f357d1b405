"""Draw the estimates of a scan against its motors."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ...inference import Array
from .._words import spelt
from ._layout import FIT_SIZE, new_figure
from ._style import VERMILION, dress, legend, scale, style

MOST_LINES = 6  # one for each position of the outer motor; with more, colour shows the estimate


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
        dress(axes, "Scan", across, name)
        figure.colorbar(axes.scatter(x, y, 160, values, marker="s")).set_label(
            label, parse_math=False
        )
    else:
        dress(axes, "Scan", across, label)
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
