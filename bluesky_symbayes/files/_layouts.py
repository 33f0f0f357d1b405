"""Which columns hold a model's exposures, what each must hold, and the exposures that they make."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._units import is_unit
from ..inference import Choice, Measured, Model, Outcome
from ._cells import ColumnSpec, unit_in_file
from ._exposures import Exposures, as_outcomes
from ._headings import split_unit
from ._table import Column, DataTable


@dataclass(frozen=True)
class Layout:
    """`exposures` says, for each exposure in a row, in which column each reading stands."""

    exposures: tuple[dict[str, str], ...]
    flag: str | None = None  # the control that is true for the first of a pair, false for the next
    required: tuple[str, ...] = ()  # controls without whose columns a table is not in this layout
    implied: Mapping[str, Any] = field(default_factory=dict)  # settings that need no column

    @property
    def names(self) -> list[str]:
        """The names of the columns that the layout cannot do without."""
        return [*self.required, *(name for one in self.exposures for name in one.values())]


def column_specs(
    model: Model,
    layout: Layout,
    table: DataTable,
    columns: Mapping[str, Column],
    units: Mapping[str, str],
) -> dict[str, ColumnSpec]:
    """What each of these `columns` must hold. `units` are the file's, where the user gave them."""
    found = {
        name: _control_spec(model.controls[name], columns[name])
        for name in model.controls
        if name in columns
    }
    for exposure in layout.exposures:
        for reading, name in exposure.items():
            law = model.outcome.parts[reading]
            may_be_flag = law.discrete and _innermost(law).law != "poisson"
            found[name] = ColumnSpec(columns[name], yes_no=may_be_flag, count=law.discrete)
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


def largest_setting(control: Any) -> float:
    """The size of a control's greatest setting."""
    if isinstance(control, Measured):
        return abs(control.typical)
    ends = control.values if isinstance(control, Choice) else (control.low, control.high)
    return float(max(map(abs, ends)))


def _control_spec(control: Any, column: Column) -> ColumnSpec:
    if not isinstance(control, Choice):
        return ColumnSpec(column, control.unit, typical=largest_setting(control))
    if control.dtype.kind == "U":
        return ColumnSpec(column, names=control.values)
    return ColumnSpec(column, control.unit, yes_no=set(control.values) <= {0, 1})


def _innermost(law: Outcome) -> Outcome:
    return _innermost(law.inner) if hasattr(law, "inner") else law


def _measured(model: Model, law: Outcome, argument: str) -> str:
    """The measured control that alone gives this argument of a law, or ""."""
    names: Any = getattr(_innermost(law).arguments.get(argument), "names", ())
    alone = len(names) == 1 and isinstance(model.controls.get(names[0]), Measured)
    return names[0] if alone else ""


def exposures_of(
    model: Model,
    layout: Layout,
    table: DataTable,
    specs: Mapping[str, ColumnSpec],
    values: Mapping[str, NDArray[Any]],
    units: dict[str, str],
    fixed: Mapping[str, Any],
) -> Exposures:
    """`values` and their `units` in the file go by the names of the `specs`."""
    whole = ~np.isnan([*values.values()]).any(axis=0)
    if not whole.any():
        raise table.error("a value is missing in every row")
    each, all_lines = len(layout.exposures), np.asarray(table.lines)
    lines = all_lines[whole].repeat(each)
    readings = {
        name: np.column_stack([values[one[name]][whole] for one in layout.exposures]).ravel()
        for name in model.readings
    }
    controls: dict[str, NDArray[Any]] = {}
    for name, control in model.controls.items():
        if name == layout.flag:
            controls[name] = np.tile([True, False], whole.sum())
        elif name in fixed:
            controls[name] = np.full(len(lines), fixed[name])
        else:
            column = values[name][whole].repeat(each)
            _refuse_unless_settings(table, name, control, specs[name], column, lines)
            controls[name] = _as_settings(control, column)

    headings = {name: _heading(table, spec) for name, spec in specs.items()}
    if each == 1:
        headings |= {name: headings.pop(own) for name, own in layout.exposures[0].items()}
    skipped = tuple(all_lines[~whole].tolist())
    return Exposures(table.source, as_outcomes(readings), controls, lines, headings, units, skipped)


def _heading(table: DataTable, spec: ColumnSpec) -> str:
    heading = table.headings[table.place(spec.column)]
    name, unit = split_unit(heading)
    return f"{name} ({spec.unit})" if unit and spec.unit else heading


def _as_settings(control: Any, column: NDArray[Any]) -> NDArray[Any]:
    if control.dtype.kind == "U":
        return np.array(control.values)[column.astype(int)]
    return column == 1 if control.dtype.kind == "b" else column


def _refuse_unless_settings(
    table: DataTable, name: str, control: Any, spec: ColumnSpec, column: Any, lines: NDArray[Any]
) -> None:
    if control.dtype.kind == "b":
        wrong, kind = (column != 0) & (column != 1), "true/false, yes/no or 1/0"
    else:
        wrong, kind = spec.count & (column % 1 != 0), "a whole number of trials"
    for row in np.flatnonzero(wrong)[:1]:
        raise table.error(f"{name} is {column[row]:g}; it must be {kind}", lines[row])
