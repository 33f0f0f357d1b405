"""Put one run into Tiled, carrying on from whatever part of it is there already.

A delivery that failed cannot know how far it got, so the next one starts again from the first
document and skips what the catalog has. The rest of a run hangs on its start and its descriptors,
so one whose line of the journal is damaged gets a placeholder, unless the catalog has the real one.
"""

import sys
import uuid
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from bluesky_tiled_plugins.writing.tiled_writer import RunNormalizer
from event_model import unpack_event_page
from tiled.client.utils import ClientError
from tiled.structures.core import Spec

from .._client import ServerFault, bare, refusal
from .._messages import reason
from .._private import LATER_DESCRIPTORS
from .._reading import GIVEN_NAME, RESULT_STREAMS, final_result, run_metadata
from ._detector_files import DetectorFiles, Unstorable
from ._spool import Document
from ._stream import StreamWriter, storable_name, with_storable_names
from ._values import LARGEST_INTEGER, as_metadata

RUN_SPEC = Spec("BlueskyRun", version="3.0")
STREAM_SPECS = [Spec("BlueskyEventStream", version="3.0"), Spec("composite")]
NEVER_ACCEPTED = (400, 409, 413, 415, 422)  # HTTP statuses that blame the field, not the moment

JSON_TYPES = {bool: "boolean", int: "integer", float: "number", list: "array"}


class _Normalizer(RunNormalizer):
    """Brings documents to the newest schema, without validating them a second time."""

    def __init__(self, receive: Callable[[str, Any], None]) -> None:
        super().__init__()
        self._receive = receive

    def emit(self, name: Any, doc: Any) -> None:
        self._receive(name.name, doc)


