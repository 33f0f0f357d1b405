"""A table with a row for each run, and CSV that a spreadsheet opens as data."""

import csv
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from dateutil.tz import gettz, tzlocal

from .._documents import user_metadata
from ..runs import Run

COLUMNS = {
    "time": float,
    "scan_id": "Int64",
    "uid": str,
    "plan_name": str,
    "strategy": str,
    "shots": "Int64",
    "quantity": str,
    "estimate": float,
    "error": float,
    "unit": str,
    "findings": str,
    "exit_status": str,
    "note": str,
}
# A spreadsheet runs a cell that begins with one of these. One set to a decimal comma also begins
# a new cell after a semicolon, whatever the quotes around it.
FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@])""")


def runs_table(runs: Any) -> pd.DataFrame:
    """A table with a row for each run, whoever took it and however it ended.

    Parameters
    ----------
    runs
        A catalog, a search result or a list of runs of any kinds.

    Returns
    -------
    pandas.DataFrame
        `quantity`, `estimate`, `error` and `unit` give each run's result, and `findings` the kinds
        of its findings. `shots` counts those taken. `note` says why a run failed or cannot be
        analysed. Then come the users' metadata, which ``attrs["metadata"]`` names, and each
        estimated quantity with its ``_error``.
    """
    stored = Run.each(runs)
    table = pd.DataFrame([summary_row(run) for run in stored], columns=list(COLUMNS)).astype(
        COLUMNS
    )
    table["time"] = local_time(table["time"])
    results = pd.DataFrame([run.result.numbers() for run in stored], index=table.index)
    results = results.drop(columns=list(COLUMNS), errors="ignore")
    metadata = pd.DataFrame(
        [dict(flat_metadata(user_metadata(run.start))) for run in stored], index=table.index
    )
    taken = {*table, *results}
    metadata = metadata.rename(columns=lambda key: f"md.{key}" if key in taken else key)
    table = pd.concat([table, metadata.loc[:, ~metadata.columns.duplicated()], results], axis=1)
    table.attrs["metadata"] = list(dict.fromkeys(metadata))
    return table


def local_time(seconds: pd.Series) -> pd.Series:
    """Unix times as times of day in this machine's zone."""
    plausible = seconds.where(seconds.between(0, 9e9))  # a writer may have used milliseconds
    times = pd.to_datetime(plausible, unit="s", utc=True).dt.round("us").dt.as_unit("us")
    return times.dt.tz_convert(gettz() or tzlocal())


def summary_row(run: Run) -> dict[str, Any]:
    scan_id, result = run.start.get("scan_id"), run.result
    exposures = result.get("exposures")
    if run.per_step:
        exposures = sum(point.exposures for point in run.point_results.values())
    notes = [
        run.problem,
        run.stop.get("reason"),
        run.continues and f"continues {run.continues[:8]}",
    ]
    return {
        "time": run.time,
        "scan_id": scan_id if type(scan_id) is int else None,
        "uid": run.uid,
        "plan_name": str(run.start.get("plan_name", "")),
        "strategy": run.strategy,
        "shots": exposures // run.exposures_per_shot if type(exposures) is int else None,
        "quantity": result.headline,
        "estimate": result.value(),
        "error": result.error(),
        "unit": result.units.get(result.headline, ""),
        "findings": ", ".join(run.finding_kinds),
        "exit_status": run.exit_status,
        "note": "; ".join(str(note) for note in notes if note),
    }


def flat_metadata(metadata: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested keys joined by dots, as a query names them."""
    for key, value in metadata.items():
        if isinstance(value, Mapping):
            yield from flat_metadata(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def to_csv(table: Any, path: str | os.PathLike[str] | None = None) -> str:
    """Write a table as CSV that a spreadsheet opens safely.

    Text that a spreadsheet would take for a formula gets an apostrophe first. Numbers stay numbers.

    Parameters
    ----------
    table
        A DataFrame, whose index is left out; or runs, whose `runs_table` is written.
    path
        Write the text to this file too.

    Returns
    -------
    str

    Examples
    --------
    >>> to_csv(pd.DataFrame({"sample": ["=a"], "field": [-2.0]})).splitlines()
    ['sample,field', "'=a,-2.0"]
    """
    if not isinstance(table, pd.DataFrame):
        table = runs_table(table)
    cells = table.astype(object).map(_as_text).rename(columns=_as_text)
    text = cells.to_csv(index=False, quoting=csv.QUOTE_MINIMAL, lineterminator="\r\n")
    if path is not None:
        Path(path).write_text(text, encoding="utf-8-sig", newline="")  # Excel needs the mark
    return text


def _as_text(value: Any) -> Any:
    if isinstance(value, list | dict):
        value = str(value)
    return FORMULA.sub(r"\1'", value) if isinstance(value, str) else value
