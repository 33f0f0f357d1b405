"""Documents in: the Bayesian callback, the live table and the live figure."""

from typing import TYPE_CHECKING, Any

from ._bayesian import BayesianCallback
from ._table import LiveEstimateTable

if TYPE_CHECKING:
    from ._figure_live import LiveFigure

__all__ = ["BayesianCallback", "LiveEstimateTable", "LiveFigure"]


def __getattr__(name: str) -> Any:
    if name == "LiveFigure":  # matplotlib is slow to import, and most runs draw nothing
        from ._figure_live import LiveFigure

        return LiveFigure
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
