"""Write one stream in TiledWriter's layout: a table of scalars, and an entry for each array.

A scalar whose name SQL refuses is an array too, so that it reads back under that name.
"""

import hashlib
import re
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import count
from typing import Any
from urllib.parse import quote_plus

import numpy as np
import pyarrow

from .._client import bare
from .._private import ROW_KEEPING_COLUMNS
from .._reading import GIVEN_NAME, read_rows
from ._values import as_column, as_text, exactly_as

MOST_COLUMNS = 1024  # in one table, as in TiledWriter; PostgreSQL stops at 1,600
# Tiled's SQLite driver guesses a column's type from this many rows. If they are all NaN it guesses
# wrongly, and a number after them makes the whole table unreadable.
ROWS_THAT_TELL_THE_TYPE = 1024
SHORTEST_TEXT = 64  # characters in an array of text; above EPICS's 40, so that it need not widen
ARROW_TYPES = {
    "b": pyarrow.bool_(),
    "i": pyarrow.int64(),
    "f": pyarrow.float64(),
    "U": pyarrow.string(),
}

Row = dict[str, Any]

EVENT_COLUMNS = ("seq_num", "time")
# SQLite and PostgreSQL give every table columns of these names.
SYSTEM_COLUMNS = ("rowid", "tableoid", "ctid", "xmin", "xmax", "cmin", "cmax")
LONGEST_COLUMN = 63  # bytes; PostgreSQL's limit, which Tiled applies to every database
LONGEST_KEY = 250  # characters once escaped as in a URL; file systems stop at 255
# Tiled's rule: a column starts with an ASCII letter or _, and holds nothing that looks like SQL.
_COLUMN = re.compile(r"""[a-zA-Z_](?:(?!--|/\*|\*/)[^'"`;\\%()=+\x00-\x1f])*""")


class Outgrown(Exception):
    """A reading no longer fits the type or shape that it is stored in. The stream is laid anew."""


def with_storable_names(descriptor: Mapping[str, Any]) -> dict[str, Any]:
    """The descriptor with each reading under the name that it will be stored by."""
    given = descriptor["data_keys"]
    names = {key: storable_name(key, given) for key in given}
    if given.get("internal", {}).get("shape"):  # the table has that key
        names["internal"] = "internal_"
    return {
        **descriptor,
        "data_keys": {
            names[key]: about if names[key] == key else {**about, GIVEN_NAME: key}
            for key, about in given.items()
        },
        "object_keys": {
            device: [names[key] for key in keys if key in names]
            for device, keys in descriptor.get("object_keys", {}).items()
        },
    }


