"""Adaptive, symmetry-informed Bayesian measurement for Bluesky."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._lazy import needs_library, on_demand

if TYPE_CHECKING:
    from ._documents import Result
    from .campaign import Campaign
    from .inference import (
        Binomial,
        Categorical,
        Choice,
        Curve,
        Derived,
        Distribution,
        Estimate,
        Estimator,
        Finding,
        Gaussian,
        Latent,
        Location,
        Measured,
        Model,
        Phase,
        Poisson,
        Range,
        ReadNoise,
        Scale,
        Symmetry,
        Tracking,
        Weight,
    )
    from .models import Absorption

__all__ = [
    "Absorption", "Binomial", "Campaign", "Categorical", "Choice", "Curve", "Derived",
    "Distribution", "Estimate", "Estimator", "Finding", "Gaussian", "Latent", "Location",
    "Measured", "Model", "Phase", "Poisson", "Range", "ReadNoise", "Result", "Scale", "Symmetry",
    "Tracking", "Weight",
]  # fmt: skip

_PACKAGES = (
    "adapters", "analysis", "callbacks", "devices", "models", "plans", "quantum", "storage",
)  # fmt: skip

# On demand: pytest imports this package in every project, for the plugin's sake.
_exported, _ = on_demand(
    __name__,
    {"._documents": "Result", ".campaign": "Campaign", ".models": "Absorption"},
    ".inference",
)


def __getattr__(name: str) -> Any:
    if name not in _PACKAGES:
        return _exported(name)
    with needs_library(f"{__name__}.{name}"):
        return import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES]
