"""A user's states and measurements, checked; and the state averaged over what is known.

Those averages are ρ₀ = ∫ p ρ dθ and ρ₁ = ∫ p ρ f dθ.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..inference import Array, Estimator, Symmetry

Matrices = NDArray[np.complex128]
State = Callable[..., ArrayLike]

TOLERANCE = 1e-7  # passes a state from a numerical integrator, or typed with eight digits
MAX_DIMENSION = 256  # eight qubits; every state is diagonalised, at a cost that goes as the cube

Knowledge = Symmetry | Estimator
"""A parameter's symmetry, with its prior; or an estimator, with its target's posterior."""

# Gauss–Legendre nodes are doubled until no entry of ρ₀ or ρ₁ changes by the first tolerance,
# which is that of the states themselves. A state or a prior with a step in it converges slowly,
# so the second is accepted at the last doubling.
_NODES = [32 * 2**doubling for doubling in range(8)]
_TOLERANCE, _LAST_TOLERANCE = 1e-7, 1e-3
_CHUNK = 64  # states held at a time: 67 MB at the greatest dimension


def required_arguments(function: Callable[..., Any]) -> list[str]:
    """The names of a function's arguments that have no default."""
    arguments = inspect.signature(function).parameters.values()
    starred = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return [a.name for a in arguments if a.default is a.empty and a.kind not in starred]


def density_matrices(state: State, points: Sequence[Mapping[str, Any]]) -> Matrices:
    """The state at each point, which maps its arguments to values. Shape (points, d, d)."""

    def refusal(index: int, reason: str) -> ValueError:
        at = ", ".join(f"{name}={value:.6g}" for name, value in points[index].items())
        return ValueError(f"the state at {at} is no density matrix: {reason}")

    matrices: list[Matrices] = []
    for index, point in enumerate(points):
        given = state(**point)
        try:
            matrix = np.asarray(given, dtype=complex)
        except (TypeError, ValueError):
            raise refusal(index, "it is not an array of numbers") from None
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            ket = ". For a ket, return np.outer(ket, ket.conj())" * (matrix.squeeze().ndim == 1)
            raise refusal(index, f"it is not square; its shape is {matrix.shape}{ket}")
        if len(matrix) > MAX_DIMENSION:
            raise ValueError(f"the state has dimension {len(matrix)}; the limit is {MAX_DIMENSION}")
        if matrices and matrix.shape != matrices[0].shape:
            raise refusal(index, f"its dimension changes from {len(matrices[0])} to {len(matrix)}")
        matrices.append(matrix)
    stack = np.array(matrices)
    if flaw := _flaw(stack, unit_trace=True):
        raise refusal(*flaw)
    return stack


def measurement_elements(measurement: Any, dimension: int | None = None) -> Matrices:
    """A measurement's positive operators, one for each outcome. Shape (outcomes, d, d)."""
    try:
        elements = np.asarray(getattr(measurement, "projectors", measurement), dtype=complex)
    except (TypeError, ValueError):
        elements = np.empty(0, complex)
    if elements.ndim != 3 or elements.shape[1] != elements.shape[2] or not elements.size:
        raise ValueError("a measurement is a list of square matrices, one for each outcome")
    if dimension not in (None, elements.shape[1]):
        raise ValueError(
            f"the measurement has dimension {elements.shape[1]}, and the state {dimension}"
        )
    if flaw := _flaw(elements, unit_trace=False):
        raise ValueError(f"element {flaw[0]} of the measurement is not allowed: {flaw[1]}")
    if np.abs(elements.sum(axis=0) - np.eye(elements.shape[1])).max() > TOLERANCE:
        raise ValueError("the elements of the measurement do not add up to the identity")
    return elements


