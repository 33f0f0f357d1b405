"""A formula as a tree of operations: how one is made, written as text, and rearranged."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ._vocabulary import (
    CONSTANTS,
    DISTRIBUTION_DEFAULTS,
    DISTRIBUTIONS,
    OPERATORS,
    implementation,
)

# Limits on a formula. They are far above any in a paper, and keep a damaged or hostile one from
# costing more than a moment, or exhausting Python's stack.
MAX_LENGTH = 20_000  # characters
MAX_DEPTH = 100  # operations or brackets within one another; each term of a sum adds one
MAX_EXPONENT = 1000  # of a constant power: 2.04 to this power already overflows

_NEUTRAL = {"add": 0.0, "subtract": 0.0, "multiply": 1.0, "divide": 1.0, "power": 1.0}
_TIGHTEST = 9  # how a name, a number or a call binds


@dataclass(frozen=True)
class Word:
    """The name of a setting, in quotes, with which a control is compared."""

    text: str


@dataclass(frozen=True)
class Call:
    """An operation of the vocabulary, or "list", on its arguments. Make one with `apply`."""

    operation: str
    arguments: tuple["Expression", ...]
    depth: int = field(compare=False)
    size: int = field(compare=False)


Expression = float | str | Word | Call
"""A `str` is the name of a parameter or a control."""


def apply(operation: str, *arguments: Expression) -> Expression:
    """The operation on the arguments, worked out already where they are all numbers."""
    _check_arguments(operation, arguments)
    if operation == "square":
        return apply("power", arguments[0], 2.0)
    if operation in _NEUTRAL and arguments[1] == _NEUTRAL[operation]:
        return arguments[0]
    if operation in ("add", "multiply") and arguments[0] == _NEUTRAL[operation]:
        return arguments[1]
    calls = [argument for argument in arguments if isinstance(argument, Call)]
    depth = 1 + max((call.depth for call in calls), default=0)
    size = 1 + len(arguments) + sum(call.size - 1 for call in calls)
    if depth > MAX_DEPTH:
        raise ValueError(f"operations are nested past the limit of {MAX_DEPTH}")
    if size > MAX_LENGTH:
        raise ValueError(f"it is longer than the limit of {MAX_LENGTH:,} characters")
    return _folded(Call(operation, arguments, depth, size))


def kind_of(expression: Expression) -> str:
    """What it gives: a "number", a "word", a "list" or a "frozen distribution"."""
    if not isinstance(expression, Call):
        return "word" if isinstance(expression, Word) else "number"
    if expression.operation in DISTRIBUTIONS:
        return "frozen distribution"
    return "list" if expression.operation == "list" else "number"


def is_number(expression: Expression) -> bool:
    return kind_of(expression) == "number"


def parts(expression: Expression) -> Iterator[Expression]:
    """The expression and everything within it, from left to right."""
    waiting = [expression]
    while waiting:
        yield (part := waiting.pop())
        if isinstance(part, Call):
            waiting += reversed(part.arguments)


def names_in(expression: Expression) -> tuple[str, ...]:
    """Each name once, in the order in which they are written."""
    return tuple(dict.fromkeys(part for part in parts(expression) if isinstance(part, str)))


def compared_word(expression: Expression) -> tuple[str, str] | None:
    """The control and the word, if this is a comparison such as `coil == "large"`."""
    match expression:
        case Call(arguments=(str(name), Word(text)) | (Word(text), str(name))):
            return name, text
    return None


def word_by_word(expression: Expression, words: Mapping[str, Collection[str]]) -> Expression:
    """With each comparison of two names whose settings are `words` made of `compared_word`s."""
    match expression:
        case Call("equal" | "not_equal" as operation, (str(one), str(other))) if (
            one in words and other in words
        ):
            same: Expression = 0.0
            for word in map(Word, words[one]):
                both = apply("multiply", apply("equal", one, word), apply("equal", other, word))
                same = apply("add", same, both)
            return apply(operation, same, 1.0)
        case Call(operation, arguments):
            return apply(operation, *(word_by_word(argument, words) for argument in arguments))
    return expression


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    """The expression with some of its names replaced, all at once."""
    if isinstance(expression, Call):
        arguments = (substitute(argument, replacements) for argument in expression.arguments)
        return apply(expression.operation, *arguments)
    return replacements.get(expression, expression) if isinstance(expression, str) else expression


def solve(expression: Expression, name: str, result: Expression) -> Expression | None:
    """What `name` is when `expression` equals `result`, or None if undoing each step fails.

    The expression must be monotonic in the name, and a power is undone for a positive base.
    """
    while isinstance(expression, Call):
        holds = [name in names_in(argument) for argument in expression.arguments]
        if sum(holds) != 1:
            return None
        match expression.operation, expression.arguments, holds[0]:
            case ("add", (inner, other), True) | ("add", (other, inner), False):
                result = apply("subtract", result, other)
            case ("multiply", (inner, other), True) | ("multiply", (other, inner), False):
                result = apply("divide", result, other)
            case "subtract", (inner, other), True:
                result = apply("add", result, other)
            case "divide", (inner, other), True:
                result = apply("multiply", result, other)
            case "subtract" | "divide", (other, inner), False:
                result = apply(expression.operation, other, result)
            case "power", (inner, other), True:
                result = apply("power", result, apply("divide", 1.0, other))
            case "negative" | "exp" | "log" | "sqrt", (inner,), _:
                undo = {"negative": "negative", "exp": "log", "log": "exp", "sqrt": "square"}
                result = apply(undo[expression.operation], result)
            case _:
                return None
        expression = inner
    return result if expression == name else None


def write(expression: Expression, binding: int = 0) -> str:
    """Text that is read back as the same tree; in brackets if it binds less than `binding`."""
    text, own = _written(expression)
    return f"({text})" if own < binding else text


def _written(expression: Expression) -> tuple[str, int]:
    if isinstance(expression, str):
        return expression, _TIGHTEST
    if isinstance(expression, Word):
        return repr(expression.text), _TIGHTEST
    if not isinstance(expression, Call):
        digits = "pi" if abs(expression) == CONSTANTS["pi"] else repr(abs(expression))
        digits = digits.removesuffix(".0")
        return (f"-{digits}", OPERATORS["negative"][1]) if expression < 0 else (digits, _TIGHTEST)
    operation, arguments = expression.operation, expression.arguments
    if operation in OPERATORS:
        symbol, binding = OPERATORS[operation]
        if len(arguments) == 1:
            return f"{symbol}{' ' * symbol.isalpha()}{write(arguments[0], binding)}", binding
        if operation == "power":  # which alone groups from the right
            return f"{write(arguments[0], binding + 1)}**{write(arguments[1], binding)}", binding
        left = write(arguments[0], binding + (binding == OPERATORS["less"][1]))
        return f"{left} {symbol} {write(arguments[1], binding + 1)}", binding
    texts = [write(argument) for argument in arguments]
    if operation == "list":
        return f"[{', '.join(texts)}]", _TIGHTEST
    if operation in DISTRIBUTIONS:
        texts = [
            f"{key}={text}" if key in DISTRIBUTION_DEFAULTS else text
            for key, text, value in zip(DISTRIBUTIONS[operation], texts, arguments, strict=True)
            if value != DISTRIBUTION_DEFAULTS.get(key)
        ]
    return f"{operation}({', '.join(texts)})", _TIGHTEST


def _check_arguments(operation: str, arguments: tuple[Expression, ...]) -> None:
    if operation == "interp":
        _check_table(*arguments[1:])
        arguments = arguments[:1]
    if operation in ("equal", "not_equal") and {type(a) for a in arguments} == {str, Word}:
        return
    for argument in arguments:
        if isinstance(argument, Word):
            raise ValueError("a word in quotes can only be compared with a control, by == or !=")
        if not is_number(argument):
            raise ValueError("a list or a distribution can only be the whole formula")
    exponent = arguments[-1] if operation == "power" else None
    if isinstance(exponent, float) and abs(exponent) > MAX_EXPONENT:
        raise ValueError(f"the exponent {exponent:g} is past the limit of {MAX_EXPONENT}")


def _check_table(*columns: Expression) -> None:
    places, heights = (
        [entry if isinstance(entry, float) else math.nan for entry in column.arguments]
        if isinstance(column, Call) and column.operation == "list"
        else []
        for column in columns
    )
    if not (0 < len(places) == len(heights) and np.isfinite(places + heights).all()):
        raise ValueError("interp takes a value and two lists of numbers, of equal length")
    if (np.diff(places) < 0).any():
        raise ValueError("the first list of interp must rise")


def _folded(call: Call) -> Expression:
    """The value of a call on numbers; any other call as it is."""
    numbers = [table(a) if isinstance(a, Call) and not is_number(a) else a for a in call.arguments]
    if not (is_number(call) and all(isinstance(number, float | np.ndarray) for number in numbers)):
        return call
    with np.errstate(all="ignore"):
        value = float(implementation(call.operation)(*numbers))
    if not (math.isfinite(value) or (call.operation == "negative" and math.isinf(value))):
        raise ValueError(f"{write(call)} is not a finite number")
    return value


def table(column: Call) -> np.ndarray:
    """A list of numbers as an array."""
    return np.array(column.arguments, float)
