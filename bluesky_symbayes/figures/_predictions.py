"""What is plotted for each exposure, and what the posterior expects, or expected, it to be."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..campaign import GREATEST_GAIN, Strategy
from ..inference import (
    Array,
    Binomial,
    Categorical,
    Distribution,
    History,
    Model,
    Outcome,
    Poisson,
    Values,
)
from ._axes import axis_label
from ._posteriors import draw_from

COUNTS = Poisson | Binomial | Categorical
MOST_CATEGORIES = 6  # that get a curve each; with more, the mean of their numbers is plotted
BLOCK = 200_000  # draws × settings that are evaluated at a time, to bound the memory
READABLE = 5.0  # variance, in counts², of a bin of single shots: twenty tosses of a coin

FORECAST_DRAWS = 100  # for each forecast: its spread is then known to 7%
MOST_STEPS = 200  # of a trace that is worked out in one go: about one for every two pixels


@dataclass(frozen=True)
class Expected:
    """For each exposure: the plotted number, its expected `level`, and its variance about that."""

    observed: Array
    level: Array
    variance: Array
    weight: Array  # in the mean of a bin; zero for an exposure with no trials
    score: Array  # the residual, in standard deviations
    per_bin: int  # how many exposures make a point that can be read
    by_median: bool
    limits: tuple[float, float]  # that no outcome passes


@dataclass(frozen=True)
class Channel:
    """A reading, as a fraction of its trials if it has any, or whether it fell in a category."""

    reading: str
    law: Outcome
    category: int | None = None

    @property
    def is_fraction(self) -> bool:
        return self.category is not None or isinstance(_core(self.law), Binomial)

    @property
    def by_median(self) -> bool:
        """A law from SciPy may have no mean, so its `moments` give the median."""
        return isinstance(_core(self.law), Distribution) and not self.law.discrete

    def label(self, labels: Mapping[str, str]) -> str:
        name = labels.get(self.reading) or axis_label(self.reading)
        if self.category is not None:
            return "fraction of exposures" if name == "outcome" else f"{name}: fraction"
        if self.is_fraction:
            trials = _core(self.law).arguments["trials"].text or ""
            if trials.isidentifier():
                return f"{name} / {labels.get(trials) or axis_label(trials)}"
            return "fraction of trials" if name == "outcome" else f"{name} / trials"
        if name == "outcome" and isinstance(_core(self.law), Poisson):
            return "counts"
        return f"median {name}" if self.by_median else name

    def trials(self, values: Values) -> Any:
        law = _core(self.law)
        return np.rint(law.arguments["trials"](values)) if isinstance(law, Binomial) else 1.0

    def moments(self, draws: Values, controls: Values, size: int) -> Array:
        """The mean and the variance, each with a row for a draw and a column for a setting."""
        count = len(next(iter(draws.values())))
        moments = np.empty((2, count, size))
        step = max(BLOCK // (count * self.law.work), 1)
        for start in range(0, size, step):
            part = slice(start, start + step)
            values = _crossed(draws, controls, part, size)
            moments[0, :, part], moments[1, :, part] = self._moments(values)
        return moments

    def levels(self, draws: Values, controls: Values, size: int) -> Array:
        return np.asarray(self.moments(draws, controls, size)[0])

    def _moments(self, values: Values) -> tuple[Any, Any]:
        if self.category is not None:
            chance = self.law.cdf(self.category, values) - self.law.cdf(self.category - 1, values)
            return chance, chance * (1 - chance)
        (mean, variance), trials = self.law.moments(values), np.maximum(self.trials(values), 1)
        return mean / trials, variance / trials**2

    def forecast(self, readings: Array, draws: Values, controls: Values) -> Array:
        """Rows: the level, the variance about it, the level's own variance, and the cdf."""
        means, variances = self.moments(draws, controls, len(readings))
        below = np.zeros(len(readings))
        if self.by_median:
            values = _crossed(draws, controls, slice(None), len(readings))
            below = np.broadcast_to(self.law.cdf(readings, values), means.shape).mean(axis=0)
        return np.array([means.mean(axis=0), variances.mean(axis=0), means.var(axis=0), below])

    def expected(self, readings: Array, controls: Values, forecast: Array) -> Expected:
        level, variance, _, below = forecast
        variance = np.maximum(variance, 1e-12 * variance.max(initial=0) + 1e-200)
        trials = np.broadcast_to(self.trials(controls), readings.shape).astype(float)
        hits = readings if self.category is None else readings == self.category
        observed = hits / np.maximum(trials, 1)
        if self.by_median:
            score = special.ndtri(below.clip(1e-12, 1 - 1e-12))
        else:
            score = (observed - level) / np.sqrt(variance)
        counts = float((variance * trials**2).max(initial=0))
        per_bin = math.ceil(READABLE / counts) if self.law.discrete and 0 < counts < 1 else 1
        weight = trials if self.law.discrete else 1 / variance
        limits = (
            0 if isinstance(_core(self.law), COUNTS) else -np.inf,
            1 if self.is_fraction else np.inf,
        )
        per_bin = min(per_bin, len(readings))
        return Expected(observed, level, variance, weight, score, per_bin, self.by_median, limits)


