"""The estimate of one quantity, with its error bar and its intervals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ._arrays import Array
from ._gain import centre
from ._model import Model, Symmetry
from ._notation import Finding, plus_minus
from ._posteriors import Marginal, Posterior
from ._posteriors._systematics import (
    describe_systematics,
    systematic_parameters,
    systematic_variances,
)


@dataclass(frozen=True)
class ValueWithError(ABC):
    """`value` ± `error`, which joins the statistical and the systematic error in quadrature.

    Parameters
    ----------
    name, unit
        The quantity, and the unit of all the numbers here.
    value
        The estimate.
    statistical_error, systematic_error
        The error if the calibrations and any systematic parameters were known, and what they add.
    findings
        Reasons to doubt it, which are named wherever it is printed. A plan's result has all of
        its run's; `Estimator.estimate` gives only those of the kind "numerical".
    """

    name: str
    unit: str
    value: float
    statistical_error: float
    systematic_error: float = 0.0
    findings: tuple[Finding, ...] = field(default=(), compare=False, kw_only=True)

    @property
    def error(self) -> float:
        return math.hypot(self.statistical_error, self.systematic_error)

    @property
    def sources(self) -> dict[str, float]:
        """The parts of `systematic_error` by their source, which add up in quadrature."""
        return {f"{self.name}_calibration": self.systematic_error} if self.systematic_error else {}

    @property
    def relative_error(self) -> float:
        return self.error / abs(self.value) if self.value else math.inf

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """A central credible interval. For a phase, one end may lie past the range.

        Parameters
        ----------
        level
            The probability that it holds, between 0 and 1.

        Returns
        -------
        Its low and its high end, in the quantity's unit.
        """
        if not 0 < level < 1:
            raise ValueError(f"an interval's level lies between 0 and 1, not {level}")
        low, high = self.quantile([(1 - level) / 2, (1 + level) / 2])
        return float(low), float(high)

    @abstractmethod
    def cdf(self, value: Any) -> Any:
        """The cumulative distribution.

        Parameters
        ----------
        value
            A value of the quantity, in its unit, or an array of them.

        Returns
        -------
        The probability that the quantity lies below it.
        """

    @abstractmethod
    def quantile(self, probability: Any) -> Any:
        """The inverse of `cdf`.

        Parameters
        ----------
        probability
            From 0 to 1, or an array of such.

        Returns
        -------
        The value, in the quantity's unit, with that much probability below it.
        """

    def __str__(self) -> str:
        kinds = ", ".join(dict.fromkeys(finding.kind for finding in self.findings))
        result = f"= {plus_minus(self.value, self.error)} {self.unit}".rstrip()
        result = "is undefined" if math.isnan(self.value) else result
        return f"{self.name} {result}" + f" (findings: {kinds})" * bool(kinds)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self}>"


@dataclass(frozen=True, repr=False)
class Estimate(ValueWithError):
    """`value` ± `error`, with intervals from the posterior. `Estimator.estimate` makes it.

    Parameters
    ----------
    name, unit
        The quantity, and the unit of all the numbers here.
    value
        The estimate.
    statistical_error, systematic_error
        The error if the calibrations and any systematic parameters were known, and what they add.
    findings
        Reasons to doubt it, which are named wherever it is printed. A plan's result has all of
        its run's; `Estimator.estimate` gives only those of the kind "numerical".

    Examples
    --------
    >>> from bluesky_symbayes import Estimator, Gaussian, Location, Model
    >>> model = Model({"volts": Location(0, 9, unit="V")}, {}, Gaussian(lambda volts: volts, 0.2))
    >>> estimator = Estimator(model)
    >>> estimator.update_many([4.9, 5.1, 5.3, 5.1])
    >>> print(estimate := estimator.estimate())
    volts = 5.10 ± 0.10 V
    >>> [round(end, 2) for end in estimate.interval(0.95)]
    [4.9, 5.3]
    """

    _posterior: Posterior = field(compare=False, kw_only=True)
    _sources: dict[str, float] = field(default_factory=dict, compare=False, kw_only=True)

    @property
    def sources(self) -> dict[str, float]:
        return dict(self._sources)

    @property
    def doubts(self) -> tuple[str, ...]:
        """A sentence for each reason why the engine cannot vouch for these numbers."""
        return self._posterior.doubts

    def cdf(self, value: Any) -> Any:
        symmetry = self._posterior.model.parameters.get(self.name)
        if symmetry is not None and symmetry.wraps:
            start = self.value - symmetry.span / 2
            value = start + (value - start) % symmetry.span
        return self.marginal.cdf(value)

    def quantile(self, probability: Any) -> Any:
        return self.marginal.quantile(probability)

    @cached_property
    def marginal(self) -> Marginal:
        with np.errstate(all="ignore"):
            marginal = _marginal(self._posterior, self.name)
        relative = _own_systematic(self._posterior.model, self.name)
        return marginal.blurred(relative) if relative else marginal


def estimate(posterior: Posterior, name: str) -> Estimate:
    """f⁻¹(E[f]), for a parameter or a monotonic function of one; otherwise the posterior mean."""
    model = posterior.model
    unit, source = model.unit(name), model.source_of(name)
    if source is None:
        value, variance = centre(posterior.weights, posterior.at_nodes(name), 0.0)
        error = math.sqrt(variance)
    else:
        symmetry, place, loss = _centre(posterior, source)
        value = symmetry.at(place)
        error = math.sqrt(loss) * _per_place(symmetry, value)
        if name != source:
            error *= abs(_slope(model, name, source, value, 1e-3 * error))
            value = model.evaluate(name, {source: value})
    sources = {}
    if systematic_parameters(model):
        variances = systematic_variances(posterior, deviations(posterior, name))
        sources = {key: math.sqrt(variance) for key, variance in variances.items()}
        error = math.sqrt(max(error**2 - sum(variances.values()), 0.0))
    if own := _own_systematic(model, name) * abs(value):
        key = f"{name}_calibration"
        sources[key] = math.hypot(own, sources.get(key, 0.0))
    doubts = tuple(Finding("numerical", doubt) for doubt in posterior.doubts)
    return Estimate(
        name,
        unit,
        float(value),
        float(error),
        math.hypot(*sources.values()),
        findings=doubts,
        _posterior=posterior,
        _sources=sources,
    )


def covariance(posterior: Posterior, names: Sequence[str]) -> Array:
    """With each derived quantity's own systematic error, which no other quantity shares."""
    rows = np.array([deviations(posterior, name) for name in names])
    own = [_own_systematic(posterior.model, n) * estimate(posterior, n).value for n in names]
    same = np.array([[first == second for first in names] for second in names])
    return np.asarray((rows * posterior.weights) @ rows.T + same * np.square(own))


