"""Read a model's exposures: find the column of each reading and control, or say what is missing."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._documents import OUTCOME
from ..inference import Model
from ._conventions import FileConventions
from ._exposures import Exposures, first_impossible, joined
from ._formats import read_tables
from ._layouts import LaidOutTable, Layout, column_specs
from ._selection import Mask, Numbers, Selection
from ._table import MAX_ROWS, SPLIT_IT, Column, DataTable, MissingColumns, listed


def read_exposures(
    path: Any,
    model: Model,
    *,
    outcome: Column | None = None,
    columns: Mapping[str, Column] | None = None,
    fixed: Mapping[str, Any] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    scan: int | str | None = None,
    skip_missing: bool = False,
    exclude: Numbers | None = None,
    keep: str | None = None,
) -> Exposures:
    """Read a model's readings and controls from a table with a row for each exposure.

    A column goes by its heading, in any letter case and spacing, or by its number from 1. Whatever
    is wrong or ambiguous raises ValueError, with the line, the cause and what would settle it.

    Parameters
    ----------
    path
        A text, SPEC, XDI, .lvm, .xlsx, .npz, .npy, .mat or HDF5 file; or a DataFrame, a dict of
        arrays or an array.
    model
        Whose readings and controls are looked for, each under its own name.
    outcome
        The column of the model's only reading. By default it is headed "outcome".
    columns
        The column of each reading or control that is not headed by its name.
    fixed
        The setting of each control that is the same in every row, in the control's unit.
    units
        The unit of each column for which the file gives none. Values are converted from the
        file's unit to the control's.
    decimal
        The decimal mark, "." or ",". By default it is found from the numbers.
    encoding
        Of a text file, such as "cp1251". By default it is found from the bytes.
    sheet
        The name of a workbook's sheet, if several hold data.
    scan
        Which of several scans, tables or groups to read, by number or name; "all" joins them.
    skip_missing
        Leave out each row with an empty cell, a NaN or the like, and do not refuse it.
    exclude
        The exposures to leave out, numbered from 1: numbers, ranges, or text such as "3,62-65".
        Their rows need not be readable.
    keep
        A formula, such as "37 < time < 60": an exposure for which it is false is left out. It
        takes the controls in the model's units, the readings, and any column as the file has it.

    Returns
    -------
    Exposures
        The columns, in the model's units, with the line of each exposure.

    Examples
    --------
    >>> from bluesky_symbayes.models import Lifetime
    >>> table = {"Hold (ms)": [0, 1000, 4000], "Left": [44, 28, 9]}
    >>> data = read_exposures(table, Lifetime(), outcome="Left", columns={"wait": "Hold"})
    >>> data.controls["wait"].tolist()
    [0.0, 1.0, 4.0]
    """
    return Reader(
        model, OUTCOME, outcome=outcome, columns=columns, fixed=fixed, units=units, decimal=decimal,
        encoding=encoding, sheet=sheet, scan=scan, skip_missing=skip_missing, exclude=exclude,
        keep=keep,
    ).read(path)  # fmt: skip


@dataclass
class Reader:
    """How to read one model's data. The arguments are those of `read_exposures`."""

    model: Model
    lone_reading: str  # the name under which a model's only reading is looked for
    outcome: Column | None = None
    columns: Mapping[str, Column] | None = None
    fixed: Mapping[str, Any] | None = None
    units: Mapping[str, str] | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    scan: int | str | None = None
    skip_missing: bool = False
    exclude: Numbers | None = None
    keep: str | None = None
    absent: Collection[str] = ()  # fixed controls for which the file must have no column

    def __post_init__(self) -> None:
        self._conventions = FileConventions.of(self.model)
        self._selection = Selection(self.exclude, self.keep)
        self._fixed, self._units = dict(self.fixed or {}), dict(self.units or {})
        self._columns = dict(self.columns or {})
        if self.outcome is not None:
            self._columns[OUTCOME] = self.outcome
        layouts = self._conventions.layouts(self.model, self.lone_reading)
        first = layouts[0].exposures[0][self.model.readings[0]]
        if OUTCOME in self._columns:
            self._columns[first] = self._columns.pop(OUTCOME)
        if OUTCOME in self._units:
            self._units[first] = self._units.pop(OUTCOME)

        _refuse_unknown("fixed", self._fixed, self.model.controls)
        for name, value in self._fixed.items():
            if isinstance(value, Real) and not math.isfinite(value):
                raise ValueError(f"the {name} must be a finite number, not {value}")
        self._varying = [name for name in self.model.controls if name not in self._fixed]
        known = [*self._varying, *(name for layout in layouts for name in self._needed(layout))]
        _refuse_unknown("columns", self._columns, dict.fromkeys(known))
        _refuse_unknown("units", self._units, dict.fromkeys(known))
        self._layouts = [
            layout
            for layout in layouts
            if self._columns.keys() <= {*self._needed(layout), *self._optional(layout)}
            and layout.flag not in self._fixed
        ]
        if not self._layouts:
            either = ", or ".join(" and ".join(self._needed(layout)) for layout in layouts)
            raise ValueError(f"name the columns {either}")

    def read(self, data: Any) -> Exposures:
        tables = [self._laid_out(table) for table in self._tables(data)]
        ends, selection = np.cumsum([len(table) for table in tables]), self._selection

        def columns(wanted: Mask) -> dict[str, Any]:
            pairs = zip(tables, np.split(wanted, ends[:-1]), strict=True)
            each = [table.columns_for(selection, own) for table, own in pairs]
            return {name: np.concatenate([found[name] for found in each]) for name in each[0]}

        wanted = np.split(selection.used(int(ends[-1]), columns), ends[:-1])
        source = tables[0].table.source
        source = source if len(tables) == 1 else source.partition(", sheet")[0]
        return joined(list(map(self._exposures, tables, wanted)), source)

    def _tables(self, data: Any) -> list[DataTable]:
        # The other controls are looked for too, but their absence gets a message of its own.
        least = [self._called(self._needed(layout)) for layout in self._layouts]
        full = [self._called([*self._needed(x), *self._optional(x)]) for x in self._layouts]
        scan = self.sheet if self.scan is None else self.scan
        try:
            tables = read_tables(data, [*full, *least], scan, self.encoding)
        except MissingColumns as miss:
            needs = ", or else ".join(" and ".join(map(repr, columns)) for columns in least)
            flag = self._conventions.column_flag
            flags = (" and ".join(map(flag, self._needed(layout))) for layout in self._layouts)
            raise ValueError(
                f"{miss} It needs the column{'s' * (len(least[0]) > 1)} {needs}. "
                f"Name or number yours with {', or with '.join(flags)}."
            ) from None
        own = [self.lone_reading, *self.model.readings, *self.model.controls]
        lacking = [n for n in self._selection.names if n not in own and not tables[0].has(n)]
        if lacking and tables[0].others:  # of a file's arrays, only those asked for are in a table
            wider = [[*columns, name] for columns in least for name in lacking]
            return read_tables(data, [*full, *least, *wider], scan, self.encoding)
        return tables

    def _needed(self, layout: Layout) -> list[str]:
        return [name for name in layout.names if name not in self._fixed]

    def _optional(self, layout: Layout) -> list[str]:
        return [n for n in self._varying if n not in (layout.flag, *layout.names)]

    def _called(self, names: list[str]) -> list[Column]:
        return [self._columns.get(name, name) for name in names]

    def _laid_out(self, table: DataTable) -> LaidOutTable:
        if len(table.lines) > MAX_ROWS:  # before anything of that length is made
            raise table.error(f"its columns are over the limit of {MAX_ROWS:,} rows. {SPLIT_IT}")
        layout = self._only_layout(table)
        fixed = self._settings_not_in(table, layout)
        names = [n for n in (*self._needed(layout), *self._optional(layout)) if n not in fixed]
        columns = dict(zip(names, self._called(names), strict=True))
        specs = column_specs(self.model, layout, table, columns, self._units)
        return LaidOutTable(
            self.model, layout, table, specs, fixed, self.decimal, self.lone_reading
        )

    def _exposures(self, laid_out: LaidOutTable, wanted: Mask) -> Exposures:
        data = laid_out.exposures(wanted, self.skip_missing)
        for check in (self._conventions.first_unusable, first_impossible):
            if len(data) and (refusal := check(data, self.model)):
                line, cause = refusal
                raise laid_out.table.error(cause, line)
        return data

    def _only_layout(self, table: DataTable) -> Layout:
        present = [x for x in self._layouts if all(map(table.has, self._called(self._needed(x))))]
        if len(present) > 1:
            names = (layout.exposures[0][self.model.readings[0]] for layout in present)
            choices = ", or ".join(
                f"{self._conventions.column_flag(name)} {name}" for name in names
            )
            raise table.error(f"the columns of both layouts are here. Choose one: {choices}.")
        return present[0]

    def _settings_not_in(self, table: DataTable, layout: Layout) -> dict[str, Any]:
        """The setting of each control that has no column."""
        for name in filter(table.has, self.absent):
            raise table.error(f"the file has a {name} column, so leave out --{name}")
        fixed = dict(self._fixed)
        for name in self._optional(layout):
            if table.has(column := self._columns.get(name, name)):
                continue
            if name not in layout.implied or name in self._columns:
                there = listed([*table.headings, *table.others])
                raise table.error(
                    f"there is no column {column!r} among {there}. "
                    f"Name it ({self._conventions.column_flag(name)}), or give the {name} of "
                    f"every row ({self._conventions.fixed_flag(name)})."
                )
            fixed[name] = layout.implied[name]
        return fixed


def _refuse_unknown(argument: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{argument} names {name!r}, which is not one of {list(known)}")
