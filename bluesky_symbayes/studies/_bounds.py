"""The best precision that Fisher information allows, for a known truth."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..campaign import GREATEST_GAIN, Goal, Strategy, get_strategy
from ..inference import Model, cost_function
from ._designs import Designs, Problem, gradient, prior_information
from ._truth import check_truth, complete_truth

CANDIDATES = 201  # settings first tried along one continuous control
CLOSER_LOOKS = 4  # they resolve the best settings 81 times more finely than the first candidates
NO_PRIOR = 1e-12  # of the prior's information, kept so that a singular matrix can be inverted


def cramer_rao_bound(
    model: Model,
    truth: Mapping[str, float],
    strategy: str | Strategy = GREATEST_GAIN,
    shots: float = 30,
    *,
    cost: Callable[..., Any] | str | None = None,
    budget: float | None = None,
) -> float:
    """The least relative variance of any unbiased estimate of the model's headline quantity.

    What the strategy leaves to the gain is set at its best for this truth, which no real run
    knows beforehand. That is the c-optimal design.

    Parameters
    ----------
    model
        The experiment. Its `Measured` controls are taken at their typical values. Any drift and
        bad shots are left out: the bound is that of good shots, at parameters which hold still.
    truth
        A value for each parameter.
    strategy
        It says which controls are fixed, and how many exposures make a shot.
    shots
        How many are taken.
    cost, budget
        What an exposure costs, as a formula of the controls, and the cost of the whole run in the
        same unit. Together they take the place of `shots`. A move from `previous_<control>` is
        taken as free, since a long run needs few: a short one stays further above the bound.

    Returns
    -------
    The variance over the square of the true value, which the paper calls the NSR. It is infinite
    when the strategy's settings cannot determine the quantity.

    Examples
    --------
    >>> from bluesky_symbayes import Absorption
    >>> truth = {"optical_depth": 3.04, "photons": 18}
    >>> round(cramer_rao_bound(Absorption(dark=1), truth, "adaptive", shots=30), 5)
    0.00522
    """
    strategy = get_strategy(strategy)
    check_truth(model, truth)
    truth = complete_truth(model, truth)
    Goal(cost=cost, budget=budget)
    if cost is not None and budget in (None, math.inf):
        raise ValueError("a bound with a cost needs the budget: the cost of the whole run")
    if not 0 < shots < math.inf:
        raise ValueError(f"shots must be above zero, not {shots!r}")
    if not strategy.suits(model):
        raise ValueError(f"strategy {strategy.name!r} sets controls that this model does not have")
    value = float(model.evaluate(model.headline, truth))
    direction = gradient(model, model.headline, truth)
    if not value:
        return math.inf

    price = None if cost is None else cost_function(model, cost)
    designs = Designs.open_to(model, strategy, CANDIDATES, price)
    weights, prior = np.outer(direction, direction)[None], NO_PRIOR * prior_information(model)
    budget = budget or shots * strategy.shot_length(model)
    least = math.inf
    for _ in range(CLOSER_LOOKS + 1):
        problem = Problem(designs.information(truth)[None], weights, prior, budget)
        shares = designs.best(problem)
        variance = float(designs.loss(shares, problem)[0])
        # A variance that moves with the vanishing prior comes from that prior, not from the data.
        if designs.loss(shares, replace(problem, prior=100 * prior))[0] > variance / 2:
            least = min(least, variance)
        designs = designs.around(shares)
    return least / value**2
