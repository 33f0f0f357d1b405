"""The data beside the fit, as plain numbers."""

from ._axes import Axis
from ._following import Follower
from ._histogram import Histogram, histogram_of
from ._points import Points, gather
from ._shapes import CurvePanel, Fit, MapPanel, Series
from ._views import fit_of

__all__ = [
    "Axis",
    "CurvePanel",
    "Fit",
    "Follower",
    "Histogram",
    "MapPanel",
    "Points",
    "Series",
    "fit_of",
    "gather",
    "histogram_of",
]
