"""A strategy is a rule for the next controls and a kind of estimator."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from ..inference import Estimator, Model, Range
from ._standard import StandardEstimator

AnyEstimator = Estimator | StandardEstimator
Controls = dict[str, Any]

ABSORPTION = ("detuning", "atoms")
DETUNED = -5.0  # MHz, as in the paper


def _nothing_pinned(model: Model) -> list[Controls]:
    return [{}]


@dataclass(frozen=True)
class Strategy:
    """How to choose each exposure, and how to estimate from them.

    `choose(estimator)` gives the next controls from the estimator's history alone. A strategy
    keeps no state, so a run can be paused, replayed or continued at any exposure.

    `pinned(model)` lists, for each exposure of a shot, the controls that no data will change.
    The best precision open to the strategy follows from them.
    """

    name: str
    choose: Callable[[Any], Controls] = field(repr=False)
    exposures_per_shot: int = 1
    bayesian: bool = True
    pinned: Callable[[Model], list[Controls]] = field(default=_nothing_pinned, repr=False)
    needs: tuple[str, ...] = field(default=(), repr=False)  # controls that `choose` sets by name

    def suits(self, model: Model) -> bool:
        """Whether the model has the controls that this strategy sets."""
        return all(name in model.controls for name in self.needs)

    def estimator(self, model: Model, cost: Callable[..., Any] | None = None) -> AnyEstimator:
        """A fresh estimator. With `cost`, what the gain chooses is chosen per unit of cost."""
        if not self.suits(model):
            raise ValueError(
                f"strategy {self.name!r} needs a model with the controls "
                f"{' and '.join(self.needs)}; {GREATEST_GAIN.name!r} suits any model"
            )
        return Estimator(model, cost=cost) if self.bayesian else StandardEstimator(model)


def _greatest_gain(estimator: Estimator) -> Controls:
    return estimator.suggest()


def _reference_is_due(estimator: AnyEstimator) -> bool:
    return bool(len(estimator.history) and estimator.history.controls["atoms"][-1])


def _pair(setting: Controls) -> list[Controls]:
    """A shot: an exposure with atoms, then its reference."""
    return [{**setting, "atoms": True}, {**setting, "atoms": False}]


def _fixed(name: str, setting: Callable[[Model], Controls], bayesian: bool = True) -> Strategy:
    def choose(estimator: AnyEstimator) -> Controls:
        return {**setting(estimator.model), "atoms": not _reference_is_due(estimator)}

    return Strategy(name, choose, 2, bayesian, lambda model: _pair(setting(model)), ABSORPTION)


def fixed_detuning(detuning: float) -> Strategy:
    """The Bayesian estimate with the laser held at `detuning`, in MHz."""
    return _fixed(f"{detuning:g} MHz", lambda model: {"detuning": detuning})


@lru_cache(maxsize=16)
def _best_before_any_data(model: Model) -> Controls:
    return Estimator(model).suggest(atoms=True)


def _adaptive(estimator: Estimator) -> Controls:
    if not _reference_is_due(estimator):
        return estimator.suggest(atoms=True)
    last = {name: column[-1].item() for name, column in estimator.history.controls.items()}
    # A readback may stray past the end of the range; what is asked for may not.
    allowed = estimator.model.controls["detuning"]
    if isinstance(allowed, Range):
        last["detuning"] = min(max(last["detuning"], allowed.low), allowed.high)
    return {**last, "atoms": False}


GREATEST_GAIN = Strategy("greatest-gain", _greatest_gain)

STRATEGIES = {
    strategy.name: strategy
    for strategy in (
        _fixed("resonant", lambda model: {"detuning": 0.0}, bayesian=False),
        _fixed("detuned", lambda model: {"detuning": DETUNED}, bayesian=False),
        _fixed("resonant-bayes", lambda model: {"detuning": 0.0}),
        _fixed("a-priori", _best_before_any_data),
        Strategy("adaptive", _adaptive, 2, pinned=lambda model: _pair({}), needs=ABSORPTION),
        Strategy("adaptive-split", _greatest_gain, 2, needs=ABSORPTION),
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
