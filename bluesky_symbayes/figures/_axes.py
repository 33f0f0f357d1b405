"""The axes of a figure: their labels, which control goes along x, and how much of it is shown."""

import itertools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..inference import Array, Choice, History, Model, Range

FEW = 4  # a control with up to this many settings gets a curve for each
MOST_SERIES = 6  # in a panel, as there are colours that a colour-blind reader can tell apart
SLICES = 3  # of a second control that has many settings
SAME = 0.02  # of a control's spread: settings closer than this are one, read back with noise
STILL = 0.005  # of a control's range: one that moved less was not varied
FEATURE = 0.8  # of the fitted curve's height: the window is widened until it shows this much
TELLING = 10  # standard deviations: data over which the curve changes so much need no more window
CLUSTER = 0.05  # of the data's spread: a feature that is narrower, with most exposures, is zoomed


def axis_label(name: str, unit: str = "") -> str:
    """As in "decay rate" or "wait (s)"."""
    words = str(name).replace("_", " ")
    return f"{words} ({unit})" if unit else words


def setting_label(name: str, value: Any, unit: str = "") -> str:
    """As in "shutter: yes" or "power: 0.5 mW"."""
    return f"{axis_label(name)}: {spelt(value)} {unit}".rstrip()


def spelt(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def counted(number: int | np.integer, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@dataclass(frozen=True)
class PlotAxis:
    """An axis from `low` to `high`. Settings that are names lie at 0, 1, 2…"""

    label: str
    low: float
    high: float
    logarithmic: bool = False
    categories: tuple[Any, ...] = ()

    def places(self, settings: NDArray) -> Array:
        if not self.categories:
            return np.asarray(settings, float)
        return np.argmax(settings[:, None] == np.array(self.categories), axis=1).astype(float)

    def fraction(self, places: Any) -> Array:
        """How far along the axis each place is drawn."""
        scale = np.log if self.logarithmic else np.positive
        return np.asarray((scale(places) - scale(self.low)) / (scale(self.high) - scale(self.low)))

    def at(self, fractions: Any) -> Array:
        if self.logarithmic:
            return np.asarray(self.low * (self.high / self.low) ** np.asarray(fractions))
        return np.asarray(self.low + np.asarray(fractions) * (self.high - self.low))

    def holds(self, places: Array) -> NDArray[np.bool_]:
        return np.abs(self.fraction(places) - 0.5) < 0.5 + 1e-9

    def around(self, places: Array) -> "PlotAxis":
        """The part that holds these places, and a tenth more on each side."""
        low, high = self.fraction(np.array([places.min(), places.max()]))
        return self.between(max(low - (high - low) / 10, 0), min(high + (high - low) / 10, 1))

    def between(self, low: float, high: float) -> "PlotAxis":
        """The part between these fractions of it."""
        low, high = self.at([low, high]).tolist()
        return replace(self, low=low, high=high)


@dataclass(frozen=True)
class Group:
    """The exposures of one series, and the setting of each control at which its curve is drawn."""

    name: str
    rows: NDArray[np.bool_]
    held: dict[str, Any]


def control_axis(model: Model, history: History, name: str, labels: Mapping[str, str]) -> PlotAxis:
    """Over all that the control offers, and all that the exposures used."""
    control, used = model.controls[name], history.controls[name]
    label = labels.get(name) or axis_label(name, control.unit)
    offered = [control.low, control.high] if isinstance(control, Range) else _offered(control)
    if not is_numeric(model, name):
        categories = tuple(dict.fromkeys([*offered, *used.tolist()]))
        return PlotAxis(label, -0.5, len(categories) - 0.5, categories=categories)
    low, high = float(np.min(np.r_[offered, used])), float(np.max(np.r_[offered, used]))
    if low == high:
        low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
    return PlotAxis(label, low, high, isinstance(control, Range) and control.log and low > 0)


def _offered(control: Any) -> list[Any]:
    return list(control.values) if isinstance(control, Choice) else [control.typical]


def is_numeric(model: Model, name: str) -> bool:
    return model.controls[name].dtype.kind in "fiu"


def choose_controls(model: Model, history: History, among: Collection[str]) -> list[str]:
    """The control for the x axis, if there is one, and then the second one of a map."""

    def rank(name: str) -> int:
        count = _count_settings(model, history, name)
        if count > 1 and (count > FEW or is_numeric(model, name)):
            return 3 + (count > FEW)
        return 2 if isinstance(model.controls[name], Range) else int(count > 1)

    best = sorted(filter(rank, among), key=rank, reverse=True)[:2]
    is_map = all(rank(name) == 4 and is_numeric(model, name) for name in best)
    return best if is_map else best[:1]


def _count_settings(model: Model, history: History, name: str) -> float:
    settings = _settings(model, name, history.controls[name])
    return np.inf if settings is None else int(settings.max(initial=-1)) + 1


def _settings(model: Model, name: str, column: NDArray) -> NDArray | None:
    """Which of its distinct settings each exposure had; None where they form a continuum."""
    control = model.controls[name]
    if not is_numeric(model, name):  # in the order offered, so that each keeps its colour
        order = PlotAxis("", 0, 1, categories=tuple(_offered(control))).places(column)
        return np.unique(order, return_inverse=True)[1]
    if isinstance(control, Range):
        scale = np.log if control.log and column.min() > 0 else np.positive
        column = scale(column)
        if np.ptp(column) <= STILL * (scale(control.high) - scale(control.low)):
            return np.zeros(len(column), int)
    distinct = np.unique(column)
    firsts = distinct[np.r_[True, np.diff(distinct) > SAME * np.ptp(distinct)]]
    settings = np.searchsorted(firsts, column, side="right") - 1
    return settings if (column - firsts[settings] <= SAME * np.ptp(distinct)).all() else None


def split(model: Model, history: History, among: Collection[str], slices: bool) -> list[Group]:
    """A series for each setting of these controls, as far as the colours go round.

    With `slices`, one control that has many settings is cut into a few parts.
    """
    parts: dict[str, NDArray] = {}
    for name in sorted(among, key=lambda name: _count_settings(model, history, name)):
        column = history.controls[name]
        settings, room = _settings(model, name, column), MOST_SERIES // _combinations(parts)
        if settings is not None and settings.max(initial=0) < room:
            parts |= {name: settings} if settings.any() else {}
        elif slices and room >= SLICES and is_numeric(model, name):
            edges = np.quantile(column, np.arange(1, SLICES) / SLICES)
            parts[name] = np.searchsorted(edges, column)
    groups = []
    for combination in itertools.product(*map(np.unique, parts.values())):
        rows = np.ones(len(history), bool)
        for settings, setting in zip(parts.values(), combination, strict=True):
            rows &= settings == setting
        if rows.any():
            held = {name: _typical(model, name, history, rows) for name in model.controls}
            names = [setting_label(name, held[name], model.controls[name].unit) for name in parts]
            groups.append(Group(", ".join(names), rows, held))
    return groups


def _combinations(parts: Mapping[str, NDArray]) -> int:
    return int(np.prod([settings.max() + 1 for settings in parts.values()]))


def _typical(model: Model, name: str, history: History, rows: NDArray[np.bool_]) -> Any:
    """The middle one of the settings that were used, or of names the commonest."""
    column = history.controls[name][rows]
    if is_numeric(model, name):
        return np.sort(column)[len(column) // 2]
    distinct, counts = np.unique(column, return_counts=True)
    return distinct[np.argmax(counts)]


def window(
    axis: PlotAxis, places: Array, curve: Callable[[Array], Array], noise: float
) -> PlotAxis:
    """The part of a control's axis that shows the exposures and the curve's main feature.

    `curve` gives the fit at any places, and `noise` is one exposure's standard deviation.
    """
    if axis.categories:
        return axis
    used = axis.fraction(places).clip(0, 1)
    grid = np.union1d(np.linspace(0, 1, 401), np.quantile(used, np.linspace(0, 1, 201)))
    levels = curve(axis.at(grid))

    def height(low: float, high: float) -> float:
        inside = levels[(low <= grid) & (grid <= high)]
        return float(np.ptp(inside)) if len(inside) else 0.0

    def widened(low: float, high: float) -> tuple[float, float]:
        while (low > 0 or high < 1) and (height(low, high) < FEATURE * height(0, 1) or low == high):
            margin = max(0.1 * (high - low), 1e-9)
            low, high = max(low - margin, 0), min(high + margin, 1)
        return low, high

    first, last = used.min(), used.max()
    low, high = widened(*np.quantile(used, [0.3, 0.7]))
    if height(0, 1) > 3 * noise and high - low < CLUSTER * (last - first):
        return axis.between(max(2 * low - high, 0), min(2 * high - low, 1))
    if first < last and height(first, last) > TELLING * noise:
        return axis.between(first, last)
    low, high = widened(first, last)
    return axis if high - low > 0.5 or high - low < 1e-8 else axis.between(low, high)
