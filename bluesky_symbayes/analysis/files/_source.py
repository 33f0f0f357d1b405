"""From bytes on disk to lines of text or rows of cells, within the stated limits."""

import codecs
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path

MAX_BYTES = 100_000_000
MAX_LINES = 1_000_000
MAX_COLUMNS = 1_000  # of a workbook, where one stray cell widens every row

Cell = str | float
"""Text, or a number that a workbook held as a number and that needs no parsing."""

_MARKS = (  # UTF-32 first: its little-endian mark begins like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 932, 936, 949, 950)]
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_SPLIT_IT = "Split the file, or keep only the columns and rows to be analysed."


def read_bytes(path: Path) -> bytes:
    """The file's content, refused before it is read if it is too large."""
    too_large = ValueError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB. {_SPLIT_IT}")
    if path.stat().st_size > MAX_BYTES:
        raise too_large
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)  # a pipe has no size until it is read
    if len(content) > MAX_BYTES:
        raise too_large
    if content.startswith(_OLD_WORKBOOK):
        raise ValueError(f"{path} is an .xls or encrypted workbook. Save it as .xlsx or CSV.")
    return content


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def text_lines(
    content: bytes, path: Path, encoding: str | None, names: Collection[str]
) -> list[str]:
    """The lines of a text file. `names`, which the header should hold, help to tell code pages."""
    encoding = encoding or _detect_encoding(content, names)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ValueError(f"{encoding!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"{path}, line {line}: this is not {encoding} text. Name the encoding (--encoding)."
        ) from None
    # Marks turn up mid-file where files were joined, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"{path}, line {line}: binary data. Give a text table or an .xlsx file.")
    if text.count("\n") > MAX_LINES:
        raise _too_long(path)
    return text.split("\n")


def _detect_encoding(content: bytes, names: Collection[str]) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):  # digits with a zero byte each
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return _detect_code_page(content, names)
    return "utf-8"


def _detect_code_page(content: bytes, names: Collection[str]) -> str:
    """Digits and separators are alike in every code page, so only names and units depend on it."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in content[:200_000].splitlines() if not line.isascii())
    foreign = [name.casefold() for name in names if not name.isascii()]
    for page in _CODE_PAGES if foreign else ():
        if all(name in sample.decode(page, "replace").casefold() for name in foreign):
            return page
    # A few scattered symbols (µ, –, °) are too little for statistics, and are the same bytes
    # in nearly every Windows code page.
    if re.search(rb"[\x80-\xff]{2}", sample):
        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        if best is not None and _decodes(content, best.encoding):
            return best.encoding
    return next((page for page in _CODE_PAGES if _decodes(content, page)), "latin-1")


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def workbook_sheets(content: bytes, path: Path, only: str | None) -> dict[str, list[list[Cell]]]:
    """The rows of each sheet of an .xlsx file, or of the one named, as last calculated."""
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_BYTES:
            raise _Refused(
                f"{path} unpacks to over the limit of {MAX_BYTES // 10**6} MB. {_SPLIT_IT}"
            )
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            if only is not None and only not in sheets:
                raise _Refused(f"{path} has no sheet {only!r}; it has {', '.join(sheets)}")
            rows = {}
            for name in sheets if only is None else [only]:
                sheets[name].reset_dimensions()  # some programs state a wrong size
                rows[name] = [_cells(row, path) for row in sheets[name].iter_rows(values_only=True)]
    except _Refused as refusal:
        raise ValueError(str(refusal)) from None
    except Exception as error:  # openpyxl lets its zip and XML parsers raise what they like
        raise ValueError(
            f"{path} is not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from error
    return rows


def _cells(row: Sequence[object], path: Path) -> list[Cell]:
    if len(row) > MAX_COLUMNS:
        raise _Refused(f"{path} is over the limit of {MAX_COLUMNS:,} columns. {_SPLIT_IT}")
    return [
        float(cell) if isinstance(cell, int | float) else "" if cell is None else str(cell)
        for cell in row
    ]


def _too_long(path: Path) -> ValueError:
    return ValueError(f"{path} is over the limit of {MAX_LINES:,} lines. {_SPLIT_IT}")


class _Refused(Exception):
    """Our own objection to a workbook, as against a fault in it."""
