"""A formula of a model: text, a function or a number, evaluated on the quantities that it names."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Array, Values
from ._expression import Expression, compared_word, is_number, kind_of, parts, substitute, write
from ._text import TextFunction, located
from ._tracing import as_flag, expression_of, written_out
from ._vocabulary import CONSTANTS, suggestion

FormulaLike = Callable[..., Any] | str | float
"""What a user may give as a formula. A list of texts and numbers is one too."""


class Formula:
    """One formula, with the `role` that messages call it by, such as "the Poisson mean".

    Attributes
    ----------
    function
        What it was made from, as a function that is called by keyword.
    written
        The `TextFunction` that is evaluated. It is None for a function that has not been written
        out, and then `obstacle` may say why not.
    names, required
        The quantities that it takes, and those of them that have no default.
    takes_all
        Whether it takes every quantity, whatever its name.
    """

    def __init__(self, role: str, source: "FormulaLike | Formula") -> None:
        self.role, self.obstacle = role, "it has not been written out"
        self.function: Callable[..., Any]
        self.written: TextFunction | None
        if isinstance(source, Formula):
            self.function, self.written = source.function, source.written
            self.obstacle = source.obstacle
        else:
            self.function = source if callable(source) else _read(role, source)
            self.written = self.function if isinstance(self.function, TextFunction) else None
        self._read_names()

    def __repr__(self) -> str:
        return repr(self.written or self.function)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Formula, (self.role, self.written or self.function)  # text where it can: no code

    def __call__(self, values: Values) -> Any:
        if self.written is not None:
            return self.written.evaluate(values)
        names = values if self.takes_all else self.names
        return self.function(**{name: as_flag(values[name]) for name in names if name in values})

    @property
    def text(self) -> str | None:
        return self.written.text if self.written else None

    def written_out(self, values: Values, words: Mapping[str, Collection[str]]) -> "Formula":
        """A formula that is evaluated from text, if text can say what this one does.

        `values` holds every quantity that it will be given, with trial values on which the text
        must agree with the function. `words` is as for `check_words`.
        """
        formula = Formula(self.role, self.function)
        if formula.written is None:
            given = {k: v for k, v in values.items() if formula.takes_all or k in formula.names}
            try:
                formula.written = written_out(formula.function, given)
                formula.check_words(words)  # a function may serve other settings too; text may not
            except ValueError as obstacle:
                formula.written, formula.obstacle = None, str(obstacle)
            formula._read_names()
        return formula

    def substituted(self, replacements: Mapping[str, "Formula"]) -> "Formula":
        """The formula with some of its quantities given by other formulas."""
        used = {k: new for k, new in replacements.items() if self.takes_all or k in self.names}
        if not used:
            return self
        expressions = {name: new.written.expression for name, new in used.items() if new.written}
        if self.written and len(expressions) == len(used):
            try:
                return Formula(self.role, write(substitute(self.written.expression, expressions)))
            except ValueError:  # too long for text, so it stays a function
                pass
        return Formula(self.role, _Composition(self, used))

    def check_names(self, known: Collection[str], kind: str) -> None:
        """Refuse a name that is not `known`; `kind` says what it then is, as "not a control"."""
        text = self.function if isinstance(self.function, TextFunction) else None
        for name in self.required:
            if name not in known:
                place = f", {located(text.text, text.places[name])}" if text else ""
                hint = suggestion(name, [*known, *CONSTANTS])
                raise ValueError(
                    f"{self.role} takes {name!r}, which is {kind}: {list(known)}{place}{hint}"
                )
        for name in text.places.keys() & CONSTANTS.keys() & set(known) if text else ():
            raise ValueError(f"in {self.role}, {name} is the constant: rename the model's {name}")

    def check_gives(self, kind: str) -> None:
        """Refuse a text that does not give this: a number, a list or a frozen distribution."""
        if self.written and kind_of(self.written.expression) != kind:
            raise ValueError(f"{self.role} must give a {kind}, which {self.text} does not")

    def check_words(self, words: Mapping[str, Collection[str]]) -> None:
        """Refuse a comparison that can never hold, and a sum with a control whose settings are
        words. `words` holds the settings of each such control."""
        found: list[Expression] = list(parts(self.written.expression)) if self.written else []
        for name, word in filter(None, map(compared_word, found)):
            if word not in words.get(name, ()):
                hint = suggestion(word, words.get(name, ()))
                raise ValueError(
                    f"{self.role} compares {name} with {word!r}, which it never is{hint}"
                )
            found.remove(name)
        for name in words:
            if name in found:
                raise ValueError(
                    f"{self.role} takes {name} for a number, but its settings are words: "
                    f"write {name} == {next(iter(words[name]))!r}"
                )

    def refusal(self, values: Values, result: Any, allowed: Any, rule: str) -> ValueError:
        """Names the first place at which `allowed` is false."""
        used = {name: values[name] for name in values if self.takes_all or name in self.names}
        allowed, result, *columns = np.broadcast_arrays(allowed, result, *used.values())
        index = np.unravel_index(np.argmin(allowed), allowed.shape)
        at = ", ".join(f"{n}={_shown(c[index])}" for n, c in zip(used, columns, strict=True))
        found = "NaN" if np.isnan(result[index]) else f"{result[index]:.6g}"
        return ValueError(f"{self.role} is {found}{f' at {at}' if at else ''}; it {rule}")

    def _read_names(self) -> None:
        self.names: tuple[str, ...]
        if self.written:
            self.names = self.required = self.written.names
            self.takes_all = False
            return
        try:
            arguments = list(inspect.signature(self.function).parameters.values())
        except ValueError:
            raise ValueError(f"{self.role} must be a function with named arguments") from None
        if any(a.kind is a.POSITIONAL_ONLY and a.default is a.empty for a in arguments):
            raise ValueError(f"{self.role} is called by keyword: wrap {self!r} in a lambda")
        named = [a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)]
        self.names = tuple(a.name for a in named)
        self.required = tuple(a.name for a in named if a.default is a.empty)
        self.takes_all = any(a.kind is a.VAR_KEYWORD for a in arguments)


class _Composition:
    """A formula of other formulas, as one function."""

    def __init__(self, outer: Formula, inner: Mapping[str, Formula]) -> None:
        self._outer, self._inner = outer, inner
        names = [name for name in outer.names if name not in inner]
        required = {name for name in outer.required if name not in inner}
        for formula in inner.values():
            names += formula.names
            required.update(formula.required)
        kinds = inspect.Parameter
        arguments = [
            kinds(name, kinds.KEYWORD_ONLY, default=kinds.empty if name in required else None)
            for name in dict.fromkeys(names)
        ]
        if any(formula.takes_all for formula in (outer, *inner.values())):
            arguments.append(kinds("_", kinds.VAR_KEYWORD))
        self.__signature__ = inspect.Signature(arguments)

    def __call__(self, /, **values: Any) -> Any:
        return self._outer(values | {name: new(values) for name, new in self._inner.items()})


def _read(role: str, source: Any) -> TextFunction:
    def as_text(part: Any) -> str:
        return part if isinstance(part, str) else write(finite_number(role, part))

    listed = isinstance(source, list | tuple)
    text = f"[{', '.join(map(as_text, source))}]" if listed else as_text(source)
    try:
        return TextFunction(text)
    except ValueError as refusal:
        raise ValueError(f"{role}: {refusal}") from None


def _shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def function_of_one(role: str, source: Any, points: Array) -> Any:
    """Text as the function or the frozen distribution that it gives, and a function as its text,
    if that agrees with it at `points`. Anything else is left as it is."""
    if isinstance(source, str | TextFunction):
        written = Formula(role, source).written
    elif callable(source):
        written = Formula(role, lambda x: source(x)).written_out({"x": points}, {}).written
    else:
        written = None
    if written is None:
        return source
    if len(written.names) > is_number(written.expression):
        raise ValueError(
            f"{role} is a formula in the parameter alone, or a distribution with numbers for its "
            f"arguments; this one names {', '.join(written.names)}"
        )
    if not is_number(written.expression):
        return written()
    return written if written.names else TextFunction(f"({written.text}) + 0 * x")  # x's shape


def text_of(function: Any) -> str | None:
    """The text of what `function_of_one` gave, if it has one."""
    if isinstance(function, TextFunction):
        return function.text
    try:
        return write(expression_of(function))
    except (TypeError, ValueError):
        return None


def finite_number(role: str, value: Any) -> float:
    if isinstance(value, np.ndarray | np.bool_) and not np.ndim(value):
        value = value.item()
    try:
        if isinstance(value, Real) and math.isfinite(value):
            return float(value)
    except OverflowError:  # a whole number of over 308 digits
        value = math.inf
    raise ValueError(f"{role} must be a finite number, not {value!r}")


def ordered_ends(role: str, low: Any, high: Any) -> tuple[float, float]:
    low, high = (finite_number(f"each end of {role}", end) for end in (low, high))
    if not low < high:
        fault = "empty" if low == high else "upside down"
        raise ValueError(f"{role} from {low:g} to {high:g} is {fault}: low must be below high")
    return low, high
