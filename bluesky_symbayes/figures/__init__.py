"""The figures: of an estimator, of a stored run, and of a run as it goes on.

A `Scene` holds a figure's numbers, which `_layout` puts on the page.
"""

from ._live import LiveFigure
from ._still import check_figure_path, draw_fit, draw_joint, draw_run

__all__ = ["LiveFigure", "check_figure_path", "draw_fit", "draw_joint", "draw_run"]
