"""What each outcome should have been, set beside what it was.

A residual is the normal score of an outcome's place in its predicted distribution, so it is
standard normal for any sound model: the quantile residual of Dunn and Smyth (J. Comput. Graph.
Stat. 5, 236). A discrete outcome covers a span of scores, and its moments are averaged over that
span. That needs no random numbers and can only make a test more cautious.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from .._arrays import Array
from .._posteriors import History, Posterior
from ._fit import BestFit, HistoryRows, inward_nudges, responses

# One wild outcome counts for no more than this in a sum, so it is not taken for a lasting fault.
CLIP = 4.0


@dataclass(frozen=True)
class Residuals:
    """Of one reading, with a column for each exposure that is examined."""

    numbers: range  # of those exposures, from 1
    outcomes: Array
    score: Array
    square: Array  # the mean square of the score, which for a discrete outcome exceeds score²
    tail: Array  # the chance of an outcome as far out on the same side
    expected: Array  # the predicted mean outcome
    response: Array  # a row for each parameter: how much a rise in it would raise the score

    @classmethod
    def of(cls, numbers: range, outcomes: Array, forecast: Array, response: Array) -> Self:
        """`forecast` is as `_forecast` gives it."""
        below, up_to, expected = forecast
        tail = np.minimum(up_to, 1 - below)
        low, high = (special.ndtri(np.clip(p, 1e-12, 1 - 1e-12)) for p in (below, up_to))
        at_low, at_high = (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) for z in (low, high))
        span = up_to - below
        wide = span > 1e-9
        middle = (low + high) / 2
        score = np.where(wide, (at_low - at_high) / span, middle)
        square = np.where(wide, 1 + (low * at_low - high * at_high) / span, middle**2)
        score, square = score.clip(-CLIP, CLIP), square.clip(0, CLIP**2)
        return cls(numbers, outcomes, score, square, tail, expected, response)


class Predictions:
    """Predicts from the best fit, or, where parameters drift, from the exposures before each.

    No one point fits a drifting run. A second posterior therefore follows the history as it
    grows, and predicts each outcome before it learns of it.
    """

    point: Array
    nudges: Array

    def __init__(self, prior: Posterior) -> None:
        self._model, self._follower, self._followed = prior.model, prior, History(prior.model)
        self._forecasts: dict[str, list[Array]] = {name: [] for name in prior.model.readings}

    def centre_on(self, point: Array, fit: BestFit) -> None:
        self.point, self.nudges = point, inward_nudges(point, fit.spread, fit.box)

    def residuals(self, history: History, first: int) -> dict[str, Residuals]:
        """Of each reading, in the exposures from `first` on."""
        if self._model.drift:
            self._follow(history)
        rows = HistoryRows.of(self._model, history, slice(first, None))
        found, numbers = {}, range(first + 1, len(history) + 1)
        for name, part in rows.by_reading().items():
            if self._model.drift:
                forecast = np.hstack(self._forecasts[name][first:])
            else:
                forecast = _forecast(part, self.point[None], np.ones(1))
            response = responses(part, self.point, self.nudges)
            found[name] = Residuals.of(numbers, part.outcomes, forecast, response)
        return found

    def _follow(self, history: History) -> None:
        for row in range(len(self._followed), len(history)):
            outcome, settings = history.row(row)
            before = self._follower.predictive(settings)
            kept = before.weights > 1e-10
            exposure = HistoryRows.of(self._model, history, slice(row, row + 1))
            for name, part in exposure.by_reading().items():
                forecast = _forecast(part, before.points.T[kept], before.weights[kept])
                self._forecasts[name].append(forecast)
            self._followed.append(outcome, settings)
            self._follower = self._follower.after(self._followed)


def _forecast(exposures: HistoryRows, points: Array, weights: Array) -> Array:
    """Rows: the chance of an outcome below each one seen, up to it, and the mean outcome."""
    outcome, values = exposures.law, exposures.values(points)
    up_to = outcome.cdf(exposures.outcomes, values)
    at = np.exp(outcome.log_likelihood(exposures.outcomes, values)) if outcome.discrete else 0
    shape = (len(points), len(exposures))
    terms = (np.maximum(up_to - at, 0), up_to, outcome.moments(values)[0])
    return np.array([weights @ np.broadcast_to(term, shape) for term in terms])
