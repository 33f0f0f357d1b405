"""All the campaigns of one catalog, and their way into it."""

import asyncio
import hashlib
import logging
import secrets
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from .. import storage
from ..storage._writing._spool import sync_path
from ._limits import Limits, Refusal
from ._served import Queue, ServedCampaign
from ._storing import FOLDER, Storing
from ._worker import Worker

logger = logging.getLogger(__package__)

ID_LENGTH = 12  # hexadecimal digits
# Between two deliveries there is a pause of this many s, or of so many times the last one's length.
SHORTEST_PAUSE, PAUSE_RATIO, LONGEST_PAUSE = 1.0, 9, 10.0
CATALOG_WAIT = 20.0  # s for which an answer, or the server's end, waits for the catalog


class Campaigns:
    """Making one claims the catalog's journals, and reads them. `where` is as for a catalog."""

    def __init__(self, where: str | None, limits: Limits) -> None:
        self._where, self._limits = where, limits
        self._storing, self._deliveries = Worker(Storing, needs_engine=False), Queue()
        self._problems: dict[ServedCampaign | None, str] = {}  # of each one's last delivery
        self._campaigns: dict[str, ServedCampaign] = {}
        try:
            self.folder = self._find_folder()
            self._claim()
        except BaseException:
            self._storing.end()
            raise
        for path in self.folder.glob("*.jsonl"):
            self._load(path)

    def __getitem__(self, id: str) -> ServedCampaign:
        if (campaign := self._campaigns.get(id)) is None or not campaign.state:
            raise Refusal(404, "id", f"no campaign has the id {id!r:.40}")
        return campaign

    @property
    def catalog_problem(self) -> str | None:
        """Why the catalog cannot be written, if it cannot."""
        return next(iter(self._problems.copy().values()), None)

    def newest(self, finalized: int) -> list[ServedCampaign]:
        """Those that are open, and then so many of the others; the newest first."""
        made = [campaign for campaign in self._campaigns.values() if campaign.state]
        made.sort(key=lambda campaign: (campaign.finalized, -campaign.state["created"]))
        return made[: sum(not campaign.finalized for campaign in made) + finalized]

    async def create(self, keywords: dict[str, Any], key: str | None) -> ServedCampaign:
        """A key decides the id, so a request that is sent again finds its campaign."""
        id = hashlib.sha256(secrets.token_bytes() if key is None else key.encode()).hexdigest()
        id, continues = id[:ID_LENGTH], None
        if uid := keywords.get("continues"):
            continues = await self._deliveries.run(partial(self._ask, "read", uid=uid))
        if (campaign := self._campaigns.get(id)) is None:
            if (
                sum(not each.finalized for each in self._campaigns.values())
                >= self._limits.campaigns
            ):
                limit = f"{self._limits.campaigns} campaigns are open, which is the limit"
                raise Refusal(429, "campaigns", f"{limit}: finalize one")
            campaign = ServedCampaign(self.folder, id, self._limits)
            if campaign.journal.path.exists() and campaign.journal.path.stat().st_size:
                raise Refusal(409, "key", f"this key made campaign {id}, whose journal is damaged")
            self._campaigns[id] = campaign
        try:
            md = keywords.get("md", {}) | {"campaign_id": id}
            await campaign.open(keywords | {"md": md}, continues)
        finally:
            if not campaign.state and not campaign.calls.waiting:
                self._campaigns.pop(id, None)
        return campaign

    async def store(self, *campaigns: ServedCampaign) -> None:
        """Bring the catalog up to date with these, but do not wait long for one that is away."""
        with suppress(TimeoutError, Refusal):
            async with asyncio.timeout(CATALOG_WAIT):
                for campaign in campaigns:
                    if campaign.is_behind:
                        await self._deliveries.run(self._deliver, campaign)

    async def keep_up(self) -> None:
        """For as long as the server runs: store what is new, and free what is idle."""
        await self._deliveries.run(self._deliver, None)
        while True:
            await asyncio.sleep(SHORTEST_PAUSE)
            for campaign in list(self._campaigns.values()):
                campaign.rest()
                if campaign.is_behind:
                    began = time.monotonic()
                    await self.store(campaign)
                    await asyncio.sleep(
                        min(PAUSE_RATIO * (time.monotonic() - began), LONGEST_PAUSE)
                    )

    async def close(self) -> None:
        """The campaigns stay open, for the next server."""
        await self.store(*self._campaigns.values())
        self.end_workers()

    def end_workers(self) -> None:
        self._storing.close()
        for campaign in self._campaigns.values():
            campaign.close()

    def _find_folder(self) -> Path:
        if folder := storage.sound_folder(self._where):  # then Tiled can load while calls are taken
            return folder / FOLDER
        try:
            return Path(self._ask("open"))
        except Refusal as refusal:
            raise OSError(refusal.message) from None

    def _claim(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        sync_path(self.folder.parent)
        self._lock = FileLock(self.folder / "server.lock", blocking=False, thread_local=False)
        try:
            self._lock.acquire()
        except Timeout:
            raise OSError(
                f"another server has the campaigns in {self.folder}. Use that one, or give this "
                "one another --store."
            ) from None

    def _load(self, path: Path) -> None:
        campaign = ServedCampaign(self.folder, path.stem, self._limits)
        try:
            campaign.load()
        except (OSError, ValueError, KeyError, TypeError) as error:
            logger.error("%s is damaged (%s), so its campaign is not served.", path, error)
            return
        if campaign.state:
            self._campaigns[campaign.id] = campaign
        else:  # the server was killed as it made this one
            path.unlink()

    def _ask(self, method: str, **arguments: Any) -> Any:
        return self._storing.call(method, None, where=self._where, **arguments)

    def _deliver(self, campaign: ServedCampaign | None) -> None:
        """With no campaign, just open the catalog."""
        try:
            if campaign is None:
                self._ask("open")
            elif campaign.is_behind:
                self._ask(
                    "store", path=str(campaign.journal.path), size=(size := campaign.journal.size)
                )
                campaign.note_stored(size)
        except (Refusal, OSError) as error:
            if not self.catalog_problem:
                logger.warning(
                    "The catalog cannot be written: %s. The runs are kept in %s, and will be "
                    "delivered when they can be.",
                    error,
                    self.folder,
                )
            self._problems[campaign] = str(error)
        else:
            self._problems.pop(campaign, None)
            self._problems.pop(None, None)
