"""Which columns hold a model's exposures, what each must hold, and the exposures that they make."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._documents import OUTCOME
from .._units import is_unit
from ..inference import Choice, Measured, Model, Outcome
from ._cells import ColumnSpec, read_columns, read_words, unit_in_file
from ._exposures import Exposures, as_outcomes
from ._headings import split_unit
from ._selection import Mask, Selection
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
    for (one, first), (other, second) in combinations(found.items(), 2):
        if (place := table.place(first.column)) == table.place(second.column):
            heading = table.headings[place] or f"column {place + 1}"
            raise table.error(f"{heading!r} cannot be both {one} and {other}")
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


@dataclass(frozen=True)
class LaidOutTable:
    """A table in which each reading has been found, and each control that is not `fixed`."""

    model: Model
    layout: Layout
    table: DataTable
    specs: Mapping[str, ColumnSpec]
    fixed: Mapping[str, Any]
    decimal: str | None
    lone_reading: str  # another name for a model's only reading

    def __len__(self) -> int:
        """The number of exposures."""
        return len(self.table.lines) * len(self.layout.exposures)

    def columns_for(self, selection: Selection, wanted: Mask) -> dict[str, NDArray[Any]]:
        """What the formula `keep` takes, for every exposure. A cell that is no number is NaN."""
        table, each = self.table, len(self.layout.exposures)
        aliases = {self.lone_reading: OUTCOME} if OUTCOME in self.model.readings else {}
        own = dict.fromkeys([*aliases, *self.model.readings, *self.model.controls, *self.specs])
        others = [name for name in selection.names if name not in own and table.has(name)]
        headings = (split_unit(heading)[0].replace(" ", "_") for heading in table.headings)
        selection.check_names([*own | dict.fromkeys(filter(None, [*others, *headings]))])
        numeric = {n: ColumnSpec(n, yes_no=True) for n in others if n not in selection.worded}
        specs = {n: replace(spec, lenient=True) for n, spec in {**self.specs, **numeric}.items()}
        rows, named = self._rows(wanted), [aliases.get(name, name) for name in selection.names]
        named += [one[name] for one in self.layout.exposures for name in named if name in one]
        needed = {name: rows & (name in named) for name in specs}
        values, _ = read_columns(table, specs, needed, self.decimal, skip_missing=True)
        cells = values | {name: read_words(table, name) for name in others if name not in numeric}
        readings, controls = self._by_exposure(values)
        columns = {name: column.repeat(each) for name, column in cells.items()}
        columns |= readings | self._as_settings(controls)
        return {name: columns[aliases.get(name, name)] for name in selection.names}

    def exposures(self, wanted: Mask, skip_missing: bool) -> Exposures:
        """The `wanted` exposures, which must be usable, with the others as they could be read."""
        table, layout, each = self.table, self.layout, len(self.layout.exposures)
        needed = dict.fromkeys(self.specs, self._rows(wanted))
        for one, rows in zip(layout.exposures, wanted.reshape(-1, each).T, strict=True):
            needed |= dict.fromkeys(one.values(), rows)
        values, units = read_columns(table, self.specs, needed, self.decimal, skip_missing)
        missing = np.any([np.isnan(values[name]) & rows for name, rows in needed.items()], axis=0)
        used = wanted & ~missing.repeat(each)
        if wanted.any() and not used.any():
            raise table.error("a value is missing in every row")
        lines, (readings, controls) = np.repeat(table.lines, each), self._by_exposure(values)
        for name, control in self.model.controls.items():
            if name in self.specs:
                column = controls[name][used]
                _refuse_unless_settings(table, name, control, self.specs[name], column, lines[used])

        headings = {name: _heading(table, spec) for name, spec in self.specs.items()}
        if each == 1:
            headings |= {name: headings.pop(own) for name, own in layout.exposures[0].items()}

        def part(rows: Mask, **more: Any) -> Exposures:
            outcomes = as_outcomes({name: column[rows] for name, column in readings.items()})
            settings = self._as_settings({name: column[rows] for name, column in controls.items()})
            numbers = np.flatnonzero(rows) + 1
            return Exposures(table.source, outcomes, settings, lines[rows], numbers=numbers, **more)

        skipped = tuple(lines[::each][missing].tolist())
        left_out = None if used.all() else part(~used)
        return part(used, headings=headings, units=units, skipped=skipped, left_out=left_out)

    def _rows(self, wanted: Mask) -> Mask:
        """Those that hold a wanted exposure. Their cells must be in their columns."""
        rows = np.asarray(wanted.reshape(len(self.table.lines), -1).any(axis=1))
        for row, cause in self.table.ragged().items():
            if rows[row]:
                raise self.table.error(cause, self.table.lines[row])
        return rows

    def _by_exposure(self, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The readings and the controls, from columns with a number for each row."""
        layout = self.layout
        readings = {
            name: np.column_stack([values[one[name]] for one in layout.exposures]).ravel()
            for name in self.model.readings
        }
        controls: dict[str, NDArray[Any]] = {}
        for name in self.model.controls:
            if name == layout.flag:
                controls[name] = np.tile([True, False], len(self.table.lines))
            elif name in self.fixed:
                controls[name] = np.full(len(self), self.fixed[name])
            else:
                controls[name] = values[name].repeat(len(layout.exposures))
        return readings, controls

    def _as_settings(self, columns: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
        return {
            name: _as_setting(self.model.controls[name], column) if name in self.specs else column
            for name, column in columns.items()
        }


def _heading(table: DataTable, spec: ColumnSpec) -> str:
    heading = table.headings[table.place(spec.column)]
    name, unit = split_unit(heading)
    return f"{name} ({spec.unit})" if unit and spec.unit else heading


def _as_setting(control: Any, column: NDArray[Any]) -> NDArray[Any]:
    """A name that could not be read is empty. Flags stay numbers if any is not 0 or 1."""
    if control.dtype.kind == "U":
        return np.array([*control.values, ""])[np.nan_to_num(column, nan=-1).astype(int)]
    return column == 1 if control.dtype.kind == "b" and np.isin(column, (0, 1)).all() else column


def _refuse_unless_settings(
    table: DataTable, name: str, control: Any, spec: ColumnSpec, column: Any, lines: NDArray[Any]
) -> None:
    if control.dtype.kind == "b":
        wrong, kind = (column != 0) & (column != 1), "true/false, yes/no or 1/0"
    else:
        wrong, kind = spec.count & (column % 1 != 0), "a whole number of trials"
    for row in np.flatnonzero(wrong)[:1]:
        raise table.error(f"{name} is {column[row]:g}; it must be {kind}", lines[row])
