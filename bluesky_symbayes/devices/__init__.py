"""ophyd devices: the photon counter, the laser's VCO and the atom loader."""

from ._calibration import Calibration
from ._counter import PhotonCounter
from ._loader import AtomLoader
from ._soft import soft_devices
from ._vco import LaserVCO

__all__ = ["AtomLoader", "Calibration", "LaserVCO", "PhotonCounter", "soft_devices"]
