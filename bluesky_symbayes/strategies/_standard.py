"""The field's standard estimator, N = (κ/ζ) log(⟨n_b⟩/⟨n_a⟩), to compare against."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from ..inference import Finding, History, Model, ValueWithError

FEW = 10  # the scatter of fewer counts than this is too rough to trust below Poisson's
MIXED = 0.05  # relative spread of the line shape ζ beyond which counts cannot be averaged


class StandardEstimate(ValueWithError):
    """A value with a propagated error, read as a normal distribution. NaN when undefined."""

    def cdf(self, value: ArrayLike) -> Any:
        return ndtr((np.asarray(value) - self.value) / self.error)

    def quantile(self, probability: ArrayLike) -> Any:
        return self.value + ndtri(probability) * self.error


class _Mean:
    """The running mean of counts, and its variance."""

    def __init__(self) -> None:
        self.size, self.total, self.squares = 0, 0.0, 0.0

    def add(self, values: NDArray) -> None:
        self.size += len(values)
        self.total += float(values.sum())
        self.squares += float(values @ values)

    @property
    def value(self) -> float:
        return self.total / self.size if self.size else math.nan

    @property
    def scatter(self) -> float:
        """The sample variance."""
        return max(self.squares - self.total * self.value, 0.0) / max(self.size - 1, 1)

    @property
    def variance(self) -> float:
        rough = self.size < FEW or not self.scatter
        return (max(self.scatter, self.value) if rough else self.scatter) / self.size


class StandardEstimator:
    """The log of the ratio of mean counts, less the dark count, with its propagated error.

    It takes its constants from an `Absorption` model and, like the method it stands for, knows
    nothing of ranges, loading noise, dead time or drift. Where it is undefined its estimate is
    NaN, and `check` says why.
    """

    def __init__(self, model: Model) -> None:
        constants = model.arguments or {}
        if not {"linewidth", "atoms_per_depth", "dark"} <= constants.keys():
            raise ValueError("the standard estimator needs an Absorption model")
        if np.ndim(constants["dark"]):
            raise ValueError(
                "the standard estimator subtracts the dark count, so it needs a number for "
                f"dark, not the range {constants['dark']}"
            )
        self.model = model
        self.history = History(model)
        self._dark = constants["dark"]
        self._linewidth = constants["linewidth"]
        self._atoms_per_depth = constants["atoms_per_depth"]
        self._atoms_per_depth_error = constants.get("atoms_per_depth_error", 0.0)
        # An unknown line centre is taken where a lab would take it: mid-range.
        self._resonance = float(np.mean(constants.get("resonance", 0.0)))
        self._with_atoms, self._without, self._line_shape = _Mean(), _Mean(), _Mean()

    def update(self, outcome: float, **controls: Any) -> None:
        """Take in one raw count."""
        self.update_many([outcome], **controls)

    def update_many(self, outcomes: Iterable[float], **controls: Any) -> None:
        """Take in a column of raw counts: all of them, or none if any is refused."""
        counts = np.array([self.model.outcome.validate(outcome) for outcome in outcomes])
        settings = self.model.settings(controls)
        self.history.append(counts, settings, len(counts))
        atoms = np.broadcast_to(settings["atoms"], counts.shape)
        detunings = np.broadcast_to(settings["detuning"], counts.shape)[atoms]
        self._with_atoms.add(counts[atoms])
        self._without.add(counts[~atoms])
        self._line_shape.add(1 / (1 + (2 * (detunings - self._resonance) / self._linewidth) ** 2))

    def estimate(self, name: str | None = None) -> StandardEstimate:
        """`optical_depth` (the default), `atom_number` or `photons`.

        Any other quantity of the model is NaN: this estimator does not infer it.
        """
        name = name or self.model.target
        if name not in self.model.reported:
            raise ValueError(f"unknown quantity {name!r}; choose from {self.model.reported}")
        value, error, systematic = math.nan, math.nan, 0.0
        probe = self._without.value - self._dark
        if name == "photons" and self._without.size:
            value, error = probe, math.sqrt(self._without.variance)
        elif name in ("optical_depth", "atom_number") and not self._why_undefined():
            passed = self._with_atoms.value - self._dark
            scale = (self._atoms_per_depth if name == "atom_number" else 1) / self._line_shape.value
            value = scale * math.log(probe / passed)
            error = scale * math.sqrt(
                self._without.variance / probe**2 + self._with_atoms.variance / passed**2
            )
            if name == "atom_number":
                systematic = abs(value) * self._atoms_per_depth_error / self._atoms_per_depth
        return StandardEstimate(name, self.model.unit(name), value, error, systematic)

    def check(self) -> list[Finding]:
        """One finding of kind "undefined" when there is no estimate, else nothing."""
        reason = self._why_undefined()
        return [Finding("undefined", f"The standard estimate is undefined: {reason}")] * bool(
            reason
        )

    def _why_undefined(self) -> str:
        if not (self._with_atoms.size and self._without.size):
            return "it needs an exposure with atoms and one without."
        if self._without.value <= self._dark:
            return (
                f"the mean count without atoms, {self._without.value:.3g}, is not above the dark "
                f"count, {self._dark:g}. Check that the probe reaches the counter."
            )
        if self._with_atoms.value <= self._dark:
            return (
                f"the mean count with atoms, {self._with_atoms.value:.3g}, is not above the dark "
                f"count, {self._dark:g}. The cloud is too dense at this detuning: move further "
                "from resonance, or use a Bayesian strategy."
            )
        if math.sqrt(self._line_shape.scatter) > MIXED * self._line_shape.value:
            return "the clouds were probed at different detunings. Use the Bayesian estimate."
        return ""
