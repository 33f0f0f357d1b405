"""Join a catalog to a RunEngine."""

from collections.abc import MutableMapping
from itertools import islice
from typing import Any

from ._client import catalog_address, without_retries
from ._embedded import folder_of, logger, reason, write_lock
from ._reading import PAGE_SIZE, run_metadata
from ._writer import REQUEST_TIMEOUT, CatalogWriter

SCAN_ID_TIMEOUT = 2.0  # s; a silent server must not hold up the start of a run


def attach(RE: Any, catalog: Any) -> CatalogWriter:
    """Store every run of `RE` in `catalog`, with scan ids that carry on from the catalog's.

    A RunEngine that has its own `scan_id_source` keeps it.
    """
    from bluesky.run_engine import default_scan_id_source

    writer = CatalogWriter(catalog)
    writer.flush()  # runs from the spool have scan ids too
    RE.subscribe(writer)
    client = without_retries(catalog, SCAN_ID_TIMEOUT)

    def next_scan_id(md: MutableMapping[str, Any]) -> int:
        return highest_scan_id(client, md.get("scan_id", 0)) + 1

    if RE.scan_id_source is default_scan_id_source:
        RE.md["scan_id"] = highest_scan_id(client, RE.md.get("scan_id", 0))
        RE.scan_id_source = next_scan_id  # another session may be counting too
    return writer


def check_writable(catalog: Any) -> None:
    """Raise OSError, with the cause, unless the catalog takes a write. It leaves no entry."""
    client = without_retries(catalog, REQUEST_TIMEOUT)
    try:
        with write_lock(catalog):
            if folder_of(catalog):
                client.create_container().delete()
            else:
                _check_rights(client)
    except Exception as error:
        raise OSError(
            f"The catalog at {catalog_address(catalog)} cannot be written: {reason(error)}"
        ) from error


def _check_rights(client: Any) -> None:
    """A key that may write need not be one that may delete, so send an entry that is invalid.

    The server checks the key (401, 403) before it looks at the entry (422).
    """
    status = client.context.http_client.post(client.uri, json={}).status_code
    if status != 422:
        raise PermissionError(f"the server does not let this key write (HTTP {status})")


def highest_scan_id(catalog: Any, known: int = 0) -> int:
    """The highest in the catalog, or `known` if that is higher or the catalog is away."""
    from tiled.queries import Comparison

    # SQLite sorts metadata as text. Climb instead: the newest run nearly always has the highest.
    try:
        while True:
            higher = catalog.search(Comparison("gt", "start.scan_id", known)).sort(("", -1))
            scan_ids = (metadata["start"]["scan_id"] for _, metadata in run_metadata(higher))
            numbers = (number for number in scan_ids if type(number) is int and number > known)
            if (highest := max(islice(numbers, PAGE_SIZE), default=None)) is None:
                break
            known = highest
    except Exception:  # the writer tells the user of a catalog that is away
        logger.debug("The catalog's scan ids could not be read", exc_info=True)
    return known
