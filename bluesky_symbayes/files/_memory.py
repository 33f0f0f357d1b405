"""Data that is already in Python: a DataFrame, a dict of arrays, an xarray Dataset or an array."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ._arrays import Stored, stored_arrays, table_of_columns, tables_of_arrays
from ._table import Layouts, Table, places


def tables(data: Any, layouts: Layouts) -> Iterator[Table]:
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
        arrays = stored_arrays(("array",), array.shape, array.dtype, lambda: _values(array))
        return tables_of_arrays(source, arrays, layouts)
    else:
        raise ValueError(f"give a file's path, a DataFrame or a dict of arrays, not {data!r}")
    units = getattr(data, "attrs", {}).get("units")
    units = units if isinstance(units, Mapping) else {}
    arrays = [_stored(name, column, units.get(name, "")) for name, column in columns]
    headings = [array.path[0] for array in arrays]
    # Only the wanted arrays need be of one length.
    wanted = {i for layout in layouts for column in layout for i in places(column, headings)}
    arrays = [a if i in wanted else replace(a, shape=()) for i, a in enumerate(arrays)]
    return iter([table_of_columns(source, headings, arrays)])


def _stored(name: Any, column: Any, unit: str) -> Stored:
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
    return Stored((str(name),), values.shape, lambda: values, unit)


def _values(column: Any) -> Any:
    if np.ma.is_masked(column):
        return np.where(column.mask, None, column.data)
    return np.asarray(column, dtype=None if hasattr(column, "dtype") else object)
