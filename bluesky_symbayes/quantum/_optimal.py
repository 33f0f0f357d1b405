"""The measurement of least loss, and the best state in a family, each measured in its best way.

The measurement solves the Lyapunov equation Sρ₀ + ρ₀S = 2ρ₁: see Overton and others,
arXiv:2410.10615.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.stats import qmc

from ..inference import Array, Choice, Range
from ._states import Knowledge, Matrices, Moments, State, measurement_elements, moments

_UNOCCUPIED = 1e-12  # a population of ρ₀ that is rounding error
_DEGENERATE = 1e-7  # eigenvalues this close, in standard deviations of f, are one outcome

_STARTS = 4  # separate dips in the loss that L-BFGS-B follows; the deepest is seldom ranked lower


@dataclass(frozen=True, eq=False)
class OptimalMeasurement:
    """A projective measurement, with an outcome for each eigenvalue of S in ascending order.

    Attributes
    ----------
    operator
        S, whose eigenvalues are the estimates of f.
    projectors
        One for each outcome. They add up to the identity.
    estimates
        The parameter's estimate after each outcome, in its unit.
    probabilities
        How likely each outcome is, given what is known.
    loss
        The expected variance of f after the measurement, which no other can better.
    prior_loss
        The variance of f before it.
    """

    operator: Matrices
    projectors: Matrices
    estimates: Array
    probabilities: Array
    loss: float
    prior_loss: float

    @property
    def gain(self) -> float:
        """The expected fall in loss."""
        return self.prior_loss - self.loss


def optimal_measurement(state: State, symmetry: Knowledge, **settings: Any) -> OptimalMeasurement:
    """Find the best measurement on one copy of a quantum state.

    Parameters
    ----------
    state
        A function of the unknown that gives the density matrix.
    symmetry
        The unknown's, with its prior. An `Estimator` in its place gives the best next measurement
        under its current posterior; `state` may then name nuisances too, which are averaged out.
    **settings
        Values for any other arguments of `state`.

    Returns
    -------
    The projectors, the estimate for each outcome, and the expected loss.

    Examples
    --------
    >>> from bluesky_symbayes import Weight
    >>> best = optimal_measurement(lambda share: np.diag([share, 1 - share]), Weight(0.1, 0.9))
    >>> best.projectors.real.diagonal(axis1=1, axis2=2).tolist()
    [[0.0, 1.0], [1.0, 0.0]]
    """
    return solve(moments(state, symmetry, **settings))


def measurement_loss(state: State, symmetry: Knowledge, measurement: Any, **settings: Any) -> float:
    """Work out the loss that a given measurement is expected to leave.

    Parameters
    ----------
    state, symmetry, **settings
        As for `optimal_measurement`.
    measurement
        A list of projectors, or of POVM elements, one for each outcome.

    Returns
    -------
    The expected variance of f after the measurement.
    """
    averaged = moments(state, symmetry, **settings)
    elements = measurement_elements(measurement, len(averaged.zeroth))
    probabilities = _expectations(elements, averaged.zeroth)
    possible = probabilities > _UNOCCUPIED
    gain = np.sum(_expectations(elements, averaged.first)[possible] ** 2 / probabilities[possible])
    return max(averaged.variance - float(gain), 0.0)


def solve(averaged: Moments) -> OptimalMeasurement:
    """In the eigenbasis of ρ₀ the equation is solved entry by entry.

    Where ρ₀ is singular, no state ever reaches its kernel and S is free there. We leave it at
    the mean of f: an outcome that cannot happen teaches nothing.
    """
    populations, basis = np.linalg.eigh(averaged.zeroth)
    first = basis.conj().T @ averaged.first @ basis
    pairs = populations[:, None] + populations
    centred = np.divide(2 * first, pairs, out=np.zeros_like(first), where=pairs > _UNOCCUPIED)
    gain = float(np.vdot(centred, first).real)  # Tr(Sρ₁) = Tr(ρ₀S²)
    centred = basis @ centred @ basis.conj().T

    shifts, vectors = np.linalg.eigh(centred)
    gaps = np.flatnonzero(np.diff(shifts) > _DEGENERATE * np.sqrt(averaged.variance)) + 1
    projectors = np.array([space @ space.conj().T for space in np.split(vectors, gaps, axis=1)])
    f = averaged.mean + np.array([group.mean() for group in np.split(shifts, gaps)])
    symmetry = averaged.symmetry
    f = np.clip(f, *sorted(symmetry.f(np.array([symmetry.low, symmetry.high]))))
    return OptimalMeasurement(
        operator=centred + averaged.mean * np.eye(len(centred)),
        projectors=projectors,
        estimates=np.asarray(symmetry.inverse(f), float),
        probabilities=np.maximum(_expectations(projectors, averaged.zeroth), 0),
        loss=max(averaged.variance - gain, 0.0),
        prior_loss=averaged.variance,
    )


def _expectations(elements: Matrices, matrix: Matrices) -> Array:
    return np.asarray(np.einsum("kij,ji->k", elements, matrix).real)


@dataclass(frozen=True, eq=False)
class OptimalProbe:
    """The best state of a family, and how to measure it.

    Attributes
    ----------
    settings
        The arguments that pick that state from the family.
    measurement
        The best measurement on it.
    """

    settings: dict[str, Any]
    measurement: OptimalMeasurement

    @property
    def loss(self) -> float:
        """The expected variance of f after that measurement."""
        return self.measurement.loss


def optimal_probe(
    family: State, symmetry: Knowledge, controls: Mapping[str, Range | Choice], trials: int = 128
) -> OptimalProbe:
    """Find the state, within a family, that leaves the least loss.

    Parameters
    ----------
    family
        A function of the unknown and the settings that gives the density matrix.
    symmetry
        As for `optimal_measurement`.
    controls
        A `Range` or a `Choice` for each setting.
    trials
        How many points, spread over the ranges, are tried for each combination of choices. The
        best few are then refined. Raise it for a loss with very many fringes.

    Returns
    -------
    The best settings, with their measurement and its loss.
    """
    for name, control in controls.items():
        if not isinstance(control, Range | Choice):
            raise ValueError(f"the control {name!r} must be a Range or a Choice, not {control!r}")
    if trials < 1:
        raise ValueError(f"trials must be at least 1, not {trials}")
    ranges = {name: c for name, c in controls.items() if isinstance(c, Range)}
    choices = {name: c.values for name, c in controls.items() if isinstance(c, Choice)}
    probes = [
        _search(family, symmetry, ranges, dict(zip(choices, chosen, strict=True)), trials)
        for chosen in product(*choices.values())
    ]
    return min(probes, key=lambda probe: probe.loss)


def _search(
    family: State,
    symmetry: Knowledge,
    ranges: Mapping[str, Range],
    chosen: dict[str, Any],
    trials: int,
) -> OptimalProbe:
    def probe(fractions: Array) -> OptimalProbe:
        settings = chosen | {
            name: float(span.at(fraction))
            for (name, span), fraction in zip(ranges.items(), fractions, strict=True)
        }
        return OptimalProbe(settings, optimal_measurement(family, symmetry, **settings))

    if not ranges:
        return probe(np.empty(0))
    points = qmc.Halton(len(ranges), scramble=False).random(trials)
    gains = np.array([probe(point).measurement.gain for point in points])
    scale = gains.max() or 1.0  # a narrow posterior's gain is far below the optimiser's tolerance
    refined = [
        minimize(
            lambda fractions: -probe(fractions).measurement.gain / scale,
            start,
            method="L-BFGS-B",
            bounds=[(0, 1)] * len(ranges),
            options={"eps": 1e-6},
        )
        for start in _peaks(points, gains)[:_STARTS]
    ]
    return probe(min(refined, key=lambda result: result.fun).x)


def _peaks(points: Array, gains: Array) -> Array:
    """The points that beat their nearest neighbours, best first."""
    count = min(2 * points.shape[1] + 1, len(points))
    neighbours = KDTree(points).query(points, k=range(1, count + 1))[1]
    peaks = np.flatnonzero(gains >= gains[neighbours].max(axis=1))
    return points[peaks[np.argsort(-gains[peaks])]]
