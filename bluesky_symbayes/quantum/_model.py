"""A state and a measurement as an ordinary `Model`, by Born's rule, with any basis as controls."""

from collections.abc import Callable, Mapping
from inspect import Parameter, Signature
from itertools import combinations
from typing import Any

import numpy as np

from ..inference import Categorical, Choice, Model, Range, Symmetry
from ._optimal import OptimalMeasurement
from ._states import (
    Matrices,
    State,
    density_matrices,
    measurement_elements,
    required_arguments,
)


def measurement_model(
    state: State,
    symmetry: Symmetry | Mapping[str, Symmetry],
    measurement: Any,
    controls: Mapping[str, Range | Choice] | None = None,
) -> Model:
    """Make the model whose outcome n has the probability Tr(Mₙ ρ).

    Parameters
    ----------
    state
        A function of the unknown, and of any controls by name, that gives the density matrix ρ.
        It need not broadcast.
    symmetry
        The unknown's. For several unknowns, a dict of their symmetries, the target first.
    measurement
        An `OptimalMeasurement`; a list of projectors or POVM elements Mₙ; a function of controls
        that gives such a list; or an `AnyBasis`, which brings its own controls.
    controls
        A `Range` or a `Choice` for each setting that `state` or `measurement` takes.

    Returns
    -------
    A `Model` with a categorical outcome. Matrices cannot be written as text, so a stored run of
    it is replayed with `model=`.
    """
    controls = {**(controls or {}), **getattr(measurement, "controls", {})}
    of_state = required_arguments(state)
    of_measurement = required_arguments(measurement) if callable(measurement) else []
    if not isinstance(symmetry, Mapping):
        unknowns = [name for name in of_state if name not in controls]
        if len(unknowns) != 1:
            raise ValueError(
                f"beside its controls, the state must take one unknown; it takes {unknowns}"
            )
        symmetry = {unknowns[0]: symmetry}
    fixed = None if callable(measurement) else measurement_elements(measurement)

    def elements_at(points: list[dict[str, Any]], dimension: int) -> Matrices:
        given = [measurement(**point) if fixed is None else fixed for point in points]
        checked = [measurement_elements(elements, dimension) for elements in given]
        if len({len(elements) for elements in checked}) > 1:
            raise ValueError("the measurement must have as many outcomes at every setting")
        return np.array(checked)

    def probabilities(**values: Any) -> Any:
        states = _on_grid(lambda points: density_matrices(state, points), of_state, values)
        elements = _on_grid(lambda p: elements_at(p, states.shape[-1]), of_measurement, values)
        born = np.einsum("...kij,...ji->k...", elements, states).real.clip(0)
        return list(born / born.sum(axis=0))

    names = dict.fromkeys(of_state + of_measurement)
    probabilities.__signature__ = Signature(  # type: ignore[attr-defined]
        [Parameter(name, Parameter.KEYWORD_ONLY) for name in names]
    )
    return Model(
        parameters=dict(symmetry),
        controls=controls,
        outcome=Categorical(probabilities),
        target=next(iter(symmetry)),
    )


def _on_grid(
    evaluate: Callable[[list[dict[str, Any]]], Matrices],
    names: list[str],
    values: Mapping[str, Any],
) -> Matrices:
    """Evaluate once at each distinct point of the named arrays, and keep their shape."""
    if not names:
        return np.asarray(evaluate([{}])[0])
    arrays = np.broadcast_arrays(*(values[name] for name in names))
    flat = {name: array.ravel() for name, array in zip(names, arrays, strict=True)}
    _, first, inverse = np.unique(
        np.column_stack(list(flat.values())), axis=0, return_index=True, return_inverse=True
    )
    distinct = evaluate([{name: column[i].item() for name, column in flat.items()} for i in first])
    return np.asarray(distinct[inverse.reshape(arrays[0].shape)])


class AnyBasis:
    """A projective measurement in any basis, for `measurement_model`.

    The basis is made by one rotation for each pair of levels j < k, with the angles `polar_j_k`
    and `azimuth_j_k`. For a qubit they are `polar` and `azimuth`, and outcome 0 is the state at
    those angles on the Bloch sphere.

    Parameters
    ----------
    dimension
        The number of levels.
    """

    def __init__(self, dimension: int = 2) -> None:
        if dimension < 2:
            raise ValueError(f"a basis has dimension 2 or more, not {dimension}")
        self.dimension = dimension
        self._pairs = {
            "" if dimension == 2 else f"_{j}_{k}": [j, k]
            for j, k in combinations(range(dimension), 2)
        }
        self.controls: dict[str, Range] = {}
        for pair in self._pairs:
            self.controls[f"polar{pair}"] = Range(0, np.pi, unit="rad")
            self.controls[f"azimuth{pair}"] = Range(-np.pi, np.pi, unit="rad")
        self.__signature__ = Signature(
            [Parameter(n, Parameter.KEYWORD_ONLY) for n in self.controls]
        )

    def __call__(self, **angles: float) -> Matrices:
        """The projectors at these angles."""
        basis = np.eye(self.dimension, dtype=complex)
        for pair, levels in self._pairs.items():
            rotation = _rotation(angles[f"polar{pair}"], angles[f"azimuth{pair}"])
            basis[:, levels] = basis[:, levels] @ rotation
        return np.asarray(np.einsum("ik,jk->kij", basis, basis.conj()))

    def settings(self, measurement: OptimalMeasurement) -> dict[str, float]:
        """Find the angles that carry out a measurement, with its outcomes in order.

        Parameters
        ----------
        measurement
            From `optimal_measurement`, in this basis's dimension.

        Returns
        -------
        Each control's setting, in radians.
        """
        if len(measurement.operator) != self.dimension:
            raise ValueError(
                f"the measurement has dimension {len(measurement.operator)}, "
                f"and this basis {self.dimension}"
            )
        basis = np.linalg.eigh(measurement.operator)[1].astype(complex)
        angles: dict[str, float] = {}
        for pair, (j, k) in self._pairs.items():  # undo the rotations: each clears one entry
            upper, lower = basis[j, j], basis[k, j]
            polar = 2 * np.arctan2(abs(lower), abs(upper))
            azimuth = np.angle(lower * upper.conjugate())
            angles |= {f"polar{pair}": float(polar), f"azimuth{pair}": float(azimuth)}
            basis[[j, k]] = _rotation(polar, azimuth).conj().T @ basis[[j, k]]
        return angles


def _rotation(polar: float, azimuth: float) -> Matrices:
    keep, turn = np.cos(polar / 2), np.exp(1j * azimuth) * np.sin(polar / 2)
    return np.array([[keep, -turn.conjugate()], [turn, keep]])
