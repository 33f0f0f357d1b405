"""What is special to a file of absorption counts: ranges from the data, and the usual estimate."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..inference import Model
from ..models import Absorption
from ..strategies import StandardEstimate, StandardEstimator
from ._exposures import Exposures

# The range of photons reaches this many standard errors past the mean count, and then this factor
# further, since dead time and the probe's power curve lie between counts and photons.
STANDARD_ERRORS, WIDENING = 6, 4


def model_for(data: Exposures, arguments: Mapping[str, Any]) -> Model:
    """`Absorption`, with the detunings that the file holds and, unless given, its photons."""
    atoms, detunings = data.controls["atoms"], data.controls["detuning"]
    if not atoms.any():
        raise ValueError(f"{data.source} has no exposure with atoms")
    low, high = float(detunings[atoms].min()), float(detunings[atoms].max())
    found: dict[str, Any] = {"detuning": (low, high) if low < high else low}
    if "photons" not in arguments:
        found["photons"] = _photon_range(data, arguments)
    return Absorption(**{**arguments, **found})


def standard_estimate(data: Exposures, model: Model) -> tuple[StandardEstimate | None, str]:
    """The estimate by the field's standard method, or why there is none."""
    try:
        estimator = StandardEstimator(model)
    except ValueError as refusal:
        return None, f"There is no standard estimate: {refusal}."
    estimator.update_many(data.outcomes, **data.controls)
    if findings := estimator.check():
        return None, findings[0].message
    return estimator.estimate("atom_number"), ""


def _photon_range(data: Exposures, arguments: Mapping[str, Any]) -> tuple[float, float]:
    """Wide enough for the references, or else the monitor, to decide."""
    counts, *monitor = data.readings.values()
    probe, ratios = counts[~data.controls["atoms"]], 1.0
    if not len(probe) and monitor:
        probe, ratios = monitor[0], arguments["monitor"]
    if not len(probe):
        raise ValueError(
            f"{data.source} has no reference exposure, so give the range of photons (--photons)"
        )
    counted = max(float(probe.mean()), 0.0)
    variance = counted + 1 + np.max(arguments.get("read_noise") or 0) ** 2
    margin = STANDARD_ERRORS * math.sqrt(variance / len(probe))
    least = max(counted - np.max(arguments.get("dark", 0)) - margin, (counted + 1) / 100)
    ends = least / WIDENING / np.max(ratios), (counted + margin) * WIDENING / np.min(ratios)
    return float(f"{ends[0]:.2g}"), float(f"{ends[1]:.2g}")
