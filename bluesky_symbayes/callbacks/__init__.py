"""Documents in: the Bayesian callback, the live table and the figures."""

from typing import TYPE_CHECKING

from .._lazy import on_demand

if TYPE_CHECKING:
    from ..figures import LiveFigure, check_figure_path, draw_fit, draw_joint, draw_run
    from ._bayesian import BayesianCallback
    from ._table import LiveEstimateTable

__all__ = [
    "BayesianCallback", "LiveEstimateTable", "LiveFigure", "check_figure_path", "draw_fit",
    "draw_joint", "draw_run",
]  # fmt: skip

__getattr__, __dir__ = on_demand(__name__, "._table", "._bayesian", "..figures")
