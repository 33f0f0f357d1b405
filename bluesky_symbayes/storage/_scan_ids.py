"""Scan ids that carry on from a catalog's, and that no two processes share."""

from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from ._client import catalog_address, without_retries
from ._folder._serving import folder_of
from ._folder._upkeep import lock, share
from ._messages import logger
from ._reading import PAGE_SIZE, run_metadata
from ._writing._spool import address_hash, spool_folder

SCAN_ID_TIMEOUT = 2.0  # s; a silent server must not hold up the start of a run


def next_scan_id(catalog: Any, known: int = 0) -> int:
    """Take a scan id for a new run.

    A run reaches the catalog a moment after it starts, so the last id that was taken is also kept
    in a file: in the catalog's folder, or for a server beside the spool.

    Parameters
    ----------
    catalog
        A catalog from `open_catalog`.
    known
        A scan id that is known to be taken.

    Returns
    -------
    int
        One more than `known`, than any in the catalog, and than any that was taken before.
    """
    taken = highest_scan_id(without_retries(catalog, SCAN_ID_TIMEOUT), known)
    try:
        counter = _counter_of(catalog)
        with lock(counter.parent, f"{counter.name}.lock", SCAN_ID_TIMEOUT):
            with suppress(FileNotFoundError, ValueError):
                taken = max(taken, int(counter.read_bytes()))
            counter.write_text(f"{taken + 1}\n")
            share(counter.parent, [counter])
    except OSError:  # the writer tells the user of a disk that is full
        logger.debug("The scan id could not be reserved", exc_info=True)
    return taken + 1


def highest_scan_id(catalog: Any, known: int = 0) -> int:
    """Find the highest scan id in a catalog.

    Parameters
    ----------
    catalog
        A catalog from `open_catalog`.
    known
        A scan id that is known to be taken.

    Returns
    -------
    int
        The highest, or `known` if that is higher or the catalog is away.
    """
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


def _counter_of(catalog: Any) -> Path:
    if (folder := folder_of(catalog)) and not catalog.path_parts:
        return folder / "scan_id"
    folder = spool_folder().with_name("scan-ids")
    folder.mkdir(parents=True, exist_ok=True)
    return folder / address_hash(catalog_address(catalog))
