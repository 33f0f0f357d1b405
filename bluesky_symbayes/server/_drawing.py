"""A worker's job: one campaign's figure, each time paying only for the exposures that are new."""

import base64
import io
import os
from typing import Any

from ..runs import Run
from ._journal import CampaignJournal

NARROW_SIZE, NARROW_DPI = (4.4, 5.6), 200  # inches: on a phone, its text is then of a usual size


class Drawing:
    def __init__(self) -> None:
        self._journal: CampaignJournal | None = None
        self._scenes: Any = None

    def draw(self, path: str, size: int, narrow: bool) -> str:
        """A PNG of the journal's first `size` bytes, in base 64. A narrow one has only the fit."""
        # Late, since the server's own process needs no matplotlib.
        from ..figures import _layout as layout
        from ..figures._run_scenes import RunScenes
        from ..figures._scene import FigureOptions

        if self._journal is None:
            self._journal = CampaignJournal(path)
            if hasattr(os, "nice"):
                os.nice(10)  # the campaigns come first
        for name, document in self._journal.runs(size)[-1]:
            if name == "start":
                self._scenes = RunScenes(Run(document), None, FigureOptions())
            self._scenes.run(name, document)
        scene = self._scenes.scene()
        scene.show_findings = False  # the page has them as text
        if not narrow:
            figure = layout.draw(scene)
        elif scene.fit:
            figure = layout.new_figure(NARROW_SIZE)
            width = NARROW_SIZE[0] - layout.GUTTER
            layout.draw_data(figure, figure.add_gridspec()[0], scene.fit, width)
        else:
            figure = layout.new_figure(NARROW_SIZE)
            layout.blank(figure.add_subplot(), scene.why_blank)
        figure.savefig(png := io.BytesIO(), format="png", dpi=NARROW_DPI if narrow else "figure")
        return base64.b64encode(png.getvalue()).decode()
