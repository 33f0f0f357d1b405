"""One campaign as the server holds it: its journal, what that says, and its workers."""

import asyncio
import base64
import hashlib
import json
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from ._drawing import Drawing
from ._journal import CampaignJournal, Entry
from ._limits import MOST_PENDING, MOST_WAITING, Limits, Refusal
from ._measuring import confined
from ._worker import Worker

IDLE_FIGURE = 60.0  # s without a request, after which a figure's process and pictures are let go
# The field to blame when a call takes too long.
WORK = {"open": "model", "suggest": "n", "ingest": "rows"}


class Queue:
    """Runs functions in turn on a thread of its own, to the end even if the client has left."""

    def __init__(self) -> None:
        self.waiting = 0
        self._thread: ThreadPoolExecutor | None = None

    async def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self.waiting >= MOST_WAITING:
            raise Refusal(429, None, f"{MOST_WAITING} calls are waiting for this already")
        self._thread = self._thread or ThreadPoolExecutor(1)
        future = asyncio.wrap_future(self._thread.submit(function, *arguments))
        self.waiting += 1
        future.add_done_callback(self._done)
        return await asyncio.shield(future)

    def rest(self) -> None:
        """Let the thread go, if it has nothing to do."""
        if self._thread and not self.waiting:
            self._thread.shutdown(wait=False)
            self._thread = None

    def _done(self, future: Any) -> None:
        self.waiting -= 1


