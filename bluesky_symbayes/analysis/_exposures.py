"""A table with a row for each exposure of one run."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from .._documents import ESTIMATE, PRIMARY, VALID, RowReader, read_header, result_of_estimate
from ..callbacks._bayesian import audit_numbers
from ..runs import Run
from ._table import local_time

OWN_COLUMNS = ("exposure", "shot", "time")  # a control of such a name gets "_setting" added


def exposures(run: Any) -> pd.DataFrame:
    """A run's exposures, with the estimate after each.

    Parameters
    ----------
    run
        A run of any kind, such as ``db[-1]``.

    Returns
    -------
    pandas.DataFrame
        A row for each exposure: `shot`, `time`, the controls, the readings (`outcome` if there is
        one), `valid`, and each quantity with its ``_error``. A row that is not valid was left out,
        and has no estimate. A continued run begins with the rows that it inherited, which have no
        time and no estimate. ``attrs["findings"]`` lists the run's findings.
        A run that has any audits has a true-or-false column `audit`, and so for `suspect`.
    """
    run = Run.of(run)
    run.refuse_scan()
    header = read_header(run.start)
    reader, readings = RowReader(header), header["readings"]
    roles = [role for role in header["fields"] if role not in (VALID, *readings)] + readings
    events = run.events(PRIMARY)
    rows = [event["data"] for event in events]
    for row in rows:
        reader.check_keys(row)
    table = pd.DataFrame(
        [[_value(reader, role, row) for role in roles] for row in rows], columns=roles
    )
    if run.inherited:
        earlier = pd.DataFrame(header["earlier"]).reindex(columns=roles)
        table = pd.concat([earlier, table], ignore_index=True) if rows else earlier
    table = table.rename(columns={name: f"{name}_setting" for name in OWN_COLUMNS})
    used = [True] * run.inherited + [reader.is_used(row) for row in rows]
    valid = pd.Series(used, dtype=bool, name=VALID)
    times = pd.Series(
        [None] * run.inherited + [event["time"] for event in events], dtype=float, name="time"
    )
    taken = valid.cumsum()
    shot = (taken - valid) // run.exposures_per_shot + 1
    estimates = _running_estimates(run).reindex(taken.where(valid)).set_axis(table.index)
    table = pd.concat([shot.rename("shot"), local_time(times), table, valid, estimates], axis=1)
    table = table.set_axis(pd.RangeIndex(1, len(table) + 1, name="exposure"))
    marks = {"audit": audit_numbers(run, events), "suspect": run.result.get("suspects")}
    for after_valid, (name, numbers) in enumerate(marks.items()):
        if numbers:
            table = table.rename(columns={name: f"{name}_setting"})
            table.insert(list(table).index(VALID) + after_valid, name, table.index.isin(numbers))
    table.attrs["findings"] = list(map(str, run.result.findings))
    return table


def _value(reader: RowReader, role: str, data: Mapping[str, Any]) -> Any:
    """As the estimator had it or, if that is unclear, as it was stored."""
    with suppress(ValueError):
        return reader.value(role, data)
    return data[reader.fields[role]]


def _running_estimates(run: Run) -> pd.DataFrame:
    """The `estimate` stream, by the number of exposures that each row rests on."""
    rows = {
        event["data"].get("exposures", event["seq_num"]): result_of_estimate(
            event["data"]
        ).numbers()
        for event in run.events(ESTIMATE)
    }
    return pd.DataFrame(list(rows.values()), index=list(rows))
