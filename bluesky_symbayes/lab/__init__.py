"""One TOML file points the devices, the model and the catalog at a lab."""

from ._check import Check, check_lab
from ._lab import Devices, Lab, LabFileError, example_lab_file, load_lab, simulated_lab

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
