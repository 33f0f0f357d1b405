"""What every law of an outcome offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, wraps
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from .._arrays import Array, Values, filled
from .._formulas import Formula, finite_number
from .._gain import Focus, table_gains

TINY = 1e-300  # stands for a probability that has underflowed, so that its log is finite
# A table of outcomes reaches this many standard deviations, in steps of this many: each costs
# under 0.1% of a gain. Past MOST_TABULATED rows the steps grow, and the gain comes out low.
TABLE_REACH, TABLE_STEP, MOST_TABULATED = 4.5, 0.8, 128


def _also_by_name(validate: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Let a law of one reading take it in a dict, as a law of several takes its own."""

    @wraps(validate)
    def unwrapping(law: "Outcome", outcome: Any) -> Any:
        if isinstance(outcome, Mapping) and not law.several:
            if tuple(outcome) != law.readings:
                raise ValueError(
                    f"an outcome of this model is a number, or a dict of {list(law.readings)}, "
                    f"not {outcome!r}"
                )
            (outcome,) = outcome.values()
        return validate(law, outcome)

    return unwrapping


class Outcome(ABC):
    """The law of one exposure's outcome.

    A new law sets `law` and `arguments`, and gives `log_likelihood`, `cdf`, `moments` and `sample`.
    """

    law: str  # its name in a model's description
    # Those that it was made from, with a `Formula` for each function.
    arguments: Mapping[str, Any] = MappingProxyType({})
    discrete = True
    readings: tuple[str, ...] = ("outcome",)
    noises: tuple[str, ...] = ()  # arguments that the outcome supplies itself
    work = 1  # for each node, in units of one evaluation of the formulas

    def __init_subclass__(cls) -> None:
        if "log_likelihood" in vars(cls) and "summed" not in vars(cls):
            cls.summed = Outcome.summed  # type: ignore[method-assign]  # a parent's is of another law
        if "validate" in vars(cls):
            cls.validate = _also_by_name(cls.validate)  # type: ignore[method-assign,assignment]

    @cached_property
    def formulas(self) -> Sequence[Formula]:
        return tuple(value for value in self.arguments.values() if isinstance(value, Formula))

    @property
    def parts(self) -> dict[str, "Outcome"]:
        """The law of each reading by itself."""
        return {self.readings[0]: self}

    @property
    def several(self) -> bool:
        """Whether an outcome is several readings, which then run along a last axis."""
        return self.readings != Outcome.readings

    @_also_by_name
    def validate(self, outcome: Any) -> Any:
        """Refuse, with a ValueError, an outcome that no setting could have given.

        Parameters
        ----------
        outcome
            A raw reading, or a dict of the readings by name.

        Returns
        -------
        The outcome as a float.
        """
        return finite_number("an outcome", outcome)

    @abstractmethod
    def log_likelihood(self, outcomes: Any, values: Values) -> Any:
        """The likelihood of some outcomes.

        Parameters
        ----------
        outcomes
            One outcome, or an array that broadcasts with `values`.
        values
            Parameters and controls by name, as numbers or arrays that broadcast.

        Returns
        -------
        The log of the chance, or of the density, with every constant included.
        """

    @abstractmethod
    def cdf(self, outcomes: Any, values: Values) -> Any:
        """The cumulative distribution.

        Parameters
        ----------
        outcomes
            One outcome, or an array that broadcasts with `values`.
        values
            Parameters and controls by name, as numbers or arrays that broadcast.

        Returns
        -------
        The chance of an outcome up to these.
        """

    @abstractmethod
    def moments(self, values: Values) -> tuple[Any, Any]:
        """The first two moments.

        Parameters
        ----------
        values
            Parameters and controls by name, as numbers or arrays that broadcast.

        Returns
        -------
        The mean, in the outcome's unit, and the variance.
        """

    @abstractmethod
    def sample(self, values: Values, rng: np.random.Generator) -> Any:
        """Simulate outcomes.

        Parameters
        ----------
        values
            Parameters and controls by name, as numbers or arrays that broadcast.
        rng
            The source of random numbers.

        Returns
        -------
        One outcome for each element of the broadcast values.
        """

    def draw(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        """Simulate outcomes as `sample` does, but by name, even if there is one reading.

        Parameters
        ----------
        values
            Parameters and controls by name, as numbers or arrays that broadcast.
        rng
            The source of random numbers.

        Returns
        -------
        For each of `readings`, one outcome for each element of the broadcast values.
        """
        drawn = self.sample(values, rng)
        return drawn if self.several else {self.readings[0]: drawn}

    def gains(self, values: Values, focus: Focus, settings: int) -> Array:
        """The expected fall in loss.

        This way serves any law with one peak. A law with a faster kernel overrides it.

        Parameters
        ----------
        values
            Each control as a column of settings, and each parameter as a row of nodes.
        focus
            The weights of those nodes, and the targets at each.
        settings
            The number of settings.

        Returns
        -------
        The gain of each setting.
        """
        chances = self.tabulate(values, MOST_TABULATED)
        return table_gains(filled(chances, (len(chances), settings, len(focus.weights))), focus)

    def gain_work(self, nodes: Values) -> float:
        """How dear `gains` is, so that a search can afford it.

        Parameters
        ----------
        nodes
            Each parameter at the nodes.

        Returns
        -------
        The work for each node and setting, in evaluations of the formulas.
        """
        return self.work

    def tabulate(self, values: Values, most: int) -> Array:
        """Evenly spaced outcomes that stand for all.

        Their chances add up to 1 at each node, so a node that falls between two goes to the nearer.

        Parameters
        ----------
        values
            Each control as a column of settings, and each parameter as a row of nodes.
        most
            The greatest number of outcomes.

        Returns
        -------
        The chances, with an axis each for outcomes, settings and nodes.
        """
        mean, variance = np.broadcast_arrays(*map(np.atleast_2d, self.moments(values)))
        spread, (least, greatest) = np.sqrt(variance), self.support(values)
        reach = TABLE_REACH * spread + 2 * self.discrete
        low = np.maximum(mean - reach, least).min(axis=1, keepdims=True)
        high = np.minimum(mean + reach, greatest).max(axis=1, keepdims=True)
        step = TABLE_STEP * spread.min(axis=1, keepdims=True)
        if self.discrete:
            low, high, step = np.floor(low), np.ceil(high), np.maximum(np.floor(step), 1)
        size = int(min(np.ceil((high - low) / step).max() + 1, most))
        step = (high - low) / max(size - 1, 1)
        outcomes = low + np.arange(size)[:, None, None] * (np.ceil(step) if self.discrete else step)
        logs = self.log_likelihood(np.minimum(outcomes, high), values)
        chances = np.exp(np.fmax(logs - logs.max(axis=0), -200)) * (outcomes <= high + step / 2e9)
        return np.asarray(chances / chances.sum(axis=0))

    def summed(self, outcomes: Array, repeats: Array, values: Values) -> Any:
        """`log_likelihood` summed over exposures.

        Most of the engine's time goes here, so a law may override it with fewer passes.

        Parameters
        ----------
        outcomes, repeats
            A column of outcomes, and how many times each counts.
        values
            Each control as a column of settings, and each parameter as a row of nodes.

        Returns
        -------
        The sum at each node.
        """
        return repeats @ self.log_likelihood(outcomes, values)

    def support(self, values: Values) -> tuple[Any, Any]:
        """The outcomes that `log_likelihood` takes.

        Parameters
        ----------
        values
            Parameters and controls by name, as numbers or arrays that broadcast.

        Returns
        -------
        The least and the greatest.
        """
        return -np.inf, np.inf

    def fitted_to(self, values: Values) -> Self:
        """Prepare for one model, once, as that is built.

        Parameters
        ----------
        values
            Trial values that span the ranges of the parameters and the controls.

        Returns
        -------
        This law, with any quadrature of its own made fine enough for such values.
        """
        return self

    def channels(self, values: Values) -> list[tuple[Any, Any]]:
        """What a change in the parameters moves: its size is Σ Δlevel²/variance.

        That is exact where `information` is not overridden, and otherwise a guide.

        Parameters
        ----------
        values
            Parameters and controls by name, as numbers or arrays that broadcast.

        Returns
        -------
        Pairs of a level, such as the mean, and its variance.
        """
        return [self.moments(values)]

    def information(self, values: Values, nudged: Sequence[tuple[Values, Values]]) -> Array:
        """The Fisher information of one exposure.

        Parameters
        ----------
        values
            Parameters and controls by name, as numbers or arrays that broadcast.
        nudged
            For each parameter, `values` with it a little lower and a little higher.

        Returns
        -------
        The matrix, in the last two axes, with each nudge as its parameter's unit.
        """
        changes = [(self.channels(below), self.channels(above)) for below, above in nudged]
        total: Any = 0.0
        for k, (_, variance) in enumerate(self.channels(values)):
            steps = [above[k][0] - below[k][0] for below, above in changes]
            total = total + scaled_outer(steps, variance)
        return np.asarray(total)


def summed_rows(weights: Array, table: Array) -> Any:
    """The weighted sum of a table's rows. A table with no rows of its own stands for equal ones."""
    return weights @ table if table.ndim == 2 else weights.sum() * table


def scaled_outer(steps: Sequence[Any], variance: Any) -> Array:
    *steps, variance = np.broadcast_arrays(*steps, variance)
    scaled = np.stack(steps, axis=-1) / np.sqrt(np.maximum(variance, TINY))[..., None]
    return np.asarray(scaled[..., :, None] * scaled[..., None, :])
