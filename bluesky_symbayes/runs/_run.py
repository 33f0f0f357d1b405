"""A run's documents and what they say, whoever took the run and however it ended."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property
from numbers import Real
from typing import Any

from .._documents import (
    PRIMARY,
    SCAN_EXPOSURES,
    SCAN_POINT,
    SCAN_RESULT,
    ForeignRun,
    Result,
    UnreadableRun,
    final_result,
    labelled,
    latest_rows,
    read_header,
    result_of_estimate,
)

Document = Mapping[str, Any]


class Run:
    """One run. `Run.of` makes it from a finished run; a live one is called with each document.

    Other runs' documents are passed over. One thread may feed it while another reads it.

    Parameters
    ----------
    start
        The start document.
    keys
        Keep only these data keys of the primary stream, and no other stream.

    Attributes
    ----------
    uid, start, stop
        `stop` is empty until the run has ended.
    """

    def __init__(self, start: Document, keys: Collection[str] | None = None) -> None:
        self.uid, self.start = str(start.get("uid", "")), start
        self.stop: Document = {}
        self._keys = keys
        self._streams: dict[str, str] = {}  # by descriptor's uid: a stream may have several
        self._descriptors: dict[str, Document] = {}
        # When the RunEngine rewinds, it gives a number to a second event, which replaces the first.
        self._events: dict[tuple[str, int], Document] = {}

    @staticmethod
    def of(run: Any) -> Run:
        """Take one run of any kind.

        Parameters
        ----------
        run
            A catalog's run, (name, document) pairs, or whatever has them as `documents()`.

        Returns
        -------
        The run. Pairs of several runs give the last of ours, as they leave it in a callback.
        """
        if isinstance(run, Run):
            return run
        if (entry := _tiled(run)) is not None:
            if "start" not in entry.metadata:
                raise ValueError("Give one stored run, such as db[-1], and not a whole catalog.")
            return _StoredRun.find(entry.parent, entry.item["id"])
        runs = _runs_in(run.documents() if hasattr(run, "documents") else _listed(run))
        return next((each for each in reversed(runs) if "symbayes" in each.start), runs[0])

    @staticmethod
    def each(runs: Any) -> list[Run]:
        """Take several runs. Of a catalog, only the metadata is read.

        Parameters
        ----------
        runs
            A catalog, a search result, a list of runs of any kinds, or one run.

        Returns
        -------
        The runs, in their order.
        """
        if (catalog := _tiled(runs)) is not None and "start" not in catalog.metadata:
            return [_StoredRun(catalog, *entry) for entry in _storage().run_metadata(catalog)]
        if catalog is not None or hasattr(runs, "documents"):
            return [Run.of(runs)]
        runs = _listed(runs)
        return _runs_in(runs) if runs and _is_pair(runs[0]) else list(map(Run.of, runs))

    def __repr__(self) -> str:
        return f"<Run {self.uid[:8]}>"

    # The documents.

    def __call__(self, name: str, document: Any) -> None:
        if name == "event":
            self._keep(document)
        elif name == "event_page":
            for event in _unpacked(document):
                self._keep(event)
        elif name == "descriptor" and document.get("run_start") == self.uid:
            self._streams[document["uid"]] = document.get("name", "")
            if self._keys is None or document.get("name") == PRIMARY:
                self._descriptors[document["uid"]] = document
        elif name == "stop" and document.get("run_start") == self.uid:
            self.stop = document

    def _keep(self, event: Document) -> None:
        if event["descriptor"] not in self._descriptors:
            return
        if self._keys is not None:
            event = {**event} | {
                part: {key: event[part][key] for key in self._keys if key in event[part]}
                for part in ("data", "timestamps", "filled")
                if part in event
            }
        self._events[self.stream_of(event), event["seq_num"]] = event

    def stream_of(self, event: Document) -> str:
        """Route a live event.

        Parameters
        ----------
        event
            Of this run or another.

        Returns
        -------
        The name of its stream; empty if it is another run's.
        """
        return self._streams.get(event["descriptor"], "")

    def descriptors(self, stream: str) -> list[Document]:
        """Describe a stream.

        Parameters
        ----------
        stream
            Its name.

        Returns
        -------
        Its descriptors, in order.
        """
        return [each for each in self._descriptors.copy().values() if each.get("name") == stream]

    def events(self, stream: str) -> list[Document]:
        """Read a stream.

        Parameters
        ----------
        stream
            Its name.

        Returns
        -------
        Its events that count, in order.
        """
        events = self._events.copy().items()
        return list(
            latest_rows((n, event) for (name, n), event in events if name == stream).values()
        )

    def documents(self) -> Iterator[tuple[str, Any]]:
        """The (name, document) pairs: start, descriptors, the events that count, and stop."""
        stop, events = self.stop, self._events.copy()
        yield "start", self.start
        yield from (("descriptor", each) for each in self._descriptors.copy().values())
        yield from (("event", event) for event in events.values())
        if stop:
            yield "stop", stop

    def sibling(self, uid: str) -> Run | None:
        """Look in the catalog that holds this run.

        Parameters
        ----------
        uid
            Of another run.

        Returns
        -------
        That run; None if it is not there, or if this run is not stored.
        """
        return None

    # What they say. None of this fails on another program's run.

    @property
    def time(self) -> float:
        """When it began, in Unix time."""
        return float(time) if isinstance(time := self.start.get("time"), Real) else math.nan

    @property
    def exit_status(self) -> str:
        """The stop document's word; else "killed", or "unfinished" if it may still be running."""
        if self.stop:
            return str(self.stop.get("exit_status", ""))
        return "unfinished" if self.start else ""

    @cached_property
    def header(self) -> Mapping[str, Any]:
        """The `symbayes` key of the start document; empty if there is a `problem`."""
        try:
            return read_header(self.start)
        except UnreadableRun:
            return {}

    @property
    def problem(self) -> str:
        """Why this version cannot analyse the run as one measurement; empty if it can."""
        if self.header:
            return ""
        if not self.start:
            return "not a Bluesky run"
        try:
            read_header(self.start)
        except ForeignRun:
            return self._scan_in_words() if self.per_step else "not taken by bluesky-symbayes"
        except UnreadableRun as error:
            return str(error)
        return ""

    @property
    def result(self) -> Result:
        """The latest estimate, with its headline and units; empty if there is none."""
        return self._find_result() if self.header else Result()

    def _find_result(self) -> Result:
        if not isinstance(found := self.stop.get("result"), Mapping):
            found = final_result(lambda name: (self.events(name) or [{}])[-1].get("data"))
        return labelled(found, self.header)

    @property
    def finding_kinds(self) -> list[str]:
        """Those of its result or, for a scan, those that any point has."""
        of_points = (kind for point in self.point_results.values() for kind in point.kinds)
        return self.result.kinds or list(dict.fromkeys(of_points))

    @property
    def strategy(self) -> str:
        """The name of the strategy that chose the settings."""
        return str((self.per_step or self.start).get("strategy", ""))

    @property
    def exposures_per_shot(self) -> int:
        """How many exposures make a shot."""
        header = self.header or self.per_step.get("symbayes", {})
        return max(int(header.get("exposures_per_shot", 1)), 1)

    @property
    def continues(self) -> str:
        """The uid of the run that it continues, if any."""
        return str(self.header.get("continues") or "")

    @property
    def inherited(self) -> int:
        """How many exposures it took over from that run."""
        columns = _mapping(self.header.get("earlier")).values() if self.continues else ()
        return max((len(column) for column in columns if isinstance(column, list)), default=0)

    # A scan of Bluesky's whose points were measured by one of our `per_step` functions.

    @property
    def per_step(self) -> Mapping[str, Any]:
        """What each point would have in a start document of its own; empty for any other run.

        The start document is the scan's, so this is kept with the stream of exposures.
        """
        if not self.start or "symbayes" in self.start:
            return {}
        try:
            if self.stop and SCAN_EXPOSURES not in self.stop["num_events"]:
                return {}  # so a catalog is not asked about most runs
            ours = self._point_metadata()
            return ours | {"symbayes": read_header(ours)}
        except (KeyError, IndexError, TypeError, ValueError):
            return {}

    def _point_metadata(self) -> dict[str, Any]:
        configuration = self.descriptors(SCAN_EXPOSURES)[0]["configuration"]
        return dict(json.loads(configuration[SCAN_POINT]["data"][SCAN_RESULT]))

    @property
    def motors(self) -> dict[str, str]:
        """The unit of each of a scan's motors, by its key in the primary stream."""
        keys = (self.descriptors(PRIMARY) or [{}])[0].get("data_keys", {})
        dimensions = _mapping(self.start.get("hints")).get("dimensions", ())
        hinted = [name for fields, *_ in dimensions for name in fields[:1]]
        return {name: keys[name].get("units") or "" for name in hinted if name in keys}

    @property
    def point_results(self) -> dict[int, Result]:
        """Each point's row of the primary stream, by its number; empty unless it is such a scan."""
        header = self.per_step.get("symbayes")
        events = self.events(PRIMARY) if header else ()
        return {e["seq_num"]: labelled(result_of_estimate(e["data"]), header) for e in events}

    def point(self, number: int) -> Run:
        """Take one point of a scan.

        Parameters
        ----------
        number
            From 1: the `seq_num` of its row in the primary stream.

        Returns
        -------
        A run whose primary stream holds that point's exposures.
        """
        events = [e for e in self.events(SCAN_EXPOSURES) if e["data"].get(SCAN_POINT) == number]
        if not events:
            raise UnreadableRun(f"this run has no exposures for a scan point {number!r}")
        point = Run({**self.start, **self._point_metadata()})
        for descriptor in self.descriptors(SCAN_EXPOSURES):
            point("descriptor", {**descriptor, "name": PRIMARY})
        for seq_num, event in enumerate(events, 1):
            point("event", {**event, "seq_num": seq_num})
        return point

    def refuse_scan(self) -> None:
        """Raise UnreadableRun for a scan, where one measurement is needed."""
        if self.per_step:
            raise UnreadableRun(
                f"run {self.uid[:8]} is {self.problem}, each with its own estimate. Take one of "
                "them with plans.scan_point(run, number); its stream 'exposures' has the raw rows."
            )

    def _scan_in_words(self) -> str:
        headline = self.per_step["symbayes"].get("headline")
        along = f" along {' and '.join(self.motors)}" if self.motors else ""
        return f"a scan of {headline} at {len(self.events(PRIMARY))} points{along}"


