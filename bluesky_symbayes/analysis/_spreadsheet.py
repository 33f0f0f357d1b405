"""CSV that a spreadsheet opens as data."""

import csv
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

# A spreadsheet runs a cell that begins with one of these. One set to a decimal comma also begins
# a new cell after a semicolon, whatever the quotes around it.
FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@])""")


def to_csv(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> str:
    """Write a table as CSV that a spreadsheet opens safely.

    Text that a spreadsheet would take for a formula gets an apostrophe first. Numbers stay numbers.

    Parameters
    ----------
    table
        Such as `runs_table` gives. Its index is left out.
    path
        Write the text to this file too.

    Returns
    -------
    str

    Examples
    --------
    >>> to_csv(pd.DataFrame({"sample": ["=a"], "detuning": [-2.0]})).splitlines()
    ['sample,detuning', "'=a,-2.0"]
    """
    cells = table.astype(object).map(_as_text).rename(columns=_as_text)
    text = cells.to_csv(index=False, quoting=csv.QUOTE_MINIMAL, lineterminator="\r\n")
    if path is not None:
        Path(path).write_text(text, encoding="utf-8-sig", newline="")  # Excel needs the mark
    return text


def _as_text(value: Any) -> Any:
    if isinstance(value, list | dict):
        value = str(value)
    return FORMULA.sub(r"\1'", value) if isinstance(value, str) else value
