"""Call a user's NumPy function: on arrays, and once on symbols, to find what it computes.

A symbol records each operator and NumPy function that is applied to it (NumPy's
`__array_ufunc__` and `__array_function__` protocols: NEP 13 and NEP 18).
"""

import math
from collections.abc import Callable
from functools import reduce
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._arrays import Values
from ._expression import Call, Expression, Word, apply, write
from ._text import TextFunction
from ._vocabulary import (
    DISTRIBUTION_DEFAULTS,
    DISTRIBUTIONS,
    FUNCTIONS,
    LOGICAL,
    OPERATORS,
    SYNONYMS,
    implementation,
)

# The relative difference within which a text and its function agree. They differ by rounding.
AGREEMENT = 1e-9

_BITWISE = {
    "invert": "logical_not",
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
    "bitwise_xor": "logical_xor",
}

# For these, booleans give what a user expects. A product of flags is their `and` either way.
_ON_BOOLEANS = {np.invert, np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.multiply}


def written_out(function: Callable[..., Any], values: Values) -> TextFunction:
    """The text of a function of the names in `values`, which agrees with it on those values.

    ValueError says what stands in the way.
    """
    arrays = {name: np.array(value) for name, value in values.items()}  # it may write to them
    symbols = {name: _Symbol(name, array.dtype == bool) for name, array in arrays.items()}
    try:
        with np.errstate(all="ignore"):
            expression = expression_of(function(**symbols))
            text = TextFunction(write(expression))
            if text.expression != expression:
                raise ValueError("it uses a name that means something else in a formula")
            expected = function(**{name: as_flag(array) for name, array in arrays.items()})
            agrees = _agree(text.evaluate(values), expected)
    except Exception as error:  # a user's function may raise anything when it meets a symbol
        raise ValueError(str(error) or type(error).__name__) from None
    if not agrees:
        raise ValueError("it gives other numbers than the operations that it was seen to do")
    return text


def _agree(found: Any, expected: Any) -> bool:
    if hasattr(found, "dist"):
        return _agree(list(found.args), _distribution(expected)[1])
    if isinstance(found, list):
        return all(_agree(*pair) for pair in zip(found, expected, strict=True))
    expected = np.asarray(expected, float)
    greatest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.allclose(found, expected, AGREEMENT, AGREEMENT * 1e-3 * greatest, equal_nan=True)


def expression_of(value: Any) -> Expression:
    """Of a symbol, a number, a word, a list of them, or a frozen `scipy.stats` distribution."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, _Symbol):
        return value.expression
    if isinstance(value, Real) and not math.isnan(value):
        return float(value)
    if isinstance(value, str):
        return Word(value)
    if isinstance(value, list | tuple):
        return apply("list", *map(expression_of, value))
    if not hasattr(value, "dist"):
        raise TypeError(f"a formula has no place for the {type(value).__name__} that it uses")
    law, arguments = _distribution(value)
    return apply(law, *map(expression_of, arguments))


def _distribution(frozen: Any) -> tuple[str, list[Any]]:
    """A frozen distribution's name in the vocabulary, and all of its arguments in order."""
    law = f"stats.{frozen.dist.name}"
    if law not in DISTRIBUTIONS or type(frozen.dist) is not type(implementation(law)):
        raise TypeError(f"the distribution {frozen.dist.name} is not one that a formula knows")
    keys = DISTRIBUTIONS[law]
    given = DISTRIBUTION_DEFAULTS | dict(zip(keys, frozen.args, strict=False)) | frozen.kwds
    return law, [given[key] for key in keys]


