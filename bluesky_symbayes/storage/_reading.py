"""Read runs back, needing nothing of a server but Tiled's standard routes."""

import heapq
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from operator import itemgetter
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qs, urlsplit

from ._client import plain

if TYPE_CHECKING:
    import pandas as pd

RESULT_STREAMS = ("summary", "estimate")
PAGE_SIZE = 300  # the most that a Tiled server gives


def run_metadata(catalog: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each entry's key and metadata, for a catalog or a search result, in its order.

    `catalog.items()` gives the same, but has the server count the streams of every run.
    """
    from tiled.client.utils import MSGPACK_MIME_TYPE, handle_error, retry_context

    first = f"{catalog.item['links']['search']}?page[limit]={PAGE_SIZE}"
    link, seen = first, 0
    wanted = {"fields": "metadata", "omit_links": True}
    while True:
        page = parse_qs(urlsplit(link).query)
        parameters = {**page, **catalog._queries_as_params, **catalog._sorting_params, **wanted}
        for attempt in retry_context():
            with attempt:
                reply = catalog.context.http_client.get(
                    link, params=parameters, headers={"Accept": MSGPACK_MIME_TYPE}
                )
                content = handle_error(reply).json()
        for entry in content["data"]:
            yield entry["id"], entry["attributes"]["metadata"] or {}
        if len(content["data"]) < PAGE_SIZE:
            return
        seen += PAGE_SIZE
        # Under a sort, Tiled offers no next page once it has stopped counting, at 100 entries.
        link = content["links"]["next"] or f"{first}&page[offset]={seen}"


def find_entry(catalog: Any, key: str) -> Any:
    """The entry with exactly this key, even if `catalog` is a search that leaves it out."""
    return plain(catalog)[key]


def read_stream(run: Any, stream: str) -> "pd.DataFrame":
    """A stream's scalar readings, with `seq_num`, `time` and a `ts_` column for each, in order.

    It is empty if the run never got that far. Of a point taken twice, the later one counts.
    """
    return _read_table(run, (stream,))


def read_documents(run: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """A run's start, descriptors, events and stop, with scalar readings exactly as stored.

    `run.documents()` passes through JSON, which turns NaN and infinity into None; it needs an
    exporter on the server; and it gives a killed run an empty stop document.
    """
    from bluesky_tiled_plugins.exporters import build_descriptor_docs

    node = plain(run)
    node.refresh()
    metadata = node.item["attributes"]["metadata"]
    yield "start", metadata["start"]
    streams = []
    for stream, stream_metadata in run_metadata(node):
        descriptors = build_descriptor_docs(stream_metadata, stream, metadata["start"]["uid"])
        yield from (("descriptor", descriptor) for descriptor in descriptors)
        events = []
        for row in read_stream(node, stream).to_dict("records"):
            earlier = [d for d in descriptors[1:] if d["time"] <= row["time"]]
            events.append(_as_event(row, (earlier or descriptors[:1])[-1]))
        streams.append(events)
    # A merge keeps each stream in order even if the clock was set back during the run.
    yield from (("event", event) for event in heapq.merge(*streams, key=itemgetter("time")))
    if metadata.get("stop"):
        yield "stop", metadata["stop"]


def stored_result(catalog: Any, key: str, metadata: Mapping[str, Any]) -> dict[str, Any]:
    """The result of the run at `key`: from its metadata, or else from its streams.

    Only CatalogWriter puts it in the metadata, and only when the run has ended.
    """
    for ending in (metadata.get("stop"), metadata.get("killed")):
        if isinstance(ending, Mapping) and isinstance(ending.get("result"), Mapping):
            return dict(ending["result"])

    def last_row(stream: str) -> dict[str, Any] | None:
        rows = _read_table(catalog, (key, stream)).tail(1).to_dict("records")
        return _readings(rows[0]) if rows else None

    return final_result(last_row)


def final_result(last_row: Callable[[str], Mapping[str, Any] | None]) -> dict[str, Any]:
    """What a run's `summary` holds or, if it ended before that, its last `estimate` row."""
    from .._documents import result_of_estimate, result_of_summary

    with suppress(KeyError, TypeError, ValueError):  # no summary, or another program's
        return result_of_summary(last_row("summary") or {})
    estimate = last_row("estimate")
    return result_of_estimate(estimate) if estimate else {}


def _read_table(node: Any, path: tuple[str, ...]) -> "pd.DataFrame":
    import pandas as pd

    try:
        table = plain(node)[(*path, "internal")].read()
    except KeyError:
        return pd.DataFrame({"seq_num": pd.Series(dtype=int), "time": pd.Series(dtype=float)})
    # PostgreSQL returns rows in no promised order.
    table = table.sort_values(["seq_num", "time"], kind="stable")
    return table.drop_duplicates("seq_num", keep="last").reset_index(drop=True)


def _readings(row: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in row.items() if f"ts_{key}" in row}


def _as_event(row: Mapping[str, Any], descriptor: Mapping[str, Any]) -> dict[str, Any]:
    data = _readings(row)
    return {
        "uid": f"event-{descriptor['uid']}-{row['seq_num']}",
        "descriptor": descriptor["uid"],
        "seq_num": row["seq_num"],
        "time": row["time"],
        "data": data,
        "timestamps": {key: row[f"ts_{key}"] for key in data},
        "filled": {},
    }
