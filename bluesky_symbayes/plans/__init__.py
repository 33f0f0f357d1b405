"""Messages out: the adaptive plan for any model, the atom-number plan, and steps for a scan."""

from typing import TYPE_CHECKING

from .._lazy import on_demand
from ._adaptive import adaptive_estimate
from ._per_step import estimate_per_step, scan_point

if TYPE_CHECKING:
    from ..absorption._plans import atom_number_per_step, measure_atom_number

__all__ = [
    "adaptive_estimate",
    "atom_number_per_step",
    "estimate_per_step",
    "measure_atom_number",
    "scan_point",
]

__getattr__, __dir__ = on_demand(__name__, "..absorption._plans")
