"""A strategy is a rule for the next controls and a kind of estimator. The general rule is here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Protocol, runtime_checkable

from .._experiments import Conventions
from ..inference import Estimator, Finding, History, Model, ValueWithError

Controls = dict[str, Any]


@runtime_checkable
class AnyEstimator(Protocol):
    """What an `Estimator` shares with an experiment's standard estimator."""

    model: Model
    history: History

    def update(self, outcome: Any, /, **controls: Any) -> None:
        """Take in one exposure.

        Parameters
        ----------
        outcome, **controls
            As for `Estimator.update`.
        """

    def estimate(self, name: str | None = None) -> ValueWithError:
        """One quantity, as it stands now.

        Parameters
        ----------
        name
            By default the target.

        Returns
        -------
        Its value and error, in its unit.
        """

    def check(self) -> list[Finding]:
        """The reasons to doubt the result."""


def never(model: Model) -> bool:
    return False


def always(model: Model) -> bool:
    return True


def _nothing_pinned(model: Model) -> list[Controls]:
    return [{}]


@dataclass(frozen=True)
class Strategy:
    """How to choose each exposure, and how to estimate from them.

    A strategy keeps no state, so a run can be paused, replayed or continued at any exposure.

    Parameters
    ----------
    name
        For stored runs and tables.
    choose
        Takes the estimator, and gives the next settings from its history alone.
    exposures_per_shot
        How many exposures make a shot, references included.
    bayesian
        False for the standard estimator in place of the Bayesian one.
    pinned
        Takes the model, and lists for each exposure of a shot the settings that no data will
        change. The best precision open to the strategy follows from them.
    needs
        The controls that `choose` sets by name.
    references_per_shot
        How many of a shot's exposures fall away for a model that needs no reference.
    audited
        Takes the model, and says whether a campaign makes audits unless it is told otherwise.

    Examples
    --------
    >>> Strategy("sweep", lambda estimator: {"wait": 0.5 * len(estimator.history)}).name
    'sweep'
    """

    name: str
    choose: Callable[[Any], Controls] = field(repr=False)
    exposures_per_shot: int = 1
    bayesian: bool = True
    pinned: Callable[[Model], list[Controls]] = field(default=_nothing_pinned, repr=False)
    needs: tuple[str, ...] = field(default=(), repr=False)
    references_per_shot: int = field(default=0, repr=False)
    audited: Callable[[Model], bool] = field(default=never, repr=False)

    def suits(self, model: Model) -> bool:
        """Whether a model has the controls that this strategy sets.

        Parameters
        ----------
        model
            The model to measure.

        Returns
        -------
        True if it has them all.
        """
        return all(name in model.settable for name in self.needs)

    def shot_length(self, model: Model) -> int:
        """How many exposures make a shot.

        Parameters
        ----------
        model
            The model to measure. One with a monitor of the probe needs no references.

        Returns
        -------
        The number, references included.
        """
        return self.exposures_per_shot - self.references_per_shot * skips_references(model)

    def estimator(self, model: Model, cost: Callable[..., Any] | str | None = None) -> AnyEstimator:
        """A fresh estimator of this strategy's kind.

        Parameters
        ----------
        model
            The model to measure.
        cost
            A function of the controls, or its text. Settings are then chosen by gain per cost.

        Returns
        -------
        One that holds no exposure. ValueError if the strategy does not suit the model.
        """
        if not self.suits(model):
            raise ValueError(
                f"strategy {self.name!r} needs a model with the controls "
                f"{' and '.join(self.needs)}; {GREATEST_GAIN.name!r} suits any model"
            )
        if self.bayesian:
            return Estimator(model, cost=cost)
        return StrategyConventions.of(model).standard_estimator(model)


def skips_references(model: Model) -> bool:
    """Whether the model says that it can do without them. One that says nothing gets them."""
    return bool(model.reference) and not model.needs_reference


def greatest_gain(estimator: Estimator) -> Controls:
    return estimator.suggest()


GREATEST_GAIN = Strategy("greatest-gain", greatest_gain, audited=always)


class StrategyConventions(Conventions):
    """The strategies that are made for a kind of experiment."""

    module = "_strategies"
    strategies: Mapping[str, Strategy] = MappingProxyType({})
    default = GREATEST_GAIN
    standard: Strategy | None = None  # what the field does today, for a study to measure against

    def standard_estimator(self, model: Model) -> AnyEstimator:
        """The field's own estimator, for a strategy that is not Bayesian."""
        raise ValueError("this model has no standard estimator: use a Bayesian strategy")


def known_strategies() -> dict[str, Strategy]:
    """Every strategy that can be asked for by name."""
    known: dict[str, Strategy] = {}
    for conventions in StrategyConventions.of_experiments():
        known |= conventions.strategies
    return known | {GREATEST_GAIN.name: GREATEST_GAIN}


def get_strategy(strategy: str | Strategy) -> Strategy:
    """The strategy of a name.

    Parameters
    ----------
    strategy
        "greatest-gain" or a key of `STRATEGIES`. A `Strategy` is passed through.

    Returns
    -------
    The strategy. ValueError lists the names if there is none.
    """
    if isinstance(strategy, Strategy):
        return strategy
    known = known_strategies()
    if not isinstance(strategy, str) or strategy not in known:
        raise ValueError(f"unknown strategy {strategy!r}; choose from {', '.join(known)}")
    return known[strategy]


def default_strategy(model: Model) -> Strategy:
    """The strategy to use when none is asked for.

    Parameters
    ----------
    model
        The model to measure.

    Returns
    -------
    "adaptive" if it suits the model, and otherwise "greatest-gain".
    """
    own = StrategyConventions.of(model).default
    return own if own.suits(model) else GREATEST_GAIN
