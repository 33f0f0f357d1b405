"""What all panels share: colours, titles, axes, and legends that cover nothing."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ._axes import PlotAxis, spelt

# From Okabe and Ito's palette for colour-blind readers. Series differ in shape and dash as well.
BLUE, ORANGE, GREEN, PURPLE, VERMILION = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"
SKY, GREY = "#56B4E9", "#555555"
STYLES = (
    (BLUE, "o", "-"),
    (ORANGE, "s", "--"),
    (GREEN, "^", "-."),
    (PURPLE, "D", ":"),
    (VERMILION, "v", "-"),
    (SKY, "P", "--"),
)
# A user's "$" is a dollar. Besides, mathtext's parser is not safe in a second thread.
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
CROWDED = 500  # points, beyond which they are drawn small
TITLE_SIZE, LEGEND_SIZE = 11.5, 9  # points
LETTER = 0.6  # the mean width of a character, in units of the font's size
LONGEST_LABEL = 40  # characters
MOST_DIGITS = 1e5  # an axis whose values are this many times its length is drawn less an offset


def style(index: int) -> tuple[str, str, str]:
    """The colour, marker and dashes of a series."""
    return STYLES[index % len(STYLES)]


def style_axes(axes: Axes, title: str, x: str, y: str) -> None:
    # A fixed height spares matplotlib a search for one, which is a third of a frame's time.
    axes.set_title(title, loc="left", fontsize=TITLE_SIZE, y=1.0, **VERBATIM)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel(_cut(x, LONGEST_LABEL), **VERBATIM)
    axes.set_ylabel(textwrap.fill(_cut(y, 2 * LONGEST_LABEL), 26), **VERBATIM)


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def legend(axes: Axes, inches: float, entries: Sequence[tuple[Any, str]] | None = None) -> None:
    """Above a panel of about this width, beside its title, in as many rows as it takes."""
    entries = entries or list(zip(*axes.get_legend_handles_labels(), strict=True))
    if not entries:
        return
    room = 72 * inches - LETTER * TITLE_SIZE * (len(axes.get_title("left")) + 1)
    longest = int(room / LETTER / LEGEND_SIZE) - 4  # four letters go to the handle
    names = [_cut(name, max(longest, 8)) for _, name in entries]
    widths = sorted((LEGEND_SIZE * (LETTER * len(name) + 2.6) for name in names), reverse=True)
    columns = max(count for count in range(len(names) + 1) if sum(widths[:count]) <= max(room, 0))
    box = axes.legend(
        [handle for handle, _ in entries],
        names,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=max(columns, 1),
        fontsize=LEGEND_SIZE,
        frameon=False,
        borderaxespad=0,
        columnspacing=0.9,
        handlelength=1.4,
        handletextpad=0.4,
        labelspacing=0.2,
    )
    for text in box.get_texts():
        text.set(**VERBATIM)


def blank(axes: Axes, why: str) -> None:
    axes.set_axis_off()
    words = textwrap.fill(textwrap.shorten(why, 400), 44)
    axes.text(0.5, 0.5, words, ha="center", va="center", color=GREY, **VERBATIM)


def scale(axes: Axes, which: Any, ends: Sequence[float], log: bool = False, ticks: int = 5) -> None:
    """Set the limits of the "x" or "y" axis, with ticks that read as plain numbers."""
    axis, (low, high) = getattr(axes, f"{which}axis"), ends
    if log:
        axes.set(**{f"{which}scale": "log"})
        axis.set_major_locator(LogLocator(subs=(1,) if high > 60 * low else (1, 2, 5), numticks=7))
        axis.set_major_formatter(_plain(0, 0))
        axis.set_minor_formatter(NullFormatter())
    else:
        digits = max(abs(low), abs(high)) / ((high - low) or 1)
        axis.set_major_locator(MaxNLocator(ticks - (digits > 300), steps=[1, 2, 2.5, 5, 10]))
        # Matplotlib would write an offset or a power of ten in the corner, over the title.
        offset = 0.0
        if digits > MOST_DIGITS and low < high:
            offset = round(low, -math.ceil(math.log10(high - low)))
            if label := axis.get_label_text():
                axis.set_label_text(f"{label} {'−' if offset > 0 else '+'} {abs(offset):.15g}")
        if offset or not 1e-4 < max(abs(low), abs(high)) < 1e6:
            axis.set_major_formatter(_plain(offset, high - low))
        else:
            axes.ticklabel_format(axis=which, useOffset=False, style="plain", useMathText=False)
    if low < high:
        axes.set(**{f"{which}lim": (low, high)})


def _plain(offset: float, length: float) -> FuncFormatter:
    def written(value: float, _: Any) -> str:
        value -= offset
        return "0" if abs(value) < 1e-3 * length else f"{value:.5g}".replace("-", "−")

    return FuncFormatter(written)


def set_axis(axes: Axes, which: str, axis: PlotAxis, margin: float = 0.025, room: int = 50) -> None:
    """`margin` is a fraction of the axis. Names are slanted if they exceed `room` characters."""
    if axis.categories:
        names = [_cut(spelt(category), 14) for category in axis.categories]
        slant: dict[str, Any] = (
            {"rotation": 40, "ha": "right"} if sum(map(len, names)) > room else {}
        )
        axes.set_xticks(range(len(names)), names, **slant, **VERBATIM)
        axes.set_xlim(axis.low, axis.high)
    else:
        scale(axes, which, axis.at([-margin, 1 + margin]).tolist(), axis.logarithmic, ticks=7)


def whole_numbers(axis: Any, ticks: int = 5) -> None:
    axis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
