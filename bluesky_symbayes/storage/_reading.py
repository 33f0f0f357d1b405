"""Read runs back, needing nothing of a server but Tiled's standard routes."""

import heapq
import math
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from operator import itemgetter
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qs, urlsplit

from .._documents import Result, final_result, labelled, latest_rows
from ._client import bare
from ._folder._database import Entry
from ._private import LATER_DESCRIPTORS, search_parameters

if TYPE_CHECKING:
    import pandas as pd

RESULT_STREAMS = ("summary", "estimate")
PAGE_SIZE = 300  # entries; the most that a Tiled server gives at once
GIVEN_NAME = "given_name"  # in the data key of a reading that had to be stored under another name


def run_metadata(catalog: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """List a catalog quickly: `catalog.items()` has the server count the streams of every run.

    Parameters
    ----------
    catalog
        A catalog or a search result.

    Yields
    ------
    tuple
        Each entry's key and metadata, in the catalog's order.
    """
    if isinstance(catalog, Entry):
        yield from ((key, entry.metadata) for key, entry in catalog.items())
        return

    from tiled.client.utils import MSGPACK_MIME_TYPE, handle_error, retry_context

    first = f"{catalog.item['links']['search']}?page[limit]={PAGE_SIZE}"
    link, seen = first, 0
    wanted = {**search_parameters(catalog), "fields": "metadata", "omit_links": True}
    while True:
        parameters = {**parse_qs(urlsplit(link).query), **wanted}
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
    """Look an entry up by its whole key.

    Parameters
    ----------
    catalog
        A catalog, or a search result of it, which may leave the entry out.
    key
        A run's uid.

    Returns
    -------
    run
        The entry as it is now. KeyError is raised if there is none.
    """
    return bare(catalog)[key]


def read_stream(run: Any, stream: str) -> "pd.DataFrame":
    """Read a stream's scalar readings. Of a point that was taken twice, the later one counts.

    Parameters
    ----------
    run
        A stored run.
    stream
        The stream's name, such as "primary".

    Returns
    -------
    pandas.DataFrame
        The readings in order, with `seq_num`, `time` (s) and a `ts_` column for each. It is empty
        if the run never got that far.
    """
    return _in_order(_stream_of(run, stream))


def read_documents(run: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """Read a run's start, descriptors, events and stop, with scalar readings exactly as stored.

    `run.documents()` passes through JSON, which turns NaN and infinity into None; it needs an
    exporter on the server; and it gives a killed run an empty stop document.

    Parameters
    ----------
    run
        A stored run, such as ``db[-1]``, or a Header of databroker's older interface.

    Yields
    ------
    tuple
        The name of each document, and the document. An array of one element comes as a scalar.
    """
    run = run if hasattr(run, "item") else run.v2
    # Asked for again: the run may have ended since it was looked up.
    if isinstance(run, Entry):
        node: Any = (run.parent or run)[run.key]
        metadata = node.metadata
    else:
        node = bare(run).refresh()
        metadata = node.item["attributes"]["metadata"]
    yield "start", metadata["start"]
    streams = []
    for name, stream in run_metadata(node):
        descriptors = stream_descriptors(stream, name, metadata["start"]["uid"])
        yield from (("descriptor", descriptor) for descriptor in descriptors)
        streams.append(stream_events(node, stream, name))
    # A merge keeps each stream in order even if the clock was set back during the run.
    yield from (("event", event) for event in heapq.merge(*streams, key=itemgetter("time")))
    if metadata.get("stop"):
        yield "stop", metadata["stop"]


def stored_result(catalog: Any, key: str, metadata: Mapping[str, Any]) -> Result:
    """Find a run's result: in its metadata, where `CatalogWriter` puts it, or else in its streams.

    Parameters
    ----------
    catalog
        The catalog that holds the run.
    key, metadata
        The run's, as `run_metadata` gives them.

    Returns
    -------
    Result
        Each quantity with its ``_error``, and the findings. It is empty if there is no estimate.
    """
    start = metadata.get("start")
    header = start.get("symbayes") if isinstance(start, Mapping) else None
    for ending in (metadata.get("stop"), metadata.get("killed")):
        if isinstance(ending, Mapping) and isinstance(ending.get("result"), Mapping):
            return labelled(ending["result"], header)
    run = find_entry(catalog, key)

    def last_readings(name: str) -> dict[str, Any] | None:
        stream = _stream_of(run, name)
        for row in _in_order(stream).tail(1).to_dict("records"):
            return dict(as_event(row, "", stream.metadata["data_keys"])["data"])
        return None

    return labelled(final_result(last_readings), header)


def stream_events(run: Any, metadata: Mapping[str, Any], name: str) -> list[dict[str, Any]]:
    """The events that count of the stream with this metadata, each under its own descriptor."""
    later = metadata.get(LATER_DESCRIPTORS, [])
    events = []
    for row in read_stream(run, name).to_dict("records"):
        descriptor = [metadata, *(each for each in later if each["time"] <= row["time"])][-1]
        events.append(as_event(row, descriptor["uid"], metadata["data_keys"]))
    return events


def as_event(
    row: Mapping[str, Any], descriptor: str, data_keys: Mapping[str, Any]
) -> dict[str, Any]:
    """The event that a stored row stands for, with each reading under its given name."""
    names = {key: data_keys[key].get(GIVEN_NAME, key) for key in row if key in data_keys}
    stamps = {key: f"ts_{key}" for key in names if f"ts_{key}" not in data_keys}
    return {
        "uid": f"event-{descriptor}-{row['seq_num']}",
        "descriptor": descriptor,
        "seq_num": row["seq_num"],
        "time": row["time"],
        "data": {name: row[key] for key, name in names.items()},
        "timestamps": {
            name: row.get(stamps.get(key, "time"), row["time"]) for key, name in names.items()
        },
        "filled": {},
    }


def read_rows(stream: Any) -> list[dict[str, Any]]:
    """Every row of a stream, arrays included, in the order in which they are stored."""
    table, arrays = _parts(stream, lambda shape: True)
    rows: list[dict[str, Any]] = table.to_dict("records")
    for key, array in arrays.items():
        for row, reading in zip(rows, array.tolist(), strict=False):
            row[key] = reading
    return rows


def _stream_of(run: Any, name: str) -> Any:
    try:
        return bare(bare(run)[name])
    except KeyError:
        return None


def _parts(
    stream: Any, wanted: Callable[[tuple[int, ...]], bool]
) -> tuple["pd.DataFrame", dict[str, Any]]:
    """A stream's tables side by side, and those of its own arrays whose shape is `wanted`."""
    import pandas as pd

    tables, arrays = [], {}
    for key, part in stream.items() if stream is not None else ():
        is_file = "external" in stream.metadata.get("data_keys", {}).get(key, {})
        if part.structure_family == "table":
            tables.append(part.read().reset_index(drop=True))
        elif part.structure_family == "array" and not is_file and wanted(part.shape):
            arrays[key] = part.read()
    empty = pd.DataFrame({"seq_num": pd.Series(dtype=int), "time": pd.Series(dtype=float)})
    return pd.concat(tables or [empty], axis=1), arrays


def _in_order(stream: Any) -> "pd.DataFrame":
    """A stream's scalars. An array with one value for each event counts as one."""
    import pandas as pd

    table, arrays = _parts(stream, lambda shape: math.prod(shape[1:]) == 1)
    for key, array in arrays.items():
        table[key] = pd.Series(array.ravel()).reindex(table.index)
    # PostgreSQL returns rows in no promised order.
    by_time = table["seq_num"].iloc[table["time"].argsort(kind="stable")]
    kept = latest_rows(zip(by_time, by_time.index, strict=True))
    return table.loc[list(kept.values())].reset_index(drop=True)


def stream_descriptors(metadata: Mapping[str, Any], name: str, run: str) -> list[dict[str, Any]]:
    """A stream's descriptors. Its metadata holds the first, and what changed in each later one."""
    first = {key: value for key, value in metadata.items() if key != LATER_DESCRIPTORS}
    first |= {"name": name, "run_start": run, "data_keys": {}, "object_keys": {}}
    for key, about in metadata["data_keys"].items():
        first["data_keys"][key := about.get(GIVEN_NAME, key)] = about
        if device := about.get("object_name"):
            first["object_keys"].setdefault(device, []).append(key)
    descriptors = [first]
    for change in metadata.get(LATER_DESCRIPTORS, []):
        later = deepcopy(descriptors[-1]) | {"uid": change["uid"], "time": change["time"]}
        later["configuration"] = later.get("configuration", {}) | change.get("configuration", {})
        descriptors.append(later)
    return descriptors
