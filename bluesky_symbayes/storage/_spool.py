"""The spool: a journal on the local disk for each run that is not yet whole in its catalog."""

import hashlib
import json
import os
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import platformdirs
from filelock import FileLock

from ._client import catalog_address

Document = tuple[str, dict[str, Any]]


def spool_folder() -> Path:
    return platformdirs.user_state_path("bluesky-symbayes", appauthor=False) / "spool"


def waiting_journals(catalog: Any) -> list[Path]:
    """This catalog's journals, oldest first. Some may be those of runs in progress."""
    return sorted(spool_folder().glob(f"{_prefix(catalog)}-*.jsonl"))


def _prefix(catalog: Any) -> str:
    return hashlib.sha256(catalog_address(catalog).encode()).hexdigest()[:16]


class Journal:
    """One run's documents, a line of JSON each, held in memory while the disk refuses them.

    Its owner holds a file lock, which the system frees when the process dies. So a journal that
    can be locked is one that nobody else will deliver.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.error: OSError | None = None
        self._owner = FileLock(path.with_suffix(".lock"), blocking=False, thread_local=False)
        self._file: BinaryIO | None = None
        self._on_disk = 0
        self._in_memory = bytearray()
        self._mutex = threading.Lock()

    @classmethod
    def new(cls, catalog: Any) -> "Journal":
        return cls(spool_folder() / f"{_prefix(catalog)}-{time.time_ns()}-{os.getpid()}.jsonl")

    @classmethod
    def adopt(cls, path: Path) -> "Journal | None":
        """Take over a journal whose owner has gone. None if it has an owner."""
        journal = cls(path)
        try:
            journal._owner.acquire()
            # A kill can cut the last line short.
            journal._on_disk = path.read_bytes().rfind(b"\n") + 1
        except OSError:
            journal.release()
            return None
        return journal

    @property
    def size(self) -> int:
        with self._mutex:
            return self._on_disk + len(self._in_memory)

    def append(self, name: str, document: Mapping[str, Any]) -> None:
        line = json.dumps([name, _as_json(document)]).encode() + b"\n"
        with self._mutex:
            self._in_memory += line
        self.save()

    def save(self) -> None:
        """Move what is in memory to the disk, or note in `error` why not."""
        with self._mutex:
            try:
                while self._in_memory:
                    if self._file is None:
                        self.path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
                        self._owner.acquire()
                        self._file = open(self.path, "ab", buffering=0)  # noqa: SIM115
                    written = self._file.write(self._in_memory)
                    self._on_disk += written
                    del self._in_memory[:written]
                self.error = None
            except OSError as error:
                self.error = error

    def read(self, offset: int) -> tuple[list[Document], int]:
        """The documents from byte `offset` on, and the offset after them."""
        with self._mutex:
            on_disk, text = self._on_disk, self._in_memory[max(0, offset - self._on_disk) :]
        if offset < on_disk:
            with open(self.path, "rb") as file:
                file.seek(offset)
                text[:0] = file.read(on_disk - offset)
        return [tuple(json.loads(line)) for line in text.splitlines()], offset + len(text)

    def release(self) -> None:
        """Leave the journal to whoever opens the catalog next."""
        if self._file:
            self._file.close()
            self._file = None
        self._owner.release(force=True)

    def delete(self) -> None:
        if self._file:
            self._file.close()  # Windows deletes no open file
        with suppress(OSError):
            self.path.unlink()
        self.release()
        with suppress(OSError):
            self.path.with_suffix(".lock").unlink()


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_json(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | set | frozenset):
        return [_as_json(item) for item in value]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if value is None or isinstance(value, str | int | float):
        return value
    return str(value)  # a path or a date among a user's metadata
