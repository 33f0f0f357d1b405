"""Several readings in one exposure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._arrays import Array, Values
from .._tables import Description, in_order
from ._outcome import MOST_TABULATED, LawOutline, LawReader, Outcome, describe_law, kernels

if TYPE_CHECKING:
    from .._gain import GainNodes

# The gain sums over every combination of the readings' outcomes, of which there are at most this
# many. Two or three readings are resolved in full; more are summed ever more coarsely.
MOST_COMBINATIONS = 2**14
MOST_READINGS = 8  # which leaves three outcomes to each


class Joint(Outcome):
    """Readings that are independent once the parameters are given, each with its own law.

    A `Model` makes one from a dict of laws.

    Parameters
    ----------
    parts
        The law of each reading, by name. There may be up to eight.
    """

    law = "joint"

    def __init__(self, parts: Mapping[str, Outcome]) -> None:
        if not 0 < len(parts) <= MOST_READINGS:
            raise ValueError(f"an outcome has 1 to {MOST_READINGS} readings, not {len(parts)}")
        for name, part in parts.items():
            if not isinstance(part, Outcome) or part.several:
                raise ValueError(
                    f"the reading {name!r} must be one law, such as Poisson(mean), not {part!r}"
                )
        if tuple(parts) == Outcome.readings:
            raise ValueError("for one reading named 'outcome', give its law with no dict")
        self._parts, self._laws, self.readings = dict(parts), list(parts.values()), tuple(parts)
        self.arguments = {"parts": self._parts}
        self.formulas = tuple(formula for law in self._laws for formula in law.formulas)
        self.noises = tuple(dict.fromkeys(noise for law in self._laws for noise in law.noises))
        self.discrete = all(law.discrete for law in self._laws)
        self.work = sum(law.work for law in self._laws)
        for noise in self.noises:
            if sum(noise in law.noises for law in self._laws) > 1:
                raise ValueError(
                    f"two readings each have a latent noise named {noise!r}. Name them apart or, "
                    "if they share one noise, put one Latent around the dict of both."
                )

    @property
    def parts(self) -> dict[str, Outcome]:
        return self._parts

    def validate(self, outcome: Any) -> Array:
        """From a dict of the readings, or a row of a history's outcomes."""
        if isinstance(outcome, np.ndarray) and outcome.shape == (len(self._laws),):
            outcome = dict(zip(self.readings, outcome.tolist(), strict=True))
        if not isinstance(outcome, Mapping) or outcome.keys() != self._parts.keys():
            raise ValueError(
                f"an outcome of this model is a dict of {list(self.readings)}, not {outcome!r}"
            )
        row = np.empty(len(self._laws))
        for k, (name, law) in enumerate(self._parts.items()):
            try:
                row[k] = law.validate(outcome[name])
            except ValueError as refusal:
                raise ValueError(f"{name}: {refusal}") from None
        return row

    def fitted_to(self, values: Values) -> Self:
        return type(self)({name: law.fitted_to(values) for name, law in self._parts.items()})

    def log_likelihood(self, outcomes: Any, values: Values) -> Any:
        return sum(law.log_likelihood(outcomes[..., k], values) for k, law in enumerate(self._laws))

    def summed(self, outcomes: Array, repeats: Array, values: Values) -> Any:
        laws = enumerate(self._laws)
        return sum(law.summed(outcomes[..., k], repeats, values) for k, law in laws)

    def cdf(self, outcomes: Any, values: Values) -> Any:
        return math.prod(law.cdf(outcomes[..., k], values) for k, law in enumerate(self._laws))

    def moments(self, values: Values) -> tuple[Any, Any]:
        return stacked([law.moments(values) for law in self._laws])

    def channels(self, values: Values) -> list[tuple[Any, Any]]:
        return [channel for law in self._laws for channel in law.channels(values)]

    def information(self, values: Values, nudged: Sequence[tuple[Values, Values]]) -> Array:
        return np.asarray(sum(law.information(values, nudged) for law in self._laws))

    def sample(self, values: Values, rng: np.random.Generator) -> dict[str, Any]:
        values = dict(zip(values, np.broadcast_arrays(*values.values()), strict=True))
        return {name: law.sample(values, rng) for name, law in self._parts.items()}

    def gain_work(self, nodes: Values) -> float:
        return 4 * self.work

    def gains(self, values: Values, focus: GainNodes, settings: int) -> Array:
        most = min(int(MOST_COMBINATIONS ** (1 / len(self._laws))), MOST_TABULATED)
        tables, broad = [law.tabulate(values, most) for law in self._laws], []
        if focus.floor:
            each = zip(self._laws, focus.floor.laws, tables, strict=True)
            broad = [law._tabulate_broad(bad, values, len(table)) for law, bad, table in each]
            tables = [np.broadcast_to(t, (*t.shape[:2], len(focus.weights))) for t in tables]
        return kernels.product_gains(tables, focus, settings, broad)

    def _to_table(self) -> Description:
        return {name: describe_law(part) for name, part in self._parts.items()}

    @classmethod
    def _from_table(cls, key: str, entries: Description, reader: LawReader) -> LawOutline:
        parts = in_order(entries, reader.order)
        builders = {name: reader.read(f"{key}.{name}", part)[1] for name, part in parts.items()}
        return tuple(parts), lambda: cls({name: build() for name, build in builders.items()})


def stacked(moments: Sequence[tuple[Any, Any]]) -> tuple[Array, Array]:
    """The readings' means, and their variances, along a last axis."""
    columns = np.broadcast_arrays(*(moment for pair in moments for moment in pair))
    return np.stack(columns[::2], axis=-1), np.stack(columns[1::2], axis=-1)
