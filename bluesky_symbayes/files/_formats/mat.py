"""MATLAB's .mat files: vectors, matrices and structs. Version 7.3 is HDF5 underneath."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import LazyArray, tables_of_arrays
from .._table import ColumnSets, DataTable, MissingColumns, SourceFile
from . import hdf5


def recognises(source: SourceFile) -> bool:
    oldest = source.path.suffix.lower() == ".mat" and b"\0" in source.start[:4]  # no signature
    return oldest or (source.start.startswith(b"MATLAB") and b"MAT-file" in source.start[:32])


def tables(source: SourceFile, column_sets: ColumnSets) -> Iterator[DataTable]:
    if source.start.startswith(hdf5.SIGNATURE, 512):
        datasets = hdf5.datasets(source)
        arrays = [_transposed(array) for array in datasets if not array.path[0].startswith("#")]
    else:
        from scipy.io import loadmat

        with source.read_as("MATLAB"), warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(source.content), simplify_cells=True)
        arrays = list(_arrays((), variables))
    try:
        return tables_of_arrays(str(source), arrays, column_sets)
    except MissingColumns as miss:
        raise MissingColumns(
            f"{miss} Only MATLAB can read its own tables: save table2struct(T, 'ToScalar', true)."
        ) from None


def _transposed(array: LazyArray) -> LazyArray:
    """MATLAB keeps a matrix column by column, so HDF5 shows it turned over."""
    return replace(array, shape=array.shape[::-1], read=lambda: array.read().T)


def _arrays(path: tuple[str, ...], value: Any) -> Iterator[LazyArray]:
    if isinstance(value, dict):
        for name, item in value.items():
            if not name.startswith("__"):
                yield from _arrays((*path, name), item)
    elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
        if all(np.isscalar(cell) for item in value for cell in item.values()):
            # An array of structs, one for each exposure.
            yield from _arrays(
                path, {k: [item.get(k) for item in value] for item in value[:1] for k in item}
            )
        else:
            yield from _arrays(path, {str(number): item for number, item in enumerate(value, 1)})
    elif not isinstance(value, list) or all(map(np.isscalar, value)):
        array = np.asarray(value)
        if array.dtype.kind != "V":  # which is one of MATLAB's own classes
            yield LazyArray(path, array.shape, lambda: array)
