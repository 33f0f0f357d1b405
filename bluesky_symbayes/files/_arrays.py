"""Tables from named arrays, as NumPy, MATLAB and HDF5 files and Python's own objects hold them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from ._headings import bare, positions
from ._table import (
    MAX_ROWS,
    ColumnSets,
    DataTable,
    MissingColumns,
    listed,
    names_in,
    places,
)

MAX_COLUMNS = 1_000  # of a matrix or a sheet; a wider one is an image, or has a stray cell


@dataclass(frozen=True, eq=False)
class LazyArray:
    """An array in a file, which is read only if it is wanted."""

    path: tuple[str, ...]  # its groups, then its own name
    shape: tuple[int, ...]
    read: Callable[[], Any]
    unit: str = ""

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape without sides of length 1: MATLAB has only matrices."""
        return tuple(side for side in self.shape if side != 1)

    def __str__(self) -> str:
        return "/".join(self.path)


def lazy_arrays(
    path: tuple[str, ...],
    shape: tuple[int, ...],
    dtype: np.dtype,
    read: Callable[[], Any],
    unit: str = "",
) -> list[LazyArray]:
    """An array, or each field of a structured one."""
    if dtype.names is None:
        return [LazyArray(path, shape, read, unit)]
    return [LazyArray((*path, name), shape, lambda name=name: read()[name]) for name in dtype.names]  # type: ignore[misc]


def tables_of_arrays(
    source: str, arrays: Sequence[LazyArray], column_sets: ColumnSets
) -> Iterator[DataTable]:
    """A table for each set of arrays that have the wanted names, or each matrix if by number."""
    names = names_in(column_sets)
    if not names:
        tables = [_table_of_matrix(source, array) for array in arrays if len(array.sides) in (1, 2)]
    else:
        tables = [*_tables_by_name(source, arrays, column_sets)]
        if not tables and len(arrays) == len(column_sets[0]) == 1:  # one list of the one quantity
            tables = [table_of_columns(source, names[:1], arrays)]
    if not tables:
        found = [f"{array} ({'×'.join(map(str, array.shape)) or 1})" for array in arrays]
        raise MissingColumns(f"{source} holds {listed(found) or 'no arrays of numbers'}.")
    return iter(tables)


def table_of_columns(
    source: str, headings: Sequence[str], arrays: Sequence[LazyArray], name: str = ""
) -> DataTable:
    """A table of arrays of one length. A single number stands for a column of it."""
    length = max((array.sides[0] for array in arrays if array.sides), default=1)

    def cells(place: int) -> Any:
        array = arrays[place]
        if len(array.sides) > 1:
            raise table.error(f"{array} has the shape {array.shape}; give one value an exposure")
        if array.sides not in ((), (length,)):
            raise table.error(f"{array} has {array.sides[0]} values, where another has {length}")
        return np.broadcast_to(np.ravel(array.read()), length)

    units = {place: array.unit for place, array in enumerate(arrays) if array.unit}
    table = DataTable(source, list(headings), cells, range(1, length + 1), name=name, units=units)
    return table


def _tables_by_name(
    source: str, arrays: Sequence[LazyArray], column_sets: ColumnSets
) -> Iterator[DataTable]:
    """A scan's arrays may lie in several groups, so each goes with the nearest of the others."""
    called = {name: [a for a in arrays if _is_called(a, name)] for name in names_in(column_sets)}
    complete = [
        column_set
        for column_set in column_sets
        if all(called.get(str(name)) for name in column_set)
    ]
    # One table for each array of the name that is most often used.
    anchors = max(
        (called[str(name)] for column_set in complete for name in column_set), key=len, default=[]
    )
    for group in dict.fromkeys(anchor.path[:-1] for anchor in anchors):
        headings, columns = [], []
        for name, rivals in called.items():
            nearest = max((_shared(array.path, group) for array in rivals), default=0)
            for array in rivals:
                own = max(_shared(array.path, anchor.path[:-1]) for anchor in anchors)
                if _shared(array.path, group) == nearest == own:  # else it is another scan's
                    headings.append(" ".join(array.path[-1 - name.strip("/").count("/") :]))
                    columns.append(array)
        table = table_of_columns(source, headings, columns, "/".join(group))
        table.others = [str(array) for array in arrays if array not in columns]
        yield table


