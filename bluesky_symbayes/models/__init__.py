"""The built-in models, one file for each experiment, and any model as plain data."""

from typing import TYPE_CHECKING

from .._lazy import on_demand
from ._describe import describe_model
from ._efficiency import Efficiency
from ._lifetime import Lifetime
from ._ramsey import Ramsey
from ._rebuild import check_description, is_absorption_table, load_model, model_table, rebuild_model
from ._resonance import Resonance
from ._thermometry import SpinThermometry

if TYPE_CHECKING:
    from ..absorption._curves import LoadingCurve, ReleaseRecapture, TrapLifetime
    from ..absorption._model import Absorption
    from ..absorption._transitions import TRANSITIONS, Transition, atoms_per_depth
    from ._built_in import BUILT_IN

__all__ = [
    "BUILT_IN",
    "TRANSITIONS",
    "Absorption",
    "Efficiency",
    "Lifetime",
    "LoadingCurve",
    "Ramsey",
    "ReleaseRecapture",
    "Resonance",
    "SpinThermometry",
    "Transition",
    "TrapLifetime",
    "atoms_per_depth",
    "check_description",
    "describe_model",
    "is_absorption_table",
    "load_model",
    "model_table",
    "rebuild_model",
]

__getattr__, __dir__ = on_demand(
    __name__,
    {"..absorption._curves": "BUILT_IN"},
    "..absorption._model",
    "..absorption._curves",
    "..absorption._transitions",
)
