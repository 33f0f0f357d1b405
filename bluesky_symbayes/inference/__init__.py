"""The mathematics, free of any experiment."""

from ._continuous import Distribution, Gaussian
from ._controls import Choice, Range
from ._cost import cost_function
from ._counts import Binomial, Categorical, Poisson
from ._estimate import Estimate, ValueWithError, plus_minus
from ._estimator import Estimator
from ._findings import Finding
from ._history import History
from ._latent import Latent
from ._model import Derived, Model, Tracking
from ._outcome import Outcome
from ._symmetries import Location, Phase, Scale, Symmetry, Weight

__all__ = [
    "Binomial",
    "Categorical",
    "Choice",
    "Derived",
    "Distribution",
    "Estimate",
    "Estimator",
    "Finding",
    "Gaussian",
    "History",
    "Latent",
    "Location",
    "Model",
    "Outcome",
    "Phase",
    "Poisson",
    "Range",
    "Scale",
    "Symmetry",
    "Tracking",
    "ValueWithError",
    "Weight",
    "cost_function",
    "plus_minus",
]
