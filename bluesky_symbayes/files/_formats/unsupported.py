"""Formats that are known and not read, each with what to do instead."""

from collections.abc import Iterator

from .._table import ColumnSets, DataTable, SourceFile

_PICKLE = "is a pickle, which can run code and so is never opened. Save it as .npz or CSV."
_ADVICE = {
    b"\xd0\xcf\x11\xe0": "is an .xls or encrypted workbook. Save it as .xlsx or CSV.",
    b"\x1f\x8b": "is compressed with gzip. Unpack it first.",
    b"TDSm": "is a TDMS file. Have LabVIEW write .lvm, or give analyze_file a DataFrame of it.",
    b"PAR1": "is a Parquet file. Give analyze_file the DataFrame that pandas reads from it.",
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
}


def recognises(source: SourceFile) -> bool:
    return source.start.startswith(tuple(_ADVICE))


def tables(source: SourceFile, column_sets: ColumnSets) -> Iterator[DataTable]:
    advice = next(advice for mark, advice in _ADVICE.items() if source.start.startswith(mark))
    raise ValueError(f"{source} {advice}")
