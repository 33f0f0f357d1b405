"""Refuse a bad size for a simulation before any of its work is done."""

import math
from numbers import Integral, Real
from typing import Any


def check_count(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")


def check_budget(cost: Any, budget: Any) -> None:
    if budget is None:
        return
    if cost is None:
        raise ValueError("a budget needs a cost, which says what each exposure takes from it")
    if not (isinstance(budget, Real) and 0 < float(budget) < math.inf):
        raise ValueError(f"budget must be a number above zero, not {budget!r}")
