"""The best measurement on a quantum state, the best probe, and the model that they make."""

from ._model import AnyBasis, measurement_model
from ._optimal import (
    OptimalMeasurement,
    OptimalProbe,
    measurement_loss,
    optimal_measurement,
    optimal_probe,
)

__all__ = [
    "AnyBasis",
    "OptimalMeasurement",
    "OptimalProbe",
    "measurement_loss",
    "measurement_model",
    "optimal_measurement",
    "optimal_probe",
]
