"""The figures: of an estimator, of a stored run, and of a run as it goes on.

A `Scene` holds a figure's numbers, which `_drawing` puts on the page.
"""

from ._drawing import draw, draw_scan
from ._live import LiveFigure
from ._record import RunRecord
from ._scene import Scene, Wishes
from ._still import check_figure_path, draw_fit, draw_joint, draw_run
from ._words import axis_label

__all__ = [
    "LiveFigure", "RunRecord", "Scene", "Wishes", "axis_label", "check_figure_path", "draw",
    "draw_fit", "draw_joint", "draw_run", "draw_scan",
]  # fmt: skip
