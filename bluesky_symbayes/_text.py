"""Text files as people save them: any encoding that Notepad or Excel writes, and any line ends.

This imports nothing heavy, so that a mistake in a file can be reported at once.
"""

import codecs
import difflib
import re
import tomllib
from collections.abc import Collection, Iterable
from os import PathLike
from pathlib import Path
from typing import Any

MAX_TOML_BYTES = 1_000_000  # a thousand times a usual lab file; more is some other file

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark begins like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 932, 936, 949, 950)]
_CODE_FENCE = re.compile(r"^[ \t]*```\w*[ \t]*$", re.M)  # around text copied from a web page
# What word processors and web pages put in place of the characters that TOML needs.
_TYPESET = str.maketrans("\u00a0\u202f“”„‘’−–", '  """\'\'--')


class EncodingError(ValueError):
    """Bytes are not text in the encoding that was named or found."""


def decode(content: bytes, encoding: str | None = None, expected: Collection[str] = ()) -> str:
    """The text of a file, with "\\n" for every line end, and each line where it stood.

    Words that are `expected` in the text help to tell one Windows code page from another.
    """
    encoding = encoding or _detect_encoding(content, expected)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ValueError(f"{encoding!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise EncodingError(f"line {line}: this is not {encoding} text") from None
    # Marks turn up mid-file where files were joined, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _CODE_FENCE.sub("", text) if "```" in text else text


def read_toml(path: str | PathLike[str]) -> dict[str, Any]:
    """The tables of a TOML file. ValueError gives the line of a mistake, but not the path."""
    with Path(path).expanduser().open("rb") as file:
        content = file.read(MAX_TOML_BYTES + 1)
    if len(content) > MAX_TOML_BYTES:
        raise ValueError(f"over the limit of {MAX_TOML_BYTES // 10**6} MB for a TOML file")
    text = decode(content)
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(text.translate(_TYPESET))
    except RecursionError:
        raise ValueError("not TOML: its brackets are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        advice = ""
        if re.search("Unescaped|hex value", str(error)):
            advice = "; put a Windows path in single quotes, as in 'C:\\data'"
        raise ValueError(f"not TOML: {error}{advice}") from None


def unknown_key(key: str, known: Iterable[str]) -> str:
    """What to say of a key that is not among the `known`: the nearest, or else all of them."""
    names = {name.casefold(): name for name in known}
    if near := difflib.get_close_matches(key.casefold(), names, n=1):
        return f"unknown key; did you mean {names[near[0]]}?"
    return f"unknown key; use {', '.join(names.values())}" if names else "unknown key"


def _detect_encoding(content: bytes, expected: Collection[str]) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):  # digits with a zero byte each
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if _decodes(content, "utf-8") else _detect_code_page(content, expected)


def _detect_code_page(content: bytes, expected: Collection[str]) -> str:
    """Digits and separators are alike in every code page, so only names and units depend on it."""
    sample = b"\n".join(line for line in content[:200_000].splitlines() if not line.isascii())
    foreign = [word.casefold() for word in expected if not word.isascii()]
    for page in _CODE_PAGES if foreign else ():
        if all(word in sample.decode(page, "replace").casefold() for word in foreign):
            return page
    # A few scattered symbols (µ, –, °) are too little for statistics, and are the same bytes
    # in nearly every Windows code page.
    if re.search(rb"[\x80-\xff]{2}", sample):
        try:
            from charset_normalizer import from_bytes
        except ModuleNotFoundError:  # a small install; a guess would garble names and units
            raise EncodingError("save it as UTF-8, or pip install charset-normalizer") from None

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
