"""The document callback that stores runs: to the spool at once, and from there to the catalog."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from ._client import catalog_address, without_retries
from ._embedded import logger, reason, write_lock
from ._spool import Journal, spool_folder, waiting_journals

if TYPE_CHECKING:
    from ._delivery import Delivery

REQUEST_TIMEOUT = 10.0  # s of silence after which a server counts as away
LONGEST_WAIT = 30.0  # s between attempts on a catalog that stays away
GATHER = 0.25  # s; at a faster pace than this, exposures share a write

# For each kind of document, the key that holds the uid of the document it belongs to.
PARENT = {
    "descriptor": "run_start",
    "resource": "run_start",
    "stream_resource": "run_start",
    "stop": "run_start",
    "event": "descriptor",
    "event_page": "descriptor",
    "stream_datum": "descriptor",
    "datum": "resource",
    "datum_page": "resource",
}


@dataclass(eq=False)
class _Run:
    journal: Journal
    adopted: bool = False  # from a process that has gone
    delivery: "Delivery | None" = None
    delivered: int = 0  # bytes of the journal
    attempted: bool = False
    failures: int = 0
    next_attempt: float = 0.0
    told_of_spool: bool = False

    @property
    def behind(self) -> bool:
        return self.adopted or self.delivered < self.journal.size


class CatalogWriter:
    """Store every document that it is called with; subscribe it to a RunEngine.

    A document is in the spool when the call returns. A thread takes it on to the catalog while the
    next exposure is made. Only the stop document waits for that, so ``catalog[-1]`` is whole when
    the plan returns. If the catalog cannot be written, a warning is logged and the run goes on;
    the thread keeps trying, and whoever opens the catalog next delivers what is left.
    """

    def __init__(self, catalog: Any) -> None:
        self.catalog = catalog
        self._address = catalog_address(catalog)
        self._client = without_retries(catalog, REQUEST_TIMEOUT)
        self._open: dict[str, _Run] = {}  # by the uid of the start, a descriptor or a resource
        adopted = filter(None, map(Journal.adopt, waiting_journals(catalog)))
        self._runs = [_Run(journal, adopted=True, attempted=True) for journal in adopted]
        self._changed = threading.Condition()
        self._flushing = 0
        self._closed = False
        self._thread = threading.Thread(target=self._work, name="symbayes-writer", daemon=True)
        self._thread.start()
        _live_writers.add(self)
        # Tiled shuts its in-process server down at this stage, before `atexit` handlers run.
        threading._register_atexit(_close_all)  # type: ignore[attr-defined]

    def __call__(self, name: str, document: Mapping[str, Any]) -> None:
        if self._closed:
            raise ValueError("This CatalogWriter is closed. Unsubscribe it, and make a new one.")
        run = self._run_of(name, document)
        if run is None:
            return  # subscribed part-way through a run
        run.journal.append(name, document)
        if name == "start":
            with self._changed:
                self._runs.append(run)
        if name in ("start", "descriptor", "resource"):
            self._open[document["uid"]] = run
        if run.journal.error and not run.told_of_spool:
            run.told_of_spool = True
            logger.warning(
                "The spool in %s cannot be written (%s). Documents wait in memory until the "
                "catalog has them: keep this session open.",
                spool_folder(),
                run.journal.error.strerror,
            )
        with self._changed:
            self._changed.notify_all()
        if name == "stop":
            self._open = {uid: other for uid, other in self._open.items() if other is not run}
            if not run.failures:
                self._wait(lambda: run not in self._runs or run.failures > 0)

    @property
    def waiting(self) -> int:
        """How many runs have documents that the catalog lacks."""
        return sum(run.behind for run in list(self._runs))

    def flush(self, timeout: float | None = None) -> bool:
        """Try now to deliver everything, and say whether the catalog has it all."""
        with self._changed:
            before = {run: run.failures for run in self._runs}
            for run in before:
                run.next_attempt = 0.0

            def settled() -> bool:
                return all(not r.behind or r.failures > before.get(r, 0) for r in self._runs)

            self._wait(settled, timeout)
        return not self.waiting

    def close(self) -> None:
        """Deliver what can be delivered, leave the rest in the spool, and end the thread."""
        if self._closed:
            return
        self.flush()
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join()
        _live_writers.discard(self)
        for run in self._runs:
            run.journal.save()
            if run.journal.error and run.behind:
                logger.error("Part of a run is lost: neither the catalog nor the spool took it.")
            elif run.behind:
                logger.warning(
                    "A run waits in %s. It goes to %s when that catalog is next opened.",
                    run.journal.path,
                    self._address,
                )
            run.journal.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run_of(self, name: str, document: Mapping[str, Any]) -> _Run | None:
        if name == "start":
            return _Run(Journal.new(self.catalog))
        if parent := document.get(PARENT.get(name, "")):
            return self._open.get(parent)
        return next(reversed(self._open.values()), None)  # an old resource names no run

    def _wait(self, done: Callable[[], bool], timeout: float | None = None) -> None:
        with self._changed:
            self._flushing += 1
            self._changed.notify_all()
            try:
                self._changed.wait_for(lambda: self._closed or done(), timeout)
            finally:
                self._flushing -= 1

    def _work(self) -> None:
        while True:
            with self._changed:
                while not (due := self._due()) and not self._closed:
                    retries = [run.next_attempt for run in self._runs if run.behind]
                    self._changed.wait(min(retries) - time.monotonic() if retries else None)
                if self._closed:
                    return
            for run in due:
                self._attempt(run)
                with self._changed:
                    self._changed.notify_all()
            with self._changed:
                self._changed.wait_for(lambda: self._flushing or self._closed, GATHER)

    def _due(self) -> list[_Run]:
        return [run for run in self._runs if run.behind and run.next_attempt <= time.monotonic()]

    def _attempt(self, run: _Run) -> None:
        run.journal.save()
        try:
            try:
                self._deliver(run)
            except ConnectionError:
                raise
            except Exception:
                # Starting again cures a busy database, and a column whose type has widened.
                self._deliver(run)
        except Exception as error:
            logger.debug("Delivery failed", exc_info=True)
            if not run.failures:
                logger.warning(
                    "The catalog at %s cannot be written: %s. The run is kept in %s, and will be "
                    "delivered when it can be.",
                    self._address,
                    reason(error),
                    "memory" if run.journal.error else run.journal.path,
                )
            run.next_attempt = time.monotonic() + min(2.0 ** min(run.failures, 8), LONGEST_WAIT)
            run.failures += 1
        else:
            if run.failures:
                logger.warning("The catalog at %s has caught up with the spool.", self._address)
            run.failures = 0

    def _deliver(self, run: _Run) -> None:
        from ._delivery import Delivery

        # After a failure, the next attempt reads from the start and asks the catalog what it has.
        delivery, run.delivery = run.delivery, None
        documents, end = run.journal.read(run.delivered if delivery else 0)
        delivery = delivery or Delivery(self._client, resume=run.attempted)
        run.attempted = True
        with write_lock(self.catalog):
            delivery.send(documents)
            if run.adopted and documents and not delivery.stopped:
                delivery.mark_killed()
        if delivery.stopped or run.adopted:
            run.journal.delete()
            with self._changed:
                self._runs.remove(run)
        run.delivery, run.delivered = delivery, end


_live_writers: set[CatalogWriter] = set()


def _close_all() -> None:
    for writer in list(_live_writers):
        writer.close()
