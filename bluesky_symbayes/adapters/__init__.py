"""A `Campaign` in the form that another library's driver expects.

`Generator` and the two functions for a VOCS need gest-api. The rest need nothing more.
"""

from typing import TYPE_CHECKING

from .._lazy import on_demand

if TYPE_CHECKING:
    from ._generator import Generator, controls_of, vocs_of
    from ._optimizer import Evaluation, Optimizer

__all__ = ["Evaluation", "Generator", "Optimizer", "controls_of", "vocs_of"]

__getattr__, __dir__ = on_demand(__name__, "._optimizer", "._generator")
