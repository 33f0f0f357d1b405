"""A table that gains a line with each shot."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from event_model import DocumentRouter
from tqdm import tqdm

from .. import _documents as documents
from .._documents import ESTIMATE, OUTCOME, PRIMARY, SUMMARY, VALID
from ..inference import plus_minus

BAR = 10  # characters
WHY_STOPPED = {
    "shots": "all shots taken",
    "precision": "precision reached",
    "budget": "budget spent",
    "finding": "stopped on a finding",
    "request": "stopped on request",
    "abort": "aborted",
    "fail": "failed",
}


class LiveEstimateTable(DocumentRouter):
    """Print each shot's settings, outcomes and estimate, with progress and the time left.

    Findings are printed as they appear, and again with the result. Other plans' runs are passed
    over, so the table can stay subscribed. `out` takes each line.
    """

    def __init__(self, out: Callable[[str], Any] | None = None) -> None:
        super().__init__()
        self._out = out or partial(print, flush=True)
        self._run: _RunTable | None = None
        self._uid = None
        self._streams: dict[str, str] = {}

    def start(self, doc: Any) -> None:
        header = doc.get("symbayes")
        if isinstance(header, Mapping) and "headline" in header:
            self._run, self._uid, self._streams = _RunTable(doc, self._out), doc["uid"], {}

    def descriptor(self, doc: Any) -> None:
        if doc["run_start"] == self._uid:
            self._streams[doc["uid"]] = doc.get("name")

    def event(self, doc: Any) -> Any:
        if self._run and (stream := self._streams.get(doc["descriptor"])):
            if stream == PRIMARY:
                self._run.add_exposure(doc["data"])
            elif stream == ESTIMATE:
                self._run.add_estimate(doc["data"], doc["time"])
            elif stream == SUMMARY:
                self._run.finish(documents.result_of_summary(doc["data"]))
        return doc


class _RunTable:
    """The lines of one run."""

    def __init__(self, start: Mapping[str, Any], out: Callable[[str], Any]) -> None:
        header = start["symbayes"]
        self.out, self.fields, self.units = out, header["fields"], header.get("units", {})
        self.headline, self.shots = header["headline"], start.get("shots") or 1
        self.per_shot = header.get("exposures_per_shot", 1)
        self.precision = start.get("precision")
        self.began = start["time"]
        self.inherited = len(header.get("earlier", {}).get(OUTCOME, ()))
        self.controls = [role for role in self.fields if role not in (OUTCOME, VALID)]
        self.shot: list[Mapping[str, Any]] = []  # its exposures so far
        self.told: set[str] = set()
        titles = ["shot", *map(self._title, self.controls), self.fields[OUTCOME]]
        self.widths = [max(len(title), 5 * self.per_shot) for title in titles]
        self.widths[0] = max(4, 2 * len(str(self.shots)) + 1)
        self.widths.append(max(len(self._title(self.headline)), 17))
        if self.inherited:
            out(f"Continuing run {header['continues'][:8]} from its {self.inherited} exposures.")
        out(self._line([*titles, self._title(self.headline)], "progress"))

    def add_exposure(self, data: Mapping[str, Any]) -> None:
        if VALID in self.fields and not data[self.fields[VALID]]:
            self.out(f"  exposure left out: {self.fields[VALID]} was false")
        else:
            self.shot.append(data)

    def add_estimate(self, data: Mapping[str, Any], time: float) -> None:
        shot, part = divmod(data["exposures"], self.per_shot)
        if part or not self.shot:
            return
        value, error = data[self.headline], data[f"{self.headline}_error"]
        cells = [
            f"{shot}/{self.shots}",
            *(_settings([row[self.fields[name]] for row in self.shot]) for name in self.controls),
            ", ".join(_cell(row[self.fields[OUTCOME]]) for row in self.shot),
            plus_minus(value, error),
        ]
        self.out(self._line(cells, self._progress(data["exposures"], time, value, error)))
        self.shot = []
        for finding in documents.findings_from_text(data["findings"]):
            if finding.kind not in self.told:
                self.told.add(finding.kind)
                self.out(f"  ! {finding.kind}: {finding.message}")

    def finish(self, result: Mapping[str, Any]) -> None:
        name, stopped = self.headline, WHY_STOPPED.get(result["stopped"], result["stopped"])
        measured = f"{plus_minus(result[name], result[f'{name}_error'])} {self.units.get(name, '')}"
        self.out(f"{name} = {measured.strip()} from {result['exposures']} exposures ({stopped})")
        if f"{name}_systematic_error" in result:
            self.out(
                f"  of which ± {result[f'{name}_statistical_error']:.3g} is statistical "
                f"and ± {result[f'{name}_systematic_error']:.3g} systematic"
            )
        for kind, message in zip(result["findings"], result["messages"], strict=True):
            self.out(f"  ! {kind}: {message}")

    def _progress(self, exposures: int, time: float, value: float, error: float) -> str:
        total: float = self.shots * self.per_shot
        if self.precision and value and math.isfinite(error / value):
            # The error falls as one over the root of the number of exposures.
            total = min(total, exposures * (error / value / self.precision) ** 2)
        total = max(total, exposures)
        pace = (time - self.began) / max(exposures - self.inherited, 1)
        filled = int(BAR * exposures / total)
        left = tqdm.format_interval(pace * (total - exposures))
        return f"{'#' * filled:.<{BAR}} {left} left"

    def _title(self, name: str) -> str:
        return f"{name}/{self.units[name]}" if self.units.get(name) else name

    def _line(self, cells: Sequence[str], last: str) -> str:
        return "  ".join([*map(str.rjust, cells, self.widths), last])


def _settings(values: Sequence[Any]) -> str:
    """One control over a shot. A continuous one that stayed put is shown once."""
    cells = list(map(_cell, values))
    return ", ".join(dict.fromkeys(cells) if isinstance(values[0], float) else cells)


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{value:.3f}" if 0.1 <= abs(float(value)) < 1e6 else f"{value:.3g}"
    return str(value)
