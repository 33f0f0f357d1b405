"""A worker's job: one `Campaign`. Each call gives the journal's entry for what it changed."""

import logging
import math
import re
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import Any

from .._documents import plain
from ..campaign import Campaign, Repeat
from ..inference import Choice
from ..models import rebuild_model
from ._journal import CampaignJournal, Entry
from ._limits import MOST_CHOICES, MOST_MEMORY, Refusal


class Measuring:
    def __init__(self) -> None:
        self._documents: list[Any] = []  # that no entry has had yet
        self._pending: set[int] = set()  # as the last entry left them
        self._excluded = 0  # rows that were not valid, in the runs before this one

    def open(self, keywords: dict[str, Any], continues: list[Any] | None) -> Entry:
        """Begin a campaign, from its request and the documents of any run that it continues."""
        with _heard() as heard:
            with _blaming("model", keywords):
                self._make(keywords, continues)
                _refuse_large(self._campaign)
            try:
                self._campaign.documents()
            except Exception as error:  # event-model's refusals are of several kinds
                reason = str(error).partition("\n")[0]
                raise Refusal(422, "md", f"md cannot go in a start document: {reason}") from None
        model = self._campaign.model
        entry = self._entry(with_result=True)
        entry["state"] |= {
            "model": model.name,
            "controls": {name: control.unit for name, control in model.controls.items()},
            "md": plain(self._campaign.md),
            "warnings": heard,
        }
        return entry

    def take_up(
        self, keywords: dict[str, Any], path: str, size: int, seconds: float, excluded: int
    ) -> None:
        """Go on from a journal, in a new run that continues its last one."""
        self._excluded = excluded
        with _heard():  # they were given when the campaign began
            self._make(keywords, CampaignJournal(path).runs(size)[-1])
        self._campaign.documents()  # the new run's start waits for the next entry
        self._pending = {row["_id"] for row in self._campaign.pending}
        if seconds:
            self._campaign.ingest([])  # starts the clock, which is then put forward
            self._campaign.clock = lambda: time.monotonic() + seconds

    def suggest(self, n: int) -> Entry:
        with _blaming("n"):
            self._campaign.suggest(n)
        return self._entry(with_result=False)

    def ingest(self, rows: list[dict[str, Any]]) -> Entry:
        with _blaming("rows"):
            self._campaign.ingest(rows)
        return self._entry(with_result=True)

    def cancel(self, ids: list[int]) -> Entry:
        with _blaming("ids"):
            self._campaign.cancel(ids)
        return self._entry(with_result=False)

    def finalize(self) -> Entry:
        self._campaign.finalize()
        entry = self._entry(with_result=True)
        entry["state"]["finalized"] = True
        return entry

    def _make(self, keywords: dict[str, Any], continues: list[Any] | None) -> None:
        model = rebuild_model(keywords["model"]) if "model" in keywords else None
        given: dict[str, Any] = keywords | {"model": model, "continues": continues}
        self._campaign = Campaign(**given)
        self._campaign.subscribe(lambda *document: self._documents.append(document))

    def _entry(self, with_result: bool) -> Entry:
        campaign, pending = self._campaign, self._campaign.pending
        documents, self._documents = self._documents, []
        before, self._pending = self._pending, {row["_id"] for row in pending}
        state: dict[str, Any] = {"seconds": campaign.seconds, "updated": time.time()}
        if documents and documents[0][0] == "start":
            state["uid"] = documents[0][1]["uid"]
        if campaign.stopped:
            state["stopped"] = campaign.stopped
        if with_result:
            result = campaign.result()
            others = [name for name in result.estimated if name != result.headline]
            state["result"] = plain(result) | {"excluded": result["excluded"] + self._excluded}
            state["words"] = {
                "headline": result.title(parts=True),
                "others": [result.title(name) for name in others],
                "stopped": result.why_stopped,
            }
        return {
            "documents": documents,
            "suggested": [plain(row) for row in pending if row["_id"] not in before],
            "settled": sorted(before - self._pending),
            "state": state,
        }


def confined() -> Measuring:
    """The job, in a process that gets a MemoryError before it can fill the machine."""
    if sys.platform == "linux":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if soft == resource.RLIM_INFINITY or soft > MOST_MEMORY:
            resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY, hard))
    return Measuring()


def _refuse_large(campaign: Campaign) -> None:
    """Now, and not at the first shot: by its size, and then by whether a setting can be chosen."""
    controls = campaign.model.settable.values()
    if math.prod(len(each.values) for each in controls if isinstance(each, Choice)) > MOST_CHOICES:
        limit = f"the choices make over {MOST_CHOICES:,} combinations"
        raise Refusal(413, "model.controls", f"{limit}: give a range with a step instead")
    Repeat(campaign.model, strategy=campaign.strategy, cost=campaign.goal.cost).choose()


@contextmanager
def _blaming(field: str, others: Iterable[str] = ()) -> Iterator[None]:
    """Refuse bad input under the key that the error has, or first names, or else under `field`."""
    try:
        yield
    except (ValueError, TypeError, OverflowError) as error:
        named = (word for word in re.findall(r"\w+", str(error)) if word in others)
        raise Refusal(422, getattr(error, "key", None) or next(named, field), str(error)) from None


@contextmanager
def _heard() -> Iterator[list[str]]:
    """The warnings within the block, which a sequencer would not otherwise see."""
    heard: list[str] = []
    logger, handler = logging.getLogger("bluesky_symbayes"), BufferingHandler(sys.maxsize)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield heard
    finally:
        logger.removeHandler(handler)
    heard += [str(each.message) for each in caught if each.category is UserWarning]
    heard += [record.getMessage() for record in handler.buffer]
