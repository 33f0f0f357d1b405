"""A Tiled catalog in a folder, served inside this process."""

import logging
import sqlite3
import threading
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

PROFILE = "symbayes"
RUNS_SPEC = {"name": "CatalogOfBlueskyRuns", "version": "3.0"}
LOCK_TIMEOUT = 60.0  # s; another session holds the lock for one write, or to create the catalog

logger = logging.getLogger("bluesky_symbayes.storage")

# One server per folder: each costs a second and some threads, and they would share one pool.
_served: dict[Path, Any] = {}
_opening = threading.Lock()


def open_folder(folder: Path, create: bool = True) -> Any:
    folder = folder.expanduser().resolve()
    if characters := set(str(folder)) & set("?#%"):
        raise ValueError(
            f"Tiled cannot keep a catalog in {folder}: the path holds {' '.join(characters)}."
        )
    if folder.is_file():
        raise NotADirectoryError(f"{folder} is a file. A catalog is a folder.")
    with _opening:
        exists = (folder / "catalog.db").exists()
        if not (exists or create):
            raise FileNotFoundError(f"There is no catalog in {folder}.")
        if not exists and folder in _served:
            _served.pop(folder).context.close()
        if folder not in _served:
            _served[folder] = _serve(folder)
        return _served[folder].new_variation()


def folder_of(catalog: Any) -> Path | None:
    """The folder of a catalog that is served in this process; None for a server's."""
    app = getattr(catalog.context.http_client, "app", None)
    with suppress(AttributeError, TypeError):
        return Path(app.state.root_tree.context.engine.url.database).parent  # type: ignore[union-attr]
    return None


def write_lock(catalog: Any) -> AbstractContextManager[Any]:
    """Take turns with other sessions: Tiled's SQLite driver fails at once on a busy database."""
    folder = folder_of(catalog)
    return _lock(folder) if folder else nullcontext()


def register_profile(folder: Path) -> None:
    """Let databroker find the catalog by name, unless the user has a profile of that name."""
    import yaml
    from tiled.profiles import load_profiles, paths

    load_profiles.cache_clear()
    file = paths[-1] / f"{PROFILE}.yml"
    if PROFILE in load_profiles() or file.exists():
        return
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with _lock(folder):
            draft = file.with_suffix(".draft")  # another process never reads half a profile
            draft.write_text(yaml.safe_dump({PROFILE: {"direct": _config(folder.resolve())}}))
            draft.replace(file)
    except OSError as error:
        logger.warning("databroker will not find the catalog as %r: %s", PROFILE, error)
    load_profiles.cache_clear()


def folder_of_profile(profile: dict[str, Any]) -> Path | None:
    """The folder that a profile names, if it is one that `register_profile` could have written."""
    uri = profile.get("direct", {}).get("catalog", {}).get("uri", "")
    folder = Path(uri.removeprefix("sqlite:///")).parent
    return folder if profile == {"direct": _config(folder)} else None


def _lock(folder: Path) -> FileLock:
    return FileLock(folder / "write.lock", timeout=LOCK_TIMEOUT)


def _config(folder: Path) -> dict[str, Any]:
    return {
        "catalog": {
            "uri": f"sqlite:///{folder / 'catalog.db'}",
            "init_if_not_exists": True,
            "writable_storage": [str(folder / "arrays"), f"sqlite:///{folder / 'tables.db'}"],
            "specs": [RUNS_SPEC],
        },
        # Without this exporter, run.documents() is refused.
        "media_types": {
            "BlueskyRun": {
                "application/json-seq": "bluesky_tiled_plugins.exporters:json_seq_exporter"
            }
        },
    }


def _serve(folder: Path) -> Any:
    (folder / "arrays").mkdir(parents=True, exist_ok=True)

    from sqlalchemy.exc import DBAPIError
    from tiled.client import Context, from_context
    from tiled.server.app import build_app_from_config

    logging.getLogger("tiled.server.app").setLevel(logging.WARNING)  # its start-up banner
    # On a full disk the pool prints a traceback for each attempt. The writer says it in one line.
    logging.getLogger("sqlalchemy.pool").addHandler(logging.NullHandler())
    try:
        with _lock(folder):
            _prepare(folder)
            app = build_app_from_config(_config(folder))
        return from_context(Context.from_app(app, show_progress=False))
    except (sqlite3.Error, DBAPIError) as error:
        raise OSError(f"The catalog in {folder} cannot be opened: {reason(error)}") from error


def _prepare(folder: Path) -> None:
    """Create what is missing, so that a kill part-way leaves nothing half made."""
    from tiled.catalog.core import initialize_catalog_database

    with closing(sqlite3.connect(folder / "tables.db")) as tables:
        # Tiled does this for its own database only. Without it, a reader locks the writer out.
        tables.execute("PRAGMA journal_mode=WAL")
    if not (folder / "catalog.db").exists():
        for leftover in folder.glob("draft.db*"):
            leftover.unlink()
        initialize_catalog_database(f"sqlite:///{folder / 'draft.db'}")
        with closing(sqlite3.connect(folder / "draft.db")) as draft:
            draft.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        (folder / "draft.db").replace(folder / "catalog.db")
    _follow_move(folder)


def _follow_move(folder: Path) -> None:
    """Tiled records absolute paths. Point them here if the folder was moved or copied."""
    from tiled.utils import ensure_uri, path_from_uri

    tables = ensure_uri(f"sqlite:///{folder / 'tables.db'}")
    with closing(sqlite3.connect(folder / "catalog.db", timeout=LOCK_TIMEOUT)) as database:
        recorded = database.execute(
            "SELECT data_uri FROM assets WHERE data_uri LIKE 'sqlite:%/tables.db'"
        ).fetchall()
        if len(recorded) != 1 or recorded[0][0] == tables:
            return
        old_arrays = ensure_uri(path_from_uri(recorded[0][0]).parent / "arrays")
        moves = [(recorded[0][0], tables), (old_arrays, ensure_uri(folder / "arrays"))]
        with database:
            database.executemany("UPDATE assets SET data_uri = replace(data_uri, ?, ?)", moves)


def reason(error: BaseException) -> str:
    """The first line of an error: SQL statements and stack advice help no one at the bench."""
    lines = str(getattr(error, "orig", None) or error).strip().splitlines()
    return lines[0].rstrip(".") if lines else type(error).__name__
