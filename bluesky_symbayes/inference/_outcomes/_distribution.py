"""Any law from `scipy.stats`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._arrays import Array, Values, shape_of
from .._formulas import Formula
from ._outcome import EVERY_COUNT, Outcome, binned_gains, binned_information, special

if TYPE_CHECKING:
    from .._gain import GainNodes

# The bins of the Fisher information end at these normal scores, 0.025 apart.
FINE_SCORES = np.linspace(-5.5, 5.5, 441)


class Distribution(Outcome):
    """Any law of `scipy.stats`, discrete or continuous. It is slower than the other laws.

    Parameters
    ----------
    function
        A formula that gives a frozen distribution, such as `stats.cauchy(centre, width)`.
    """

    law = "distribution"
    gives = "frozen distribution"
    work = 20

    def __init__(self, function: Callable[..., Any] | str) -> None:
        self.arguments = {"function": Formula("the distribution", function)}

    def fitted_to(self, values: Values) -> Self:
        self.discrete = hasattr(self._law(values), "pmf")
        return self

    def _law(self, values: Values) -> Any:
        law = self.formulas[0](values)
        if not (hasattr(law, "dist") and hasattr(law, "ppf")):
            raise ValueError(
                "the distribution's function must return a frozen scipy.stats distribution, "
                f"such as stats.norm(mean, sigma), not a {type(law).__name__}"
            )
        least = law.support()[0]
        for part in (*law.args, *law.kwds.values()):  # support() lets a NaN location through
            least = np.where(np.isnan(part), np.nan, least)
        if not (valid := ~np.isnan(least)).all():
            rule = f"needs arguments that {law.dist.name} allows"
            raise self.formulas[0].refusal(values, least, valid, rule)
        return law

    def validate(self, outcome: Any) -> float:
        number = super().validate(outcome)
        if self.discrete and number % 1:
            raise ValueError(f"the outcome {number:.12g} is fractional, and its law is discrete")
        return number

    def log_likelihood(self, outcomes: Any, values: Values) -> Any:
        law = self._law(values)
        return law.logpmf(outcomes) if self.discrete else law.logpdf(outcomes)

    def cdf(self, outcomes: Any, values: Values) -> Any:
        return self._law(values).cdf(outcomes)

    def moments(self, values: Values) -> tuple[Any, Any]:
        """For a continuous law, robust stand-ins that heavy tails leave finite."""
        law = self._law(values)
        if self.discrete:
            return law.stats("mv")
        return law.ppf(0.5), ((law.ppf(0.8413) - law.ppf(0.1587)) / 2) ** 2

    def channels(self, values: Values) -> list[tuple[Any, Any]]:
        middle, variance = self.moments(values)
        return [(middle, variance)] + [(np.sqrt(variance), variance / 2)] * (not self.discrete)

    def information(self, values: Values, nudged: Sequence[tuple[Values, Values]]) -> Array:
        law, column = self._law(values), (-1, *[1] * len(shape_of(values)))
        edges = law.ppf(special.ndtr(FINE_SCORES).reshape(column))
        if self.discrete and np.ptp(edges) < EVERY_COUNT:
            edges = np.arange(edges.min(), edges.max() + 1).reshape(column)
        return binned_information(self, edges, values, nudged)

    def sample(self, values: Values, rng: np.random.Generator) -> Any:
        return self._law(values).rvs(shape_of(values) or None, random_state=rng)

    def gains(self, values: Values, focus: GainNodes, settings: int) -> Array:
        return binned_gains(self, values, focus, self._law(values).ppf, settings)
