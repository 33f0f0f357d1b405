"""Choosing the next setting."""

from ._cost import cost_function
from ._designer import Designer, PriorState

__all__ = ["Designer", "PriorState", "cost_function"]
