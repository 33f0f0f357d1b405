"""Join a catalog to a RunEngine, and find out beforehand whether it will take the runs."""

from collections.abc import Callable
from typing import Any

from ._client import ServerFault, catalog_address, refusal, without_retries
from ._folder._serving import folder_of, refuse_read_only, write_lock
from ._messages import reason
from ._scan_ids import SCAN_ID_TIMEOUT, highest_scan_id, next_scan_id
from ._writing._writer import CatalogWriter


def attach(RE: Any, catalog: Any) -> CatalogWriter:
    """Store every run of a RunEngine or a `Campaign`, with scan ids that follow the catalog's.

    Parameters
    ----------
    RE
        The RunEngine or the campaign. If it has its own `scan_id_source`, it keeps that.
    catalog
        A catalog from `open_catalog`.

    Returns
    -------
    CatalogWriter
        The callback that was subscribed. Python's exit closes it, and so does a `with` block.

    Examples
    --------
    >>> import tempfile
    >>> from bluesky import RunEngine, plans
    >>> from bluesky_symbayes.storage import open_catalog
    >>> RE, db = RunEngine(), open_catalog(tempfile.mkdtemp())
    >>> with attach(RE, db):
    ...     uids = RE(plans.count([]), sample="a")
    >>> db[-1].start["scan_id"], db[-1].start["sample"]
    (1, 'a')
    """
    writer = CatalogWriter(catalog)
    writer.flush()  # runs from the spool have scan ids too
    RE.subscribe(writer)
    if count_scans_with(RE, lambda known: next_scan_id(catalog, known)):
        client = without_retries(catalog, SCAN_ID_TIMEOUT)
        RE.md["scan_id"] = highest_scan_id(client, RE.md.get("scan_id", 0))
    return writer


def count_scans_with(RE: Any, following: Callable[[int], int]) -> bool:
    """Let `following(last)` give the scan ids, unless the lab has its own. Say whether it will."""
    if RE.scan_id_source is not None:  # a campaign has none to begin with, and needs no Bluesky
        from bluesky.run_engine import default_scan_id_source

        if RE.scan_id_source is not default_scan_id_source:
            return False
    RE.scan_id_source = lambda md: following(md.get("scan_id", 0))
    return True


def check_writable(catalog: Any) -> None:
    """Find out whether runs can be stored in a catalog. It leaves no entry there.

    Parameters
    ----------
    catalog
        A catalog from `open_catalog`.

    Raises
    ------
    OSError
        With the cause: a folder that is read-only or full, a key that may not write, or a server
        with no SQL storage for tables.
    """
    refuse_read_only(catalog)
    client = without_retries(catalog)
    try:
        with write_lock(catalog):
            if folder_of(catalog):
                client.create_container().delete()
            else:
                _offer_a_table(client)
    except Exception as error:
        raise OSError(
            f"The catalog at {catalog_address(catalog)} cannot be written: {reason(error)}"
        ) from error


def _offer_a_table(client: Any) -> None:
    """A key that may write need not be one that may delete, so offer a table that is invalid.

    The server checks the key (401, 403), then looks for SQL storage (405, 500), and only then
    refuses the column's name (422).
    """
    import pyarrow
    from tiled.client.utils import ClientError

    try:
        table = client.create_appendable_table(pyarrow.schema({"1;": pyarrow.int64()}))
    except ClientError as error:
        status, answer = error.response.status_code, refusal(error.response)
        if status == 422:
            return
        if status in (401, 403):
            raise PermissionError(f"the server does not let this key write ({answer})") from None
    except ServerFault as error:
        answer = str(error)
    else:
        table.delete(external_only=False)
        return
    raise OSError(
        f"the server cannot make a table ({answer}). Runs need SQL storage: add a database to "
        "its writable storage, as in `tiled serve catalog … --write sqlite:///tables.db`"
    )
