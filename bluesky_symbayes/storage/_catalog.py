"""Open a catalog: a folder, a Tiled server or a Tiled profile."""

import os
import sqlite3
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit, urlunsplit

import platformdirs

from ._client import catalog_address
from ._folder._database import Entry, recorded_folder, revision
from ._folder._serving import RUNS_SPEC, checked_folder, open_folder, server_config
from ._folder._upkeep import lock, unwritable
from ._messages import logger
from ._private import READABLE_REVISIONS
from ._writing._spool import abandoned_journals
from ._writing._writer import CatalogWriter

PROFILE = "symbayes"  # by which plain databroker finds the default catalog


def default_folder() -> Path:
    """Say where runs are kept when no catalog is named.

    Returns
    -------
    Path
        The folder of the catalog that databroker knows as "symbayes".
    """
    return platformdirs.user_data_path("bluesky-symbayes", appauthor=False) / "catalog"


def open_catalog(
    where: str | os.PathLike[str] | None = None, api_key: str | None = None, *, create: bool = True
) -> Any:
    """Open a catalog of runs, after delivering any that wait for it in the spool.

    A folder from an older Tiled is backed up and upgraded. One that you may not write to is
    opened for reading.

    Parameters
    ----------
    where
        A folder, the URL of a Tiled server or of a container on it, or the name of a Tiled
        profile. With nothing, it is your default catalog, which plain databroker then finds as
        ``databroker.catalog["symbayes"]``.
    api_key
        A server's key. By default it is the variable ``TILED_API_KEY``.
    create
        Whether to start a catalog in a named folder that holds none. If not, that is an error.

    Returns
    -------
    CatalogOfBlueskyRuns
        Databroker's catalog: ``db[-1]`` is the newest run.

    Examples
    --------
    >>> import tempfile
    >>> db = open_catalog(tempfile.mkdtemp())
    >>> len(db)
    0
    """
    place = _find(where)
    if isinstance(place, Path):
        catalog = open_folder(place, create=create or where is None)
    elif isinstance(place, str):
        catalog = _open_server(place, api_key)
    else:
        catalog = _open_profile(str(where), place, api_key)
    if where is None:
        _register_profile(default_folder())
    if waiting := abandoned_journals(catalog_address(catalog)):
        try:
            CatalogWriter(catalog).close()
        except PermissionError as error:
            logger.warning("%s Runs wait for it in the spool: %s", error, waiting[0].parent)
    return catalog


def browse_catalog(where: str | os.PathLike[str] | None = None) -> Any:
    """Open a catalog only to read it, in milliseconds if it is a folder that needs no upkeep.

    Parameters
    ----------
    where
        As for `open_catalog`. A named folder that holds no catalog is an error.

    Returns
    -------
    catalog
        It finds a run as databroker does, by ``[-1]``, a scan id or a uid, and it serves the
        functions of `bluesky_symbayes.analysis`. For databroker's searches, use `open_catalog`.
    """
    if isinstance(place := _find(where), Path):
        folder = checked_folder(place, create=where is None)
        if _needs_no_upkeep(folder):
            return Entry(folder)
    return open_catalog(where, create=False)


def sound_folder(where: str | os.PathLike[str] | None = None) -> Path | None:
    """Find out, without loading Tiled, whether a catalog can be expected to open and take runs.

    Parameters
    ----------
    where
        As for `open_catalog`.

    Returns
    -------
    Path or None
        Its folder, if that can be created, or can be written and needs no upkeep. Otherwise None.
    """
    if not isinstance(place := _find(where), Path):
        return None
    folder = checked_folder(place, create=True)
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    is_sound = _needs_no_upkeep(folder) if (folder / "catalog.db").exists() else nearest.is_dir()
    return folder if is_sound and not unwritable(nearest) else None


def _needs_no_upkeep(folder: Path) -> bool:
    try:
        return (
            revision(folder / "catalog.db") in READABLE_REVISIONS
            and recorded_folder(folder / "catalog.db") in (None, folder)
            and not abandoned_journals(str(folder))
        )
    except sqlite3.Error:  # `open_catalog` names the cause
        return False


def _find(where: str | os.PathLike[str] | None) -> Path | str | dict[str, Any]:
    """The folder, URL or profile that a user means."""
    if where is None:
        return default_folder()
    if not os.fspath(where).strip():
        raise ValueError("The catalog's name is empty. Give a folder, a URL or a profile name.")
    if isinstance(where, str) and "://" in where:
        return where
    if isinstance(where, str) and (profile := _find_profile(where)):
        return _folder_of_profile(profile) or profile
    return Path(where)


