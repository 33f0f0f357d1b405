"""A worker's job: to bring the catalog up to date with the campaigns' journals."""

from pathlib import Path
from typing import Any

from .. import storage
from ..storage._client import without_retries
from ..storage._folder._serving import folder_of, write_lock
from ..storage._messages import reason
from ..storage._writing._spool import address_hash, spool_folder
from ._journal import CampaignJournal
from ._limits import Refusal

FOLDER = "campaigns"  # of the journals: in the catalog's folder or, for a server's, by the spool


class Storing:
    def __init__(self) -> None:
        self._catalog: Any = None
        # By a journal's path: how far it has been read, and the delivery of its last run.
        self._progress: dict[str, tuple[CampaignJournal, Any]] = {}

    def open(self, where: str | None) -> str:
        """Open the catalog, and say where its campaigns' journals are kept."""
        try:
            if self._catalog is None:
                storage.check_writable(catalog := storage.open_catalog(where))
                self._catalog = catalog
        except (ValueError, OSError) as error:
            raise Refusal(503, None, str(error)) from None
        if folder := folder_of(self._catalog):
            return str(folder / FOLDER)
        address = storage.catalog_address(self._catalog)
        return str(Path(spool_folder().with_name(FOLDER), address_hash(address)))

    def store(self, where: str | None, path: str, size: int) -> None:
        """Deliver a journal's first `size` bytes. What the catalog has already is passed over."""
        self.open(where)
        # After a failure, the next attempt reads from the start and asks the catalog what it has.
        journal, delivery = self._progress.pop(path, (CampaignJournal(path), None))
        try:
            runs = journal.runs(size)
            for place, documents in enumerate(runs):
                if place:
                    delivery = self._begin(documents[0][1])
                if delivery:
                    with write_lock(self._catalog):
                        delivery.send(documents, killed=place < len(runs) - 1)
        except Exception as error:
            raise Refusal(503, None, reason(error)) from None
        if not delivery.stopped:
            self._progress[path] = journal, delivery

    def read(self, where: str | None, uid: str) -> list[Any]:
        """The documents of a stored run."""
        self.open(where)
        try:
            if not uid.replace("-", "").isalnum():
                raise KeyError(uid)
            return list(storage.read_documents(storage.find_entry(self._catalog, uid)))
        except KeyError:
            raise Refusal(422, "continues", f"no stored run has the uid {uid!r}") from None

    def _begin(self, start: dict[str, Any]) -> Any:
        """A run's delivery. Its scan id is given only now, so no call waits for the catalog."""
        from ..storage._writing._delivery import Delivery  # late: it loads Tiled

        client = without_retries(self._catalog)
        is_known = client.get(start["uid"]) is not None
        if not is_known and "scan_id" not in start:
            start["scan_id"] = storage.next_scan_id(self._catalog)
        return Delivery(client, resume=is_known, local=bool(folder_of(self._catalog)))
