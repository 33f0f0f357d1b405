"""The field's standard estimator, N = (κ/ζ) log(⟨n_b⟩/⟨n_a⟩), to compare against."""

import copy
import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from ..inference import Finding, History, Model, ValueWithError

# Counts below which their scatter is too rough to trust where it is under the shot noise: the
# variance of 10 is itself uncertain by 47%.
FEWEST_FOR_SCATTER = 10
# Relative spread of the line shape ζ beyond which counts cannot be averaged. At 5%, and ζΘ near 2,
# averaging biases the depth by about 0.25%.
MAX_LINE_SHAPE_SPREAD = 0.05


class StandardEstimate(ValueWithError):
    """A value with a propagated error, read as a normal distribution. NaN when undefined.

    Parameters
    ----------
    name, unit
        Of the quantity.
    value, statistical_error, systematic_error
        In that unit.
    findings
        Reasons to doubt it.
    """

    def cdf(self, value: ArrayLike) -> Any:
        """The probability below a value.

        Parameters
        ----------
        value
            One or an array, in the quantity's unit.
        """
        return ndtr((np.asarray(value) - self.value) / self.error)

    def quantile(self, probability: ArrayLike) -> Any:
        """The value with this much probability below it.

        Parameters
        ----------
        probability
            One or an array, between 0 and 1.
        """
        return self.value + ndtri(probability) * self.error


class _Mean:
    """The running mean of counts, and its variance. `noise` adds to their shot noise."""

    def __init__(self, noise: float = 0.0) -> None:
        self._noise = noise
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
        rough = self.size < FEWEST_FOR_SCATTER or not self.scatter
        least = max(self.value, 0.0) + self._noise**2 if rough else 0.0
        return max(self.scatter, least) / self.size


