"""Serve a folder's catalog inside this process."""

import logging
import os
import shutil
import sqlite3
import tempfile
import threading
import warnings
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._startup import collecting_rarely
from .._messages import reason
from .._private import database_of, settle_dependencies
from ._upkeep import follow_move, is_current, lock, prepare, unwritable, upgrade

RUNS_SPEC = {"name": "CatalogOfBlueskyRuns", "version": "3.0"}

# One server per folder: each costs a second and some threads, and they would share one pool.
_served: dict[Path, Any] = {}
_opening = threading.Lock()


@dataclass(frozen=True)
class _Snapshot:
    """A copy of a read-only folder's databases, since Tiled serves none that it cannot write."""

    folder: Path
    files: dict[str, tuple[int, int]]  # as they were when copied
    copy: tempfile.TemporaryDirectory[str]


def open_folder(folder: Path, create: bool = True) -> Any:
    folder = checked_folder(folder, create)
    with _opening:
        if folder in _served and not _is_fresh(_served[folder], folder):
            stale = _served.pop(folder)
            if _snapshot_of(stale) is None:  # the user may still be reading a snapshot
                stale.context.close()
        if folder not in _served:
            with collecting_rarely():
                _served[folder] = _serve(folder)
        return _served[folder].new_variation()


def checked_folder(folder: Path, create: bool) -> Path:
    """The full path of a folder, once it is known that it can hold a catalog."""
    folder = folder.expanduser().resolve()
    if characters := set(str(folder)) & set("?#%"):
        raise ValueError(
            f"Tiled cannot keep a catalog in {folder}: the path holds {' '.join(characters)}."
        )
    if folder.is_file():
        raise NotADirectoryError(f"{folder} is a file. A catalog is a folder.")
    if not (create or (folder / "catalog.db").exists()):
        raise FileNotFoundError(f"There is no catalog in {folder}.")
    return folder


def folder_of(catalog: Any) -> Path | None:
    """The folder of a catalog that is served in this process; None for a server's."""
    if snapshot := _snapshot_of(catalog):
        return snapshot.folder
    database = database_of(_app_of(catalog))
    return Path(database).parent if database else None


def refuse_read_only(catalog: Any) -> None:
    """Raise PermissionError if the catalog is a folder that was opened for reading only."""
    if snapshot := _snapshot_of(catalog):
        raise _read_only(snapshot.folder)


def write_lock(catalog: Any) -> AbstractContextManager[Any]:
    """Take turns with other sessions: Tiled's SQLite driver fails at once on a busy database."""
    if (folder := folder_of(catalog)) is None:
        return nullcontext()
    if not folder.is_dir():
        raise FileNotFoundError("its folder has been moved or deleted")
    return lock(folder)


def server_config(folder: Path) -> dict[str, Any]:
    return {
        "catalog": {
            "uri": f"sqlite:///{folder / 'catalog.db'}",
            "init_if_not_exists": True,
            "writable_storage": [str(folder / "arrays"), f"sqlite:///{folder / 'tables.db'}"],
            # A camera writes its files where it likes. This server has no port, and one user.
            "readable_storage": _disks(),
            "specs": [RUNS_SPEC],
        },
        # Without this exporter, run.documents() is refused.
        "media_types": {
            "BlueskyRun": {
                "application/json-seq": "bluesky_tiled_plugins.exporters:json_seq_exporter"
            }
        },
    }


def _disks() -> list[str]:
    return ["/"] if os.name == "posix" else [f"{chr(letter)}:/" for letter in range(67, 91)]


def _serve(folder: Path) -> Any:
    from sqlalchemy.exc import DBAPIError
    from tiled.client import Context, from_context
    from tiled.server.app import build_app_from_config

    logging.getLogger("tiled.server.app").setLevel(logging.WARNING)  # its start-up banner
    # On a full disk the pool prints a traceback for each attempt. The writer says it in one line.
    logging.getLogger("sqlalchemy.pool").addHandler(logging.NullHandler())
    # Zarr's remark on each array of text, that other programs may not read the type.
    warnings.filterwarnings("ignore", "The data type .*FixedLengthUTF32")
    try:
        if (folder / "catalog.db").exists() and unwritable(folder):
            snapshot = _take_snapshot(folder)
        else:
            snapshot = None
            prepare(folder)
        app = build_app_from_config(server_config(Path(snapshot.copy.name) if snapshot else folder))
        app.state.symbayes_snapshot = snapshot
        context = Context.from_app(app, show_progress=False)
        settle_dependencies(app)
    except (sqlite3.Error, DBAPIError) as error:
        raise OSError(f"The catalog in {folder} cannot be opened: {reason(error)}") from error

    def refuse_changes(request: Any) -> None:
        reads = request.method == "GET" or (
            request.method == "POST" and "/full/" in request.url.path  # a long list of columns
        )
        if not reads:
            raise _read_only(folder)

    if snapshot:
        context.http_client.event_hooks["request"].append(refuse_changes)
    return from_context(context)


def _take_snapshot(folder: Path) -> _Snapshot:
    copy = tempfile.TemporaryDirectory(prefix="symbayes-", ignore_cleanup_errors=True)
    place, files = Path(copy.name), None
    while files != (files := _database_files(folder)):  # until no colleague wrote meanwhile
        for earlier in place.iterdir():
            earlier.unlink()
        for name in files:
            shutil.copyfile(folder / name, place / name)
    (place / "arrays").mkdir()
    if not is_current(database := place / "catalog.db", folder):
        upgrade(database, folder)
    follow_move(database, folder, tables=place / "tables.db")
    return _Snapshot(folder, files, copy)


def _database_files(folder: Path) -> dict[str, tuple[int, int]]:
    """The time of change and the size of each database, and of its log."""
    names = (
        f"{name}.db{log}" for name in ("catalog", "tables") for log in ("", "-wal", "-journal")
    )
    found = {name: (folder / name).stat() for name in names if (folder / name).exists()}
    return {name: (status.st_mtime_ns, status.st_size) for name, status in found.items()}


def _is_fresh(catalog: Any, folder: Path) -> bool:
    if snapshot := _snapshot_of(catalog):
        return bool(unwritable(folder)) and snapshot.files == _database_files(folder)
    return (folder / "catalog.db").exists()


def _app_of(catalog: Any) -> Any:
    return getattr(catalog.context.http_client, "app", None)


def _snapshot_of(catalog: Any) -> _Snapshot | None:
    app = _app_of(catalog)
    return getattr(app.state, "symbayes_snapshot", None) if app else None


def _read_only(folder: Path) -> PermissionError:
    obstacle = unwritable(folder) or folder
    return PermissionError(f"The catalog in {folder} is read-only: you may not write {obstacle}.")
