"""Results as text: a table for people, and JSON for programs."""

import json
from typing import Any

from .._documents import plain


def align(rows: list[list[str]]) -> str:
    """Rows of text as a table: labels to the left, the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def strict_json(content: Any) -> str:
    """JSON that any parser takes: NumPy's types made plain, NaN and infinity null."""
    return json.dumps(plain(content), indent=2)