class StandardEstimator:
    """The log of the ratio of mean counts, less the dark count, with its propagated error.

    With a known `saturation` s it adds the usual term s·(1 − T) to the optical depth (Reinaudi and
    others, Opt. Lett. 32, 3143 (2007)). With a known `monitor`, the monitor's mean count stands in
    for the references. Like the method it stands for, it knows nothing of ranges, loading noise,
    dead time, drift or bad shots. Where it is undefined its estimate is NaN, and `check` says why.

    Parameters
    ----------
    model
        An `Absorption` model, for its constants. Its `dark` and `saturation` must be numbers.
    """

    def __init__(self, model: Model) -> None:
        constants = model.arguments or {}
        if model.curve or not {"linewidth", "atoms_per_depth", "dark"} <= constants.keys():
            raise ValueError(
                "the standard estimator needs an Absorption model, with one atom number: for any "
                'other, use a Bayesian strategy such as "resonant-bayes" or "adaptive"'
            )
        for name in ("dark", "saturation"):
            if np.ndim(constants.get(name, 0.0)):
                raise ValueError(
                    f"the standard estimator infers nothing but the depth, so it needs a number "
                    f"for {name}, not the range {constants[name]}"
                )
        self.model = model
        self.history = History(model)
        self._dark = constants["dark"]
        self._linewidth = constants["linewidth"]
        self._atoms_per_depth = constants["atoms_per_depth"]
        self._atoms_per_depth_error = constants.get("atoms_per_depth_error", 0.0)
        self._saturation = constants.get("saturation", 0.0)
        self._power = np.transpose(sorted(constants.get("power") or [(0.0, 1.0)]))
        # A ratio that has to be inferred cannot replace the references.
        self._monitor = 0.0 if model.needs_reference else constants.get("monitor", 0.0)
        # An unknown line centre is taken where a lab would take it: mid-range.
        self._resonance = float(np.mean(constants.get("resonance", 0.0)))
        noise = float(np.mean(constants.get("read_noise", 0.0)))
        self._with_atoms, self._reference = _Mean(noise), _Mean(0.0 if self._monitor else noise)
        self._line_shape, self._relative_power = _Mean(), _Mean()

    def update(self, outcome: Any, **controls: Any) -> None:
        """Take in one exposure.

        Parameters
        ----------
        outcome
            The raw count; with a monitor, a dict of "counts" and "monitor".
        **controls
            `detuning` in MHz, and `atoms`.
        """
        self.update_many([outcome], **controls)

    def update_many(self, outcomes: Iterable[Any], **controls: Any) -> None:
        """Take in many exposures: all of them, or none if any is refused.

        Parameters
        ----------
        outcomes
            The raw counts; with a monitor, a dict of the columns "counts" and "monitor".
        **controls
            For each control a column, or one setting for all.
        """
        if isinstance(outcomes, Mapping):
            rows = zip(*outcomes.values(), strict=True)
            outcomes = [dict(zip(outcomes, row, strict=True)) for row in rows]
        numbers = np.array([self.model.outcome.validate(outcome) for outcome in outcomes])
        settings, first = self.model.settings(controls), len(self.history)
        self.history.append(numbers, settings, len(numbers))
        counts, *monitor = (column[first:] for column in self.history.readings.values())
        atoms = np.broadcast_to(settings["atoms"], counts.shape)
        detunings = np.broadcast_to(settings["detuning"], counts.shape)[atoms]
        self._with_atoms.add(counts[atoms])
        self._reference.add(monitor[0][atoms] if self._monitor else counts[~atoms])
        self._line_shape.add(1 / (1 + (2 * (detunings - self._resonance) / self._linewidth) ** 2))
        if self._saturation:
            self._relative_power.add(np.interp(detunings, *self._power))

    def expecting(self, pending: Iterable[Mapping[str, Any]] = ()) -> Self:
        """Look ahead, so that a strategy sees which exposures are still to come.

        Parameters
        ----------
        pending
            The settings of each of those.

        Returns
        -------
        A copy with them at the end of its `history`. Its `expect` adds more.
        """
        ahead = copy.copy(self)
        ahead.history = self.history.copy()
        for settings in pending:
            ahead.expect(settings)
        return ahead

    def expect(self, settings: Mapping[str, Any]) -> None:
        """Add a pending exposure to a copy that `expecting` gave.

        Parameters
        ----------
        settings
            `detuning` in MHz, and `atoms`.
        """
        self.history.append(math.nan, self.model.settings(settings))

    def estimate(self, name: str | None = None) -> StandardEstimate:
        """The estimate of one quantity.

        Parameters
        ----------
        name
            "optical_depth" (the default), "atom_number" or "photons". Any other quantity of the
            model is NaN: this estimator does not infer it.

        Returns
        -------
        Its value and error.
        """
        name = name or self.model.target
        self.model.check_quantity(name)
        value, error, systematic = math.nan, math.nan, 0.0
        if name == "photons" and self._reference.size:
            value, error = self._probe()
        elif name in ("optical_depth", "atom_number") and not self._why_undefined():
            value, error = self._depth()
            if name == "atom_number":
                systematic = abs(value) * self._atoms_per_depth_error
                value, error = value * self._atoms_per_depth, error * self._atoms_per_depth
        return StandardEstimate(name, self.model.unit(name), value, error, systematic)

    def _probe(self) -> tuple[float, float]:
        """The mean count that the probe gives with no atoms, and its error."""
        mean, error = self._reference.value, math.sqrt(self._reference.variance)
        if self._monitor:
            return mean / self._monitor, error / self._monitor
        return mean - self._dark, error

    def _depth(self) -> tuple[float, float]:
        """From ζΘ = −ln T + ζs·(1 − T), with T the transmission; and its propagated error."""
        (probe, probe_error), line = self._probe(), self._line_shape.value
        passed = self._with_atoms.value - self._dark
        relative = math.hypot(probe_error / probe, math.sqrt(self._with_atoms.variance) / passed)
        saturation = self._saturation and self._saturation * self._relative_power.value
        depth = math.log(probe / passed) / line + saturation * (1 - passed / probe)
        return depth, relative * (1 / line + saturation * passed / probe)

    def check(self) -> list[Finding]:
        """One finding of kind "undefined" when there is no estimate, else nothing."""
        reason = self._why_undefined()
        return [Finding("undefined", f"The standard estimate is undefined: {reason}")] * bool(
            reason
        )

    def _why_undefined(self) -> str:
        if not (self._with_atoms.size and self._reference.size):
            return f"it needs an exposure with atoms{'' if self._monitor else ' and one without'}."
        if self._monitor and self._reference.value <= 0:
            return "the monitor has counted nothing. Check that the probe reaches it."
        if self._probe()[0] <= 0:
            return (
                f"the mean count without atoms, {self._reference.value:.3g}, is not above the dark "
                f"count, {self._dark:g}. Check that the probe reaches the counter."
            )
        if self._with_atoms.value <= self._dark:
            return (
                f"the mean count with atoms, {self._with_atoms.value:.3g}, is not above the dark "
                f"count, {self._dark:g}. The cloud is too dense at this detuning: move further "
                "from resonance, or use a Bayesian strategy."
            )
        if math.sqrt(self._line_shape.scatter) > MAX_LINE_SHAPE_SPREAD * self._line_shape.value:
            return "the clouds were probed at different detunings. Use the Bayesian estimate."
        return ""
