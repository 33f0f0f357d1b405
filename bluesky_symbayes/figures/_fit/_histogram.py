"""How often each outcome came, beside how often the fit expects it: for runs with no control."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...inference import Array
from .._posteriors import Nodes
from .._words import axis_label

MOST_BARS = 40
DRAWS = 50  # from the posterior; the law's own width is nearly all of the spread
MOST_SETTINGS = 40  # of the exposures' own, such as their numbers of trials, to average over


@dataclass(frozen=True)
class Histogram:
    label: str
    edges: Array
    seen: Array
    expected: Array


def histogram_of(nodes: Nodes, labels: Mapping[str, str]) -> Histogram:
    """Of the first reading."""
    history = nodes.estimator.history
    name, law = next(iter(nodes.model.outcome.parts.items()))
    readings = history.readings[name]
    # Tukey's far fences, so that a heavy tail does not squeeze the rest into one bar.
    first, third = np.quantile(readings, [0.25, 0.75])
    reach = 3 * (third - first) or np.inf
    low, high = max(readings.min(), first - reach), min(readings.max(), third + reach)
    bars = int(np.clip(1.5 * np.sqrt(len(readings)), 6, MOST_BARS))
    if law.discrete:
        width = np.ceil((high - low + 1) / bars)
        edges = np.arange(np.floor(low), high + width + 0.5, width) - 0.5
    else:
        edges = np.histogram_bin_edges([low, high], bars)
    some = slice(None, None, len(history) // MOST_SETTINGS + 1)
    values = {key: row[:, None] for key, row in nodes.draws(DRAWS).items()}
    values |= {key: column[some] for key, column in history.controls.items()}
    below = [np.mean(law.cdf(np.floor(edge) if law.discrete else edge, values)) for edge in edges]
    seen = np.histogram(readings, edges)[0].astype(float)
    return Histogram(
        labels.get(name) or axis_label(name), edges, seen, len(readings) * np.diff(below)
    )
