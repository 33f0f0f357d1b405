"""A file as the formats see it: its first bytes, its content or its lines, within the limits."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from .._text import EncodingError, decode
from ._table import MAX_ROWS, SPLIT_IT

MAX_BYTES = 100_000_000  # held in memory at once; as text, that is about MAX_ROWS wide rows
SIGNATURE_BYTES = 4096  # enough for any format to know its own

_PADDING = re.compile(r'(?<=[^\W\d])\0+(?=[,;\t"\n]|\Z)')  # of a word in a fixed-width field


class Source:
    """A file. The `names` of the wanted columns help to find its `encoding`, if none is given."""

    def __init__(self, path: Path, encoding: str | None, names: Sequence[str]) -> None:
        self.path, self._encoding, self._names = path, encoding, names
        with self.open() as file:
            self.start = file.read(SIGNATURE_BYTES)

    def __str__(self) -> str:
        return str(self.path)

    def open(self) -> BinaryIO:
        # A pipe can be read only once.
        return self.path.open("rb") if self.path.is_file() else io.BytesIO(self.content)

    @cached_property
    def content(self) -> bytes:
        self.refuse_over_limit(self.path.stat().st_size)
        with self.path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)  # a pipe has no size until it is read
        self.refuse_over_limit(len(content))
        return content

    @cached_property
    def lines(self) -> list[str]:
        try:
            text = decode(self.content, self._encoding, self._names)
        except EncodingError as error:
            raise ValueError(f"{self}, {error}. Name the encoding (--encoding).") from None
        if "\0" in text and "\0" in (text := _PADDING.sub("", text)):
            line = text.count("\n", 0, text.index("\0")) + 1
            raise ValueError(
                f"{self}, line {line}: binary data. Give a text table, or an .xlsx, .npz, .mat "
                "or HDF5 file."
            )
        if text.count("\n") > MAX_ROWS:
            raise ValueError(f"{self} is over the limit of {MAX_ROWS:,} lines. {SPLIT_IT}")
        return text.split("\n")

    @cached_property
    def members(self) -> dict[str, int]:
        """The unpacked size of each file in a zip archive. Empty if this is no archive."""
        if not self.start.startswith(b"PK\x03\x04"):
            return {}
        with self.read_as(".xlsx or .npz"), self.open() as file, zipfile.ZipFile(file) as archive:
            return {member.filename: member.file_size for member in archive.infolist()}

    def refuse_over_limit(self, size: int) -> None:
        if size > MAX_BYTES:
            raise ValueError(f"{self} holds over the limit of {MAX_BYTES // 10**6} MB. {SPLIT_IT}")

    @contextmanager
    def read_as(self, kind: str) -> Iterator[None]:
        """Around a library's reader: on a damaged file, each raises whatever it likes."""
        try:
            yield
        except Exception as error:
            if isinstance(error, ValueError) and str(error).startswith(str(self)):
                raise  # our own refusal
            raise ValueError(f"{self} is not a readable {kind} file ({error})") from error
