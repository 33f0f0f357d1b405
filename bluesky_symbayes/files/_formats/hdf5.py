"""HDF5 files, NeXus and netCDF-4 among them. Only the datasets that are wanted are read."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from .._arrays import LazyArray, lazy_arrays, tables_of_arrays
from .._table import ColumnSets, DataTable, SourceFile

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_OFFSETS = (0, 512, 1024, 2048)  # the signature may follow a block of the writer's own
_UNIT_KEYS = ("units", "unit", "Units", "Unit", "egu")
_COLUMN_KEYS = ("columns", "column_names", "labels", "names")  # name the columns of a matrix


def recognises(source: SourceFile) -> bool:
    signed = any(source.start.startswith(SIGNATURE, offset) for offset in _OFFSETS)
    return signed and not source.start.startswith(b"MATLAB")


def tables(source: SourceFile, column_sets: ColumnSets) -> Iterator[DataTable]:
    return tables_of_arrays(str(source), datasets(source), column_sets)


def datasets(source: SourceFile) -> list[LazyArray]:
    """Every array in the file. What it only links to in other files is passed over."""
    import h5py

    found: list[LazyArray] = []

    def visit(name: str, link: Any) -> None:
        item = None if isinstance(link, h5py.ExternalLink) else file.get(name)
        if isinstance(item, h5py.Dataset) and item.shape is not None and not item.external:
            found.extend(_columns(source, name, item))

    with source.read_as("HDF5"), source.open() as raw, h5py.File(raw, "r") as file:
        file.visititems_links(visit)
    return found


def _columns(source: SourceFile, name: str, dataset: Any) -> list[LazyArray]:
    path, shape = tuple(name.split("/")), dataset.shape
    read = cache(partial(_read, source, name))
    units, headings = _words(dataset, _UNIT_KEYS), _words(dataset, _COLUMN_KEYS)
    if dataset.dtype.names:
        headings = list(dataset.dtype.names)
    elif len(shape) != 2 or len(headings) != shape[1]:
        return lazy_arrays(path, shape, dataset.dtype, read, "".join(units[:1]))

    def column(place: int) -> Any:
        return read()[headings[place]] if named else read()[:, place]

    named = bool(dataset.dtype.names)
    units = units if len(units) == len(headings) else [""] * len(headings)
    return [
        LazyArray((*path, heading), shape if named else shape[:1], partial(column, place), unit)
        for place, (heading, unit) in enumerate(zip(headings, units, strict=True))
    ]


def _words(dataset: Any, keys: tuple[str, ...]) -> list[str]:
    """The text of the first of these attributes that the dataset has, as a list."""
    value: Any = next((dataset.attrs[key] for key in keys if key in dataset.attrs), [])
    words = [
        v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in np.ravel(value)
    ]
    return [word.strip() for text in words for word in text.split(",")]


def _read(source: SourceFile, name: str) -> Any:
    import h5py

    with source.read_as("HDF5"), source.open() as raw, h5py.File(raw, "r") as file:
        source.refuse_over_limit(file[name].nbytes)
        return np.asarray(file[name][()])
