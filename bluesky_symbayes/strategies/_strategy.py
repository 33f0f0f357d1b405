"""A strategy is a rule for the next controls and a kind of estimator."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

from ..inference import Estimator, Model, Range
from ._standard import StandardEstimator

AnyEstimator = Estimator | StandardEstimator
Controls = dict[str, Any]

DETUNED = -5.0  # MHz, as in the paper


@dataclass(frozen=True)
class Strategy:
    """How to choose each exposure, and how to estimate from them.

    `choose(estimator)` gives the next controls from the estimator's history alone. A strategy
    keeps no state, so a run can be paused, replayed or continued at any exposure.
    """

    name: str
    choose: Callable[[Any], Controls] = field(repr=False)
    exposures_per_shot: int = 1
    bayesian: bool = True
    needs: tuple[str, ...] = field(default=(), repr=False)  # controls that `choose` sets by name

    def estimator(self, model: Model, cost: Callable[..., Any] | None = None) -> AnyEstimator:
        """A fresh estimator. With `cost`, what the gain chooses is chosen per unit of cost."""
        if missing := [name for name in self.needs if name not in model.controls]:
            raise ValueError(
                f"strategy {self.name!r} sets {' and '.join(missing)}, which this model has no "
                f"control for; {GREATEST_GAIN.name!r} suits any model"
            )
        return Estimator(model, cost=cost) if self.bayesian else StandardEstimator(model)


def _greatest_gain(estimator: Estimator) -> Controls:
    return estimator.suggest()


def _reference_is_due(estimator: AnyEstimator) -> bool:
    return bool(len(estimator.history) and estimator.history.controls["atoms"][-1])


def _fixed(detuning: float, estimator: AnyEstimator) -> Controls:
    return {"detuning": detuning, "atoms": not _reference_is_due(estimator)}


@lru_cache(maxsize=16)
def _best_before_any_data(model: Model) -> Controls:
    return Estimator(model).suggest(atoms=True)


def _a_priori(estimator: Estimator) -> Controls:
    return {**_best_before_any_data(estimator.model), "atoms": not _reference_is_due(estimator)}


def _adaptive(estimator: Estimator) -> Controls:
    if not _reference_is_due(estimator):
        return estimator.suggest(atoms=True)
    last = {name: column[-1].item() for name, column in estimator.history.controls.items()}
    # A readback may stray past the end of the range; what is asked for may not.
    allowed = estimator.model.controls["detuning"]
    if isinstance(allowed, Range):
        last["detuning"] = min(max(last["detuning"], allowed.low), allowed.high)
    return {**last, "atoms": False}


def _for_atoms(name: str, choose: Callable[[Any], Controls], bayesian: bool = True) -> Strategy:
    return Strategy(name, choose, 2, bayesian, needs=("detuning", "atoms"))


GREATEST_GAIN = Strategy("greatest-gain", _greatest_gain)

STRATEGIES = {
    strategy.name: strategy
    for strategy in (
        _for_atoms("resonant", partial(_fixed, 0.0), bayesian=False),
        _for_atoms("detuned", partial(_fixed, DETUNED), bayesian=False),
        _for_atoms("resonant-bayes", partial(_fixed, 0.0)),
        _for_atoms("a-priori", _a_priori),
        _for_atoms("adaptive", _adaptive),
        _for_atoms("adaptive-split", _greatest_gain),
    )
}


def get_strategy(strategy: str | Strategy) -> Strategy:
    """The strategy of that name; a `Strategy` is passed through."""
    if isinstance(strategy, Strategy):
        return strategy
    known = {**STRATEGIES, GREATEST_GAIN.name: GREATEST_GAIN}
    if not isinstance(strategy, str) or strategy not in known:
        raise ValueError(f"unknown strategy {strategy!r}; choose from {', '.join(known)}")
    return known[strategy]
