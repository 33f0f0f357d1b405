"""The best measurement on a quantum state, the best probe, and the model that they make."""

from ._basis import AnyBasis
from ._measurement import OptimalMeasurement, measurement_loss, optimal_measurement
from ._model import measurement_model
from ._probe import OptimalProbe, optimal_probe

__all__ = [
    "AnyBasis",
    "OptimalMeasurement",
    "OptimalProbe",
    "measurement_loss",
    "measurement_model",
    "optimal_measurement",
    "optimal_probe",
]
