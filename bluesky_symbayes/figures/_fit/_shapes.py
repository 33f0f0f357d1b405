"""The panels of a fit, as the numbers to draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...inference import Array
from ._axes import Axis
from ._points import Points

BANDS = np.array([0.025, 0.16, 0.84, 0.975])  # the ends of the 95% and the 68% band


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
    axis: Axis
    grid: tuple[Array, Array]
    levels: Array
    points: Points
    heights: Array


@dataclass(frozen=True)
class Fit:
    axis: Axis
    panels: Sequence[CurvePanel | MapPanel]
    notes: list[str]
    # Where the exposures went: for each series, their places along `control`.
    control: Axis | None = None
    settings: dict[str, Array] = field(default_factory=dict)
    by_exposure: bool = False


def level_and_bands(levels: Array) -> tuple[Array, Array]:
    """From a row for each draw of the posterior."""
    return levels.mean(axis=0), np.quantile(levels, BANDS, axis=0)
