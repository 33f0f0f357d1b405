"""Which columns hold a model's exposures: a row for each exposure, or for each pair of them."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from .._units import is_unit
from ..inference import Choice, Measured, Model, Outcome
from ._cells import Quantity, unit_in_file
from ._table import Column, Table


@dataclass(frozen=True)
class Layout:
    """`exposures` says, for each exposure in a row, in which column each reading stands."""

    exposures: tuple[dict[str, str], ...]
    flag: str | None = None  # the control that is true for the first of a pair, false for the next

    def names(self, model: Model) -> list[str]:
        """The names of the columns that the layout cannot do without."""
        readings = [name for exposure in self.exposures for name in exposure.values()]
        return [*model.reference] * (model.needs_reference and not self.flag) + readings


def layouts_of(model: Model, outcome: str) -> list[Layout]:
    """The ways to lay out a model's data. A lone reading goes by the name `outcome`."""
    first, *others = model.readings
    single = Layout(({first: first if others else outcome, **{name: name for name in others}},))
    if list(model.reference.values()) != [False] or model.settable != model.controls:
        return [single]
    (flag,) = model.reference
    pair = [
        {first: f"{side}_{flag}", **{name: f"{name}_{side}_{flag}" for name in others}}
        for side in ("with", "without")
    ]
    return [single, Layout(tuple(pair), flag)]


def quantities_of(
    model: Model,
    layout: Layout,
    table: Table,
    columns: Mapping[str, Column],
    units: Mapping[str, str],
) -> dict[str, Quantity]:
    """What each of these `columns` must hold. `units` are the file's, where the user gave them."""
    found = {
        name: _control(model.controls[name], columns[name])
        for name in model.controls
        if name in columns
    }
    for exposure in layout.exposures:
        for reading, name in exposure.items():
            law = model.outcome.parts[reading]
            may_be_flag = law.discrete and _innermost(law).law != "poisson"
            found[name] = Quantity(columns[name], yes_no=may_be_flag, count=law.discrete)
            if (trials := _measured(model, law, "trials")) in found:
                found[trials] = replace(found[trials], count=True)
            if (sigma := _measured(model, law, "sigma")) in found:
                # A reading and its error bar share a unit: the model's, or else the reading's.
                own, other = (
                    units.get(n) or unit_in_file(table, columns[n]) for n in (name, sigma)
                )
                if other == "%" != own:
                    raise table.error(f"{sigma} is in %; give it in the unit of {name}")
                unit = found[sigma].unit or own * is_unit(own)
                found[name] = replace(found[name], unit=unit)
                found[sigma] = replace(found[sigma], unit=unit)
    for name in units.keys() & found.keys():
        if not found[name].unit:
            raise ValueError(f"{name!r} has no unit in the model to convert {units[name]} into")
        found[name] = replace(found[name], file_unit=units[name])
    return found


def refuse_unknown(argument: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{argument} names {name!r}, which is not one of {list(known)}")


def reach(control: Any) -> float:
    """The size of a control's greatest setting."""
    if isinstance(control, Measured):
        return abs(control.typical)
    ends = control.values if isinstance(control, Choice) else (control.low, control.high)
    return float(max(map(abs, ends)))


def _control(control: Any, column: Column) -> Quantity:
    if not isinstance(control, Choice):
        return Quantity(column, control.unit, typical=reach(control))
    if control.dtype.kind == "U":
        return Quantity(column, names=control.values)
    return Quantity(column, control.unit, yes_no=set(control.values) <= {0, 1})


def _innermost(law: Outcome) -> Outcome:
    return _innermost(law.inner) if hasattr(law, "inner") else law


def _measured(model: Model, law: Outcome, argument: str) -> str:
    """The measured control that alone gives this argument of a law, or ""."""
    names: Any = getattr(_innermost(law).arguments.get(argument), "names", ())
    alone = len(names) == 1 and isinstance(model.controls.get(names[0]), Measured)
    return names[0] if alone else ""
