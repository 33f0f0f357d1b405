"""The databroker catalog: opening it, writing runs to it, and reading them back.

Tiled takes seconds to load, so it is imported when a catalog is first opened.
"""

from ._catalog import default_folder, open_catalog
from ._client import catalog_address
from ._reading import find_entry, read_documents, read_stream, run_metadata, stored_result
from ._session import attach, check_writable, highest_scan_id
from ._writer import CatalogWriter

__all__ = [
    "CatalogWriter",
    "attach",
    "catalog_address",
    "check_writable",
    "default_folder",
    "find_entry",
    "highest_scan_id",
    "open_catalog",
    "read_documents",
    "read_stream",
    "run_metadata",
    "stored_result",
]