class _Symbol(NDArrayOperatorsMixin):
    """Stands for an array, and holds the expression that gives it."""

    def __init__(self, expression: Expression, is_flag: bool = False) -> None:
        self.expression, self.is_flag = expression, is_flag

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = SYNONYMS.get(ufunc.__name__, ufunc.__name__)
        options.pop("out", None)  # from `a += b`, after which `a` names the result
        if method != "__call__" or options:
            raise TypeError(f"it uses {ufunc.__name__} on whole arrays, or with options")
        if name in _BITWISE and all(map(_is_flag, inputs)):
            name = _BITWISE[name]
        if name in _REWRITTEN:
            return _REWRITTEN[name](*inputs)
        return _record(name, *inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function.__name__ in _REWRITTEN:
            return _REWRITTEN[function.__name__](*args, **options)
        if options:
            raise TypeError(f"it calls {function.__name__} with keywords")
        return _record(function.__name__, *args)

    def __getattr__(self, name: str) -> Any:
        # np.asarray wraps a symbol in an array of objects, on which np.exp calls a method `exp`.
        if name in FUNCTIONS and name != "clip":
            return lambda *others: _record(name, self, *others)
        raise AttributeError(f"it uses an array's {name}")

    def astype(self, kind: Any) -> "_Symbol":
        if np.dtype(kind) == bool:
            return _record("not_equal", self, 0)
        if np.dtype(kind) != float and not self.is_flag:
            raise TypeError(f"it converts to {np.dtype(kind)}")
        return _Symbol(self.expression)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return _clip(self, min, max)

    def __bool__(self) -> NoReturn:
        raise TypeError("it branches on a value; write np.where in place of `if`")

    def __float__(self) -> NoReturn:
        raise TypeError("it turns a value into plain floats, as math.exp or dtype=float does")


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_) or (isinstance(value, _Symbol) and value.is_flag)


def _record(operation: str, *inputs: Any) -> _Symbol:
    if operation not in OPERATORS and FUNCTIONS.get(operation) != len(inputs):
        raise TypeError(f"it calls {operation}, which is not one that a formula knows")
    expression = apply(operation, *map(expression_of, inputs))
    is_logical = isinstance(expression, Call) and expression.operation in LOGICAL
    return _Symbol(
        expression, is_logical or (operation == "multiply" and all(map(_is_flag, inputs)))
    )


def _clip(value: Any, a_min: Any = None, a_max: Any = None, **ends: Any) -> Any:
    low, high = ends.get("min", a_min), ends.get("max", a_max)
    value = value if low is None else _record("maximum", value, low)
    return value if high is None else _record("minimum", value, high)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    cases = reversed(list(zip(condlist, choicelist, strict=True)))
    return reduce(lambda otherwise, case: _record("where", *case, otherwise), cases, default)


# NumPy's functions that are simple to say in the vocabulary.
_REWRITTEN: dict[str, Callable[..., Any]] = {
    "positive": lambda value: value,
    "reciprocal": lambda value: 1 / value,
    "round": lambda value: _record("rint", value),
    "clip": _clip,
    "select": _select,
    "polyval": lambda terms, value: reduce(lambda total, term: total * value + term, terms),
    "stack": list,
    "broadcast_arrays": lambda *values: values,
    "zeros_like": lambda value, dtype=None: 0.0,
    "ones_like": lambda value, dtype=None: 1.0,
    "full_like": lambda value, fill_value, dtype=None: fill_value,
}


class Flag(np.ndarray):
    """A control's booleans, which count as 1 and 0 in arithmetic: `-on` works as well as `~on`.

    NumPy itself refuses to negate or subtract booleans, and takes their `exp` in half precision.
    """

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        plain = [np.asarray(value) if isinstance(value, Flag) else value for value in inputs]
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        elif method == "__call__" and ufunc not in _ON_BOOLEANS:
            plain = [value.astype(float) if _is_boolean(value) else value for value in plain]
        return as_flag(getattr(ufunc, method)(*plain, **options))

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self.item())  # one setting may be looked up in a dict


def as_flag(value: Any) -> Any:
    """NumPy's booleans as a `Flag`, and anything else as it is."""
    return np.asarray(value).view(Flag) if _is_boolean(value) else value


def _is_boolean(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.bool_) and value.dtype.kind == "b"
