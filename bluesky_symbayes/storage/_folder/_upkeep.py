"""Create a folder's databases, upgrade them, follow the folder when it is moved, and share it.

Each step is whole or not done at all, wherever a kill falls.

SQLite makes files that only their owner can write, whatever the umask. So, as in a shared Git
repository, the folder decides: if its group may write to it, the group may write to all in it.
"""

import os
import sqlite3
import stat
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

from filelock import FileLock

from .. import _private
from .._messages import logger, reason
from ._database import BUSY_TIMEOUT, connect_to_tables, query, recorded_folder, revision

ADDRESSES = "addresses.txt"  # each path that the folder has had, a line each

LOCK_TIMEOUT = 60.0  # s; another session holds a lock for one write, or to upgrade the catalog
GROUP_FILE = stat.S_IRGRP | stat.S_IWGRP


def prepare(folder: Path) -> None:
    """Make a folder ready to be served. One that is ready is not locked, so no writer waits."""
    database = folder / "catalog.db"
    if not (database.exists() and is_current(database, folder) and _is_settled(folder)):
        folder.mkdir(parents=True, exist_ok=True)
        with lock(folder):
            (folder / "arrays").mkdir(exist_ok=True)
            if not database.exists():
                _create(folder)
            if not is_current(database, folder):
                _back_up_and_upgrade(folder)
            _record_address(folder)
            follow_move(database, folder)
            _let_readers_in(folder)
    share(folder, [folder, *_own_files(folder)])


def is_current(database: Path, folder: Path) -> bool:
    """Whether a database has the schema of the installed Tiled. One from a newer is an error."""
    from tiled import __version__
    from tiled.catalog.core import ALL_REVISIONS, REQUIRED_REVISION

    found = revision(database)
    if found not in ALL_REVISIONS:
        raise OSError(
            f"The catalog in {folder} was written by a newer Tiled than this one, {__version__} "
            f"(its revision is {found}). It is left untouched. To open it, upgrade: "
            "pip install --upgrade bluesky-symbayes tiled"
        )
    return bool(found == REQUIRED_REVISION)


def upgrade(database: Path, folder: Path) -> None:
    """Run Tiled's own migrations on a copy of the folder's database."""
    from tiled.alembic_utils import upgrade
    from tiled.catalog.alembic_constants import ALEMBIC_DIR, ALEMBIC_INI_TEMPLATE_PATH
    from tiled.catalog.core import REQUIRED_REVISION

    uri = f"sqlite+aiosqlite:///{database}"
    try:
        # Alembic runs an event loop of its own, and a notebook's thread has one already.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(
                upgrade, ALEMBIC_INI_TEMPLATE_PATH, ALEMBIC_DIR, uri, REQUIRED_REVISION
            ).result()
    except Exception as error:
        raise OSError(
            f"The catalog in {folder} is from an older Tiled and could not be upgraded: "
            f"{reason(error)}. It is left as it was, and that Tiled still opens it."
        ) from error


def follow_move(database: Path, folder: Path, tables: Path | None = None) -> None:
    """Point the full paths that Tiled records at `folder`, and at `tables` if that is elsewhere."""
    from tiled.utils import ensure_uri

    old, tables = recorded_folder(database), tables or folder / "tables.db"
    if old is None or old / "tables.db" == tables:
        return
    moves = [
        {
            "old": query(database, _private.TABLES_URI)[0][0],
            "new": ensure_uri(f"sqlite:///{tables}"),
        },
        {"old": f"{ensure_uri(old)}/", "new": f"{ensure_uri(folder)}/"},
    ]
    with closing(sqlite3.connect(database, BUSY_TIMEOUT)) as connection, connection:
        connection.executemany(_private.MOVE_ASSETS, moves)


def former_addresses(folder: Path) -> list[Path]:
    """The paths that this catalog has left. The original of a copy is not among them."""
    return [path for path in _addresses(folder) if not os.path.exists(path / "catalog.db")]


def _addresses(folder: Path) -> list[Path]:
    try:
        return [Path(os.fsdecode(line)) for line in (folder / ADDRESSES).read_bytes().splitlines()]
    except OSError:
        return []


def _record_address(folder: Path) -> None:
    known = _addresses(folder)
    for address in (recorded_folder(folder / "catalog.db"), folder):
        if address and address not in known:
            known.append(address)
            with open(folder / ADDRESSES, "ab") as file:
                file.write(os.fsencode(address) + b"\n")


