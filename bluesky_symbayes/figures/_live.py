"""The live figure: a callback that only listens, and a thread that does its work."""

import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from .._documents import ForeignRun
from ..inference import Model
from ..runs import Run
from ._drawing import draw
from ._record import RunRecord, logger
from ._scene import Wishes
from ._screens import REST, Show, find_screen
from ._still import check_figure_path

DEFAULT_NAME = "symbayes-{scan_id}-{uid}.png"


@dataclass
class _Run:
    record: RunRecord
    show: Show | None
    refresh_due: bool = False


class LiveFigure:
    """Show each run's data and fit, posterior, estimate, gain and findings as it goes on.

    Subscribe it to a RunEngine, and make it on the main thread. It skips frames to keep up, and
    logs its own failures, so it neither holds up a run nor fails one. Other plans' runs are
    passed over.

    Parameters
    ----------
    path
        Save the figure here when a run ends. `{scan_id}` and `{uid}` in the name are filled in.
        With no path and no screen, it goes to the working folder.
    model
        Analyse each run under this model, and show its numbers. It is needed only for a model
        that cannot be written out, whose plan runs in another process.
    show
        Whether to draw in a window or a notebook. By default, where there is one and no `path`.
    against, joint
        As for `draw_fit`: the control on the x axis, and the two quantities of the joint posterior.

    Examples
    --------
    >>> from bluesky import RunEngine
    >>> figure = LiveFigure("run-{scan_id}.png")
    >>> token = RunEngine(context_managers=[]).subscribe(figure)
    """

    def __init__(
        self,
        path: str | PathLike[str] | None = None,
        *,
        model: Model | None = None,
        show: bool | None = None,
        against: str | None = None,
        joint: Sequence[str] | None = None,
    ) -> None:
        self._path = None if path is None else check_figure_path(path)
        self._model, self._wishes = model, Wishes(against, joint)
        self._screen = None
        if show or (show is None and path is None):
            self._screen = find_screen(self.wait, self._report)
        if self._screen is None and path is None:
            self._path = Path(DEFAULT_NAME).absolute()
        self._runs: dict[str, _Run] = {}
        # Python waits for this thread as it exits, so a script's last figure is saved.
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="symbayes-figure")
        self._latest_job: Future[None] | None = None
        self._hurry = threading.Event()
        self._saved: Path | None = None
        self._reported = self._closed = False

    def __call__(self, name: str, document: Any) -> None:
        if self._closed:
            return
        try:
            self._listen(name, document)
        except ForeignRun:
            pass
        except Exception as error:
            self._report(error)

    def wait(self) -> Path | None:
        """Wait until the figure is up to date.

        Returns
        -------
        The file of the last run, if it was saved.
        """
        if self._latest_job is not None:
            self._hurry.set()
            self._latest_job.result()
            self._hurry.clear()
        if self._screen and threading.current_thread() is threading.main_thread():
            self._screen.settle()
        return self._saved

    def close(self) -> None:
        """Finish saving, close the window, and draw no more."""
        if not self._closed:
            self._closed = True
            self._hurry.set()
            self._worker.shutdown()
            if self._screen:
                self._screen.close()
            self._screen = None

    def _listen(self, name: str, document: Any) -> None:
        if name == "start":
            self._reported = False
            record = RunRecord(Run(document), self._model, self._wishes)
            self._runs[document["uid"]] = _Run(
                record, self._screen.begin() if self._screen else None
            )
            self._hurry.clear()
            return
        if name == "stop":
            if run := self._runs.pop(document["run_start"], None):
                run.record.run(name, document)
                self._hurry.set()
                self._latest_job = self._worker.submit(self._finish, run)
            return
        for run in self._runs.values():
            run.record.run(name, document)
            if run.show and not run.refresh_due:
                run.refresh_due = True
                self._latest_job = self._worker.submit(self._refresh, run, run.show)

    def _refresh(self, run: _Run, show: Show) -> None:
        run.refresh_due, began = False, time.monotonic()
        try:
            show(run.record.scene())
        except Exception as error:
            self._report(error)
        self._hurry.wait(max(REST * (time.monotonic() - began), 0.1))

    def _finish(self, run: _Run) -> None:
        self._saved = None
        try:
            scene = run.record.scene()
            if run.show:
                run.show(scene)
            if self._path:
                path = _named(self._path, run.record.run.start)
                draw(scene).savefig(path)
                self._saved = path
        except Exception as error:
            self._reported = False
            self._report(error)

    def _report(self, error: Exception) -> None:
        logger.debug("The live figure failed", exc_info=error)
        if not self._reported:  # once a run, not once a frame
            self._reported = True
            logger.warning("The live figure failed, which does not affect the run: %s", error)


def _named(path: Path, start: Mapping[str, Any]) -> Path:
    name = path.name
    for key, value in (("scan_id", start.get("scan_id", 0)), ("uid", str(start["uid"])[:8])):
        name = name.replace(f"{{{key}}}", "".join(filter(str.isalnum, str(value))))
    return path.with_name(name)
