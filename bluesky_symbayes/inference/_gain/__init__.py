"""The kernels that sum the gain.

Arrays of a law's arguments have a row for each setting and a column for each of the `GainNodes`.
"""

from ._exact import (
    count_gains,
    poisson_gains,
    product_gains,
    shift_gains,
    spread_gains,
    table_gains,
)
from ._linear import linear_gains
from ._nodes import LANES, MINOR, NEGLIGIBLE, GainNodes, centre, draw_evenly, gather

__all__ = [
    "LANES", "MINOR", "NEGLIGIBLE", "GainNodes", "centre", "count_gains", "draw_evenly",
    "gather", "linear_gains", "poisson_gains", "product_gains", "shift_gains", "spread_gains",
    "table_gains",
]  # fmt: skip
