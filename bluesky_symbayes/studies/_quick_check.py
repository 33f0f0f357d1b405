"""Is adapting worth it? What Fisher information says, with no simulation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ..inference import Model
from ._designs import Designs, Problem, prior_information, target_weights

HYPOTHESES = 64  # spread over the prior; a power of two, as Sobol's points need
SHOWN = (0.1, 0.3, 0.5, 0.7, 0.9)  # quantiles of the target's prior in the table
# Several ranges share a coarse grid, on which the best fixed design would be too easy to beat.
CLOSER_LOOKS = 2


@dataclass(frozen=True)
class QuickCheck:
    """What Fisher information says, with no simulation.

    `penalty[a, b]` is the loss when the best settings for `hypotheses[a]` meet `hypotheses[b]`,
    over the loss of b's own best. `shots_saved` compares knowing the truth beforehand with the
    best fixed schedule, over the prior. It leaves out the shots that learning the truth takes.
    """

    hypotheses: list[float]
    penalty: NDArray
    shots_saved: float


def quick_check(
    designs: Designs, shots: int, exposures: int
) -> tuple[QuickCheck, Designs, NDArray]:
    """The check, and the settings and shares of the fixed design of least mean loss over the prior.

    Every design may spend what an even scan of `exposures` costs.
    """
    from scipy.stats import qmc  # here, since it takes half a second to load

    model = designs.model
    budget = exposures * float(designs.even() @ designs.prices)
    # With the prior's information added, a useless setting costs the prior's loss, not infinity.
    prior = prior_information(model)

    def posed(truths: Sequence[dict[str, float]]) -> Problem:
        information = np.array([designs.information(truth) for truth in truths])
        weights = np.array([target_weights(model, truth) for truth in truths])
        return Problem(information, weights, prior, budget)

    def tailor(problem: Problem) -> list[NDArray]:
        return [designs.best(problem.only(one)) for one in range(len(problem.weights))]

    sobol = qmc.Sobol(len(model.parameters), scramble=False).random(HYPOTHESES)
    spread = _at_quantiles(model, sobol + 0.5 / HYPOTHESES)
    several_ranges = any(np.count_nonzero(slot.steps) > 1 for slot in designs.slots)
    for _ in range(CLOSER_LOOKS * several_ranges):
        designs = designs.around(designs.best(posed(spread)))
    shown = _across_the_target(model, spread)
    problem = posed(shown)
    losses = np.array([designs.loss(shares, problem) for shares in tailor(problem)])

    problem = posed(spread)
    tailored, compromise = tailor(problem), designs.best(problem)
    fixed = designs.loss(compromise, problem).mean()

    def excess_loss(fraction: float) -> float:
        """Of the tailored designs with this fraction of the budget, over the fixed design's."""
        part = replace(problem, budget=fraction * budget)
        each = [designs.loss(shares, part.only(one)) for one, shares in enumerate(tailored)]
        return float(np.mean(each) - fixed)

    saves = excess_loss(1) < 0 < excess_loss(0)
    needed = optimize.brentq(excess_loss, 0, 1, xtol=1e-4) if saves else 1.0
    targets = [float(model.evaluate(model.target, truth)) for truth in shown]
    check = QuickCheck(targets, losses / np.diag(losses), shots * (1 - needed))
    return check, designs, compromise


def _across_the_target(model: Model, spread: list[dict[str, float]]) -> list[dict[str, float]]:
    """Truths at the `SHOWN` quantiles of the target, with the rest at their medians if it can."""

    def target(truth: dict[str, float]) -> float:
        return float(model.evaluate(model.target, truth))

    if (source := model.source_of(model.target)) is None:
        ordered = sorted(spread, key=target)
        return [ordered[int(quantile * len(ordered))] for quantile in SHOWN]
    quantiles = np.full((len(SHOWN), len(model.parameters)), 0.5)
    quantiles[:, list(model.parameters).index(source)] = SHOWN
    return sorted(_at_quantiles(model, quantiles), key=target)


def _at_quantiles(model: Model, quantiles: NDArray) -> list[dict[str, float]]:
    """Parameter values at rows of quantiles of the prior."""
    pairs = zip(model.parameters.values(), quantiles.T, strict=True)
    columns = [parameter.quantile(column).tolist() for parameter, column in pairs]
    return [dict(zip(model.parameters, row, strict=True)) for row in zip(*columns, strict=True)]
