"""One TOML file points the devices, the model and the catalog at a lab."""

from typing import TYPE_CHECKING

from .._lazy import on_demand
from ._check import check_lab
from ._conventions import Check
from ._devices import Devices
from ._example import example_lab_file
from ._lab import Lab, LabFileError, load_lab

if TYPE_CHECKING:
    from ..absorption._lab import simulated_lab

__all__ = [
    "Check",
    "Devices",
    "Lab",
    "LabFileError",
    "check_lab",
    "example_lab_file",
    "load_lab",
    "simulated_lab",
]

__getattr__, __dir__ = on_demand(__name__, "..absorption._lab")
