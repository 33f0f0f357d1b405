"""Measuring until a goal is met: what to measure next, when to stop, and the result."""

from .._documents import Result
from ._campaign import Campaign
from ._campaign import Repeat as Repeat
from ._goal import Goal as Goal
from ._goal import check_precision, precise_enough
from ._goal import takes_goal as takes_goal
from ._strategy import GREATEST_GAIN, AnyEstimator, Strategy, default_strategy, get_strategy
from ._strategy import StrategyConventions as StrategyConventions
from ._strategy import known_strategies as known_strategies

__all__ = [
    "GREATEST_GAIN", "AnyEstimator", "Campaign", "Result", "Strategy", "check_precision",
    "default_strategy", "get_strategy", "precise_enough",
]  # fmt: skip