def _is_settled(folder: Path) -> bool:
    database = folder / "catalog.db"
    return (
        folder in _addresses(folder)
        and recorded_folder(database) in (None, folder)
        and query(database, "PRAGMA journal_mode") == [("wal",)]
        and (folder / "tables.db").exists()
        and (folder / "arrays").exists()
    )


def _own_files(folder: Path) -> list[Path]:
    patterns = ("catalog.db*", "tables.db*", "arrays", "backups", "write.lock", ADDRESSES)
    return [path for pattern in patterns for path in folder.glob(pattern)]


def _let_readers_in(folder: Path) -> None:
    """With a write-ahead log, a reader does not lock the writer out."""
    uri = (folder / "tables.db").as_uri()
    with connect_to_tables(uri, autocommit=True) as tables, tables.cursor() as cursor:
        cursor.execute("PRAGMA journal_mode=WAL")
    # The change waits for no reader. The next to open the folder tries again.
    with (
        suppress(sqlite3.OperationalError),
        closing(sqlite3.connect(folder / "catalog.db", timeout=1)) as database,
    ):
        database.execute("PRAGMA journal_mode=WAL")


def _clear_draft(folder: Path) -> Path:
    for leftover in folder.glob("draft.db*"):
        leftover.unlink()
    return folder / "draft.db"


def _create(folder: Path) -> None:
    from tiled.catalog.core import initialize_catalog_database

    draft = _clear_draft(folder)
    initialize_catalog_database(f"sqlite:///{draft}")
    with closing(sqlite3.connect(draft)) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    draft.replace(folder / "catalog.db")


def _back_up_and_upgrade(folder: Path) -> None:
    """Upgrade a copy, then write it over the original in one SQLite transaction."""
    database = folder / "catalog.db"
    backup = folder / "backups" / f"catalog-{revision(database)}.db"
    backup.parent.mkdir(exist_ok=True)
    with closing(sqlite3.connect(database, BUSY_TIMEOUT)) as original:
        changes = original.execute("PRAGMA data_version").fetchone()
        _copy(original, _clear_draft(folder)).replace(backup)
        share(folder, [backup])
        try:
            upgrade(draft := _copy(original, folder / "draft.db"), folder)
            if original.execute("PRAGMA data_version").fetchone() != changes:
                raise OSError(
                    f"The catalog in {folder} needs an upgrade, but another program is writing "
                    "to it. Close that program, and try again."
                )
            with closing(sqlite3.connect(draft)) as upgraded:
                upgraded.backup(original, progress=_refuse_to_wait)
        finally:
            _clear_draft(folder)
    logger.warning(
        "The catalog in %s is upgraded for the installed Tiled. The earlier database is %s.",
        folder,
        backup,
    )


def _copy(source: sqlite3.Connection, path: Path) -> Path:
    with closing(sqlite3.connect(path)) as copy:
        source.backup(copy, progress=_refuse_to_wait)
    return path


def _refuse_to_wait(status: int, *_: int) -> None:
    """Python would try a busy database again for ever, each time for BUSY_TIMEOUT."""
    if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        raise sqlite3.OperationalError("it needs an upgrade, and another program has locked it")


def share(folder: Path, paths: Iterable[Path]) -> None:
    """Give the group of a shared `folder` its rights on those `paths` that this user owns."""
    parent = folder.stat()
    if os.name != "posix" or not parent.st_mode & stat.S_IWGRP:
        return
    for path in paths:
        with suppress(OSError):  # it is a colleague's, or has gone
            found = path.lstat()
            if stat.S_ISLNK(found.st_mode):
                continue
            if found.st_gid != parent.st_gid:
                os.chown(path, -1, parent.st_gid)
            # With the set-group-id bit, what is made in a folder belongs to the folder's group.
            rights = stat.S_IRWXG | stat.S_ISGID if stat.S_ISDIR(found.st_mode) else GROUP_FILE
            if found.st_mode & rights != rights:
                path.chmod(stat.S_IMODE(found.st_mode) | rights)


def lock(folder: Path, name: str = "write.lock", timeout: float = LOCK_TIMEOUT) -> FileLock:
    """A lock between processes, which any member of the folder's group can take."""
    path = folder / name
    if not path.exists():
        path.touch()
        share(folder, [path])
    return FileLock(path, timeout=timeout, mode=stat.S_IMODE(path.stat().st_mode))


def unwritable(folder: Path) -> Path | None:
    """The first part of a catalog that this user may not write to, if there is one."""
    names = ("", "catalog.db", "tables.db", "arrays", "write.lock")
    parts = (folder / name for name in names)
    return next((part for part in parts if part.exists() and not os.access(part, os.W_OK)), None)