def _flaw(stack: Matrices, unit_trace: bool) -> tuple[int, str] | None:
    """The first matrix that is not positive, or not normalised, with the reason."""
    for i in np.flatnonzero(~np.isfinite(stack).all(axis=(1, 2))):
        return int(i), "it has a NaN or infinite entry, where all must be finite"
    asymmetry = np.abs(stack - stack.conj().swapaxes(1, 2)).max(axis=(1, 2))
    for i in np.flatnonzero(asymmetry > TOLERANCE):
        return int(i), f"it is not Hermitian; it differs from its adjoint by {asymmetry[i]:.3g}"
    trace = np.trace(stack, axis1=1, axis2=2).real
    for i in np.flatnonzero(unit_trace & (np.abs(trace - 1) > TOLERANCE)):
        return int(i), f"its trace is {trace[i]:.9g}, not 1"
    least = np.linalg.eigvalsh(stack)[:, 0]
    for i in np.flatnonzero(least < -TOLERANCE):
        return int(i), f"it is not positive; it has the negative eigenvalue {least[i]:.3g}"
    return None


@dataclass(frozen=True)
class Moments:
    """ρ₁ is taken about the mean of f, so that a narrow posterior loses no digits."""

    symmetry: Symmetry
    mean: float
    variance: float
    zeroth: Matrices
    first: Matrices


def moments(state: State, knowledge: Knowledge, **settings: Any) -> Moments:
    """`settings` fix those arguments of `state` that are not unknown."""
    unknowns = [name for name in required_arguments(state) if name not in settings]
    if isinstance(knowledge, Estimator):
        return _over_posterior(state, knowledge, unknowns, settings)
    if not hasattr(knowledge, "quadrature"):
        raise ValueError(
            f"give a symmetry, such as Scale(0.1, 10), or an Estimator, not {knowledge!r}"
        )
    if len(unknowns) != 1:
        raise ValueError(f"the state must take one unknown parameter; it takes {unknowns}")
    previous, change = None, np.inf
    for nodes in _NODES:
        theta, weights = knowledge.quadrature(nodes)
        found = _average(state, knowledge, theta, weights, {unknowns[0]: theta}, settings)
        if previous is not None:
            change = max(
                np.abs(found.zeroth - previous.zeroth).max(),
                np.abs(found.first - previous.first).max() / np.sqrt(found.variance),
            )
            if change < _TOLERANCE:
                break
        previous = found
    if change > _LAST_TOLERANCE:
        raise ValueError(
            f"the state changes too fast with {unknowns[0]} to average on {_NODES[-1]} nodes; "
            "narrow the range"
        )
    return found


def _over_posterior(
    state: State, estimator: Estimator, unknowns: list[str], settings: Mapping[str, Any]
) -> Moments:
    model, posterior = estimator.model, estimator.posterior
    if model.target not in model.parameters:
        raise ValueError(f"the target must be a parameter, which {model.target} is not")
    kept = posterior.weights > 1e-12
    theta = posterior.values[model.target][kept]
    if set(unknowns) <= posterior.values.keys():
        columns = {name: posterior.values[name][kept] for name in unknowns}
    elif len(unknowns) == 1:
        columns = {unknowns[0]: theta}
    else:
        raise ValueError(
            f"the state takes {unknowns}, but the model's parameters are {list(model.parameters)}"
        )
    symmetry = model.parameters[model.target]
    return _average(state, symmetry, theta, posterior.weights[kept], columns, settings)


def _average(
    state: State,
    symmetry: Symmetry,
    theta: Array,
    weights: Array,
    columns: Mapping[str, Array],
    settings: Mapping[str, Any],
) -> Moments:
    if symmetry.period is not None:
        raise ValueError(
            "a phase has no symmetry function, so the Lyapunov equation does not apply to it. "
            "Where it is known to well within a turn, give it as a Location."
        )
    weights = weights / weights.sum()
    f = np.asarray(symmetry.f(theta), float)
    mean = float(weights @ f)
    factors = np.stack([weights, weights * (f - mean)])
    sums: list[Matrices] = []
    for start in range(0, len(theta), _CHUNK):
        nodes = range(start, min(start + _CHUNK, len(theta)))
        points = [
            {name: column[i] for name, column in columns.items()} | {**settings} for i in nodes
        ]
        part = np.tensordot(factors[:, nodes], density_matrices(state, points), axes=1)
        if sums and part.shape != sums[0].shape:
            raise ValueError("the state is no density matrix: its dimension changes")
        sums = [part + sum(sums)]
    zeroth, first = (sums[0] + sums[0].conj().swapaxes(1, 2)) / 2
    return Moments(symmetry, mean, float(weights @ (f - mean) ** 2), zeroth, first)
