"""Where a live figure is seen: in a window, or under a notebook's cell.

The RunEngine's thread calls `begin` as a run starts. It gives the function that shows that run's
scenes, which the figure's own thread calls.
"""

import io
import time
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.backends import backend_registry

from ._drawing import draw, new_figure
from ._scene import Scene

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
