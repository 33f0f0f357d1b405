"""What a catalog's entry says of itself, whoever wrote it and however it ended."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

from .._documents import ForeignRun, UnreadableRun, read_header
from ..storage import find_entry, read_documents, read_stream, run_metadata, stored_result
from ._scan import Scan


@dataclass
class StoredRun:
    """An entry's metadata, with a way to the rest of it. Its properties take any content."""

    key: str
    metadata: Mapping[str, Any]
    catalog: Any  # that holds it, or a search result of that catalog

    @classmethod
    def of(cls, run: Any) -> "StoredRun":
        if isinstance(run, cls):
            return run
        run = as_tiled(run)
        if not hasattr(run, "item") or "start" not in run.metadata:
            raise ValueError(f"Give one stored run, such as catalog[-1], not {run!r}")
        catalog, key = run.parent, run.item["id"]
        # Asked for again: the run may have ended since it was looked up.
        return cls(key, find_entry(catalog, key).metadata, catalog)

    def beside(self, key: str) -> "StoredRun":
        """Another entry of the same catalog. KeyError if there is none."""
        return StoredRun(key, find_entry(self.catalog, key).metadata, self.catalog)

    @cached_property
    def node(self) -> Any:
        return find_entry(self.catalog, self.key)

    @cached_property
    def documents(self) -> list[tuple[str, Any]]:
        return list(read_documents(self.node))

    def rows(self, stream: str) -> list[dict[str, Any]]:
        """Its readings, each row with `seq_num`, `time` and a `ts_` key for each reading."""
        return list(read_stream(self.node, stream).to_dict("records"))

    @property
    def start(self) -> Mapping[str, Any]:
        return _mapping(self.metadata.get("start"))

    @property
    def stop(self) -> Mapping[str, Any]:
        return _mapping(self.metadata.get("stop"))

    @property
    def time(self) -> float:
        return number(self.start.get("time"))

    @property
    def exit_status(self) -> str:
        """The stop document's word; else "killed", or "unfinished" if it may still be running."""
        if self.stop:
            return str(self.stop.get("exit_status", ""))
        return "killed" if "killed" in self.metadata else "unfinished" if self.start else ""

    @cached_property
    def problem(self) -> str:
        """Why this version cannot analyse the entry; empty if it can."""
        if not self.start:
            return "not a Bluesky run"
        try:
            read_header(self.start)
        except ForeignRun:
            return str(self.scan or "not taken by bluesky-symbayes")
        except UnreadableRun as error:
            return str(error)
        return ""

    @cached_property
    def scan(self) -> Scan | None:
        """Its points, if it is a scan that used one of our `per_step` functions."""
        if not self.start or "symbayes" in self.start:
            return None
        return Scan.read(self.catalog, self.key, self.metadata)

    def refuse_scan(self) -> None:
        if self.scan:
            raise UnreadableRun(
                f"run {self.key[:8]} is {self.scan}, each with its own estimate. Take one of them "
                "with plans.scan_point(run, number); its stream 'exposures' has the raw rows."
            )

    @cached_property
    def header(self) -> Mapping[str, Any]:
        return {} if self.problem else read_header(self.start)

    @cached_property
    def result(self) -> dict[str, Any]:
        return {} if self.problem else stored_result(self.catalog, self.key, self.metadata)

    @property
    def quantities(self) -> list[str]:
        return quantities_in(self.result)

    @property
    def headline(self) -> str:
        name = self.header.get("headline")
        return name if isinstance(name, str) else next(iter(self.quantities), "")

    @property
    def exposures_per_shot(self) -> int:
        return max(int(self.header.get("exposures_per_shot", 1)), 1)

    @property
    def exposures(self) -> int:
        """How many its result rests on, inherited ones included."""
        count = self.result.get("exposures")
        return count if isinstance(count, int) else 0

    @property
    def continues(self) -> str:
        """The uid of the run that it continues, if any."""
        return str(self.header.get("continues") or "")

    @property
    def inherited(self) -> int:
        """How many exposures it took over from that run."""
        columns = _mapping(self.header.get("earlier")).values() if self.continues else ()
        return max((len(column) for column in columns if isinstance(column, list)), default=0)

    @property
    def findings(self) -> list[str]:
        kinds = self.scan.findings if self.scan else self.result.get("findings")
        return [str(kind) for kind in kinds] if isinstance(kinds, list) else []

    @property
    def findings_in_words(self) -> list[str]:
        return list(map("{}: {}".format, self.findings, self.result.get("messages") or ()))

    def unit(self, name: str) -> str:
        return str(_mapping(self.header.get("units")).get(name) or "")

    def period(self, name: str) -> float:
        """The length of a turn if the quantity is a phase, and otherwise 0."""
        period = number(_mapping(self.header.get("periods")).get(name))
        return period if period > 0 else 0.0

    def value(self, name: str) -> float:
        """A number of the result; NaN if it is undefined or missing."""
        return number(self.result.get(name))


def as_tiled(runs: Any) -> Any:
    """The Tiled client behind databroker's Broker or Header. Anything else comes back as it is."""
    # Merely asking a Tiled client for `v2` turns every catalog of the process to that interface.
    return runs if hasattr(runs, "item") else getattr(runs, "v2", runs)


def stored_runs(runs: Any) -> Iterator[StoredRun]:
    """The entries of a catalog, a search result or a list of runs."""
    runs = as_tiled(runs)
    if not hasattr(runs, "item"):
        yield from map(StoredRun.of, runs)
    elif "start" in runs.metadata:
        yield StoredRun.of(runs)
    else:
        yield from (StoredRun(key, metadata, runs) for key, metadata in run_metadata(runs))


def common_quantity(runs: list[StoredRun], name: str | None = None) -> str:
    """By default what the runs measured, or "" if none got that far. It must have one unit."""
    if not name and len(names := {run.headline for run in runs if run.headline}) > 1:
        raise ValueError(
            f"These runs measure different things: {', '.join(sorted(names))}. Search for one "
            "kind, or name the quantity."
        )
    name = name or next((run.headline for run in runs if run.headline), "")
    if len(units := {run.unit(name) for run in runs if name in run.quantities}) > 1:
        raise ValueError(f"These runs give {name} in different units: {sorted(units)}.")
    return name


def quantities_in(result: Mapping[str, Any]) -> list[str]:
    """The names that have an error bar."""
    return [name for name in result if f"{name}_error" in result]


def number(value: Any) -> float:
    return float(value) if isinstance(value, Real) else math.nan


def _mapping(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}
