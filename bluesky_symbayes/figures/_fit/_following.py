"""A second estimator that goes through a history in order, for what was known at each step."""

from typing import Any

import numpy as np

from ...campaign import GREATEST_GAIN, Strategy
from ...inference import Array, History, Model
from .._posteriors import draw_from
from ._channels import Channel, channels_of

DRAWS = 100  # for each forecast: its spread is then known to 7%
MOST_STEPS = 200  # of a trace that is worked out in one go: about one for every two pixels


class Follower:
    """The estimate after each shot and, where parameters drift, the forecast of each exposure.

    It keeps its place, so a live figure pays only for the exposures that are new.
    """

    def __init__(self, model: Model, strategy: Strategy = GREATEST_GAIN, per_shot: int = 1) -> None:
        self._model, self._strategy, self._per_shot = model, strategy, per_shot
        self._begin()

    def _begin(self) -> None:
        self.estimator: Any = self._strategy.estimator(self._model)
        self._trace: list[tuple[float, float, float]] = []
        self._forecasts: dict[tuple[str, int | None], list[Array]] = {}

    @property
    def trace(self) -> Array:
        """Rows of shot, estimate and error."""
        return np.array(self._trace, float).reshape(-1, 3)

    def forecast(self, channel: Channel) -> Array:
        """As `Channel.forecast` gives it, but from the exposures before each."""
        columns = self._forecasts.get((channel.reading, channel.category), [])
        level, variance, spread, below = np.hstack([np.empty((4, 0)), *columns])
        return np.array([level, variance + spread, spread, below])

    def follow(self, history: History, stop: int | None = None) -> None:
        """Catch up with the first `stop` exposures, by default all."""
        stop, taken = len(history) if stop is None else stop, len(self.estimator.history)
        if not np.array_equal(self.estimator.history.outcomes, history.outcomes[:taken]):
            self._begin()  # an exposure was retaken
            taken = 0
        step = self._per_shot * ((stop - taken) // self._per_shot // MOST_STEPS + 1)
        for row in range(taken, stop):
            outcome, settings = history.row(row)
            if self._model.drift and self._strategy.bayesian:
                self._foresee(np.atleast_1d(outcome), settings)
            self.estimator.update(outcome, **settings)
            if (row + 1) % (step if row + self._per_shot < stop else self._per_shot) == 0:
                estimate = self.estimator.estimate(self._model.headline)
                self._trace.append(((row + 1) / self._per_shot, estimate.value, estimate.error))

    def _foresee(self, readings: Array, settings: dict[str, Any]) -> None:
        before = self.estimator.posterior.predictive(settings)
        draws = draw_from(before.values, before.weights, DRAWS)
        for reading, channels in zip(readings, channels_of(self._model, draws), strict=True):
            for channel in channels:
                forecast = channel.forecast(reading[None], draws, settings)
                self._forecasts.setdefault((channel.reading, channel.category), []).append(forecast)