def systematics(posterior: Posterior) -> dict[str, Any]:
    """What a result keeps of the systematic parameters, so that runs can be pooled."""
    model = posterior.model  # an inferred share of bad shots is not on the nodes
    rows = {name: deviations(posterior, name) for name in (*model.parameters, *model.derived)}
    return describe_systematics(posterior, rows)


def _own_systematic(model: Model, name: str) -> float:
    return model.derived[name].systematic if name in model.derived else 0.0


def deviations(posterior: Posterior, name: str) -> Array:
    """At each node, from the estimate and in its unit. Their mean square is its variance."""
    model = posterior.model
    model.check_quantity(name)
    if (source := model.source_of(name)) is None:
        values = posterior.at_nodes(name)
        return np.asarray(values - posterior.weights @ values)
    symmetry, place, loss = _centre(posterior, source)
    value, offsets = symmetry.at(place), _places(posterior, source) - place
    if symmetry.period:
        offsets = 2 * np.sin(np.angle(np.exp(1j * math.tau * offsets / symmetry.period)) / 2)
    scale = _per_place(symmetry, value)
    if name != source:
        scale *= _slope(model, name, source, value, 1e-3 * math.sqrt(loss) * scale)
    return np.asarray(offsets * scale)


def _places(posterior: Posterior, name: str) -> Array:
    return posterior.places[posterior.model.reported.index(name)]


def _centre(posterior: Posterior, name: str) -> tuple[Symmetry, float, float]:
    symmetry = posterior.model.parameters[name]
    place, loss = centre(posterior.weights, _places(posterior, name), symmetry.period or 0.0)
    if symmetry.period and place > (symmetry.span + symmetry.period) / 2:
        place -= symmetry.period  # on part of a turn, the mean can fall just short of the range
    return symmetry, place, loss


def _per_place(symmetry: Symmetry, value: float) -> float:
    """The parameter's unit per root of its loss."""
    if symmetry.period:
        return symmetry.period / math.tau
    return float(1 / abs(symmetry.derivative(value)))


def _slope(model: Model, name: str, source: str, value: Any, step: Any) -> Any:
    step = np.maximum(step, 1e4 * np.spacing(np.abs(value)))
    symmetry = model.parameters[source]
    below, above = np.maximum(value - step, symmetry.low), np.minimum(value + step, symmetry.high)
    rise = model.evaluate(name, {source: above}) - model.evaluate(name, {source: below})
    return rise / (above - below)


def _marginal(posterior: Posterior, name: str) -> Marginal:
    model = posterior.model
    if (source := model.source_of(name)) is None:
        dense = posterior.dense()
        return Marginal.of_sample(dense.at_nodes(name), dense.weights)
    symmetry, place, _ = _centre(posterior, source)
    in_f = posterior.marginal(model.reported.index(source))
    if symmetry.wraps:
        in_f = in_f.rolled(place - symmetry.span / 2, symmetry.span)
    values = np.asarray(symmetry.at(in_f.values))
    marginal = in_f.mapped(values, 1 / symmetry.derivative(values))
    if name == source:
        return marginal
    slopes = _slope(model, name, source, values, 1e-3 * np.gradient(values))
    return marginal.mapped(model.evaluate(name, {source: values}), slopes)