class _StoredRun(Run):
    """A catalog's entry. It has the entry's metadata, and reads each stream when it is needed."""

    def __init__(self, catalog: Any, key: str, metadata: Mapping[str, Any]) -> None:
        super().__init__(_mapping(metadata.get("start")))
        self.uid, self.stop = key, _mapping(metadata.get("stop"))
        self._catalog, self._metadata = catalog, metadata
        self._read: dict[str, list[Document]] = {}

    @classmethod
    def find(cls, catalog: Any, key: str) -> Run:
        """As it is now: the run may have ended since it was looked up."""
        return cls(catalog, key, _storage().find_entry(catalog, key).metadata)

    @cached_property
    def _entry(self) -> Any:
        return _storage().find_entry(self._catalog, self.uid)

    @cached_property
    def _stream_metadata(self) -> dict[str, Any]:
        return dict(_storage().run_metadata(self._entry))

    def descriptors(self, stream: str) -> list[Document]:
        metadata = self._stream_metadata.get(stream)
        return list(_storage().stream_descriptors(metadata, stream, self.uid)) if metadata else []

    def events(self, stream: str) -> list[Document]:
        if stream not in self._read:
            metadata = self._stream_metadata.get(stream)
            read = _storage().stream_events
            self._read[stream] = read(self._entry, metadata, stream) if metadata else []
        return list(self._read[stream])

    def documents(self) -> Iterator[tuple[str, Any]]:
        yield from _storage().read_documents(self._entry)

    def sibling(self, uid: str) -> Run | None:
        try:
            return self.find(self._catalog, uid)
        except KeyError:
            return None

    @property
    def exit_status(self) -> str:
        return "killed" if "killed" in self._metadata and not self.stop else super().exit_status

    @cached_property
    def result(self) -> Result:
        return super().result

    def _find_result(self) -> Result:
        found = _storage().stored_result(self._catalog, self.uid, self._metadata)
        return labelled(found, self.header)  # which knows what an older format implies


