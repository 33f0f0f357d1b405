"""What to measure next, how to estimate from it, and when to stop."""

from ._standard import StandardEstimate, StandardEstimator
from ._stopping import check_precision, precise_enough
from ._strategy import (
    GREATEST_GAIN,
    STRATEGIES,
    AnyEstimator,
    Strategy,
    fixed_detuning,
    get_strategy,
)

__all__ = [
    "GREATEST_GAIN",
    "STRATEGIES",
    "AnyEstimator",
    "StandardEstimate",
    "StandardEstimator",
    "Strategy",
    "check_precision",
    "fixed_detuning",
    "get_strategy",
    "precise_enough",
]
