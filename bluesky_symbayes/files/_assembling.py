"""From a table's columns of numbers to exposures that the model could have given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._documents import OUTCOME
from ..inference import Model
from ._cells import Quantity
from ._exposures import Exposures, first_impossible
from ._headings import split_unit
from ._layouts import Layout
from ._table import Table


def assemble(
    model: Model,
    layout: Layout,
    table: Table,
    quantities: Mapping[str, Quantity],
    values: Mapping[str, NDArray[Any]],
    units: dict[str, str],
    fixed: Mapping[str, Any],
) -> Exposures:
    """`values` and their `units` in the file go by the names of the `quantities`."""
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
        if name == layout.flag:  # in the order of a shot: the cloud, then its reference
            controls[name] = np.tile([True, False], whole.sum())
        elif name in fixed:
            controls[name] = np.full(len(lines), fixed[name])
        else:
            column = values[name][whole].repeat(each)
            _refuse_unless_settings(table, name, control, quantities[name], column, lines)
            controls[name] = _as_settings(control, column)
    for name, counts in readings.items():
        if model.reference and model.outcome.parts[name].discrete:
            _refuse_processed_counts(table, counts, lines)

    headings = {name: _heading(table, quantity) for name, quantity in quantities.items()}
    if each == 1:
        headings |= {name: headings.pop(own) for name, own in layout.exposures[0].items()}
    outcomes = readings if model.outcome.several else readings[OUTCOME]
    skipped = tuple(all_lines[~whole].tolist())
    data = Exposures(table.source, outcomes, controls, lines, headings, units, skipped)
    if impossible := first_impossible(data, model):
        raise table.error(impossible[1], impossible[0])
    return data


def _heading(table: Table, quantity: Quantity) -> str:
    heading = table.headings[table.place(quantity.column)]
    name, unit = split_unit(heading)
    return f"{name} ({quantity.unit})" if unit and quantity.unit else heading


def _as_settings(control: Any, column: NDArray[Any]) -> NDArray[Any]:
    if control.dtype.kind == "U":
        return np.array(control.values)[column.astype(int)]
    return column == 1 if control.dtype.kind == "b" else column


def _refuse_unless_settings(
    table: Table, name: str, control: Any, quantity: Quantity, column: Any, lines: NDArray[Any]
) -> None:
    if control.dtype.kind == "b":
        wrong, kind = (column != 0) & (column != 1), "true/false, yes/no or 1/0"
    else:
        wrong, kind = quantity.count & (column % 1 != 0), "a whole number of trials"
    for row in np.flatnonzero(wrong)[:1]:
        raise table.error(f"{name} is {column[row]:g}; it must be {kind}", lines[row])


def _refuse_processed_counts(table: Table, counts: NDArray[Any], lines: NDArray[Any]) -> None:
    wrong = np.flatnonzero((counts < 0) | (counts != np.round(counts)))
    if len(wrong):
        count = counts[wrong[0]]
        others = f" (and {len(wrong) - 1} more are negative or fractional)" * (len(wrong) > 1)
        raise table.error(
            f"the count {count:.12g} is {'negative' if count < 0 else 'fractional'}{others}, so a "
            "background was subtracted, or counts were scaled or averaged. Give the raw counts: "
            "add the background back, and state it as the dark count (--dark). For a photodiode "
            "or a camera, give its noise (--read-noise).",
            lines[wrong[0]],
        )
