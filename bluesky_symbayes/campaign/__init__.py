"""Measuring until a goal is met: what to measure next, and when to stop."""

from .._documents import Result
from ._goal import check_precision, precise_enough
from ._strategy import (
    GREATEST_GAIN,
    AnyEstimator,
    Strategy,
    StrategyConventions,
    default_strategy,
    get_strategy,
    known_strategies,
)

__all__ = [
    "GREATEST_GAIN", "AnyEstimator", "Result", "Strategy", "StrategyConventions", "check_precision",
    "default_strategy", "get_strategy", "known_strategies", "precise_enough",
]  # fmt: skip
