"""A simulated apparatus, and an IOC that serves it on loopback."""

from ._apparatus import Apparatus
from ._arguments import add_apparatus_arguments, apparatus_options
from ._faults import FAULTS
from ._loopback import environment, hold_port, use_loopback
from ._process import SimulatedIOC
from ._server import serve

__all__ = [
    "FAULTS",
    "Apparatus",
    "SimulatedIOC",
    "add_apparatus_arguments",
    "apparatus_options",
    "environment",
    "hold_port",
    "serve",
    "use_loopback",
]
