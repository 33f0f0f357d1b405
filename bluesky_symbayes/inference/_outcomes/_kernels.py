"""The compiled code that the laws call. It loads numba, so they reach it as `kernels`."""

import numpy as np

from .._arrays import Array
from .._compiled import compiled, greatest_if_none_negative, logarithm
from .._gain import (
    MINOR,
    count_gains,
    poisson_gains,
    product_gains,
    shift_gains,
    spread_gains,
    table_gains,
)
from ._outcome import TINY

__all__ = [
    "MINOR", "count_gains", "greatest_if_none_negative", "poisson_gains", "poisson_logs",
    "product_gains", "shift_gains", "spread_gains", "table_gains",
]  # fmt: skip


@compiled
def poisson_logs(count: float, means: Array, live: float, base: float, logs: Array) -> bool:
    """Fill `logs`, and say whether every mean is one that the law allows."""
    allowed = True
    for i in range(len(logs)):
        allowed &= (means[i] >= 0) & (means[i] < np.inf)
        logs[i] = count * logarithm(means[i] + TINY) - live * means[i] + base
    return allowed
