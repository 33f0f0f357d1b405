"""The atom number from a file of counts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ..._documents import result_of_estimator
from ...inference import Estimate, Estimator, Finding, Model
from ...models import Absorption
from ...strategies import StandardEstimate, StandardEstimator
from ._counts import read_counts
from ._exposures import Exposures

ONE_BY_ONE = 5000  # up to this many exposures go in as in a run, so that a replay is exact


@dataclass(frozen=True, repr=False)
class FileAnalysis:
    """The Bayesian `estimate` with its `findings`, and the `standard` one or `why_no_standard`."""

    data: Exposures
    estimator: Estimator
    estimate: Estimate
    findings: list[Finding]
    standard: StandardEstimate | None
    why_no_standard: str

    def __repr__(self) -> str:
        lines = [f"{self.estimate} from {len(self.data):,} exposures in {self.data.source}"]
        if self.estimate.systematic_error:
            lines.append(
                f"  of which ± {self.estimate.statistical_error:.3g} is statistical "
                f"and ± {self.estimate.systematic_error:.3g} systematic"
            )
        lines += [f"  ! {finding}" for finding in self.findings]
        standard = f"By the standard method, {self.standard}" if self.standard else ""
        return "\n".join([*lines, standard or self.why_no_standard])

    def result(self) -> dict[str, Any]:
        """As a run's result, with `standard_atom_number` and its error, which may be None."""
        return result_of_estimator(self.estimator, self.findings) | {
            "standard_atom_number": self.standard and self.standard.value,
            "standard_atom_number_error": self.standard and self.standard.error,
        }

    def store(self, catalog: Any, md: Mapping[str, Any] | None = None) -> str:
        """Keep the data and the result as a run in `catalog`, and return its uid."""
        from ._storing import store_exposures

        return store_exposures(self.data, self.estimator.model, catalog, md or {})


def analyze_file(
    path: str | PathLike[str], model: Model | Mapping[str, Any] | None = None, **reading: Any
) -> FileAnalysis:
    """Estimate the atom number from a file that `read_counts` can read; `reading` goes to that.

    `model` is an `Absorption` model, or some of its arguments. If those leave out `photons`, the
    range is made wide enough for the file's references to decide.
    """
    data = read_counts(path, **reading)
    if not isinstance(model, Model):
        model = _model_for(data, dict(model or {}))
    data.refuse_unless_possible(model)
    estimator = Estimator(model)
    if len(data) > ONE_BY_ONE:
        estimator.update_many(data.outcomes, **data.controls)
    else:
        for row, outcome in enumerate(data.outcomes):
            estimator.update(outcome, **{name: c[row] for name, c in data.controls.items()})
    estimate = estimator.estimate("atom_number")
    return FileAnalysis(data, estimator, estimate, estimator.check(), *_standard(data, model))


def _model_for(data: Exposures, arguments: dict[str, Any]) -> Model:
    atoms, detunings = data.controls["atoms"], data.controls["detuning"]
    if not atoms.any():
        raise ValueError(f"{data.source} has no exposure with atoms")
    low, high = float(detunings[atoms].min()), float(detunings[atoms].max())
    arguments["detuning"] = (low, high) if low < high else low  # where the laser really went
    if "photons" not in arguments:
        if atoms.all():
            raise ValueError(
                f"{data.source} has no reference exposure, so give the range of photons (--photons)"
            )
        counted = float(data.outcomes[~atoms].mean())
        probe = counted - float(np.max(arguments.get("dark", 0)))
        doubt = 6 * math.sqrt((counted + 1) / (~atoms).sum())
        # Wide in any case: dead time and the probe's power curve lie between counts and photons.
        arguments["photons"] = (
            _rounded(max(probe - doubt, (counted + 1) / 100) / 4),
            _rounded(4 * (counted + doubt)),
        )
    return Absorption(**arguments)


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _standard(data: Exposures, model: Model) -> tuple[StandardEstimate | None, str]:
    try:
        estimator = StandardEstimator(model)
    except ValueError as refusal:
        return None, f"There is no standard estimate: {refusal}."
    estimator.update_many(data.outcomes, **data.controls)
    if findings := estimator.check():
        return None, findings[0].message
    return estimator.estimate("atom_number"), ""
