"""What every law of an outcome offers, and the general ways that serve any law.

No law loads numba or `scipy.special` until it is evaluated, so that a mistake in a model's
description shows at once.
"""

from __future__ import annotations

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, wraps
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..._lazy import LazyModule
from ..._text import unknown_key
from .._arrays import GOLDEN_RATIO, Array, Values, filled
from .._formulas import Formula, finite_number
from .._tables import (
    MAX_NESTING,
    Description,
    DescriptionError,
    Unwritable,
    describe_formula,
    is_users_class,
    needed,
    table,
    under,
)

if TYPE_CHECKING:
    from scipy import special as special

    from .._gain import GainNodes
    from . import _kernels
    from ._broad import Broad

    kernels = _kernels
else:
    kernels, special = LazyModule("._kernels", __package__), LazyModule("scipy.special")

LAWS: dict[str, type[Outcome]] = {}
"""The only laws that a model's description can name: those that this folder defines."""

TINY = 1e-300  # stands for a probability that has underflowed, so that its log is finite
# A table of outcomes reaches this many standard deviations, in steps of this many: each costs
# under 0.1% of a gain. Past MOST_TABULATED rows the steps grow, and the gain comes out low.
TABLE_REACH, TABLE_STEP, MOST_TABULATED = 4.5, 0.8, 128
EVERY_COUNT = 200  # up to this many, each count has a bin of its own
MOST_COUNTS = 1e12  # past this, floating point cannot tell likelihoods apart well enough
ROUNDING = 1e-9  # by which a probability may stray past 0 or 1