class Delivery:
    """One attempt at a run. `notes` holds what its user should know, and goes into its metadata."""

    def __init__(self, catalog: Any, resume: bool, local: bool) -> None:
        self.uid = ""
        self.notes: list[str] = []
        self.stopped = False
        self._catalog, self._resume, self._local = catalog, resume, local
        # A server may be on PostgreSQL, which gives 1e20 back as an integer that Tiled cannot send.
        self._largest = sys.float_info.max if local else LARGEST_INTEGER
        self._normalizer = _Normalizer(self._take_normalized)
        self._run: Any = None
        self._access_tags: list[str] | None = None
        self._streams: dict[str, StreamWriter] = {}  # by name
        self._stream_of: dict[str, str] = {}  # by the uid of a descriptor
        self._last_readings: dict[str, dict[str, Any]] = {}
        self._resources: dict[str, Mapping[str, Any]] = {}
        self._files: dict[tuple[str, str], DetectorFiles] = defaultdict(DetectorFiles)
        self._skipped: set[tuple[str, str]] = set()  # fields, by stream and key
        self._put_off: Exception | None = None

    def send(self, documents: list[Document], killed: bool = False) -> None:
        """Write these documents. If the run was `killed`, no more will come: none is made up."""
        if self._run is None and documents[0][0] != "start":
            self._start(_placeholder_start(documents))
        stop = None
        for name, document in documents:
            if name == "start":
                self._start(document)
            elif name == "descriptor":
                self._normalizer.descriptor(with_storable_names(document))  # type: ignore[arg-type]
            elif name in ("event", "event_page"):
                for event in [document] if name == "event" else unpack_event_page(document):  # type: ignore[arg-type]
                    self._event(event)
            elif name == "stop":
                stop = document
            else:
                self._normalize_reference(name, document)
        for name, stream in self._streams.items():
            stream.write(partial(self._attempt_field, name))
        if stop or killed:
            self._end(stop)
        if self._put_off:
            raise self._put_off

    def _start(self, document: Mapping[str, Any]) -> None:
        start = dict(document)
        self.uid, self._access_tags = start["uid"], start.pop("tiled_access_tags", None)
        given = start.pop("tiled_specs", None) or []
        specs = [Spec(spec) if isinstance(spec, str) else Spec(**spec) for spec in given]
        metadata = {"start": as_metadata(start, self._largest)}
        self._run = self._container(self._catalog, self.uid, metadata, [*specs, RUN_SPEC])

    def _container(self, parent: Any, key: str, metadata: dict[str, Any], specs: list[Spec]) -> Any:
        found = parent.get(key) if self._resume else None
        if found is None:
            found = parent.create_container(
                key, metadata=metadata, specs=specs, access_tags=self._access_tags
            )
        return bare(found)

    def _descriptor(self, document: dict[str, Any]) -> None:
        name = self._stream_of[document["uid"]] = storable_name(document["name"])
        if name not in self._streams:
            kept = {
                k: v for k, v in document.items() if k not in ("name", "object_keys", "run_start")
            }
            metadata = as_metadata(kept, self._largest)
            # A limit that is infinite is no limit, and the schema allows no text there.
            metadata["data_keys"] = _without_infinity(metadata["data_keys"])
            node = self._container(self._run, name, metadata, STREAM_SPECS)
            self._streams[name] = StreamWriter(node, self._resume, self._access_tags)
        node = self._streams[name].node
        metadata = node.item["attributes"]["metadata"]
        later = metadata.get(LATER_DESCRIPTORS, [])
        if document["uid"] not in [known["uid"] for known in (metadata, *later)]:
            change = {k: document[k] for k in ("uid", "time", "configuration") if k in document}
            self._set(node, {LATER_DESCRIPTORS: [*later, change]})

    def _event(self, event: Any) -> None:
        if event["descriptor"] not in self._stream_of:
            streams = dict(run_metadata(self._run))
            descriptor = _placeholder_descriptor(event, self._run.metadata["start"], streams)
            self._normalizer.descriptor(with_storable_names(descriptor))  # type: ignore[arg-type]
            self._stream_of[event["descriptor"]] = descriptor["name"]
        stream = self._streams[name := self._stream_of[event["descriptor"]]]
        if name in RESULT_STREAMS:
            self._last_readings[name] = event["data"]
        parts = {
            part: stream.renamed(event.get(part, {})) for part in ("data", "timestamps", "filled")
        }
        stream.add(event := event | parts)
        if any("external" in stream.data_keys.get(key, {}) for key in event["data"]):
            self._normalize_reference("event", event)

    def _normalize_reference(self, name: str, document: Mapping[str, Any]) -> None:
        """Pass on a document that says where a detector's own files are."""
        try:
            getattr(self._normalizer, name)(document)
        except Exception as error:  # nothing was asked of the catalog, so the document is at fault
            self.note(f"A detector's file is not recorded: {error!r}.")

    def _take_normalized(self, name: str, document: Any) -> None:
        if name == "descriptor":
            self._descriptor(document)
        elif name == "stream_resource":
            self._resources[document["uid"]] = document
        elif name == "stream_datum":
            stream = self._stream_of[document["descriptor"]]
            resource = self._resources[document["stream_resource"]]
            (key,) = self._streams[stream].renamed({resource["data_key"]: None})
            self._files[stream, key].add({**resource, "data_key": key}, document)

    def _attempt_field(self, stream: str, key: str, write: Callable[[], None]) -> None:
        """Write one array or file. If that fails, the rest of the run is still written."""
        if (stream, key) in self._skipped:
            return
        try:
            write()
        except Exception as error:
            if isinstance(error, ConnectionError) and not isinstance(error, ServerFault):
                raise
            self._skipped.add((stream, key))
            if isinstance(error, Unstorable):
                self._give_up_field(stream, key, str(error))
            elif isinstance(error, ClientError) and error.response.status_code in NEVER_ACCEPTED:
                self._give_up_field(stream, key, refusal(error.response))
            else:
                self._put_off = OSError(f"its field {key!r} is not stored yet ({reason(error)})")

    def _give_up_field(self, name: str, key: str, why: str) -> None:
        if (part := self._streams[name].parts.pop(key, None)) is not None:
            with suppress(ClientError):  # a key that may not delete
                part.delete(external_only=False)
        files = self._files[name, key].resources.values() if (name, key) in self._files else ()
        where = "".join(f" It lies in {file['uri']} ({file['parameters']})." for file in files)
        self.note(f"The field {key!r} of the stream {name!r} is not stored: {why}.{where}")

    def _end(self, stop: Mapping[str, Any] | None) -> None:
        self._normalize_reference("stop", {})  # a datum may have come after its event
        for (name, key), files in list(self._files.items()):
            stream = self._streams[name]
            register = partial(files.register, stream, key, self._access_tags, self._local)
            self._attempt_field(name, key, register)
        for name, stream in self._streams.items():
            for key, about in stream.data_keys.items():
                if GIVEN_NAME in about:
                    self.note(f"The field {about[GIVEN_NAME]!r} of {name!r} is stored as {key!r}.")
        is_ours = "symbayes" in self._run.metadata["start"]
        result = final_result(self._last_readings.get) if is_ours else None
        ending = {"result": result} if result else {}
        changes: dict[str, Any] = {"stop": ending | dict(stop)} if stop else {"killed": ending}
        if self._run.metadata.get("stop"):  # from an earlier attempt, whose journal was whole
            changes.pop("killed", None)
        self._set(self._run, changes | ({"notes": self.notes} if self.notes else {}))
        self.stopped = stop is not None
        if self.stopped and not self._local:  # tell those who follow the run live
            for stream in self._streams.values():
                for node in (*stream.parts.values(), stream.node):
                    node.close_stream()
            self._run.close_stream()

    def _set(self, node: Any, changes: Mapping[str, Any]) -> None:
        patch = [
            {"op": "add", "path": f"/{key}", "value": as_metadata(value, self._largest)}
            for key, value in changes.items()
        ]
        node.patch_metadata(patch, drop_revision=True)

    def note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def _without_infinity(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_infinity(item) for key, item in value.items()}
    return None if value in ("inf", "-inf") else value


