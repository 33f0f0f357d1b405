"""What each outcome should have been, set beside what it was.

A residual is the normal score of an outcome's place in its predicted distribution, so it is
standard normal for any sound model: the quantile residual of Dunn and Smyth (J. Comput. Graph.
Stat. 5, 236). A discrete outcome covers a span of scores, and its moments are averaged over that
span. That needs no random numbers and can only make a test more cautious.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._arrays import Array
from .._posteriors import History, Posterior
from ._fit import Expectation, HistoryRows

# One wild outcome counts for no more than this in a sum, so it is not taken for a lasting fault.
CLIP = 4.0
SMALLEST_TAIL = 1e-12  # a distribution function has no digits left past here


@dataclass(frozen=True)
class Residuals:
    """Of some exposures. Each array has a row for each reading and a column for each exposure."""

    numbers: NDArray  # of those exposures, from 1
    times: Array  # which put them in the order taken
    outcomes: Array
    score: Array
    square: Array  # the mean square of the score, which for a discrete outcome exceeds score²
    tail: Array  # the chance of an outcome as far out on the same side
    predicted: Array  # the mean outcome; where parameters drift, as foreseen at the time
    expected: Expectation

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, exposures: NDArray | slice) -> Self:
        arrays = ("outcomes", "score", "square", "tail", "predicted")
        parts = {name: getattr(self, name)[:, exposures] for name in arrays}
        parts |= {name: getattr(self, name)[exposures] for name in ("numbers", "times", "expected")}
        return replace(self, **parts)

    @cached_property
    def order(self) -> NDArray:
        """The columns, in the order in which their shots were taken."""
        return np.argsort(self.times, kind="stable")

    @cached_property
    def basis(self) -> Array:
        """Orthonormal rows that span what a change of the parameters can do to the flat scores."""
        response = self.expected.response.reshape(len(self.expected.response), -1)
        lengths = np.linalg.norm(response, axis=1, keepdims=True)
        sizes, vectors = np.linalg.eigh((unit := response / (lengths + 1e-300)) @ unit.T)
        kept = sizes > 1e-10
        return np.asarray((vectors[:, kept] / np.sqrt(sizes[kept])).T @ unit)

    def unexplained(self, flat: Array) -> Array:
        """What is left of flat scores, or of rows of them, once the parameters are fitted again."""
        return np.asarray(flat - flat @ self.basis.T @ self.basis)

    @cached_property
    def tamed(self) -> Array:
        """The flat scores, clipped, less what the parameters can explain."""
        return self.unexplained(self.score.clip(-CLIP, CLIP).ravel())


class Predictions:
    """Predicts from the best fit, or, where parameters drift, from the exposures before each.

    No one point fits a drifting run. A second posterior therefore follows the history as it
    grows, and predicts each outcome before it learns of it.
    """

    def __init__(self, prior: Posterior) -> None:
        self._model, self._follower, self._followed = prior.model, prior, History(prior.model)
        self._forecasts: list[Array] = []

    def residuals(self, history: History, point: Array, nudges: Array, first: int = 0) -> Residuals:
        """Of the exposures from `first` on."""
        rows = HistoryRows.of(self._model, history, slice(first, None))
        expected = Expectation.at(self._model, point, nudges, rows.controls, len(rows))
        if self._model.drift:
            self._follow(history)
            forecast = np.concatenate(self._forecasts[first:], axis=-1)
        else:
            forecast = _forecast(rows, point[None], np.ones(1))
        below, up_to, predicted, log_chance = forecast
        tail, span = np.minimum(up_to, 1 - below), up_to - below
        low, high = special.ndtri(np.clip([below, up_to], SMALLEST_TAIL, 1 - SMALLEST_TAIL))
        at_low, at_high = (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) for z in (low, high))
        wide, middle = span > 1e-9, (low + high) / 2
        score = np.where(wide, (at_low - at_high) / span, middle)
        square = np.where(wide, 1 + (low * at_low - high * at_high) / span, middle**2)
        # Averaging over a span takes this much from the variance (Sheppard's correction).
        score *= np.where(wide, np.sqrt(1 + 1 / (12 * np.maximum(expected.spread, 0.5) ** 2)), 1)
        if (far := tail < SMALLEST_TAIL).any():  # there the density says how far
            depth = -2 * log_chance - np.log(2 * np.pi * expected.spread**2)
            score = np.where(far, np.sign(middle) * np.sqrt(np.fmax(depth, middle**2)), score)
        outcomes, numbers = rows.outcomes.reshape(len(rows), -1).T, history.numbers[first:]
        score, square = score.clip(-1e9, 1e9), square.clip(0, CLIP**2)
        return Residuals(
            numbers, history.times[first:], outcomes, score, square, tail, predicted, expected
        )

    def _follow(self, history: History) -> None:
        for row in range(len(self._followed), len(history)):
            outcome, settings = history.row(row)
            before = self._follower.predictive(settings)
            kept = before.weights > 1e-10
            exposure = HistoryRows.of(self._model, history, slice(row, row + 1))
            self._forecasts.append(_forecast(exposure, before.points.T[kept], before.weights[kept]))
            self._followed.append(outcome, settings)
            self._follower = self._follower.after(self._followed)


def _forecast(exposures: HistoryRows, points: Array, weights: Array) -> Array:
    """The chance of an outcome below each one seen, and up to it; the mean; its own log chance."""
    found, shape = [], (len(points), len(exposures))
    for part in exposures.by_reading().values():
        law, values = part.law, part.values(points)
        up_to, logs = law.cdf(part.outcomes, values), law.log_likelihood(part.outcomes, values)
        below = np.maximum(up_to - np.exp(logs), 0) if law.discrete else up_to
        terms = (below, up_to, law.moments(values)[0], np.fmax(logs, -1e18))
        found.append([weights @ np.broadcast_to(term, shape) for term in terms])
    return np.swapaxes(found, 0, 1)
