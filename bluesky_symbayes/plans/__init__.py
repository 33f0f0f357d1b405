"""Messages out: the adaptive plan for any model, and the atom-number plan over it."""

from ._adaptive import adaptive_estimate
from ._atom_number import measure_atom_number

__all__ = ["adaptive_estimate", "measure_atom_number"]
