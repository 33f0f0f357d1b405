"""The built-in models, and any model as plain data."""

from typing import TYPE_CHECKING, Any

from .._lazy import on_demand
from ._built_in import BuiltIn
from ._description import describe_model
from ._ready import Efficiency, Lifetime, Ramsey, Resonance, SpinThermometry
from ._rebuild import (
    built_in_models,
    check_description,
    default_model,
    load_model,
    model_table,
    names_no_model,
    rebuild_model,
)

if TYPE_CHECKING:
    from ..absorption._model import (
        Absorption,
        LoadingCurve,
        ReleaseRecapture,
        TrapLifetime,
        is_absorption_table,
    )
    from ..absorption._transitions import TRANSITIONS, Transition, atoms_per_depth

BUILT_IN: dict[str, BuiltIn]
"""The only models that a description can call by name."""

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
    "default_model",
    "describe_model",
    "is_absorption_table",
    "load_model",
    "model_table",
    "names_no_model",
    "rebuild_model",
]

_of_absorption, __dir__ = on_demand(__name__, "..absorption._model", "..absorption._transitions")


def __getattr__(name: str) -> Any:
    return built_in_models() if name == "BUILT_IN" else _of_absorption(name)
