"""Put one run into Tiled, carrying on from whatever part of it is there already.

The layout is TiledWriter's, and so is the code that writes it. A delivery that failed cannot know
how far it got, so the next one starts again from the first document and skips what the catalog has.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from bluesky_tiled_plugins.writing.tiled_writer import RunNormalizer, _RunWriter

from ._client import plain
from ._reading import RESULT_STREAMS, final_result
from ._spool import Document


class Delivery(_RunWriter):
    client: Any

    def __init__(self, catalog: Any, resume: bool) -> None:
        # No batch ever fills: `send` writes all that it is given, in one request per stream.
        super().__init__(catalog.include_data_sources(), batch_size=sys.maxsize)
        self._resume = resume
        self._normalizer = RunNormalizer()
        self._normalizer.subscribe(self)
        self._streams: dict[str, dict[str, Any]] = {}  # descriptors by uid
        self._last_rows: dict[str, dict[str, Any]] = {}
        self._is_ours = False
        self.stopped = False

    def send(self, documents: list[Document]) -> None:
        for name, document in documents:
            self._normalizer(name, document)
        for stream, rows in self._internal_data_cache.items():
            if rows:
                self._write_internal_data(rows, desc_node=self._desc_nodes[stream])
                rows.clear()

    def mark_killed(self) -> None:
        """Record that no stop document will come. None is made up."""
        for datum in self._external_data_cache.values():
            self._write_external_data(datum)
        self.root_node.update_metadata({"killed": self._result()}, drop_revision=True)

    def start(self, doc: dict[str, Any]) -> None:
        self._is_ours = "symbayes" in doc
        if self._resume:
            self.client = _Resumed(self.client)
        super().start(doc)

    def descriptor(self, doc: dict[str, Any]) -> None:
        self._streams[doc["uid"]] = doc
        stream = self._desc_nodes.get(doc["name"])
        changes = stream.metadata.get("_config_updates", []) if stream is not None else []
        if any(change["uid"] == doc["uid"] for change in changes):
            self._desc_nodes[doc["uid"]] = stream
        else:
            super().descriptor(doc)

    def event(self, doc: dict[str, Any]) -> None:
        descriptor = self._streams[doc["descriptor"]]
        for key, value in doc["data"].items():
            # A column takes the type of its first value, and a laser at 0 MHz may read as an int.
            is_number = descriptor["data_keys"].get(key, {}).get("dtype") == "number"
            if is_number and type(value) is int:
                doc["data"][key] = float(value)
        if descriptor["name"] in RESULT_STREAMS:
            self._last_rows[descriptor["name"]] = doc["data"]
        super().event(doc)

    def stop(self, doc: dict[str, Any]) -> None:
        super().stop({**self._result(), **doc})
        self.stopped = True

    def _result(self) -> dict[str, Any]:
        result = final_result(self._last_rows.get) if self._is_ours else None
        return {"result": result} if result else {}


class _Resumed:
    """A container in which creating what exists takes it over."""

    def __init__(self, node: Any) -> None:
        self._node = plain(node).include_data_sources()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._node, name)

    @property
    def base(self) -> "_Resumed":
        return self

    def create_container(self, key: str, **options: Any) -> "_Resumed":
        return _Resumed(self._find(key, partial(self._node.create_container, **options)))

    def new(self, key: str, **options: Any) -> Any:
        return self._find(key, partial(self._node.new, **options))

    def create_appendable_table(self, schema: Any, key: str, **options: Any) -> "_ResumedTable":
        create = partial(self._node.create_appendable_table, schema, **options)
        table = self._find(key, create)
        if not _holds(table.structure().arrow_schema_decoded, schema):
            # Whole numbers at first, fractions later. The journal has every row for a new table.
            table.delete(external_only=False)
            table = create(key=key)
        return _ResumedTable(table)

    def write_array(self, array: Any, key: str, **options: Any) -> Any:
        if (stored := self._node.get(key)) is None:
            return self._node.write_array(array, key=key, **options)
        stored.patch(array, offset=(0,), extend=True)
        return stored

    def write_ragged(self, array: Any, key: str, **options: Any) -> Any:
        if (stored := self._node.get(key)) is not None:
            stored.delete(external_only=False)  # its shape may promise rows that never arrived
        return self._node.write_ragged(array, key=key, **options)

    def _find(self, key: str, create: Callable[..., Any]) -> Any:
        found = self._node.get(key)
        return create(key=key) if found is None else found


class _ResumedTable:
    """A table whose first append holds the stream's rows from the very first."""

    def __init__(self, table: Any) -> None:
        self._table = table
        self._rows_to_skip = len(table.read(["seq_num"]))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._table, name)

    def append_partition(self, partition: int, rows: Any) -> None:
        rows, self._rows_to_skip = rows.slice(self._rows_to_skip), 0
        if rows.num_rows:
            self._table.append_partition(partition, rows)


def _holds(stored: Any, needed: Any) -> bool:
    return all(field.name in stored.names and stored.field(field.name) == field for field in needed)
