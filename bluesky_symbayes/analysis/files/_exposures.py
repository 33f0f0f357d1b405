"""Any model's controls and outcomes from a table."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...inference import Choice, Model, Poisson
from ._cells import Quantity, read_quantities
from ._rows import line_error
from ._table import Column, Table, read_table


@dataclass(frozen=True, eq=False)
class Exposures:
    """What a file holds, in its order: `estimator.update_many(data.outcomes, **data.controls)`."""

    source: str
    outcomes: NDArray[np.float64]
    controls: dict[str, NDArray[Any]]
    lines: NDArray[np.int64]
    """The line of the file on which each exposure stands."""

    def __len__(self) -> int:
        return len(self.outcomes)

    def table(self) -> pd.DataFrame:
        """A row for each exposure."""
        columns = {**self.controls, "outcome": self.outcomes}
        return pd.DataFrame(columns, index=pd.Index(self.lines, name="line"))

    def refuse_unless_possible(self, model: Model) -> None:
        """Name the first line whose outcome the model could never give."""
        distinct, first_rows = np.unique(self.outcomes, return_index=True)
        for row, value in sorted(zip(first_rows, distinct.tolist(), strict=True)):
            try:
                model.outcome.validate(value)
            except ValueError as refusal:
                raise line_error(self.source, int(self.lines[row]), str(refusal)) from None


def read_exposures(
    path: str | PathLike[str],
    model: Model,
    *,
    outcome: Column = "outcome",
    columns: Mapping[str, Column] | None = None,
    fixed: Mapping[str, float] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Exposures:
    """Read a model's outcomes and controls from a text table or an .xlsx file, a row each.

    A column goes by its heading, in any letter case and spacing, or by its number from 1.
    `outcome` is the outcome's column. A control's is the one of its name, unless `columns` gives
    another, or `fixed` its value in every row. Where the control has a unit, values are converted
    from the header's, or from the one in `units`.

    The `decimal` mark, the `encoding` and the workbook's `sheet` are found from the file. Give
    them when it asks: what is wrong or ambiguous raises ValueError with the line and the cause.
    """
    columns, fixed, units = dict(columns or {}), dict(fixed or {}), dict(units or {})
    refuse_unknown("fixed", fixed, model.controls)
    varying = [name for name in model.controls if name not in fixed]
    refuse_unknown("columns", columns, varying)
    refuse_unknown("units", units, varying)
    quantities = {
        name: _quantity(name, model.controls[name], columns.get(name, name), units.get(name, ""))
        for name in varying
    }
    counted = isinstance(model.outcome, Poisson)
    discrete = model.outcome.discrete
    quantities["the outcome"] = Quantity(outcome, yes_no=discrete and not counted, count=discrete)

    layout = [quantity.column for quantity in quantities.values()]
    table = read_table(Path(path), [layout], encoding, sheet)
    values = read_quantities(table, quantities, decimal)
    outcomes = values.pop("the outcome")
    lines = np.array([line for line, _ in table.rows])
    if counted:
        refuse_unless_counts(table, outcomes, lines)
    controls = {
        name: values.get(name, np.full(len(lines), fixed.get(name))) for name in model.controls
    }
    exposures = Exposures(table.source, outcomes, controls, lines)
    exposures.refuse_unless_possible(model)
    return exposures


def _quantity(name: str, control: Any, column: Column, file_unit: str) -> Quantity:
    unit = getattr(control, "unit", "")
    if file_unit and not unit:
        raise ValueError(f"the control {name!r} has no unit to convert {file_unit} into")
    if isinstance(control, Choice):
        return Quantity(column, unit, file_unit, yes_no=set(control.values) <= {0, 1})
    return Quantity(column, unit, file_unit, typical=max(abs(control.low), abs(control.high)))


def refuse_unknown(argument: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{argument} names {name!r}, which is not one of {list(known)}")


def refuse_unless_counts(table: Table, counts: NDArray[Any], lines: NDArray[Any]) -> None:
    wrong = np.flatnonzero((counts < 0) | (counts != np.round(counts)))
    if len(wrong):
        count = counts[wrong[0]]
        others = f" (and {len(wrong) - 1} more are negative or fractional)" * (len(wrong) > 1)
        raise table.error(
            lines[wrong[0]],
            f"the count {count:.12g} is {'negative' if count < 0 else 'fractional'}{others}, so a "
            "background was subtracted, or counts were scaled or averaged. Give the raw counts: "
            "add the background back, and state it as the dark count (--dark).",
        )
