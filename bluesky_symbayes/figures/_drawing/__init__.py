"""Put a scene on a matplotlib figure."""

from ._layout import draw, draw_corner, new_figure
from ._scan import draw_scan

__all__ = ["draw", "draw_corner", "draw_scan", "new_figure"]