class StreamWriter:
    """The rows of a stream that wait to be written, and the parts of it that exist."""

    def __init__(self, node: Any, resume: bool, access_tags: list[str] | None) -> None:
        self.node = bare(node)
        self.data_keys: dict[str, Any] = node.item["attributes"]["metadata"]["data_keys"]
        self.length = 0  # rows that have been written
        self.parts: dict[str, Any] = dict(self.node.items()) if resume else {}
        self._access_tags = access_tags
        self._stored_names = {a.get(GIVEN_NAME, key): key for key, a in self.data_keys.items()}
        self._waiting: list[Row] = []
        self._layout: dict[str, np.ndarray] = {}  # for each field, no rows of its type and shape
        self._tables: dict[str, list[str]] = {}  # the fields in each table
        self._blank: set[str] = set()  # the columns that hold only NaN so far

    def renamed(self, readings: Mapping[str, Any]) -> dict[str, Any]:
        return {self._stored_names.get(key, key): value for key, value in readings.items()}

    def add(self, event: Mapping[str, Any]) -> None:
        """Take an event whose keys are the stored names, less what lies in a device's file."""
        filled = event.get("filled", {})
        data = {
            key: value
            for key, value in event["data"].items()
            if "external" not in self.data_keys.get(key, {}) or filled.get(key)
        }
        # A reading that is itself named `ts_x` comes before the time stamp of `x`.
        stamps = {f"ts_{key}": event["timestamps"].get(key) for key in data}
        stamps = {key: stamp for key, stamp in stamps.items() if key not in data}
        self._waiting.append({"seq_num": event["seq_num"], "time": event["time"], **data, **stamps})

    def write(self, attempt: Callable[[str, Callable[[], None]], None]) -> None:
        """Write the rows that wait: the table, then each array through `attempt(key, write)`."""
        rows, self._waiting = self._waiting, []
        if not rows:
            return
        if not self._layout:
            rows = self._after_stored_rows(rows)
        columns = self._columns(rows)
        for key, names in self._tables.items():
            self._write_table(key, {name: columns.pop(name) for name in names})
        for key, array in columns.items():
            attempt(key, lambda key=key, array=array: self._write_array(key, array))  # type: ignore[misc]
        self.length += len(rows)

    def _after_stored_rows(self, rows: list[Row]) -> list[Row]:
        """`rows`, led by those that the catalog has. It may have one that the journal has lost."""
        if not (
            tables := [part for part in self.parts.values() if part.structure_family == "table"]
        ):
            return rows
        places: dict[tuple[int, float], deque[int]] = defaultdict(deque)
        for place, row in enumerate(rows):
            places[row["seq_num"], row["time"]].append(place)
        table = next(table for table in tables if "seq_num" in table.columns)
        stored = table.read(list(EVENT_COLUMNS))[list(EVENT_COLUMNS)].itertuples(index=False)
        found = [
            places[tuple(event)].popleft() if places[tuple(event)] else None for event in stored
        ]
        whole = read_rows(self.node) if None in found else []
        first = [whole[row] if place is None else rows[place] for row, place in enumerate(found)]
        return first + [rows[place] for place in sorted(set(range(len(rows))) - set(found))]

    def _columns(self, rows: list[Row]) -> dict[str, np.ndarray]:
        names = dict.fromkeys([*self._layout, *(name for row in rows for name in row)])
        values = {name: [row.get(name) for row in rows] for name in names}
        if self._layout:
            return {name: self._fitted(name, values[name]) for name in names}
        columns = {name: as_column(values[name], self._about(name)) for name in names}
        self._lay_out(columns)
        return {name: column.astype(self._layout[name].dtype) for name, column in columns.items()}

    def _about(self, name: str) -> Mapping[str, Any]:
        return self.data_keys.get(name) or ({} if name == "seq_num" else {"dtype": "number"})

    def _lay_out(self, columns: Mapping[str, np.ndarray]) -> None:
        scalars = _column_names(
            name
            for name, column in columns.items()
            if column.ndim == 1
            and column.dtype.kind in ARROW_TYPES
            and (_first_number(column) or 0) < ROWS_THAT_TELL_THE_TYPE
            # As a column, the exporter of documents would take it for a time stamp.
            and not (name.startswith("ts_") and name in self.data_keys)
        )
        for number, first in zip(count(), range(0, len(scalars), MOST_COLUMNS)):
            key = f"internal_{number}" if number else "internal"
            self._tables[key] = scalars[first : first + MOST_COLUMNS]
        for name, column in columns.items():
            wider = np.promote_types(column.dtype, f"U{SHORTEST_TEXT}")
            self._layout[name] = column[:0].astype(
                wider if column.dtype.kind == "U" else column.dtype
            )
        self._blank = {name for name in scalars if _first_number(columns[name]) is None}
        arrays = set(columns).difference(scalars)
        for key in list(self.parts):
            if key not in arrays | set(self._tables) and "external" not in self._about(key):
                self.parts.pop(key).delete(external_only=False)  # it is stored another way now

    def _fitted(self, name: str, values: list[Any]) -> np.ndarray:
        """A later reading in the type and shape of the earlier ones."""
        if (stored := self._layout.get(name)) is None:
            raise Outgrown(name)
        is_text = stored.dtype.kind == "U" and stored.ndim == 1
        column = as_text(values) if is_text else as_column(values, self._about(name))
        if is_text and any(name in names for names in self._tables.values()):
            return column  # a table's text has no width
        cast = exactly_as(column, stored.dtype)
        if cast is None or cast.shape[1:] != stored.shape[1:]:
            raise Outgrown(name)
        if name in self._blank and (first := _first_number(cast)) is not None:
            self._blank.remove(name)
            if self.length + first >= ROWS_THAT_TELL_THE_TYPE:
                raise Outgrown(name)
        return cast

    def _write_table(self, key: str, columns: Mapping[str, np.ndarray]) -> None:
        schema = pyarrow.schema({name: ARROW_TYPES[c.dtype.kind] for name, c in columns.items()})
        rows = pyarrow.table({name: column.tolist() for name, column in columns.items()}, schema)
        table = self.parts.get(key)
        if table is not None and not self.length:
            if set(table.structure().arrow_schema_decoded) == set(schema):
                rows = rows.slice(len(table.read(schema.names[:1])))
            else:
                table.delete(external_only=False)  # `columns` holds every row for a new one
                table = None
        if table is None:
            about = {name: self.data_keys[name] for name in columns if name in self.data_keys}
            table = self.parts[key] = self.node.create_appendable_table(
                schema, key=key, metadata=about, access_tags=self._access_tags
            )
        if rows.num_rows:
            table.append_partition(0, rows)

    def _write_array(self, key: str, array: np.ndarray) -> None:
        if (stored := self.parts.get(key)) is not None:
            if (stored.dtype, stored.shape[1:]) == (array.dtype, array.shape[1:]):
                stored.patch(array, offset=(self.length,), extend=True)
                return
            self.parts.pop(key).delete(external_only=False)  # `array` holds every row
        self.parts[key] = self.node.write_array(
            array,
            key=key,
            metadata={**self._about(key), "dtype_numpy": array.dtype.str},
            dims=("time", *self._dimension_names(key, array.shape[1:])),
            access_tags=self._access_tags,
        )

    def _dimension_names(self, key: str, shape: tuple[int, ...]) -> list[str]:
        """Axes of one length share a name, so that xarray aligns them; but not within one array."""
        shared = {
            size: name
            for part in self.parts.values()
            if part.structure_family == "array"
            for name, size in zip(part.dims or (), part.shape, strict=False)
            if name.startswith("dim_int_")
        }
        unused = (name for n in count(1) if (name := f"dim_int_{n}") not in shared.values())
        return [
            f"{key}_dim{axis + 1}" if size in shape[:axis] else shared.get(size) or next(unused)
            for axis, size in enumerate(shape)
        ]