def channels_of(model: Model, draws: Values) -> list[list[Channel]]:
    """For each reading, the channels that share its panel."""
    panels = []
    for reading, law in model.outcome.parts.items():
        count = _categories(model, law, draws) if isinstance(_core(law), Categorical) else 0
        # Of two categories, the second says everything.
        shown = [*range(1 if count == 2 else 0, count)] if count <= MOST_CATEGORIES else []
        panels.append([Channel(reading, law, category) for category in shown or [None]])
    return panels


def _categories(model: Model, law: Outcome, draws: Values) -> int:
    controls = {name: control.at(np.array([0.5])) for name, control in model.controls.items()}
    core = _core(law)
    return len(core.channels({**draws, **controls, **dict.fromkeys(law.noises, 0.0)}))


def _core(law: Any) -> Outcome:
    """The law inside any that wrap it, such as Latent."""
    return _core(law.inner) if hasattr(law, "inner") else law


def _crossed(draws: Values, controls: Values, part: slice, size: int) -> dict[str, Any]:
    return {name: column[:, None] for name, column in draws.items()} | {
        name: np.broadcast_to(column, size)[part] for name, column in controls.items()
    }


class RunningEstimate:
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

    def catch_up(self, history: History, stop: int | None = None) -> None:
        """Catch up with the first `stop` exposures, by default all."""
        stop, taken = len(history) if stop is None else stop, len(self.estimator.history)
        if not np.array_equal(self.estimator.history.outcomes, history.outcomes[:taken]):
            self._begin()  # an exposure was retaken
            taken = 0
        step = self._per_shot * ((stop - taken) // self._per_shot // MOST_STEPS + 1)
        for row in range(taken, stop):
            outcome, settings = history.row(row)
            if self._model.drift and self._strategy.bayesian:
                self._forecast_next(np.atleast_1d(outcome), settings)
            self.estimator.update(outcome, **settings)
            if (row + 1) % (step if row + self._per_shot < stop else self._per_shot) == 0:
                estimate = self.estimator.estimate(self._model.headline)
                self._trace.append(((row + 1) / self._per_shot, estimate.value, estimate.error))

    def _forecast_next(self, readings: Array, settings: dict[str, Any]) -> None:
        before = self.estimator.posterior.predictive(settings)
        draws = draw_from(before.values, before.weights, FORECAST_DRAWS)
        for reading, channels in zip(readings, channels_of(self._model, draws), strict=True):
            for channel in channels:
                forecast = channel.forecast(reading[None], draws, settings)
                self._forecasts.setdefault((channel.reading, channel.category), []).append(forecast)
