"""What the built-in models share: arguments that are plain data, so that a run can store them."""

import functools
import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..inference import Choice, Model, Range

P = ParamSpec("P")
T = TypeVar("T")
Span = tuple[float, float]

BUILT_IN: dict[str, Callable[..., Model]] = {}
"""The only models that a stored run can name."""


def built_in(make: Callable[P, Model]) -> Callable[P, Model]:
    """Have the model carry its name and all of its arguments, defaults included."""

    @functools.wraps(make)
    def named(*args: P.args, **keywords: P.kwargs) -> Model:
        model = make(*args, **keywords)
        given = inspect.signature(make).bind(*args, **keywords)
        given.apply_defaults()
        model.name = make.__name__
        model.arguments = {name: _as_data(value) for name, value in given.arguments.items()}
        model.recipe = functools.partial(BUILT_IN[make.__name__], **model.arguments)
        return model

    BUILT_IN[make.__name__] = named
    return named


def _as_data(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(_as_data, value)) if isinstance(value, list | tuple) else value


def is_span(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def over(name: str, span: Any, kind: Callable[..., T], unit: str = "") -> T:
    """A symmetry or a `Range` from (low, high), with any refusal naming the argument."""
    if not is_span(span) or len(span) != 2:
        raise ValueError(f"{name} must be a range, (low, high), not {span!r}")
    try:
        return kind(*span, unit=unit)
    except ValueError as refusal:
        raise ValueError(f"{name}: {refusal}") from None


def number(name: str, value: Any, least: float = -np.inf, positive: bool = False) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and np.isfinite(float(value))):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if positive and value <= 0:
        raise ValueError(f"{name} must be above zero, not {value}")
    if value < least:
        raise ValueError(f"{name} must not be negative, but is {value}")
    return float(value)


def control(name: str, setting: Any, unit: str = "") -> Range | Choice:
    """A range to choose from, or one fixed setting."""
    if is_span(setting):
        return over(name, setting, Range, unit)
    return Choice(number(name, setting), unit=unit)
