"""The linear-Bayes gain, Cov(f, mean)² ÷ Var(outcome): a cheap lower bound on the gain.

It is the fall in loss of the best estimate that is linear in the outcome (Goldstein and Wooff,
"Bayes Linear Statistics"). It is exact for an exposure that teaches little, as most do.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays import Array, filled
from .._compiled import compiled
from ._nodes import GainNodes


def linear_gains(
    channels: Sequence[tuple[Any, Any]],
    nodes: GainNodes,
    settings: int,
    blurred: Callable[[Array, Array], Array] | None = None,
) -> Array:
    """Two rows: each setting's gain, and its signal, the levels' variance over the noise's.

    The signal is averaged over the nodes as they count in the loss, so a faint, far mode shows.
    `blurred` takes each setting's mean level and noise, and adds to the noise for bad shots.
    """
    found, offsets, size = np.zeros((2, settings)), nodes.offsets, len(nodes.weights)
    if len(nodes.resultants):  # near its mean, a phase's loss is the variance of its sine
        scales = np.repeat(np.maximum(nodes.resultants, 0.1), 2) ** -0.5
        offsets = offsets * np.r_[np.ones(len(offsets) - len(scales)), scales][:, None]
    for level, variance in channels:
        if np.shape(level)[-1:] == (size,):
            noise = np.where(np.isfinite(variance), variance, 0.0)
            noise = noise @ nodes.weights if noise.shape[-1:] == (size,) else noise.ravel()
            level, noise = filled(level, (settings, size)), noise + np.zeros(settings)
            noise = blurred(level @ nodes.weights, noise) if blurred else noise
            _add(level, noise, nodes.weights, offsets, found)
    return found


@compiled
def _add(levels: Array, noises: Array, weights: Array, offsets: Array, found: Array) -> None:
    parts, loss, deviations = np.zeros(len(weights)), 1e-300, np.empty(len(weights))
    for row in range(len(offsets)):
        for i in range(len(weights)):
            parts[i] += weights[i] * offsets[row, i] ** 2
            loss += weights[i] * offsets[row, i] ** 2
    for setting in range(len(levels)):
        level, mean, variance, signal = levels[setting], 0.0, 0.0, 0.0
        for i in range(len(weights)):
            mean += weights[i] * level[i]
        for i in range(len(weights)):
            deviation = level[i] - mean
            deviations[i] = weights[i] * deviation
            variance += deviations[i] * deviation
            signal += parts[i] * deviation**2
        for row in range(len(offsets)):
            offset, covariance = offsets[row], 0.0
            for i in range(len(weights)):
                covariance += deviations[i] * offset[i]
            found[0, setting] += covariance**2 / (variance + noises[setting] + 1e-300)
        found[1, setting] += signal / loss / (noises[setting] + 1e-300)
