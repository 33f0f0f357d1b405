"""The posterior as weighted points, for whatever a lattice cannot hold.

An exposure reweights the points. When too few carry the weight they are drawn again, for the
whole history. Now and then, and whenever the outcomes stop fitting, a search looks for modes that
the points have missed. Every random number follows from the history, so a replay is exact.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._arrays import Array, Values
from .._gain import draw_evenly
from ._history import History, Progress
from ._modes import Modes, ModeSearch
from ._population import (
    DRAW_WORK,
    ENOUGH,
    SIZE,
    Population,
    Sampler,
    exponentiate,
    flattened,
    weigh,
)
from ._posterior import CUSUM_LIMIT, Posterior, cusum, impossible, latest_log_likelihood
from ._prior import Prior

# Points are drawn again at this share of the effective number that they began with, or of ENOUGH.
REDRAW_BELOW = 0.6
# Effective points. With fewer, an error bar is itself uncertain by over 5%, and a finding says so.
FEWEST_TO_VOUCH = 300
# Work, in likelihoods, that one exposure may cost (about 0.3 s), and that many at once may.
BUDGET_FOR_ONE, BUDGET_FOR_MANY = 4e7, 6e8
SEARCH_GROWTH = 2  # the modes are sought again when the history has grown by this factor
MISSED_MASS = 3.0  # e-folds by which one mode's rough mass may exceed the whole sample's

TOO_THIN = (
    "The sample that holds the posterior is too thin to trust: it could not follow the posterior's "
    "shape, so the estimate and its error bar may be wrong. Take more exposures at other settings, "
    "narrow the ranges, or fix the parameters that you know."
)


@dataclass(frozen=True)
class _SampleState:
    """How things stood when the points were drawn."""

    exposures: int = 0
    effective: float = SIZE
    searched_at: int = 0  # exposures
    cusum_limit: float = CUSUM_LIMIT
    missed_a_mode: bool = False


class SamplePosterior(Posterior):
    def __init__(
        self,
        population: Population,
        exposures: int,
        state: _SampleState,
        cusum: float = 0.0,
        places: Array | None = None,
    ) -> None:
        prior = population.prior
        self.model, self.exposures, self.points = prior.model, exposures, population.points
        self._population, self._state, self._cusum = population, state, cusum
        self.points.flags.writeable = False  # a model's function must not change its arguments
        self.values = dict(zip(self.model.parameters, self.points, strict=True))
        self.places = population.positions * prior.spans if places is None else places
        log_weights = population.log_weights
        self.weights, self._importance, self.log_evidence, self._effective, self._peak = weigh(
            log_weights, population.positions, prior.wraps
        )
        if self._effective < FEWEST_TO_VOUCH or state.missed_a_mode:
            self.doubts = (TOO_THIN,)
            # Too wide an error bar misleads less than that of a single point.
            exponentiate(flattened(log_weights, FEWEST_TO_VOUCH / 10), self.weights)

    @classmethod
    def prior(cls, prior: Prior) -> Self:
        return cls(Population.of_prior(prior), 0, _SampleState())

    @classmethod
    def of_history(
        cls,
        prior: Prior,
        history: History,
        at_once: bool,
        progress: Progress | None = None,
        hint: Array | None = None,
    ) -> "SamplePosterior":
        """From the prior: temper all the exposures in, and then look for what that has missed.

        `hint` is a position in the unit cube at which a mode is known to lie.
        """
        if not len(history):
            return cls.prior(prior)
        rng = np.random.default_rng(len(history))
        everything = history.log_likelihood(0, len(history), progress)
        nothing = history.log_likelihood(0, 0)
        stage = SIZE * (everything.work + DRAW_WORK)
        # However long the history, there is room for the stages that a plain fit takes.
        budget = max(BUDGET_FOR_MANY, 24 * stage) if at_once else max(BUDGET_FOR_ONE, 4 * stage)
        sampler = Sampler(nothing, everything, rng, 0.6 * budget)
        population = Population.of_prior(prior)
        population = sampler.run(population, everything(population.points))
        tempered = cls(population, len(history), _SampleState())
        known = tempered._typical()
        known[:, 0] = known[:, 0] if hint is None else hint
        effort = min(budget / stage / 12, 4.0)
        search = ModeSearch(prior, everything, rng)
        modes = search.run(known, int(4096 * effort), int(16 + 24 * effort), 1 + 3 * at_once)
        # A result that is waited for gets more points, unless the history is long.
        size = max(sampler.size, 4 * SIZE if at_once and effort > 2 else SIZE)
        sampler = Sampler(everything, nothing, rng, sampler.budget + 0.4 * budget, size)
        population = sampler.run(population, np.zeros(len(population.log_masses)), modes.mixture())
        return cls._of_new(population, history, _SampleState(searched_at=len(history)), modes)

    def after(self, history: History, progress: Progress | None = None) -> "SamplePosterior":
        return self.of_history(self._population.prior, history, True, progress)

    def after_one(self, history: History, outcome: Any, settings: Values) -> "SamplePosterior":
        old, state, taken = self._population, self._state, len(history)
        new = latest_log_likelihood(self, history, outcome, settings)
        new = np.broadcast_to(new, self.weights.shape)
        peak = self._peak
        misfit = cusum(self._cusum, old.log_likelihood.item(peak), history, new.item(peak))
        after = SamplePosterior(old.times(new), taken, state, misfit, self.places)
        if after._peak < 0:
            return self.of_history(old.prior, history, False)
        if state.effective < FEWEST_TO_VOUCH or state.missed_a_mode:
            # The last try spent its whole budget in vain. Wait for data that may change that.
            return after if taken < 1.15 * state.exposures else self._redrawn(history, new, True)
        if misfit > state.cusum_limit:
            return self._redrawn(history, new, True, 1.5 * state.cusum_limit)
        search_is_due = taken > SEARCH_GROWTH * state.searched_at + 2 * len(old.prior)
        if after.doubts or after._effective < REDRAW_BELOW * min(state.effective, ENOUGH):
            return self._redrawn(history, new, search_is_due)
        if taken > 1.5 * SEARCH_GROWTH * state.searched_at + 3 * len(old.prior):
            return self._redrawn(history, new, True)
        return after

    def missed_mode(self, history: History) -> Array | None:
        likelihood = history.log_likelihood(0, self.exposures)
        rng = np.random.default_rng([self.exposures, 1])  # unlike any search that was made before
        search = ModeSearch(self._population.prior, likelihood, rng)
        modes = search.run(self._typical(), SIZE // 2, 32, 2)
        return modes.positions[:, 0] if _exceeds(modes, self.log_evidence) else None

    def _redrawn(
        self, history: History, new: Array, search: bool, cusum_limit: float | None = None
    ) -> "SamplePosterior":
        taken, rng = len(history), np.random.default_rng(len(history))
        state = replace(self._state, cusum_limit=cusum_limit or self._state.cusum_limit)
        earlier = history.log_likelihood(0, self.exposures)
        budget = max(BUDGET_FOR_ONE, 3 * SIZE * earlier.work)
        modes = None
        if search:
            everything = history.log_likelihood(0, taken)
            modes = ModeSearch(self._population.prior, everything, rng).run(
                self._typical(), 2048, 24
            )
            state = replace(state, searched_at=taken)
        sampler = Sampler(earlier, history.log_likelihood(self.exposures, taken), rng, budget)
        population = sampler.run(self._population, new, modes and modes.mixture())
        return self._of_new(population, history, state, modes)

    @classmethod
    def _of_new(
        cls, population: Population, history: History, state: _SampleState, modes: Modes | None
    ) -> "SamplePosterior":
        found = weigh(population.log_weights, population.positions, population.prior.wraps)
        if found.peak < 0:
            raise impossible()
        if isinstance(population.prior.model.bad_shots, tuple):
            history._hold_sum(population.points, len(history))
        missed = bool(modes and _exceeds(modes, found.log_total))
        state = replace(
            state, exposures=len(history), effective=found.effective, missed_a_mode=missed
        )
        return cls(population, len(history), state)

    def _typical(self) -> Array:
        return self._population.positions[:, draw_evenly(self._importance + 1e-300, 64)]


def _exceeds(modes: Modes, log_evidence: float) -> bool:
    """Whether one mode alone has far more mass than a sample found in all."""
    return bool(modes.log_masses[0] > log_evidence + MISSED_MASS + len(modes.positions) / 2)
