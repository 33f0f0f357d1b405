"""One file for each experiment, each an ordinary `Model`."""

from ._absorption import Absorption
from ._built_in import BUILT_IN
from ._efficiency import Efficiency
from ._lifetime import Lifetime
from ._ramsey import Ramsey
from ._resonance import Resonance
from ._thermometry import SpinThermometry

__all__ = [
    "BUILT_IN",
    "Absorption",
    "Efficiency",
    "Lifetime",
    "Ramsey",
    "Resonance",
    "SpinThermometry",
]
