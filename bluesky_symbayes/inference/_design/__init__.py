"""Choosing the next setting."""

from ._batch import Lookahead
from ._cost import cost_function
from ._designer import Designer, PriorState

__all__ = ["Designer", "Lookahead", "PriorState", "cost_function"]
