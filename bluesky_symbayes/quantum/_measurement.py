"""The measurement of least loss, from the Lyapunov equation Sρ₀ + ρ₀S = 2ρ₁."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._matrices import Matrices, State, measurement_elements
from ._moments import Knowledge, Moments, moments

_UNOCCUPIED = 1e-12  # a population of ρ₀ that is rounding error
_DEGENERATE = 1e-7  # eigenvalues this close, in standard deviations of f, are one outcome


@dataclass(frozen=True, eq=False)
class OptimalMeasurement:
    """A projective measurement, with an outcome for each eigenvalue of S in ascending order."""

    operator: Matrices
    """S, whose eigenvalues are the estimates of f."""
    projectors: Matrices
    """One for each outcome. They add up to the identity."""
    estimates: NDArray[np.float64]
    """The parameter's estimate after each outcome."""
    probabilities: NDArray[np.float64]
    """How likely each outcome is, given what is known."""
    loss: float
    """The expected variance of f after the measurement, which no other can better."""
    prior_loss: float
    """The variance of f before it."""

    @property
    def gain(self) -> float:
        """The expected fall in loss."""
        return self.prior_loss - self.loss


def optimal_measurement(state: State, symmetry: Knowledge, **settings: Any) -> OptimalMeasurement:
    """The best measurement on one copy of the density matrix `state(theta)`.

    `symmetry` is the parameter's, with its prior. An `Estimator` in its place gives the best next
    measurement under its current posterior; `state` may then name nuisances too, which are
    averaged out. Keywords fix any other arguments of `state`.
    """
    return solve(moments(state, symmetry, **settings))


def measurement_loss(state: State, symmetry: Knowledge, measurement: Any, **settings: Any) -> float:
    """The expected loss after a given measurement: a list of projectors, or of POVM elements."""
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


def _expectations(elements: Matrices, matrix: Matrices) -> NDArray[np.float64]:
    return np.asarray(np.einsum("kij,ji->k", elements, matrix).real)
