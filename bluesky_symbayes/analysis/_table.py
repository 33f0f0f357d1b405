"""A table with a row for each stored run."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from dateutil.tz import gettz, tzlocal

from .._documents import user_metadata
from ._stored import StoredRun, stored_runs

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


def runs_table(runs: Any) -> pd.DataFrame:
    """A table with a row for each run, whoever took it and however it ended.

    Parameters
    ----------
    runs
        A catalog, a search result or a list of runs.

    Returns
    -------
    pandas.DataFrame
        `quantity`, `estimate`, `error` and `unit` give each run's result, and `findings` the kinds
        of its findings. `shots` counts those taken. `note` says why a run failed or cannot be
        analysed. Then come the users' metadata, which ``attrs["metadata"]`` names, and each
        estimated quantity with its ``_error``.
    """
    stored = list(stored_runs(runs))
    table = pd.DataFrame([summary_row(run) for run in stored], columns=list(COLUMNS)).astype(
        COLUMNS
    )
    table["time"] = local_time(table["time"])
    results = pd.DataFrame([_results(run) for run in stored], index=table.index)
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


def summary_row(run: StoredRun) -> dict[str, Any]:
    scan_id, scan = run.start.get("scan_id"), run.scan
    exposures = scan.exposures if scan else run.result.get("exposures")
    per_shot = scan.header["exposures_per_shot"] if scan else run.exposures_per_shot
    notes = [
        run.problem,
        run.stop.get("reason"),
        run.continues and f"continues {run.continues[:8]}",
    ]
    return {
        "time": run.time,
        "scan_id": scan_id if type(scan_id) is int else None,
        "uid": run.key,
        "plan_name": str(run.start.get("plan_name", "")),
        "strategy": scan.strategy if scan else str(run.start.get("strategy", "")),
        "shots": exposures // per_shot if type(exposures) is int else None,
        "quantity": run.headline,
        "estimate": run.value(run.headline),
        "error": run.value(f"{run.headline}_error"),
        "unit": run.unit(run.headline),
        "findings": ", ".join(run.findings),
        "exit_status": run.exit_status,
        "note": "; ".join(str(note) for note in notes if note),
    }


def _results(run: StoredRun) -> dict[str, float]:
    return {key: run.value(key) for name in run.quantities for key in (name, f"{name}_error")}


def flat_metadata(metadata: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested keys joined by dots, as a query names them."""
    for key, value in metadata.items():
        if isinstance(value, Mapping):
            yield from flat_metadata(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
