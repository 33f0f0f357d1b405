"""Studies, forecasts and bounds, from simulated runs."""

from ._bounds import cramer_rao_bound
from ._comparison import Study
from ._forecast import Forecast, forecast
from ._study import study
from ._truth import ModelApparatus as ModelApparatus
from ._truth import complete_truth as complete_truth
from ._truth import miss as miss

__all__ = ["Forecast", "Study", "cramer_rao_bound", "forecast", "study"]