def _placeholder_start(documents: list[Document]) -> dict[str, Any]:
    named = (document["run_start"] for _, document in documents if document.get("run_start"))
    times = (d["time"] for _, d in documents if isinstance(d.get("time"), float))
    # Every attempt must arrive at the same uid.
    uid = next(named, str(uuid.uuid5(uuid.NAMESPACE_OID, repr(documents[0]))))
    return {"uid": uid, "time": next(times, 0.0)}


def _placeholder_descriptor(
    event: Mapping[str, Any], start: Mapping[str, Any], streams: Mapping[str, Any]
) -> dict[str, Any]:
    """A descriptor for `event`, given the metadata of the `streams` that the catalog has."""
    for name, stored in streams.items():
        keys = {about.get(GIVEN_NAME, key): about for key, about in stored["data_keys"].items()}
        inline = {key for key, about in keys.items() if "external" not in about}
        if stored["uid"] == event["descriptor"] or inline == set(event["data"]):
            return {"name": name, "uid": stored["uid"], "time": stored["time"], "data_keys": keys}
    keys = {
        key: {"source": "", "dtype": JSON_TYPES.get(type(value), "string"), "shape": []}
        for key, value in event["data"].items()
    }
    name = _likely_stream(set(keys), start)
    while name in streams:
        name += "_"
    described = {"name": name, "uid": event["descriptor"], "time": event["time"]}
    return described | {"data_keys": keys, "configuration": {}}


def _likely_stream(keys: set[str], start: Mapping[str, Any]) -> str:
    if "symbayes" in start:
        if keys >= set(start["symbayes"].get("fields", {}).values()):
            return "primary"
        if keys >= {"exposures", "findings"}:
            return "estimate"
        if keys == {"result"}:
            return "summary"
    return "recovered"
