"""A built-in model is a function from plain arguments to a description, as a file would hold it.

The checks on those arguments are here too. Each refusal starts with the argument's name.
"""

import functools
import inspect
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._experiments import Conventions
from ..inference._formulas import Formula, finite_number, suggestion
from ..inference._model import Choice, Model, Range
from ..inference._tables import Description, DescriptionError, table
from ._description import Outline, as_lists, read_written_out

T = TypeVar("T")
Span = tuple[float, float]
BuiltIn = Callable[..., Model]

# Every built-in model takes this argument, beside its own.
_BAD_SHOTS = inspect.Parameter(
    "bad_shots", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Span | float | None
)
_BAD_SHOTS_ENTRY = """
bad_shots
    The share of exposures that say nothing, such as 0.03, or a range to infer it from.

Returns
"""


class ModelConventions(Conventions):
    """The built-in models of a kind of experiment."""

    module = "_model"
    models: tuple[BuiltIn, ...] = ()  # the first is meant where the user names none


def built_in(describe: Callable[..., Description], base: BuiltIn | None = None) -> BuiltIn:
    """Make the model of a description, which then carries its name and all of its arguments.

    A curve passes the keywords that are not its own on to its `base`.
    """
    name, own = describe.__name__, inspect.signature(describe)
    signature = own.replace(
        parameters=sorted([*own.parameters.values(), _BAD_SHOTS], key=lambda each: each.kind)
    )

    @functools.wraps(describe)
    def make(*args: Any, **keywords: Any) -> Model:
        for keyword in keywords.keys() - (known := _argument_names(make)):
            hint = suggestion(keyword, known)
            raise TypeError(f"{name}() got an unexpected keyword argument {keyword!r}{hint}")
        signature.bind(*args, **keywords)  # any other wrong call is a TypeError too
        try:
            return outline_built_in(
                make, signature.bind_partial(*args).arguments | keywords
            ).build()
        except DescriptionError as refusal:
            argument = refusal.key.rpartition(".")[2]
            named = argument in known and not refusal.message.startswith(argument)
            raise ValueError(f"{argument}: " * named + refusal.message) from None

    make.__signature__ = signature.replace(return_annotation="Model")  # type: ignore[attr-defined]
    make.__doc__ = (inspect.getdoc(describe) or "").replace("\n\nReturns\n", _BAD_SHOTS_ENTRY)
    make.base = base  # type: ignore[attr-defined]
    return make


def curve_on(base: BuiltIn) -> Callable[[Callable[..., Description]], BuiltIn]:
    """`built_in`, for a curve on another built-in model."""
    return lambda describe: built_in(describe, base)


def outline_built_in(make: BuiltIn, arguments: Mapping[str, Any], key: str = "model") -> Outline:
    """Check the arguments of a built-in model. A refusal names one of them, under `key`."""
    describe = inspect.unwrap(make)
    known = _argument_names(make)
    table(key, arguments, known)
    own = dict(arguments)
    share = {"bad_shots": own.pop("bad_shots", None)}
    try:
        outline = read_written_out(key, describe(**own) | share, lambda _, base: base)
    except (ValueError, OverflowError) as error:
        # A refusal starts with the argument's name, unless a nested model made that its key.
        message = getattr(error, "message", str(error))
        names = (re.split(r"\W", message)[0], getattr(error, "key", "").rpartition(".")[2])
        for argument in filter(known.__contains__, names):
            message = message.removeprefix(f"{argument}: ")
            raise DescriptionError(f"{key}.{argument}", message) from None
        raise DescriptionError(key, message) from None

    def build() -> Model:
        model = outline.build()
        inherited = {}
        if curve := model.curve:
            inherited = {k: v for k, v in curve.base.arguments.items() if k != curve.parameter}
        every = _as_tuples(_defaults(make) | inherited | as_lists(arguments))
        for advice in () if model.curve else model.advice:
            warnings.warn(advice, stacklevel=3)
        model = model._copy_with(name=make.__name__, recipe=functools.partial(make, **every))
        return model.replace(bad_shots=model.bad_shots)

    return replace(outline, build=build)


def _defaults(make: BuiltIn) -> dict[str, Any]:
    arguments = inspect.signature(make).parameters.values()
    return {each.name: each.default for each in arguments if each.kind != each.VAR_KEYWORD}


def _argument_names(make: Any) -> list[str]:
    return [*_defaults(make) | (_defaults(make.base) if make.base else {})]


def _as_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_tuples(item) for key, item in value.items()}
    return tuple(map(_as_tuples, value)) if isinstance(value, list | tuple) else value


def is_span(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def over(name: str, span: Any, kind: Callable[..., T], unit: str = "") -> T:
    """A symmetry or a `Range` from (low, high)."""
    if not is_span(span) or len(span) != 2:
        raise ValueError(f"{name} must be a range, (low, high), not {span!r}")
    try:
        return kind(*span, unit=unit)
    except ValueError as refusal:
        raise ValueError(f"{name}: {refusal}") from None


def number(name: str, value: Any, least: float = -np.inf, positive: bool = False) -> float:
    if isinstance(value, bool):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    value = finite_number(name, value)
    if positive and value <= 0:
        raise ValueError(f"{name} must be above zero, not {value:g}")
    if value < least:
        raise ValueError(f"{name} must not be negative, but is {value:g}")
    return float(value)


def control(name: str, setting: Any, unit: str = "") -> Range | Choice:
    """A range to choose from, or one fixed setting."""
    if is_span(setting):
        return over(name, setting, Range, unit)
    return Choice(number(name, setting), unit=unit)


def formula(text: str, **parts: Any) -> Formula:
    """The text, with each of these names replaced by a number or by another formula."""
    return Formula("the formula", text).substituted({k: Formula(k, v) for k, v in parts.items()})


def typical(parameters: dict[str, Any], **usual: float) -> dict[str, float]:
    """Each parameter's usual value where its range holds that, and otherwise the middle."""
    return {
        name: usual[name]
        if symmetry.low < usual.get(name, np.nan) < symmetry.high
        else float(symmetry.quantile(0.5))
        for name, symmetry in parameters.items()
    }
