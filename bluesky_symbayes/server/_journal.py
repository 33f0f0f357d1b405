"""A campaign's journal: a line of JSON for each call, on the disk before the call is answered.

The spool cannot serve for this. It is synced only now and then, a kill can part the documents of
one call, and whoever opens the catalog next delivers it and deletes it.
"""

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..storage._writing._spool import sync_path

Entry = dict[str, Any]


class CampaignJournal:
    """`size` counts the bytes that hold whole entries. Whatever follows them was never answered."""

    def __init__(self, path: Path | str, size: int = 0) -> None:
        self.path, self.size = Path(path), size

    def read(self, end: int | None = None) -> Iterator[Entry]:
        """The entries after `size`, up to byte `end`. ValueError for one that is damaged."""
        with open(self.path, "rb") as file:
            file.seek(self.size)
            text = file.read(-1 if end is None else end - self.size)
        # A kill can cut the last line short, and a power cut can leave zeros in it.
        lines = re.findall(rb"(?m)^.*\n", text)
        for line in lines[:-1] if lines and b"\0" in lines[-1] else lines:
            entry = json.loads(line)
            self.size += len(line)
            yield entry

    def append(self, entry: Entry) -> None:
        """Put an entry on the disk, or else raise OSError and leave the journal as it was."""
        line = json.dumps(entry, separators=(",", ":")).encode() + b"\n"
        with open(self.path, "ab", buffering=0) as file:
            try:
                if file.tell() != self.size:
                    file.truncate(self.size)
                written = 0
                while written < len(line):
                    written += file.write(line[written:])
                os.fsync(file.fileno())
            except OSError:
                with suppress(OSError):
                    file.truncate(self.size)
                raise
        if not self.size:
            sync_path(self.path.parent)
        self.size += len(line)

    def runs(self, end: int | None = None) -> list[list[Any]]:
        """The documents that `read` finds, parted at each start document.

        The first list belongs to the run that was being read already, so at first it is empty.
        """
        runs: list[list[Any]] = [[]]
        for entry in self.read(end):
            for name, document in entry["documents"]:
                if name == "start":
                    runs.append([])
                runs[-1].append((name, document))
        return runs