def _is_called(array: LazyArray, name: str) -> bool:
    """Whether `name` is the array's own, or the end of its path."""
    *groups, own = name.strip("/").split("/")
    above = array.path[-1 - len(groups) : -1]
    return bool(positions(own, array.path[-1:])) and [*map(bare, above)] == [*map(bare, groups)]


def _shared(path: Sequence[str], group: Sequence[str]) -> int:
    """How many groups, from the top, two paths have in common."""
    return sum(takewhile(bool, (a == b for a, b in zip(path, group, strict=False))))


def _table_of_matrix(source: str, array: LazyArray) -> DataTable:
    length, width = (*array.sides, 1)[:2]

    def column(place: int) -> Any:
        if width > length or length * width > 10 * MAX_ROWS:
            raise ValueError(
                f"{source}: {array} has {length:,} rows and {width:,} columns. Give a row for "
                "each exposure and a column for each quantity, or an array for each quantity."
            )
        return np.reshape(array.read(), (length, width))[:, place]

    places = range(min(width, MAX_COLUMNS))
    columns = [LazyArray(array.path, (length,), partial(column, place)) for place in places]
    return table_of_columns(source, [""] * len(columns), columns, str(array))


def tables_in_memory(data: Any, column_sets: ColumnSets) -> Iterator[DataTable]:
    """Those of a DataFrame, a dict of arrays, an xarray Dataset, a list of rows or an array."""
    source = f"the {type(data).__name__}"
    if hasattr(data, "columns") and hasattr(data, "index"):
        index = [name for name in data.index.names if name is not None and name not in data]
        columns = [*data.items(), *((name, data.index.get_level_values(name)) for name in index)]
    elif isinstance(data, Mapping):
        columns = list(getattr(data, "variables", data).items())  # a Dataset's coordinates too
    elif isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        columns = [(name, [row.get(name) for row in data]) for name in data[0]]
    elif np.ndim(data):
        array = np.asanyarray(data)
        arrays = lazy_arrays(("array",), array.shape, array.dtype, lambda: _values(array))
        return tables_of_arrays(source, arrays, column_sets)
    else:
        raise ValueError(f"give a file's path, a DataFrame or a dict of arrays, not {data!r}")
    units = getattr(data, "attrs", {}).get("units")
    units = units if isinstance(units, Mapping) else {}
    arrays = [_lazy_array(name, column, units.get(name, "")) for name, column in columns]
    headings = [array.path[0] for array in arrays]
    # Only the wanted arrays need be of one length.
    wanted = {
        i for column_set in column_sets for column in column_set for i in places(column, headings)
    }
    arrays = [a if i in wanted else replace(a, shape=()) for i, a in enumerate(arrays)]
    return iter([table_of_columns(source, headings, arrays)])


def _lazy_array(name: Any, column: Any, unit: str) -> LazyArray:
    """A column, with the unit that pint, astropy or xarray keeps beside its numbers."""
    if isinstance(name, tuple):  # two rows of headings, the second often the unit
        name = " ".join(map(str, name))
    if hasattr(column, "magnitude"):
        column, unit = column.magnitude, f"{column.units:~}"
    elif getattr(getattr(column, "dtype", None), "kind", "") == "m":
        column, unit = np.asarray(column) / np.timedelta64(1, "s"), "s"
    elif isinstance(column, np.ndarray):
        unit = str(getattr(column, "unit", unit))
    elif not hasattr(column, "iloc"):  # a Series inherits the attributes of its whole table
        unit = str(getattr(column, "attrs", {}).get("units", unit))
    values = _values(column)
    return LazyArray((str(name),), values.shape, lambda: values, unit)


def _values(column: Any) -> Any:
    if np.ma.is_masked(column):
        return np.where(column.mask, None, column.data)
    return np.asarray(column, dtype=None if hasattr(column, "dtype") else object)