def _storage() -> Any:
    from ..storage import _reading

    return _reading


def _tiled(thing: Any) -> Any:
    """A catalog or its entry, or that behind databroker's Broker or Header. Otherwise None."""
    # Merely asking a Tiled client for `v2` turns every catalog of the process to that interface.
    node = thing if hasattr(thing, "item") else getattr(thing, "v2", None)
    return node if hasattr(node, "item") and hasattr(node, "metadata") else None


def _listed(thing: Any) -> list[Any]:
    if isinstance(thing, str | bytes | Mapping) or not isinstance(thing, Iterable):
        raise _not_a_run(f"not this {type(thing).__name__}")
    return list(thing)


def _is_pair(thing: Any) -> bool:
    match thing:
        case (str(), Mapping()):
            return True
    return False


def _runs_in(pairs: Iterable[Any]) -> list[Run]:
    """In the order in which they start. One may lie inside another, as a suspender's does."""
    runs: list[Run] = []
    for pair in pairs:
        if not _is_pair(pair):
            raise _not_a_run(f"not a series of {type(pair).__name__}")
        if pair[0] == "start":
            runs.append(Run(pair[1]))
        for run in runs:
            if not run.stop:
                run(*pair)
    if not runs:
        raise UnreadableRun("there is no start document among these documents")
    return runs


def _not_a_run(instead: str) -> ValueError:
    return ValueError(
        f"give a run from a catalog, such as db[-1], or its (name, document) pairs, {instead}"
    )


def _unpacked(page: Document) -> Iterator[dict[str, Any]]:
    """As `event_model.unpack_event_page`, which is slow to import."""
    for row in range(len(page["seq_num"])):
        yield {
            "descriptor": page["descriptor"],
            **{key: page[key][row] for key in ("uid", "time", "seq_num")},
            **{
                part: {key: column[row] for key, column in page.get(part, {}).items()}
                for part in ("data", "timestamps", "filled")
            },
        }


def _mapping(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}
