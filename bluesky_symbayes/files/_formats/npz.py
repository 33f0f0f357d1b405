"""NumPy's .npz and .npy files. An array of Python objects is a pickle, and is never opened."""

import io
import math
import zipfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import IO, Any

from numpy.lib import format as npy

from .._arrays import LazyArray, lazy_arrays, tables_of_arrays
from .._table import ColumnSets, DataTable, MissingColumns, SourceFile


def recognises(source: SourceFile) -> bool:
    is_one_array = source.start.startswith(npy.MAGIC_PREFIX)
    return is_one_array or any(name.endswith(".npy") for name in source.members)


def tables(source: SourceFile, column_sets: ColumnSets) -> Iterator[DataTable]:
    openers: dict[str, Callable[[], IO[bytes]]] = {source.path.stem: source.open}
    arrays: list[LazyArray] = []
    pickled = []
    with source.read_as("NumPy"):
        if source.members:
            archive = zipfile.ZipFile(io.BytesIO(source.content))
            names = [name for name in source.members if name.endswith(".npy")]
            openers = {name.removesuffix(".npy"): partial(archive.open, name) for name in names}
        for name, opener in openers.items():
            with opener() as file:
                first = npy.read_magic(file) == (1, 0)
                shape, _, dtype = (
                    npy.read_array_header_1_0 if first else npy.read_array_header_2_0
                )(file)
            if dtype.hasobject:
                pickled.append(name)
            else:
                read = cache(partial(_read, source, opener, math.prod(shape) * dtype.itemsize))
                arrays += lazy_arrays(tuple(name.split("/")), shape, dtype, read)
    try:
        return tables_of_arrays(str(source), arrays, column_sets)
    except MissingColumns as miss:
        if not pickled:
            raise
        raise MissingColumns(
            f"{miss} It also holds {', '.join(pickled)} as a pickle, which can run code and so is "
            "never opened: save plain arrays, as with numpy.savez(path, **columns)."
        ) from None


def _read(source: SourceFile, opener: Callable[[], IO[bytes]], size: int) -> Any:
    source.refuse_over_limit(size)
    with source.read_as("NumPy"), opener() as file:
        return npy.read_array(file, allow_pickle=False)
