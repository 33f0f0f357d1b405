"""The document callback that stores runs: to the spool at once, and from there to the catalog."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from .._client import catalog_address, without_retries
from .._folder._serving import folder_of, refuse_read_only, write_lock
from .._folder._upkeep import share
from .._messages import logger, reason
from .._private import before_threads_end
from ._spool import NEEDED_KEYS, Journal, spool_folder, sync_path, waiting_journals

if TYPE_CHECKING:
    from ._delivery import Delivery

LONGEST_WAIT = 30.0  # s between attempts on a catalog that stays away
# A write to a folder costs this process some 50 ms whatever its size, so exposures that follow each
# other faster than this, in s, share one. They are safe in the spool meanwhile.
GATHER = 2.0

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
class _SpooledRun:
    journal: Journal
    adopted: bool = False  # from a process that has gone
    delivery: "Delivery | None" = None
    delivered: int = 0  # bytes of the journal
    attempted: bool = False
    failures: int = 0
    next_attempt: float = 0.0
    told: set[str] = field(default_factory=set)  # each warning is given once

    @property
    def behind(self) -> bool:
        return self.adopted or self.delivered < self.journal.size

    def tell(self, warning: str) -> None:
        if warning not in self.told:
            self.told.add(warning)
            logger.warning("%s", warning)


class CatalogWriter:
    """Store every document that it is called with; subscribe it to a RunEngine.

    A document is in the spool when the call returns. A thread takes it on to the catalog while the
    next exposure is made. Only the stop document waits for that, so ``catalog[-1]`` is whole when
    the plan returns. If the catalog cannot be written, a warning is logged and the run goes on;
    the thread keeps trying, and whoever opens the catalog next delivers what is left.

    Parameters
    ----------
    catalog
        A catalog from `open_catalog`. One that is read-only is refused with PermissionError.
    """

    def __init__(self, catalog: Any) -> None:
        refuse_read_only(catalog)
        self.catalog = catalog
        self._folder = folder_of(catalog)
        self._address = catalog_address(catalog)
        self._client = without_retries(catalog)
        # By the uid of the start, a descriptor or a resource.
        self._open: dict[str, _SpooledRun] = {}
        adopted = filter(None, map(Journal.adopt, waiting_journals(self._address)))
        self._runs = [_SpooledRun(journal, adopted=True, attempted=True) for journal in adopted]
        self._changed = threading.Condition()
        self._flushing = 0
        self._gathering = self._closed = False
        self._thread = threading.Thread(target=self._work, name="symbayes-writer", daemon=True)
        self._thread.start()
        _live_writers.add(self)
        before_threads_end(_close_all)

    def __call__(self, name: str, document: Mapping[str, Any]) -> None:
        if self._closed:
            raise ValueError("This CatalogWriter is closed. Unsubscribe it, and make a new one.")
        run = self._run_of(name, document)
        if run is None or name not in NEEDED_KEYS:
            return  # subscribed part-way through a run
        run.journal.append(name, document)
        if name == "start":
            with self._changed:
                self._runs.append(run)
        if name in ("start", "descriptor", "resource"):
            self._open[document["uid"]] = run
        if run.journal.error:
            run.tell(
                f"The spool in {spool_folder()} cannot be written ({run.journal.error.strerror}). "
                "Documents wait in memory until the catalog has them: keep this session open."
            )
        if name == "stop":
            run.next_attempt = 0.0
        with self._changed:
            if not self._gathering:  # to wake the thread for nothing costs the plan 0.5 ms
                self._changed.notify_all()
        if name == "stop":
            self._open = {uid: other for uid, other in self._open.items() if other is not run}
            if not run.failures:  # a catalog that is away must not hold up the next run
                self._wait(lambda: run not in self._runs or run.failures > 0)

    @property
    def waiting(self) -> int:
        """How many runs have documents that the catalog lacks."""
        return sum(run.behind for run in list(self._runs))

    def flush(self, timeout: float | None = None) -> bool:
        """Try now to deliver everything.

        Parameters
        ----------
        timeout
            The longest to wait, in s. By default, until each run is delivered or has failed once.

        Returns
        -------
        bool
            Whether the catalog has it all.
        """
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

    def _run_of(self, name: str, document: Mapping[str, Any]) -> _SpooledRun | None:
        if name == "start":
            return _SpooledRun(Journal.new(self._address))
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
                self._gathering = True
                self._changed.wait_for(lambda: self._flushing or self._closed, GATHER)
                self._gathering = False

    def _due(self) -> list[_SpooledRun]:
        return [run for run in self._runs if run.behind and run.next_attempt <= time.monotonic()]

    def _attempt(self, run: _SpooledRun) -> None:
        run.journal.save()
        try:
            try:
                self._deliver(run)
            except ConnectionError:
                raise
            except Exception:
                # Starting again cures a busy database, and a reading that has outgrown its type.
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

    def _deliver(self, run: _SpooledRun) -> None:
        from ._delivery import Delivery

        # After a failure, the next attempt reads from the start and asks the catalog what it has.
        delivery, run.delivery = run.delivery, None
        documents, end = run.journal.read(run.delivered if delivery else 0)
        delivery = delivery or Delivery(self._client, run.attempted, local=bool(self._folder))
        run.attempted = True
        if run.journal.damaged:
            delivery.note(
                "Part of its journal was damaged, and the documents there are lost unless the "
                f"catalog had them. The journal is kept in the spool as {run.journal.kept_as.name}."
            )
        try:
            if documents:
                with write_lock(self.catalog):
                    delivery.send(documents, killed=run.adopted)
        finally:
            for note in delivery.notes:
                run.tell(f"Run {delivery.uid[:8] or 'unknown'}: {note}")
        if delivery.stopped or run.adopted:
            self._secure_arrays(delivery.uid)
            run.journal.delete()
            with self._changed:
                self._runs.remove(run)
        run.delivery, run.delivered = delivery, end

    def _secure_arrays(self, uid: str) -> None:
        """SQLite syncs what it writes, but zarr does not, and the journal is about to go."""
        if not (self._folder and uid):
            return
        if (arrays := self._folder.joinpath("arrays", *self.catalog.path_parts, uid)).is_dir():
            paths = [*arrays.rglob("*"), arrays, arrays.parent]
            share(self._folder, paths)
            for path in paths:
                sync_path(path)


_live_writers: set[CatalogWriter] = set()


def _close_all() -> None:
    for writer in list(_live_writers):
        writer.close()
