"""Photon counts of an absorption measurement, with a row for each exposure or for each shot."""

import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np

from ._cells import Quantity, read_quantities
from ._exposures import Exposures, refuse_unknown, refuse_unless_counts
from ._table import Column, MissingColumns, Table, read_table

_BY_EXPOSURE = ("atoms", "counts")
_BY_SHOT = ("with_atoms", "without_atoms")
_TYPICAL_DETUNING = 10.0  # MHz


def read_counts(
    path: str | PathLike[str],
    *,
    columns: Mapping[str, Column] | None = None,
    detuning: float | None = None,
    detuning_unit: str = "",
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Exposures:
    """Read `detuning,atoms,counts` or `detuning,with_atoms,without_atoms` from a table.

    `columns` maps those names to the file's own headings, or to column numbers from 1.
    `detuning`, in MHz, is for a file that has no such column, and `detuning_unit` for one whose
    header gives no unit and does not mean MHz. The rest is as in `read_exposures`.
    """
    columns = dict(columns or {})
    refuse_unknown("columns", columns, ("detuning", *_BY_EXPOSURE, *_BY_SHOT))
    if detuning is not None and not math.isfinite(detuning):
        raise ValueError(f"the detuning must be a finite number of MHz, not {detuning}")
    layouts = [
        {name: columns.get(name, name) for name in layout}
        for layout in (_BY_EXPOSURE, _BY_SHOT)
        if columns.keys() <= {"detuning", *layout}
    ]
    if not layouts:
        raise ValueError("name the columns atoms and counts, or with_atoms and without_atoms")
    detuning_column = columns.get("detuning", "detuning")
    try:
        table = read_table(
            Path(path),
            [[*layout.values()] for layout in layouts],
            encoding,
            sheet,
            optional=[detuning_column],
        )
    except MissingColumns as error:
        raise ValueError(
            f"{error} Name or number yours with --atoms-column and --counts-column, "
            "or with --with-atoms-column and --without-atoms-column."
        ) from None

    quantities = {
        name: Quantity(column, yes_no=name == "atoms", count=name != "atoms")
        for name, column in _only_layout(table, layouts).items()
    }
    if _has_detuning(table, detuning_column, detuning):
        quantities["detuning"] = Quantity(
            detuning_column, "MHz", detuning_unit, typical=_TYPICAL_DETUNING
        )
    values = read_quantities(table, quantities, decimal)
    lines = np.array([line for line, _ in table.rows])
    detunings = values.pop("detuning", np.full(len(lines), detuning, float))
    if "counts" in values:
        counts, atoms = values["counts"], values["atoms"]
        for row in np.flatnonzero((atoms != 0) & (atoms != 1))[:1]:
            raise table.error(
                lines[row], f"atoms is {atoms[row]:g}; it must be true/false, yes/no or 1/0"
            )
    else:  # in the order of a shot: the cloud, then its reference
        counts = np.column_stack([values[name] for name in _BY_SHOT]).ravel()
        atoms = np.tile([1, 0], len(lines))
        detunings, lines = detunings.repeat(2), lines.repeat(2)
    refuse_unless_counts(table, counts, lines)
    return Exposures(table.source, counts, {"detuning": detunings, "atoms": atoms == 1}, lines)


def _only_layout(table: Table, layouts: list[dict[str, Column]]) -> dict[str, Column]:
    present = [layout for layout in layouts if all(map(table.has, layout.values()))]
    if len(present) > 1:
        raise table.error(
            table.header_line,
            "the columns of both layouts are here. Choose one: "
            "--counts-column counts, or --with-atoms-column with_atoms.",
        )
    return present[0]


def _has_detuning(table: Table, column: Column, given: float | None) -> bool:
    if table.has(column) and given is not None:
        raise table.error(
            table.header_line, "the file has a detuning column, so leave out --detuning"
        )
    if not table.has(column) and given is None:
        raise table.error(
            table.header_line,
            f"there is no column {column!r} among {', '.join(map(repr, table.headings[:30]))}. "
            "Name it (--detuning-column), or give the detuning of every row (--detuning MHZ).",
        )
    return given is None
