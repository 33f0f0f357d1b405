"""The mathematics, free of any experiment."""

from typing import TYPE_CHECKING, Any

from .._lazy import on_demand

if TYPE_CHECKING:
    from ._arrays import Array, Values
    from ._design._cost import cost_function
    from ._estimate import Estimate, ValueWithError
    from ._estimator import Estimator
    from ._model import (
        Choice,
        Curve,
        Derived,
        Location,
        Measured,
        Model,
        Phase,
        Range,
        Scale,
        Symmetry,
        Tracking,
        Weight,
    )
    from ._notation import Finding, plus_minus
    from ._outcomes import (
        Binomial,
        Categorical,
        Distribution,
        Gaussian,
        Joint,
        Latent,
        Outcome,
        Poisson,
        ReadNoise,
    )
    from ._posteriors._history import History

__all__ = [
    "Array", "Binomial", "Categorical", "Choice", "Curve", "Derived", "Distribution", "Estimate",
    "Estimator", "Finding", "Gaussian", "History", "Joint", "Latent", "Location",
    "Measured", "Model", "Outcome", "Phase", "Poisson", "Range", "ReadNoise", "Scale", "Symmetry",
    "Tracking", "ValueWithError", "Values", "Weight", "cost_function", "plus_minus",
]  # fmt: skip

_listed, __dir__ = on_demand(
    __name__,
    "._notation",
    "._arrays",
    "._model",
    "._outcomes",
    "._estimate",
    "._design._cost",
    "._estimator",
)


def __getattr__(name: str) -> Any:
    if name not in __all__ and name[:1].isupper():  # a law is exported without being listed
        from ._outcomes import LAWS

        for law in LAWS.values():
            if law.__name__ == name:
                return law
    return _listed(name)
