"""What to measure next, how to estimate from it, and when to stop."""

from ..absorption._standard import StandardEstimate, StandardEstimator
from ..absorption._strategies import STANDARD, STRATEGIES, fixed_detuning
from ..campaign import (
    GREATEST_GAIN,
    AnyEstimator,
    Strategy,
    check_precision,
    default_strategy,
    get_strategy,
    precise_enough,
)

__all__ = [
    "GREATEST_GAIN",
    "STANDARD",
    "STRATEGIES",
    "AnyEstimator",
    "StandardEstimate",
    "StandardEstimator",
    "Strategy",
    "check_precision",
    "default_strategy",
    "fixed_detuning",
    "get_strategy",
    "precise_enough",
]
