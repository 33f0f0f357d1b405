"""A campaign's documents, which are those that a plan would have made."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from .. import _documents as documents
from .._documents import (
    AUDIT,
    ESTIMATE,
    PRIMARY,
    SUGGESTION_ID,
    SUMMARY,
    TAKEN,
    VALID,
    Document,
    Exposure,
    Result,
    RunComposer,
)
from .._lazy import needs_library

if TYPE_CHECKING:
    from ._campaign import Campaign

logger = logging.getLogger(__package__)

DOCUMENT_NAMES = ("all", "start", "descriptor", "event", "stop")


class Publisher:
    """Composes the documents, keeps them, and sends them to each subscriber.

    The start document waits until the run begins, so that a catalog can first give its scan id.
    """

    def __init__(self, campaign: Campaign) -> None:
        with needs_library("Subscribing to a campaign, or reading its documents,", "event-model"):
            import event_model  # noqa: F401  (now, or the next suggestion would be the one to fail)
        model = campaign.model
        self._campaign, self._fields = campaign, documents.own_fields(model)
        campaign.metadata(self._fields)  # a name that cannot be stored is refused now
        # A column has one type, and only a float can be missing.
        kinds = {"b": bool, "U": str}
        self._types = dict.fromkeys(model.readings, float) | {
            name: kinds.get(control.dtype.kind, float) for name, control in model.controls.items()
        }
        self._composer: RunComposer | None = None
        self._documents: list[Document] = []
        self._subscribers: dict[int, tuple[Callable[[str, Any], Any], str]] = {}
        self._tokens = itertools.count()

    def subscribe(self, callback: Callable[[str, Any], Any], name: str) -> int:
        if not callable(callback) or name not in DOCUMENT_NAMES:
            raise ValueError(f"subscribe takes a callback, and one of {DOCUMENT_NAMES}")
        self._subscribers[token := next(self._tokens)] = callback, name
        for document in self._documents:
            _send(document, callback, name)
        return token

    def unsubscribe(self, token: int) -> None:
        self._subscribers.pop(token, None)

    def documents(self) -> list[Document]:
        self.open()
        return list(self._documents)

    def open(self) -> RunComposer:
        if self._composer is None:
            campaign = self._campaign
            arguments = {"strategy": campaign.strategy.name, **campaign.goal.limits}
            start = {
                "plan_name": "Campaign",
                "plan_args": documents.plain(arguments),
                **campaign.metadata(self._fields | {VALID: VALID}),
            }
            if campaign.scan_id_source:
                start["scan_id"] = campaign.scan_id_source(campaign.md)
            self._composer = RunComposer(start, "campaign")
            self._emit([self._composer.start])
        return self._composer

    def add(self, exposure: Exposure, estimate: dict[str, Any]) -> None:
        """A row, and the estimate after it."""
        row = {key: self._types[role](exposure.values[role]) for role, key in self._fields.items()}
        row[VALID], row[TAKEN] = not exposure.left_out, exposure.taken or exposure.time or 0.0
        row[SUGGESTION_ID] = -1 if exposure.id is None else exposure.id
        row |= {AUDIT: exposure.audit} if self._campaign.audit else {}
        self._emit(self.open().row(PRIMARY, row, exposure.time))
        self.add_to(ESTIMATE, [estimate])

    def add_to(self, stream: str, rows: Iterable[dict[str, Any]]) -> None:
        for row in rows:
            self._emit(self.open().row(stream, row))

    def close(self, result: Result, reason: str) -> None:
        stopped = result["stopped"]
        self.add_to(SUMMARY, [documents.summary_data(result, stopped)])
        status = stopped if stopped in ("abort", "fail") else "success"
        self._emit([self.open().stop(status, reason)])

    def _emit(self, made: Iterable[Document]) -> None:
        for document in made:
            self._documents.append(document)
            for callback, name in list(self._subscribers.values()):
                _send(document, callback, name)


def _send(document: Document, callback: Callable[[str, Any], Any], wanted: str) -> None:
    if wanted in ("all", document[0]):
        try:
            callback(*document)
        except Exception:  # the exposure has been taken in, and the other subscribers need it
            logger.exception("%r failed on this run's %s document.", callback, document[0])
