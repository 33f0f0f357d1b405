"""The five strategies of Overton and others (arXiv:2410.10615), and one that also picks references.

Each rule is about the detuning and the cloud. Any further control, such as a curve's hold time,
is set for the greatest gain.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

from ..campaign._strategy import (
    AnyEstimator,
    Controls,
    Strategy,
    StrategyConventions,
    always,
    greatest_gain,
    skips_references,
)
from ..inference import Estimator, Model, Range
from . import CONTROLS
from ._standard import StandardEstimator

DETUNED = -5.0  # MHz: where the paper's "detuned" strategy holds the laser


def fixed_detuning(detuning: float) -> Strategy:
    """The Bayesian estimate with the laser held still.

    Parameters
    ----------
    detuning
        In MHz; red is negative.

    Returns
    -------
    A strategy, for the `strategy=` of a plan or a study.
    """
    return _fixed(f"{detuning:g} MHz", partial(_constant, detuning))


def _paired(
    name: str, choose: Callable[..., Controls], pinned: Callable[..., list], bayesian: bool = True
) -> Strategy:
    return Strategy(name, choose, 2, bayesian, pinned, CONTROLS, 1, audited=_has_further_controls)


def _has_further_controls(model: Model) -> bool:
    """Without any, the paper's strategies stay the paper's, and make no audits."""
    return len(model.settable) > len(CONTROLS)


def _fixed(name: str, detuning: Callable[[Model], float], bayesian: bool = True) -> Strategy:
    return _paired(name, partial(_choose_fixed, detuning), partial(_shot, detuning), bayesian)


def _constant(detuning: float, model: Model) -> float:
    return detuning


@lru_cache(maxsize=16)  # it is asked for at every exposure
def _best_before_any_data(model: Model) -> float:
    return float(Estimator(model).suggest(atoms=True)["detuning"])


def _shot(detuning: Callable[[Model], float] | None, model: Model) -> list[Controls]:
    """An exposure with atoms, then its reference."""
    held = {} if detuning is None else {"detuning": detuning(model)}
    clouds = [True] if skips_references(model) else [True, False]
    return [{**held, "atoms": atoms} for atoms in clouds]


def _free_shot(model: Model) -> list[Controls]:
    return [{}]


def _reference_is_due(estimator: AnyEstimator) -> bool:
    if skips_references(estimator.model) or not len(estimator.history):
        return False
    return bool(estimator.history.controls["atoms"][-1])


def _completed(estimator: AnyEstimator, detuning: float, atoms: bool) -> Controls:
    if isinstance(estimator, Estimator) and _has_further_controls(estimator.model):
        return estimator.suggest(detuning=detuning, atoms=atoms)
    return {"detuning": detuning, "atoms": atoms}


def _choose_fixed(detuning: Callable[[Model], float], estimator: AnyEstimator) -> Controls:
    return _completed(estimator, detuning(estimator.model), not _reference_is_due(estimator))


def _choose_adaptive(estimator: Estimator) -> Controls:
    if not _reference_is_due(estimator):
        return estimator.suggest(atoms=True)
    detuning = estimator.history.controls["detuning"][-1].item()
    # A readback may stray past the end of the range; what is asked for may not.
    if isinstance(allowed := estimator.model.controls["detuning"], Range):
        detuning = allowed.nearest(detuning)
    return _completed(estimator, detuning, atoms=False)


STANDARD = _fixed("resonant", partial(_constant, 0.0), bayesian=False)
ADAPTIVE = _paired("adaptive", _choose_adaptive, partial(_shot, None))

STRATEGIES = {
    strategy.name: strategy
    for strategy in (
        STANDARD,
        _fixed("detuned", partial(_constant, DETUNED), bayesian=False),
        _fixed("resonant-bayes", partial(_constant, 0.0)),
        _fixed("a-priori", _best_before_any_data),
        ADAPTIVE,
        replace(_paired("adaptive-split", greatest_gain, _free_shot), audited=always),
    )
}


class AbsorptionStrategies(StrategyConventions):
    strategies, default, standard = STRATEGIES, ADAPTIVE, STANDARD

    def standard_estimator(self, model: Model) -> AnyEstimator:
        return StandardEstimator(model)  # type: ignore[return-value]


CONVENTIONS = AbsorptionStrategies()
