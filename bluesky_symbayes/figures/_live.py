"""The live figure: a callback that only listens, a thread that does its work, and its screens.

A screen is a window or a notebook. The RunEngine's thread calls its `begin` as a run starts. That
gives the function that shows the run's scenes, which the figure's own thread calls.
"""

import io
import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends import backend_registry

from .._documents import ForeignRun
from ..inference import Model
from ..runs import Run
from ._layout import draw, new_figure
from ._run_scenes import RunScenes
from ._scene import FigureOptions, Scene
from ._still import check_figure_path

logger = logging.getLogger("bluesky_symbayes")

DEFAULT_NAME = "symbayes-{scan_id}-{uid}.png"

TOOLKITS = ("qt", "qt5", "qt6", "tk", "gtk3", "gtk4", "wx", "macosx")
POLL = 100  # ms between a window's looks for something new
REST = 5  # times as long as a frame took: drawing shares the interpreter with the run

Show = Callable[[Scene], None]


class Window:
    """A window of matplotlib's backend, drawn on the main thread by the toolkit's own timer.

    It is kept from pyplot, so that the user's next `plt.plot` does not land in it.
    """

    def __init__(self, backend: str, on_error: Callable[[Exception], None]) -> None:
        self.figure = new_figure()
        canvas = backend_registry.load_backend_module(backend).FigureCanvas
        self._manager = canvas.new_manager(self.figure, 0)
        self._manager.set_window_title("symbayes")
        self._on_error = on_error
        self._scene: Scene | None = None
        self._drawn: Scene | None = None
        self._open, self._wanted, self._rested_at = False, False, 0.0
        self.figure.canvas.mpl_connect("close_event", self._closed_by_user)
        self._timer = self.figure.canvas.new_timer(interval=POLL)
        self._timer.add_callback(self._tick)
        self._timer.start()

    def begin(self) -> Show:
        self._wanted = True
        return self._show

    def _show(self, scene: Scene) -> None:
        self._scene = scene

    def settle(self) -> None:
        """Draw the latest scene now. Only for the main thread."""
        scene = self._scene
        if scene is None or scene is self._drawn or not self._wanted:
            return
        began, self._drawn = time.monotonic(), scene
        try:
            draw(scene, self.figure)
            if not self._open:  # only then: showing takes the keyboard from the terminal
                self._manager.show()
                self._open = True
            self.figure.canvas.draw()
        except Exception as error:  # under Qt, the RunEngine would raise it
            self._on_error(error)
        self._rested_at = time.monotonic() + REST * (time.monotonic() - began)

    def close(self) -> None:
        self._timer.stop()
        self._manager.destroy()

    def _tick(self) -> None:
        if time.monotonic() >= self._rested_at:
            self.settle()

    def _closed_by_user(self, event: Any) -> None:
        self._open = self._wanted = False  # until the next run


class Notebook:
    """A picture for each run, under the cell that began it, replaced as the run goes on."""

    def __init__(self, shell: Any, catch_up: Callable[[], Any]) -> None:
        self._shell, self._catch_up = shell, catch_up
        # The cell ends once its last picture is there, so that a saved notebook has it.
        shell.events.register("post_execute", catch_up)

    def begin(self) -> Show:
        from IPython.display import Image, display

        output = display({"text/plain": "Drawing..."}, raw=True, display_id=True)

        def show(scene: Scene) -> None:
            picture = io.BytesIO()
            draw(scene).savefig(picture, format="png")
            output.update(Image(picture.getvalue(), alt=scene.result.title()))

        return show

    def settle(self) -> None:
        """Nothing is left for the main thread to do."""

    def close(self) -> None:
        self._shell.events.unregister("post_execute", self._catch_up)


def find_screen(
    catch_up: Callable[[], Any], on_error: Callable[[Exception], None]
) -> Window | Notebook | None:
    """What matplotlib's backend draws on, which is nothing where there is no display."""
    from IPython import get_ipython

    backend = matplotlib.get_backend()
    if backend_registry.resolve_backend(backend)[1] in TOOLKITS:
        return Window(backend, on_error)
    shell = get_ipython()
    return Notebook(shell, catch_up) if hasattr(shell, "kernel") else None


@dataclass
class _LiveRun:
    scenes: RunScenes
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
        self._model, self._options = model, FigureOptions(against, joint)
        self._screen = None
        if show or (show is None and path is None):
            self._screen = find_screen(self.wait, self._report)
        if self._screen is None and path is None:
            self._path = Path(DEFAULT_NAME).absolute()
        self._runs: dict[str, _LiveRun] = {}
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
            scenes = RunScenes(Run(document), self._model, self._options)
            self._runs[document["uid"]] = _LiveRun(
                scenes, self._screen.begin() if self._screen else None
            )
            self._hurry.clear()
            return
        if name == "stop":
            if run := self._runs.pop(document["run_start"], None):
                run.scenes.run(name, document)
                self._hurry.set()
                self._latest_job = self._worker.submit(self._finish, run)
            return
        for run in self._runs.values():
            run.scenes.run(name, document)
            if run.show and not run.refresh_due:
                run.refresh_due = True
                self._latest_job = self._worker.submit(self._refresh, run, run.show)

    def _refresh(self, run: _LiveRun, show: Show) -> None:
        run.refresh_due, began = False, time.monotonic()
        try:
            show(run.scenes.scene())
        except Exception as error:
            self._report(error)
        self._hurry.wait(max(REST * (time.monotonic() - began), 0.1))

    def _finish(self, run: _LiveRun) -> None:
        self._saved = None
        try:
            scene = run.scenes.scene()
            if run.show:
                run.show(scene)
            if self._path:
                path = _named(self._path, run.scenes.run.start)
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
