"""Read the numbers back off a drawn figure."""

import itertools

import numpy as np
from matplotlib.text import Text

from bluesky_symbayes import Estimator


def scanned(model, truth, seed=1, **controls):
    estimator = Estimator(model)
    estimator.update_many(model.simulate(truth, seed, **controls), **controls)
    return estimator


def panels(figure):
    """By title or, for those with none, by the label of the y axis."""
    return {axes.get_title("left") or axes.get_ylabel(): axes for axes in figure.axes}


def words(figure):
    texts = [*figure.texts, *(text for axes in figure.axes for text in axes.texts)]
    return " ".join(" ".join(text.get_text().split()) for text in texts)


def curve(axes, name="fit"):
    (line,) = [line for line in axes.lines if line.get_label() == name]
    return line.get_data()


def points(axes, index=0):
    """x, y, and the lower and upper end of each error bar."""
    markers, _, bars = axes.containers[index]
    ends = np.array(bars[-1].get_segments())[:, :, 1]
    return *(np.asarray(data, float) for data in markers.get_data()), *ends.T


def covered(figure):
    """The legends that lie over a panel, a title or each other, or outside the figure."""
    figure.draw_without_rendering()
    legends = [axes.get_legend() for axes in figure.axes if axes.get_legend()]
    titles = [title for axes in figure.axes for title in _title(axes)]
    others = [axes.bbox for axes in figure.axes] + [title.get_window_extent() for title in titles]
    boxes = {legend: legend.get_window_extent().padded(-2) for legend in legends}
    clashes = [a for a, b in itertools.combinations(legends, 2) if boxes[a].overlaps(boxes[b])]
    return clashes + [
        legend
        for legend, box in boxes.items()
        if any(map(box.overlaps, others)) or box.x1 > figure.bbox.x1
    ]


def _title(axes):
    texts = [child for child in axes.get_children() if isinstance(child, Text)]
    return [text for text in texts if text.get_text() == axes.get_title("left") != ""]