def _open_profile(name: str, profile: dict[str, Any], api_key: str | None) -> Any:
    from tiled.client import from_profile

    if "uri" in profile:
        key = api_key or profile.get("api_key")
        return _open_server(profile["uri"], key, name, verify=profile.get("verify", True))
    return _as_runs(from_profile(name), name)


def _open_server(
    url: str, api_key: str | None, profile: str | None = None, verify: bool = True
) -> Any:
    import httpx2
    from tiled.client import from_profile, from_uri

    # Tiled prints URLs that carry the key. Take it out, so that no log or message can repeat it.
    parts = urlsplit(url)
    api_key = api_key or parse_qs(parts.query).get("api_key", [""])[0]
    api_key = (api_key or os.environ.get("TILED_API_KEY", "")).strip() or None
    url = urlunsplit((parts.scheme, parts.netloc.rpartition("@")[2], parts.path, "", ""))
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError(f"{url} is not the URL of a Tiled server: use http:// or https://.")
    if api_key and not (api_key.isascii() and api_key.isprintable()):
        raise ValueError("The API key holds a character that no Tiled key has. Copy it again.")
    try:
        # Tiled's client retries a dead address for 45 s. Find out first.
        httpx2.get(url, timeout=10, verify=verify)
        options = {"uri": url, "api_key": api_key}
        client = from_profile(profile, **options) if profile else from_uri(**options)
    except httpx2.HTTPStatusError as error:
        raise _refusal(url, error.response.status_code, api_key) from None
    except (httpx2.TransportError, httpx2.InvalidURL) as error:
        raise ConnectionError(f"The Tiled server at {url} does not answer: {error}") from None
    except RuntimeError as error:
        if "API key" not in str(error):
            raise
        raise _refusal(url, 401, api_key) from None
    except (ValueError, KeyError):
        raise ValueError(f"What answers at {url} is not a Tiled server.") from None
    return _as_runs(client, url)


def _refusal(url: str, status: int, api_key: str | None) -> Exception:
    if status in (401, 403):
        problem = "refused the API key" if api_key else "needs an API key"
        return PermissionError(
            f"The Tiled server at {url} {problem}. "
            "Set TILED_API_KEY to a valid key, or pass api_key=."
        )
    if status == 404:
        return ValueError(f"There is no Tiled catalog at {url} (HTTP 404).")
    return ConnectionError(f"The Tiled server at {url} answered with HTTP {status}.")


def _as_runs(client: Any, name: str) -> Any:
    """Give databroker's look-ups and queries to a container that was made without its spec."""
    from bluesky_tiled_plugins import CatalogOfBlueskyRuns

    if isinstance(client, CatalogOfBlueskyRuns):
        return client
    attributes = client.item["attributes"]
    if attributes["structure_family"] != "container" or "start" in client.metadata:
        raise ValueError(f"{name} is not a container of runs.")
    item = {**client.item, "attributes": {**attributes, "specs": [RUNS_SPEC]}}
    return CatalogOfBlueskyRuns(
        client.context, item=item, structure_clients=client.structure_clients
    )


def _find_profile(name: str) -> dict[str, Any] | None:
    from tiled.profiles import load_profiles

    load_profiles.cache_clear()
    _, profile = load_profiles().get(name, (None, None))
    return profile


def _register_profile(folder: Path) -> None:
    """Let databroker find the catalog by name, unless the user has a profile of that name."""
    import yaml
    from tiled.profiles import load_profiles, paths

    folder, file = folder.resolve(), paths[-1] / f"{PROFILE}.yml"
    wanted = {"direct": server_config(folder)}
    if (found := _find_profile(PROFILE)) or file.exists():
        earlier = yaml.safe_dump({PROFILE: _without_camera_files(folder)})
        if found == wanted or not file.exists() or file.read_bytes() != earlier.encode():
            return
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with lock(folder):
            draft = file.with_suffix(".draft")  # another process never reads half a profile
            draft.write_text(yaml.safe_dump({PROFILE: wanted}))
            draft.replace(file)
    except OSError as error:
        logger.warning("databroker will not find the catalog as %r: %s", PROFILE, error)
    load_profiles.cache_clear()


def _folder_of_profile(profile: dict[str, Any]) -> Path | None:
    """The folder that a profile names, if it is one that `_register_profile` could have written."""
    uri = profile.get("direct", {}).get("catalog", {}).get("uri", "")
    folder = Path(uri.removeprefix("sqlite:///")).parent
    ours = ({"direct": server_config(folder)}, _without_camera_files(folder))
    return folder if profile in ours else None


def _without_camera_files(folder: Path) -> dict[str, Any]:
    """The profile as version 0.1.0 writes it."""
    config = server_config(folder)
    del config["catalog"]["readable_storage"]
    return {"direct": config}
