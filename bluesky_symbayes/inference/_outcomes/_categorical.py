"""The categorical law."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array, Values, shape_of
from .._formulas import Formula
from ._outcome import TINY, Count, checked_probability


class Categorical(Count):
    """One of the outcomes 0, 1, 2…, such as the state in which an atom is found.

    Parameters
    ----------
    probabilities
        A formula that gives a list, with the chance of each outcome. They must add up to 1.
    """

    law = "categorical"
    gives = "list"

    def __init__(self, probabilities: Callable[..., Any] | str) -> None:
        self.arguments = {"probabilities": Formula("the list of probabilities", probabilities)}

    def _table(self, values: Values) -> Array:
        """The chances, with a last axis for the outcomes."""
        formula, shape = self.formulas[0], shape_of(values)
        columns = [np.broadcast_to(np.asarray(p, float), shape) for p in formula(values)]
        table = np.stack([checked_probability(formula, values, p) for p in columns], axis=-1)
        if not (whole := np.abs(table.sum(axis=-1) - 1) < 1e-6).all():
            raise formula.refusal(values, table.sum(axis=-1), whole, "must add up to 1")
        return table

    def support(self, values: Values) -> tuple[Any, Any]:
        return 0.0, len(self.formulas[0](values)) - 1.0

    def log_likelihood(self, outcomes: Any, values: Values) -> Any:
        table = self._table(values)
        if np.max(outcomes) >= table.shape[-1]:
            raise ValueError(
                f"the outcomes are 0 to {table.shape[-1] - 1}, not {np.max(outcomes):g}"
            )
        chosen = np.arange(table.shape[-1]) == np.asarray(outcomes)[..., None]
        return np.log((table * chosen).sum(axis=-1) + TINY)

    def cdf(self, outcomes: Any, values: Values) -> Any:
        table = self._table(values)
        return (table * (np.arange(table.shape[-1]) <= np.asarray(outcomes)[..., None])).sum(
            axis=-1
        )

    def moments(self, values: Values) -> tuple[Any, Any]:
        table = self._table(values)
        labels = np.arange(table.shape[-1])
        return table @ labels, table @ labels**2 - (table @ labels) ** 2

    def channels(self, values: Values) -> list[tuple[Any, Any]]:
        columns = np.moveaxis(self._table(values), -1, 0)
        return [(chance, np.where(chance > 1e-14, chance, np.inf)) for chance in columns]

    def sample(self, values: Values, rng: np.random.Generator) -> Any:
        below = self._table(values).cumsum(axis=-1)[..., :-1]
        return (below <= rng.random((*below.shape[:-1], 1))).sum(axis=-1)

    def _table_ends(self, values: Values) -> tuple[Array, Array, Array]:
        one = np.ones((1, 1))
        return 0 * one, self.support(values)[1] * one, one

    def tabulate(self, values: Values, most: int) -> Array:
        table = np.moveaxis(self._table(values), -1, 0)
        return table.reshape(len(table), -1, table.shape[-1])
