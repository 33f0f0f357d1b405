"""Open a catalog: a folder, a Tiled server or a Tiled profile."""

import os
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit, urlunsplit

import platformdirs

from ._embedded import RUNS_SPEC, folder_of_profile, open_folder, register_profile
from ._spool import waiting_journals
from ._writer import CatalogWriter


def default_folder() -> Path:
    """The folder of the catalog that databroker knows as "symbayes"."""
    return platformdirs.user_data_path("bluesky-symbayes", appauthor=False) / "catalog"


def open_catalog(
    where: str | os.PathLike[str] | None = None, api_key: str | None = None, *, create: bool = True
) -> Any:
    """Return a databroker catalog of runs, after delivering any that wait for it in the spool.

    `where` is a folder, the URL of a Tiled server or of a container on it, or the name of a Tiled
    profile. With nothing, it is the user's default catalog, which plain databroker then finds as
    ``databroker.catalog["symbayes"]``. A server's key is `api_key`, or else ``TILED_API_KEY``.
    With ``create=False``, a named folder that holds no catalog is an error.
    """
    if where is None:
        catalog = open_folder(default_folder())
        register_profile(default_folder())
    elif not os.fspath(where).strip():
        raise ValueError("The catalog's name is empty. Give a folder, a URL or a profile name.")
    elif isinstance(where, str) and "://" in where:
        catalog = _open_server(where, api_key)
    elif isinstance(where, str) and (profile := _find_profile(where)):
        catalog = _open_profile(where, profile, api_key)
    else:
        catalog = open_folder(Path(where), create=create)
    if waiting_journals(catalog):
        CatalogWriter(catalog).close()
    return catalog


def _find_profile(name: str) -> dict[str, Any] | None:
    from tiled.profiles import load_profiles

    load_profiles.cache_clear()
    _, profile = load_profiles().get(name, (None, None))
    return profile


def _open_profile(name: str, profile: dict[str, Any], api_key: str | None) -> Any:
    from tiled.client import from_profile

    if folder := folder_of_profile(profile):
        return open_folder(folder)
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
