"""The binomial law."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array, Values, filled, shape_of
from .._formulas import Formula
from ._outcome import MOST_COUNTS, TINY, Count, checked_probability, kernels, special, summed_rows

if TYPE_CHECKING:
    from .._gain import GainNodes


class Binomial(Count):
    """The number of successes in some independent trials, such as particles that survive.

    Parameters
    ----------
    probability
        The chance of each success, from 0 to 1: a formula or a number.
    trials
        A whole number, or a formula in the controls, which is rounded.

    Examples
    --------
    >>> outcome = Binomial(lambda lifetime, wait: np.exp(-wait / lifetime), trials=50)
    """

    law = "binomial"

    def __init__(
        self,
        probability: Callable[..., Any] | str | float,
        trials: Callable[..., Any] | str | int = 1,
    ) -> None:
        self.arguments = {
            "probability": Formula("the probability", probability),
            "trials": Formula("trials", trials),
        }
        if not (callable(trials) or isinstance(trials, str)) and (trials < 1 or trials % 1):
            raise ValueError(f"trials must be a whole number, 1 or more, not {trials}")

    def _law(self, values: Values) -> tuple[Array, Array]:
        chance, trials = (np.asarray(formula(values), float) for formula in self.formulas)
        if not (allowed := (trials >= 0) & (trials <= MOST_COUNTS)).all():
            raise self.formulas[1].refusal(values, trials, allowed, "must be from 0 to 1e12")
        return checked_probability(self.formulas[0], values, chance), np.rint(trials)

    def support(self, values: Values) -> tuple[Any, Any]:
        return 0.0, np.rint(self.formulas[1](values))

    def log_likelihood(self, outcomes: Any, values: Values) -> Any:
        chance, trials = self._law(values)
        failures = trials - outcomes
        if np.any(failures < 0):
            raise self.formulas[1].refusal(
                values, trials, failures >= 0, "must be at least the count of successes"
            )
        logs = outcomes * np.log(chance + TINY) + failures * np.log(1 - chance + TINY)
        return logs + _log_choose(trials, outcomes)

    def summed(self, outcomes: Array, repeats: Array, values: Values) -> Any:
        chance, trials = self._law(values)
        failures = trials - outcomes
        if failures.shape != outcomes.shape or failures.min() < 0:
            return super().summed(outcomes, repeats, values)
        logs = summed_rows(repeats * outcomes[:, 0], np.log(chance + TINY))
        logs = logs + summed_rows(repeats * failures[:, 0], np.log(1 - chance + TINY))
        return logs + repeats @ _log_choose(trials, outcomes)

    def cdf(self, outcomes: Any, values: Values) -> Any:
        chance, trials = self._law(values)
        inside = special.betainc(np.maximum(trials - outcomes, 1), np.abs(outcomes) + 1, 1 - chance)
        return np.where(outcomes < 0, 0.0, np.where(outcomes >= trials, 1.0, inside))

    def moments(self, values: Values) -> tuple[Any, Any]:
        chance, trials = self._law(values)
        return trials * chance, trials * chance * (1 - chance)

    def channels(self, values: Values) -> list[tuple[Any, Any]]:
        mean, variance = self.moments(values)
        return [(mean, np.where(variance > 0, variance, np.inf))]

    def sample(self, values: Values, rng: np.random.Generator) -> Any:
        chance, trials = self._law(values)
        return rng.binomial(trials.astype(int), chance, shape_of(values) or None)

    def gains(self, values: Values, focus: GainNodes, settings: int) -> Array:
        chance, trials = self._law(values)
        shape = (settings, len(focus.weights))
        chance, trials = (
            filled(chance, shape).clip(1e-100, 1 - 1e-16),
            np.broadcast_to(trials, shape),
        )
        if (trials != trials[:, :1]).any():
            raise ValueError("trials may depend on the controls, but not on an unknown")
        gains = np.zeros(settings)
        for n in np.unique(trials[trials[:, 0] > 0, 0]).tolist():
            p = chance[trials[:, 0] == n]
            gains[trials[:, 0] == n] = kernels.count_gains(
                n * np.log1p(-p),
                special.logit(p),
                lambda counts, n=n: _log_choose(n, counts),
                n * p,
                n * p * (1 - p),
                n,
                focus._replace(floor=focus.floor and focus.floor.of_trials(n)),
            )
        return gains


def _log_choose(trials: Any, successes: Any) -> Any:
    return -special.betaln(trials - successes + 1, successes + 1) - np.log(trials + 1)