def _first_number(column: np.ndarray) -> int | None:
    """The first row that is not NaN, if there is one."""
    return next(iter(np.flatnonzero(column == column).tolist()), None)


def _column_names(names: Iterable[str]) -> list[str]:
    """Those of `names` that can be columns of one table. SQL does not tell `Gamma` from `gamma`."""
    taken = {*SYSTEM_COLUMNS, *ROW_KEEPING_COLUMNS}
    columns = []
    for name in names:
        fits = max(len(name.encode()), len(name.lower().encode())) <= LONGEST_COLUMN
        if fits and _COLUMN.fullmatch(name) and name.lower() not in taken:
            taken.add(name.lower())
            columns.append(name)
    return columns


def storable_name(name: str, others: Collection[str] = ()) -> str:
    """`name`, or the nearest that an entry can have and that is not among `others`."""
    # Tiled unescapes an entry's URL twice, so it would look for `50%25` under `50%`.
    stored = re.sub(r"[/\x00\ud800-\udfff]|%(?=[0-9A-Fa-f]{2})", "_", name)
    if len(quote_plus(stored)) > LONGEST_KEY:  # an array is a folder of that name
        stored = f"{stored[:20]}_{hashlib.sha256(stored.encode()).hexdigest()[:8]}"
    while stored in ("", ".", "..", *EVENT_COLUMNS) or (stored != name and stored in others):
        stored += "_"
    return stored
