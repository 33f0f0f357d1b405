"""The smaller parts of a model, and the checks on how they are given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from .._arrays import Values
from .._formulas import Formula, FormulaLike, finite_number, suggestion
from .._tables import Description, describe_formula, needed, of_type, options_table, table, under
from ._controls import Control
from ._symmetries import Symmetry
from ._validation import check_names

MOST_UNKNOWNS_WITH_DRIFT = 4  # beside the rates: a filter holds their whole ranges on one grid


class FrozenDict(dict):
    """One of a model's dicts. A copy of it, or a union with it, is a plain dict."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a model cannot be changed: model.replace(...) makes one that differs")

    __setitem__ = __delitem__ = clear = pop = popitem = setdefault = update = _refuse

    def __ior__(self, other: Any) -> Any:  # type: ignore[misc]
        return self | dict(other)

    def __reduce__(self) -> tuple[type, tuple[dict]]:
        return dict, (dict(self),)


@dataclass(frozen=True)
class Derived:
    """A quantity that follows from the parameters, and is estimated with them.

    Parameters
    ----------
    function
        A formula in the parameters.
    unit
        The unit's symbol, for tables and figures.
    systematic
        A relative standard error that no exposure reduces, such as that of a calibration.

    Examples
    --------
    >>> derived = {"loss_rate": Derived("1 / lifetime", unit="1/s")}
    """

    function: FormulaLike
    unit: str = ""
    systematic: float = 0.0

    def __post_init__(self) -> None:
        if finite_number("a systematic error", self.systematic) < 0:
            raise ValueError(f"a systematic error must not be negative, but is {self.systematic}")
        if not callable(self.function):
            object.__setattr__(self, "function", Formula("the formula", self.function).function)


def describe_derived(quantity: Derived, formula: Formula) -> Any:
    options = {"unit": quantity.unit, "systematic": quantity.systematic}
    options = {key: value for key, value in options.items() if value}
    written = describe_formula(formula)
    return {"formula": written, **options} if options else written


def read_derived(key: str, given: Any) -> Derived:
    options = given if isinstance(given, Mapping) else {"formula": given}
    options = options_table(key, options, ("formula", "unit", "systematic"))
    with under(key):
        return Derived(needed(key, options, "formula"), **options)


@dataclass(frozen=True)
class Drift:
    """A random walk with steps of `rate`, taken before each exposure for which `when` is true.

    A rate that is inferred is a parameter of the model, and `rate` is then its name.
    """

    rate: float | str
    relative: bool
    when: Formula

    def length(self, symmetry: Symmetry, values: Any, rate: float) -> Any:
        """The standard deviation in f of a step from these values, at this value of the rate."""
        return rate * np.abs(symmetry.derivative(values) * (values if self.relative else 1))


def rate_name(name: str) -> str:
    """What the inferred drift rate of a parameter is called."""
    return f"{name}_drift"


def validated_rate(name: str, rate: Any, idle: Mapping[str, Symmetry]) -> float | str:
    """A number, or the name of one of the `idle` parameters, which nothing else depends on."""
    if isinstance(rate, str) and rate == rate_name(name):
        if rate not in idle:
            raise ValueError(
                f"{rate} must be a parameter that does not drift, and that the outcome does not "
                f"take, to be the drift rate of {name}"
            )
        least = idle[rate].low
    else:
        least = rate = finite_number(f"the drift rate of {name}", rate)
    if not least > 0:
        raise ValueError(f"the drift rate of {name} must be above zero, not {least:g}")
    return rate


def describe_drift(drift: Drift) -> Description:
    return {"rate": drift.rate, "relative": drift.relative, "when": describe_formula(drift.when)}


def read_drift(key: str, given: Any, controls: Mapping[str, Control]) -> tuple[Any, dict[str, Any]]:
    """The rate, and the other arguments of `Tracking`."""
    options = given if isinstance(given, Mapping) else {"rate": given}
    options = table(key, options, ("rate", "relative", "when"))
    of_type(f"{key}.relative", options.get("relative", False), bool, "true or false")
    with under(f"{key}.when"):
        check_names(Formula("the formula", options.get("when", 1)), {}, controls)
    return options.pop("rate", None), options


@dataclass(frozen=True)
class Substitution:
    """How a curve was made: `formulas` give these quantities of the model `base`."""

    base: Any  # a Model
    formulas: Mapping[str, Formula]

    def __post_init__(self) -> None:
        object.__setattr__(self, "formulas", FrozenDict(self.formulas))

    @property
    def name(self) -> str:
        """The first of those quantities, which is the one to draw."""
        return next(iter(self.formulas))

    @property
    def formula(self) -> Formula:
        return self.formulas[self.name]

    @property
    def parameter(self) -> str:
        """The parameter of `base` that the first formula replaces."""
        return str(self.base.source_of(self.name))

    def fixed(self, constants: Mapping[str, Formula]) -> "Substitution":
        """With numbers for some parameters. One that `base` has gets its number as a formula."""
        kept = self.base.parameters.keys() - map(self.base.source_of, self.formulas)
        formulas = {name: old.substituted(constants) for name, old in self.formulas.items()}
        formulas |= {name: constant for name, constant in constants.items() if name in kept}
        return Substitution(self.base, formulas)


def of_kind(role: str, given: Any, kind: Any, described: str) -> dict[str, Any]:
    """A dict whose keys a formula can name, and whose values are each of this kind."""
    if not isinstance(given, Mapping):
        raise ValueError(f"{role}s are given as a dict, by name, not as {given!r}")
    for name, value in given.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f"a {role}'s name must be one that a function can take, not {name!r}")
        if not isinstance(value, kind):
            raise ValueError(f"the {role} {name!r} must be {described}, not {value!r}")
    return dict(given)


def weighted_targets(target: Any, parameters: Values, derived: Values) -> dict[str, float]:
    """Each target with its weight in the loss, however they were given."""
    if target is None and len(parameters) == 1:
        target = list(parameters)
    if not target:
        raise ValueError(f"say which parameter is the target: {list(parameters)}")
    if not isinstance(target, Mapping):
        target = dict.fromkeys([target] if isinstance(target, str) else target, 1.0)
    known = [*parameters, *derived]
    for name, weight in target.items():
        if name not in known:
            raise ValueError(
                f"the target {name!r} is not a parameter or a derived quantity: {known}"
                f"{suggestion(str(name), known)}"
            )
        if not finite_number(f"the weight of {name}", weight) > 0:
            raise ValueError(f"the weight of the target {name} must be above zero, not {weight:g}")
    return {name: float(weight) for name, weight in target.items()}
