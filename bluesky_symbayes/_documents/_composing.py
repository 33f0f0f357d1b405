"""The documents of a run that no RunEngine takes: a campaign's, or a file's."""

import time
from collections.abc import Mapping
from typing import Any

from ._results import describe_data

Document = tuple[str, Any]  # its name, such as "event", and its content


class RunComposer:
    """Makes one run's documents, in order. Each stream is described by its first row.

    `start` has a `symbayes` key, and `source` says where the values come from.
    """

    def __init__(self, start: Mapping[str, Any], source: str, uid: str | None = None) -> None:
        from event_model import compose_run  # late: it takes longer to load than a campaign

        self._run, self._source = compose_run(uid=uid, metadata=dict(start)), source
        fields, units = start["symbayes"]["fields"], start["symbayes"]["units"]
        self._units = {fields.get(name, name): unit for name, unit in units.items()}
        self._streams: dict[str, Any] = {}
        self.start: Document = "start", self._run.start_doc

    def row(self, stream: str, data: dict[str, Any], when: float | None = None) -> list[Document]:
        """The event for a row that was taken at the Unix time `when`, after any new descriptor."""
        made: list[Document] = []
        if stream not in self._streams:
            keys = describe_data(data, self._units, self._source)
            self._streams[stream] = self._run.compose_descriptor(stream, keys)
            made.append(("descriptor", self._streams[stream].descriptor_doc))
        when = when or time.time()
        stamps = dict.fromkeys(data, when)
        event = self._streams[stream].compose_event(data, stamps, time=when, validate=False)
        return [*made, ("event", event)]

    def stop(self, exit_status: Any = "success", reason: str = "") -> Document:
        return "stop", self._run.compose_stop(exit_status, reason)
