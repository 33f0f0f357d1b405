"""Validate a model's formulas, on points that are spread over its ranges."""

from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Array, Values
from .._formulas import Formula
from ._controls import Choice, Control
from ._symmetries import Symmetry

# Multiples of these, modulo 1, fill a cube evenly (a Kronecker sequence, after Richtmyer).
_ROOTS = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71])
LEAST_SHARE = 1e-12  # of bad shots: a product of many such must not underflow


def checked_share(bad_shots: Any) -> float | tuple[float, float] | None:
    """A model's `bad_shots` as a number or a pair. No share, or one of zero, gives None."""
    ends = np.ravel(np.array(bad_shots, object)).tolist()
    numbers = all(isinstance(end, Real) and not isinstance(end, bool) for end in ends)
    if bad_shots is None or (numbers and ends == [0] and not np.ndim(bad_shots)):
        return None
    if numbers and all(LEAST_SHARE <= end <= 1 - LEAST_SHARE for end in ends):
        if not np.ndim(bad_shots):
            return float(ends[0])
        if len(ends) == 2 and ends[0] < ends[1]:
            return float(ends[0]), float(ends[1])
    raise ValueError(
        "bad_shots is a share of the exposures, such as 0.03 for 3%, or a rising range strictly "
        f"between 0 and 1 to infer it from, such as (0.001, 0.3); not {bad_shots!r}"
    )


def spread(size: int, axis: int) -> Array:
    """Fractions that fill 0 to 1 evenly, in an order unlike that of any other axis."""
    return (0.5 + np.arange(1, size + 1) * (_ROOTS[axis % len(_ROOTS)] + axis / 997)) % 1


def sample_points(
    parameters: Mapping[str, Symmetry], controls: Mapping[str, Control], noises: Iterable[str] = ()
) -> dict[str, Any]:
    """Parameters and latent noises along a row and controls down a column, corners included."""

    def with_ends(size: int, axis: int) -> Array:
        return np.r_[spread(size, axis), (np.arange(size // 2) >> axis % 5) & 1]

    values = {
        # The posterior has no node at the very end of a range, so a function may fail there.
        name: symmetry.at(symmetry.span * with_ends(64, axis).clip(1e-6, 1 - 1e-6))
        for axis, (name, symmetry) in enumerate(parameters.items())
    }
    values |= {name: 8 * with_ends(64, len(values) + k) - 4 for k, name in enumerate(noises)}
    for axis, (name, control) in enumerate(controls.items()):
        values[name] = control.at(with_ends(18, axis))[:, None]
    return values


def validated(
    formula: Formula,
    parameters: Mapping[str, Symmetry],
    controls: Mapping[str, Control],
    noises: Iterable[str] = (),
) -> Formula:
    """The formula as a model evaluates it, once it is known to work on these quantities."""
    values = sample_points(parameters, controls, noises)
    formula = formula.written_out(values, _words(controls))
    check_names(formula, parameters, controls, noises)
    if parameters and not formula.written:  # one of the controls alone gets single settings
        with np.errstate(all="ignore"):
            _check_broadcasts(formula, values)
    return formula


def with_text(formula: Formula, controls: Mapping[str, Control]) -> Formula:
    """A formula of these controls alone, written out if it can be."""
    return formula.written_out(sample_points({}, controls), _words(controls))


def check_names(
    formula: Formula,
    parameters: Collection[str],
    controls: Mapping[str, Control],
    noises: Iterable[str] = (),
) -> None:
    """Refuse a formula that names anything else, or a word that its control never is."""
    kind = "neither a parameter nor a control" if controls else "not a parameter"
    formula.check_names([*parameters, *controls, *noises], kind if parameters else "not a control")
    formula.check_words(_words(controls))


def _words(controls: Mapping[str, Control]) -> dict[str, tuple[str, ...]]:
    choices = {name: c for name, c in controls.items() if isinstance(c, Choice)}
    return {name: choice.values for name, choice in choices.items() if choice.dtype.kind == "U"}


def monotonic_source(formula: Formula, parameters: Mapping[str, Symmetry]) -> str | None:
    """The one parameter of which a formula is a monotonic function, if there is one."""
    used = [name for name in parameters if name in formula.names or formula.takes_all]
    if len(used) != 1 or (symmetry := parameters[used[0]]).period:
        return None
    values = symmetry.at(symmetry.span * np.linspace(1e-6, 1 - 1e-6, 1001))
    steps = np.diff(np.broadcast_to(formula({used[0]: values}), values.shape).astype(float))
    return used[0] if (steps > 0).all() or (steps < 0).all() else None


def _check_broadcasts(formula: Formula, values: Values) -> None:
    """Refuse a function that gives one thing for arrays and another for their elements."""
    shape = np.broadcast_shapes(*map(np.shape, values.values()))
    index = (3, 5)[-len(shape) :]
    point = {name: np.broadcast_to(value, shape)[index] for name, value in values.items()}
    alone = _numbers(formula(point))  # an error here is the function's own, and says so best
    advice = (
        "Write it with NumPy: np.exp for math.exp, np.where for if, and no sum over its inputs."
    )
    try:
        together = [
            np.broadcast_to(part, shape)[index] for part in _numbers(formula(values), alone)
        ]
        same = np.allclose(together, alone, rtol=1e-6, atol=1e-12, equal_nan=True)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(f"{formula.role} does not broadcast ({error}). {advice}") from error
    if not same:
        raise ValueError(f"{formula.role} does not broadcast: it mixes up array elements. {advice}")


def _numbers(result: Any, like: list[Any] | None = None) -> list[Any]:
    """What a function returned: a distribution's arguments, a list's items, or the one number."""
    if hasattr(result, "dist"):
        return [*result.args, *result.kwds.values()]
    if not isinstance(result, list | tuple | np.ndarray | np.generic | float | int):
        return []  # the outcome says what it wanted
    several = np.ndim(result) > 0 if like is None else len(like) > 1
    return list(result) if several and isinstance(result, Iterable) else [result]
