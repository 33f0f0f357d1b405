"""Studies, forecasts and bounds, from simulated runs."""

from ._bounds import cramer_rao_bound
from ._comparison import Study
from ._forecast import Forecast, forecast
from ._study import study
from ._truth import ModelApparatus, complete_truth, miss

__all__ = [
    "Forecast",
    "ModelApparatus",
    "Study",
    "complete_truth",
    "cramer_rao_bound",
    "forecast",
    "miss",
    "study",
]
