"""What the parts of a model share as they write and read their tables in its description.

Every refusal starts with the key at fault.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from .._text import unknown_key
from ._formulas import Formula

Description = dict[str, Any]

MAX_NESTING = 8  # of models in models, or laws in laws; real ones reach 3


class Unwritable(Exception):
    """A part of a model is code that no text can stand for."""


class DescriptionError(ValueError):
    """A mistake in a model's description, under `key`, such as "model.controls.wait"."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(key, message)
        self.key, self.message = key, message

    def __str__(self) -> str:
        return f"{self.key}: {self.message}"


@contextmanager
def under(key: str) -> Iterator[None]:
    """Have a refusal name this key, unless it names a deeper one."""
    try:
        yield
    except DescriptionError:
        raise
    except (ValueError, TypeError, OverflowError) as refusal:
        raise DescriptionError(key, str(refusal)) from None


def table(key: str, given: Any, known: Collection[str] | None = None) -> dict[str, Any]:
    """A table with only the `known` keys. JSON's null is the same as no key."""
    if not isinstance(given, Mapping):
        raise DescriptionError(key, f"must be a table, {{ … }}, not {given!r}")
    for name in given:
        if not isinstance(name, str) or (known is not None and name not in known):
            raise DescriptionError(f"{key}.{name}", unknown_key(str(name), known or ()))
    return {name: value for name, value in given.items() if value is not None}


def of_type(key: str, value: Any, kind: Any, described: str) -> Any:
    if not isinstance(value, kind):
        raise DescriptionError(key, f"must be {described}, not {value!r}")
    return value


def in_order(entries: Mapping[str, Any], order: Collection[str]) -> dict[str, Any]:
    """With the names in `order` first. Some databases sort a table's keys."""
    return {name: entries[name] for name in (*order, *entries) if name in entries}


def kind_key(key: str, given: Any, kinds: Collection[str], example: str) -> str:
    """The one key that says which kind of thing a table describes."""
    of_type(key, given, Mapping, f"a table, such as {example}")
    found = [kind for kind in kinds if given.get(kind) is not None]
    if not found:
        table(key, given, [*kinds, "unit", "prior", "systematic", "log"])  # likely a misspelling
    if len(found) != 1:
        raise DescriptionError(key, f"give just one of {', '.join(kinds)}")
    return found[0]


def options_table(key: str, given: Any, known: Collection[str]) -> dict[str, Any]:
    options = table(key, given, known)
    of_type(f"{key}.unit", options.get("unit", ""), str, "text in quotes")
    of_type(f"{key}.log", options.get("log", False), bool, "true or false")
    return options


def range_ends(key: str, given: Any) -> tuple[Any, Any]:
    if not (isinstance(given, list | tuple) and len(given) == 2):
        raise DescriptionError(key, f"must be a range, [low, high], not {given!r}")
    return given[0], given[1]


def needed(key: str, entries: dict[str, Any], name: str) -> Any:
    if name not in entries:
        raise DescriptionError(f"{key}.{name}", "missing")
    return entries.pop(name)


def is_users_class(kind: type) -> bool:
    """Whether a class is defined outside this package, so that no description can name it."""
    return not kind.__module__.startswith(f"{__package__}.")


def describe_formula(formula: Formula) -> str | float:
    if formula.written is None:
        raise Unwritable(f"{formula.role} cannot be written as text: {formula.obstacle}")
    if not (isinstance(number := formula.written.expression, float) and math.isfinite(number)):
        return formula.written.text
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