class ServedCampaign:
    """Its `state` is only ever what the journal says, so reading it waits for no work.

    Once a finalized campaign is whole in the catalog, its state is also kept in a file beside the
    journal. A server that starts then need not read a year's journals.
    """

    def __init__(self, folder: Path, id: str, limits: Limits) -> None:
        self.id, self._limits = id, limits
        self.journal = CampaignJournal(folder / f"{id}.jsonl")
        self._summary = folder / f"{id}.json"
        self.state: dict[str, Any] = {}  # replaced whole, and empty until the campaign is made
        self.stored = 0  # bytes of the journal that the catalog is known to have
        self.calls, self._figures = Queue(), Queue()
        self._keywords: dict[str, Any] = {}
        self._pending: dict[int, dict[str, Any]] = {}
        self._keyed: dict[str, tuple[str, list[Any]]] = {}  # the digest, and the rows it was given
        self._measuring, self._drawing = Worker(confined), Worker(Drawing)
        self._pictures: dict[bool, tuple[int, bytes]] = {}  # by narrowness: journal's size, PNG
        self._looked_at = 0.0

    @property
    def finalized(self) -> bool:
        return bool(self.state.get("finalized"))

    @property
    def is_behind(self) -> bool:
        """Whether the journal has something that the catalog may lack."""
        return self.stored < self.journal.size

    def load(self) -> None:
        """Read what an earlier server left. ValueError if the journal is damaged."""
        try:
            self.state, self._keywords, self.stored = json.loads(self._summary.read_bytes())
            self.journal.size = self.stored
        except (OSError, ValueError):
            for entry in self.journal.read():
                self._apply(entry)

    def note_stored(self, size: int) -> None:
        self.stored = size
        if self.finalized and size == self.state["version"]:
            self._summary.write_text(json.dumps([self.state, self._keywords, size]))

    async def open(self, keywords: dict[str, Any], continues: list[Any] | None) -> None:
        """Make the campaign, unless the same request has made it before."""
        await self.calls.run(self._open, keywords, continues)

    async def call(self, verb: str, key: str | None = None, **arguments: Any) -> dict[str, Any]:
        """Call a method of the campaign. Gives the state after it, and any `rows` it suggested."""
        return await self.calls.run(self._call, verb, key, arguments)

    async def figure(self, narrow: bool) -> bytes:
        self._looked_at = time.monotonic()
        return await self._figures.run(self._draw, narrow)

    def rest(self) -> None:
        """Let go of the threads, processes and pictures that are not in use."""
        if not self._figures.waiting and time.monotonic() - self._looked_at > IDLE_FIGURE:
            self._drawing.end()
            self._figures.rest()
            self._pictures.clear()
        if self.finalized:
            self.calls.rest()

    def close(self) -> None:
        self._measuring.close()
        self._drawing.close()

    def _open(self, keywords: dict[str, Any], continues: list[Any] | None) -> None:
        if self.state:
            if _digest(keywords) != _digest(self._keywords):
                raise Refusal(409, "key", f"this key made campaign {self.id}, which is different")
            return
        try:
            entry = self._work("open", keywords=keywords, continues=continues)
        except Refusal:
            self._measuring.end()
            raise
        entry["state"] |= {"id": self.id, "created": time.time()}
        self._commit(entry | {"keywords": keywords})

    def _call(self, verb: str, key: str | None, arguments: dict[str, Any]) -> dict[str, Any]:
        keyed = {} if key is None else {"key": f"{verb} {key}", "digest": _digest(arguments)}
        if earlier := self._keyed.get(keyed.get("key", "")):
            if earlier[0] != keyed["digest"]:
                raise Refusal(409, "key", f"the key {key!r} was used for a different call")
            return self.state | {"rows": earlier[1]}
        if self.finalized:
            if verb == "finalize":
                return self.state
            raise Refusal(409, "id", f"campaign {self.id} has been finalized")
        if verb == "suggest" and len(self._pending) + arguments["n"] > MOST_PENDING:
            raise Refusal(429, "n", f"at most {MOST_PENDING} shots can be pending: cancel some")
        if not self._measuring.running:
            self._take_up()
        entry = self._work(verb, **arguments) | keyed
        if entry["documents"] or keyed:
            self._commit(entry)
        if self.finalized:
            self._measuring.end()
        return self.state | {"rows": entry["suggested"]}

    def _take_up(self) -> None:
        self._measuring.end()
        journal = {"path": str(self.journal.path), "size": self.journal.size}
        so_far = {"seconds": self.state["seconds"], "excluded": self.state["result"]["excluded"]}
        try:  # with no limit on the time, since a long campaign must not be lost to one
            self._measuring.call("take_up", None, keywords=self._keywords, **so_far, **journal)
        except Refusal as refusal:
            self._measuring.end()
            raise Refusal(503, None, f"the campaign could not be taken up: {refusal}") from None

    def _work(self, verb: str, **arguments: Any) -> Entry:
        try:
            return dict(self._measuring.call(verb, self._limits.seconds, **arguments))
        except Refusal as refusal:
            if refusal.status == 413 and not refusal.field:
                raise Refusal(413, WORK.get(verb), refusal.message) from None
            raise

    def _commit(self, entry: Entry) -> None:
        try:
            self.journal.append(entry)
        except OSError as error:
            self._measuring.end()  # it is ahead of the journal, and the next call goes on from that
            where = f"{self.journal.path.parent} cannot be written ({error.strerror})"
            raise Refusal(507, None, f"{where}, so nothing was changed: try again") from None
        self._apply(entry)

    def _apply(self, entry: Entry) -> None:
        self._keywords = entry.get("keywords", self._keywords)
        if "key" in entry:
            self._keyed[entry["key"]] = entry["digest"], entry["suggested"]
        self._pending |= {row["_id"]: row for row in entry["suggested"]}
        for number in entry["settled"]:
            self._pending.pop(number, None)
        self.state = {
            "stopped": None,
            "finalized": False,
            **self.state,
            **entry["state"],
            "pending": list(self._pending.values()),
            "version": self.journal.size,
        }

    def _draw(self, narrow: bool) -> bytes:
        size = self.journal.size
        if self._pictures.get(narrow, (0,))[0] != size:
            journal = {"path": str(self.journal.path), "size": size}
            png = self._drawing.call("draw", self._limits.seconds, narrow=narrow, **journal)
            self._pictures[narrow] = size, base64.b64decode(png)
            if self.finalized:
                self._drawing.end()
        return self._pictures[narrow][1]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