def _also_by_name(validate: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Let a law of one reading take it in a dict, as a law of several takes its own."""

    @wraps(validate)
    def unwrapping(law: Outcome, outcome: Any) -> Any:
        if hasattr(outcome, "keys") and not law.several:  # far quicker than isinstance of Mapping
            if tuple(outcome.keys()) != law.readings:
                raise ValueError(
                    f"an outcome of this model is a number, or a dict of {list(law.readings)}, "
                    f"not {outcome!r}"
                )
            outcome = outcome[law.readings[0]]
        return validate(law, outcome)

    return unwrapping


class Outcome(ABC):
    """The law of one exposure's outcome.

    A new law sets `law` and `arguments`, and gives `log_likelihood`, `cdf`, `moments` and `sample`.
    """

    law: str  # its name in a model's description
    # Those that it was made from, with a `Formula` for each function.
    arguments: Mapping[str, Any] = MappingProxyType({})
    constants: tuple[str, ...] = ()  # those of its arguments that are numbers, never formulas
    gives = "number"  # what each of its formulas does: or a "list", or a "frozen distribution"
    discrete = True
    readings: tuple[str, ...] = ("outcome",)
    noises: tuple[str, ...] = ()  # arguments that the outcome supplies itself
    work = 1  # for each node, in units of one evaluation of the formulas

    def __init_subclass__(cls) -> None:
        if "law" in vars(cls) and not is_users_class(cls):
            LAWS[cls.law] = cls
        if "log_likelihood" in vars(cls) and "summed" not in vars(cls):
            cls.summed = Outcome.summed  # type: ignore[method-assign]  # a parent's is of another law
        if "validate" in vars(cls):
            cls.validate = _also_by_name(cls.validate)  # type: ignore[method-assign,assignment]

    @cached_property
    def formulas(self) -> Sequence[Formula]:
        return tuple(value for value in self.arguments.values() if isinstance(value, Formula))

    @property
    def parts(self) -> dict[str, Outcome]:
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

    def gains(self, values: Values, focus: GainNodes, settings: int) -> Array:
        """The expected fall in loss.

        This way serves any law with one peak. A law with a faster kernel overrides it. With bad
        shots, this way is taken in place of the kernel of a law of your own.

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
        chances, floor = filled(chances, (len(chances), settings, len(focus.weights))), 0.0
        if focus.floor:
            bad = self._tabulate_broad(focus.floor.laws[0], values, len(chances))
            floor = focus.floor.odds * bad[..., 0]
        return kernels.table_gains(chances, focus, floor)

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
        low, high, step = self._table_ends(values)
        size = int(min(np.ceil((high - low) / step).max() + 1, most))
        step = (high - low) / max(size - 1, 1)
        outcomes = low + np.arange(size)[:, None, None] * (np.ceil(step) if self.discrete else step)
        logs = self.log_likelihood(np.minimum(outcomes, high), values)
        chances = np.exp(np.fmax(logs - logs.max(axis=0), -200)) * (outcomes <= high + step / 2e9)
        return np.asarray(chances / chances.sum(axis=0))

    def _tabulate_broad(self, broad: Broad, values: Values, size: int) -> Array:
        """A bad shot's chance of each of the `size` outcomes that `tabulate` has given."""
        low, high, _ = self._table_ends(values)
        step = (high - low) / max(size - 1, 1)
        step = np.maximum(np.ceil(step), 1) if self.discrete else step
        return np.asarray(broad.within(low + np.arange(size)[:, None, None] * step, step, values))

    def _table_ends(self, values: Values) -> tuple[Array, Array, Array]:
        """For each setting: a table's first and last outcome, and the step that resolves them."""
        mean, variance = np.broadcast_arrays(*map(np.atleast_2d, self.moments(values)))
        spread, (least, greatest) = np.sqrt(variance), self.support(values)
        reach = TABLE_REACH * spread + 2 * self.discrete
        low = np.maximum(mean - reach, least).min(axis=1, keepdims=True)
        high = np.minimum(mean + reach, greatest).max(axis=1, keepdims=True)
        step = TABLE_STEP * spread.min(axis=1, keepdims=True)
        if self.discrete:
            low, high, step = np.floor(low), np.ceil(high), np.maximum(np.floor(step), 1)
        return low, high, step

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

    def _doubts(self, values: Values) -> list[str]:
        """A sentence for each quadrature of its own that is too coarse for these values."""
        return [
            doubt
            for part in self.parts.values()
            if part is not self
            for doubt in part._doubts(values)
        ]

    def _with_formulas(self, change: Callable[[Formula], Formula]) -> Outcome:
        """The same law, in which each formula is what `change` makes of it."""
        if is_users_class(type(self)):  # whose constructor may take anything
            own = copy.copy(self)
            own.formulas = tuple(map(change, self.formulas))
            return own

        def changed(part: Any) -> Any:
            if isinstance(part, Outcome):
                return part._with_formulas(change)
            if isinstance(part, Mapping):
                return {key: changed(value) for key, value in part.items()}
            if isinstance(part, Formula):
                part = change(part)
                part.check_gives(self.gives)
            return part

        return type(self)(**changed(self.arguments))

    def _to_table(self) -> Description:
        """Its name and arguments. A constant that has its default goes without saying."""
        signature = inspect.signature(type(self)).parameters
        return {"law": self.law} | {
            key: value if key in self.constants else describe_formula(value)
            for key, value in self.arguments.items()
            if key not in self.constants or value != signature[key].default
        }

    @classmethod
    def _from_table(cls, key: str, entries: Description, reader: LawReader) -> LawOutline:
        """The keys are the constructor's arguments."""
        signature = inspect.signature(cls).parameters
        table(key, entries, ("law", *signature))
        arguments = {
            name: needed(key, entries, name)
            for name, argument in signature.items()
            if name in entries or argument.default is argument.empty
        }
        for name, source in arguments.items():
            if name not in cls.constants:
                reader.read_formula(f"{key}.{name}", source, reader.noises)
        return cls.readings, under(key)(lambda: cls(**arguments))


class Count(Outcome):
    """A law whose outcomes are 0, 1, 2…"""

    def support(self, values: Values) -> tuple[Any, Any]:
        return 0.0, MOST_COUNTS

    def validate(self, outcome: Any) -> float:
        count = float(outcome) if type(outcome) is int else finite_number("a count", outcome)
        if count < 0 or count % 1:
            fault = "negative" if count < 0 else "fractional"
            raise ValueError(
                f"the count {count:.12g} is {fault}: give the raw count, a whole number of 0 or "
                "more, and put any background in the model"
            )
        if count > MOST_COUNTS:
            raise ValueError(f"the count {count:g} is past the limit of {MOST_COUNTS:g}")
        return count


LawOutline = tuple[tuple[str, ...], Callable[[], Outcome]]
"""The readings of a law whose table has been checked, and the way to build it."""


@dataclass(frozen=True)
class LawReader:
    """Checks the tables of one model's laws."""

    read_formula: Callable[[str, Any, tuple[str, ...]], Formula]
    order: Sequence[str] = ()  # of the readings
    noises: tuple[str, ...] = ()  # of the latent laws around

    def read(self, key: str, given: Any) -> LawOutline:
        """A law, or a table of laws for several readings."""
        entries = table(key, given)
        if key.count(".outcome") > MAX_NESTING or key.count(".") > 4 * MAX_NESTING:
            raise DescriptionError(key, f"laws are nested past the limit of {MAX_NESTING}")
        if entries and all(isinstance(part, Mapping) for part in entries.values()):
            return LAWS["joint"]._from_table(key, entries, self)
        laws = sorted(LAWS.keys() - {"joint"})
        if "law" not in entries:
            raise DescriptionError(f"{key}.law", f"missing; use one of {', '.join(laws)}")
        if (law := str(entries["law"]).lower()) not in laws:
            raise DescriptionError(f"{key}.law", unknown_key(law, laws).replace("key", "law", 1))
        return LAWS[law]._from_table(key, entries, self)


def describe_law(law: Outcome) -> Description:
    if is_users_class(type(law)):
        raise Unwritable(f"the law {type(law).__name__} is a class of your own")
    return law._to_table()


def gains_of(law: Outcome, values: Values, focus: GainNodes, settings: int) -> Array:
    """By the law's own kernel, unless that is a user's, which knows of no floor."""
    if focus.floor and is_users_class(next(c for c in type(law).__mro__ if "gains" in vars(c))):
        return Outcome.gains(law, values, focus, settings)
    return law.gains(values, focus, settings)


def summed_rows(weights: Array, table: Array) -> Any:
    """The weighted sum of a table's rows. A table with no rows of its own stands for equal ones."""
    return weights @ table if table.ndim == 2 else weights.sum() * table


def scaled_outer(steps: Sequence[Any], variance: Any) -> Array:
    *steps, variance = np.broadcast_arrays(*steps, variance)
    scaled = np.stack(steps, axis=-1) / np.sqrt(np.maximum(variance, TINY))[..., None]
    return np.asarray(scaled[..., :, None] * scaled[..., None, :])


def checked_probability(formula: Formula, values: Values, chance: Array) -> Array:
    if kernels.greatest_if_none_negative(chance.ravel()) <= 1:
        return chance
    if not (allowed := (chance >= -ROUNDING) & (chance <= 1 + ROUNDING)).all():
        raise formula.refusal(values, chance, allowed, "must lie between 0 and 1")
    return chance.clip(0, 1)


def binned_information(
    law: Outcome, edges: Array, values: Values, nudged: Sequence[tuple[Values, Values]]
) -> Array:
    steps = [_bins(law, edges, above) - _bins(law, edges, below) for below, above in nudged]
    chances = _bins(law, edges, values)
    return np.asarray(scaled_outer(steps, np.where(chances > 1e-10, chances, np.inf)).sum(axis=0))


def binned_gains(
    law: Outcome, values: Values, focus: GainNodes, quantile: Any, settings: int
) -> Array:
    """By bins that follow the predicted outcome, from each node's `quantile` function."""
    nodes = len(focus.weights)
    strata = max(6, 400 // nodes)
    shifts = np.arange(strata)[:, None, None] + np.arange(nodes) * GOLDEN_RATIO % 1
    scores = 10 * shifts / strata - 5
    shares = (np.exp(-(scores**2) / 2) * focus.weights).ravel()
    pool = np.broadcast_to(quantile(special.ndtr(scores)), (strata, settings, nodes))
    pool = pool.transpose(1, 0, 2).reshape(settings, -1)
    if law.discrete and np.ptp(pool) < EVERY_COUNT:
        edges = np.arange(pool.min(), pool.max() + 1)[:, None, None]
    else:
        edges = np.empty((len(_bin_levels()), settings, 1))
        for setting, order in enumerate(np.argsort(pool)):
            below = (np.cumsum(shares[order]) - shares[order] / 2) / shares.sum()
            edges[:, setting, 0] = np.interp(_bin_levels(), below, pool[setting, order])
    chances = _bins(law, edges, values)
    chances, floor = np.broadcast_to(chances, (len(chances), settings, nodes)), 0.0
    if focus.floor:
        # The outer bins have no end, but a bad shot far out in them is not taken for a good one.
        edges = np.floor(edges) + 0.5 if law.discrete else edges
        reach = np.maximum(np.diff(edges[[0, -1]], axis=0) / 8, law.discrete)
        floor = focus.floor.between(np.r_[edges[:1] - reach, edges, edges[-1:] + reach], values)
    return kernels.table_gains(chances, focus, floor)


def _bins(law: Outcome, edges: Array, values: Values) -> Array:
    below = law.cdf(np.floor(edges) if law.discrete else edges, values)
    return np.asarray(np.diff(below, axis=0, prepend=0.0, append=1.0).clip(0))


@cache
def _bin_levels() -> Array:
    """Predictive quantiles at which bins end, spaced so that binning loses under 0.1% of a gain."""
    return special.ndtr(1.9 * special.ndtri(np.linspace(0, 1, 99)[1:-1]))
