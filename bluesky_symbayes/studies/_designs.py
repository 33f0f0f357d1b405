"""Optimal design by Fisher information: what share of the exposures each setting should get.

These are the approximate designs of Kiefer, Annals of Statistics 2, 849 (1974). Matrices are in
the parameters' symmetry coordinates f, where the loss is a weighted sum of variances.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ..campaign import Strategy
from ..inference import Choice, Model, Range, Symmetry

# A design is done when a step gains less than this fraction of its log loss: the loss is then
# within about 1e-4 of its least, and no study resolves that.
TOLERANCE = 1e-8
MOST_STEPS = 300  # of L-BFGS-B; it seldom takes over 100
USED = 1e-3  # the least share, as a fraction of the greatest, around which to look more closely
MOST_USED = 12  # such settings in a slot; an optimal design seldom needs more than its unknowns
ZOOM = 3  # how many times finer each closer look is
MOST_ZOOMED = 4  # ranges; each one makes a closer look seven times as large

Price = Callable[[Mapping[str, Any]], NDArray]


@dataclass(frozen=True)
class Slot:
    """The candidate settings of one exposure of a shot.

    `places` has a row for each setting and a column for each `free` control, as a fraction of the
    way through the control. `steps` is their spacing, and is zero for a `Choice`.
    """

    pinned: Mapping[str, Any]
    free: Mapping[str, Range | Choice]
    places: NDArray
    steps: NDArray

    @classmethod
    def grid(cls, model: Model, pinned: Mapping[str, Any], points: int) -> Self:
        """`points` settings along one range. Several ranges share five times as many."""
        free = {name: control for name, control in model.settable.items() if name not in pinned}
        ranges = sum(isinstance(control, Range) for control in free.values())
        each = points if ranges < 2 else max(round((5 * points) ** (1 / ranges)), 3)
        axes = [
            (np.arange(len(control.values)) + 0.5) / len(control.values)
            if isinstance(control, Choice)
            else np.linspace(0, 1, each)
            for control in free.values()
        ]
        steps = [isinstance(control, Range) / (each - 1) for control in free.values()]
        return cls(pinned, free, np.array(list(product(*axes))), np.array(steps))

    def around(self, shares: NDArray) -> Self:
        """These settings, and finer ones near those that a design uses."""
        if not 0 < np.count_nonzero(self.steps) <= MOST_ZOOMED:
            return self
        order = np.argsort(-shares)[:MOST_USED]
        used = self.places[order[shares[order] > USED * shares.max()]]
        offsets = np.arange(-ZOOM, ZOOM + 1) / ZOOM
        moves = np.array(list(product(*(np.unique(step * offsets) for step in self.steps))))
        places = (used[:, None] + moves).reshape(-1, len(self.free)).clip(0, 1)
        distinct = np.unique(np.vstack([self.places, places]).round(12), axis=0)
        return type(self)(self.pinned, self.free, distinct, self.steps / ZOOM)

    def column(self, name: str) -> NDArray:
        if name in self.pinned:
            return np.full(len(self.places), self.pinned[name])
        return self.free[name].at(self.places[:, list(self.free).index(name)])


@dataclass(frozen=True)
class Problem:
    """What a design is judged by. The first axis of each array runs over hypotheses of the truth.

    `information` is one exposure's Fisher matrix at each setting, and `prior` the prior's. The
    loss is the trace of `weights` times the covariance, once exposures have used up the `budget`.
    """

    information: NDArray
    weights: NDArray
    prior: NDArray
    budget: float

    @cached_property
    def by_setting(self) -> NDArray:
        """The information with a row for each setting, so that sums are matrix products."""
        return self.information.swapaxes(0, 1).reshape(self.information.shape[1], -1)

    def only(self, hypothesis: int) -> "Problem":
        one = slice(hypothesis, hypothesis + 1)
        return Problem(self.information[one], self.weights[one], self.prior, self.budget)


class Designs:
    """The settings open to a strategy, and the designs that can be made of them.

    A design is an array of shares, one for each setting. Each slot has an equal part of the whole.
    With no `price`, an exposure costs 1.
    """

    def __init__(self, model: Model, slots: Sequence[Slot], price: Price | None = None) -> None:
        self.model, self.slots, self._price = model, slots, price
        self._sizes = [len(slot.places) for slot in slots]
        self._starts = np.cumsum([0, *self._sizes[:-1]])
        self.columns = {
            name: np.concatenate([slot.column(name) for slot in slots]) for name in model.settable
        }
        self.prices = np.broadcast_to(price(self._with_typical()) if price else 1.0, len(self))

    @classmethod
    def open_to(cls, model: Model, strategy: Strategy, points: int, price: Price | None) -> Self:
        slots = [Slot.grid(model, pinned, points) for pinned in strategy.pinned(model)]
        return cls(model, slots, price)

    def __len__(self) -> int:
        return sum(self._sizes)

    def around(self, shares: NDArray) -> Self:
        """These settings, and finer ones near those that a design uses."""
        slots = map(Slot.around, self.slots, self.by_slot(shares))
        return type(self)(self.model, list(slots), self._price)

    def by_slot(self, array: NDArray) -> list[NDArray]:
        return np.split(array, self._starts[1:])

    def setting(self, index: int) -> dict[str, Any]:
        return {name: column[index].item() for name, column in self.columns.items()}

    def information(self, truth: Mapping[str, float]) -> NDArray:
        """One exposure's Fisher matrix at each setting."""
        slopes = _slopes(self.model, truth)
        matrices = self.model.fisher_information(dict(truth), **self.columns)
        shape = (len(self), len(slopes), len(slopes))
        return np.broadcast_to(matrices / np.outer(slopes, slopes), shape)

    def even(self) -> NDArray:
        return 1 / self._totals(np.ones(len(self)))

    def loss(self, shares: NDArray, problem: Problem) -> NDArray:
        """The local loss of a design under each hypothesis."""
        return np.einsum("hij,hji->h", problem.weights, self._covariance(shares, problem))

    def best(self, problem: Problem) -> NDArray:
        """The design of least mean loss over the hypotheses.

        The search is over the roots of the shares, so that none can be negative.
        """

        def log_loss_and_gradient(roots: NDArray) -> tuple[float, NDArray]:
            totals = self._totals(roots**2)
            shares = roots**2 / totals
            covariance = self._covariance(shares, problem)
            weighted = covariance @ problem.weights
            loss = np.einsum("hii->", weighted)
            # What one more exposure at each setting would take off the loss, less what the
            # exposures that it displaces from the budget would.
            worth = problem.by_setting @ (weighted @ covariance).ravel()
            price = shares @ self.prices
            worth = (worth - self.prices * (shares @ worth) / price) * problem.budget / price
            return np.log(loss), 2 * roots / totals * (self._totals(shares * worth) - worth) / loss

        roots = optimize.minimize(
            log_loss_and_gradient,
            np.sqrt(self.even()),
            jac=True,
            method="L-BFGS-B",
            options={"ftol": TOLERANCE, "gtol": 0, "maxiter": MOST_STEPS},
        ).x
        return np.asarray(roots**2 / self._totals(roots**2))

    def _covariance(self, shares: NDArray, problem: Problem) -> NDArray:
        exposures = shares * problem.budget / (shares @ self.prices)
        information = (exposures @ problem.by_setting).reshape(problem.weights.shape)
        return np.linalg.inv(information + problem.prior)

    def _totals(self, values: NDArray) -> NDArray:
        """For each setting, the sum over its slot, times the number of slots."""
        return np.repeat(np.add.reduceat(values, self._starts) * len(self.slots), self._sizes)

    def _with_typical(self) -> dict[str, NDArray]:
        middle = np.full(len(self), 0.5)
        return {name: each.at(middle) for name, each in self.model.controls.items()} | self.columns


def prior_information(model: Model) -> NDArray:
    """The inverse of the prior's covariance."""
    return np.diag([1 / _prior_variance(parameter) for parameter in model.parameters.values()])


def gradient(model: Model, name: str, truth: Mapping[str, float]) -> NDArray:
    """The change of a quantity, in its own unit, with the f of each parameter."""

    def slope(parameter: str, step: float) -> float:
        above, below = (
            model.evaluate(name, {**truth, parameter: truth[parameter] + change})
            for change in (step, -step)
        )
        return float((above - below) / (2 * step))

    slopes = _slopes(model, truth)
    steps = 1e-6 * np.array([each.span for each in model.parameters.values()]) / abs(slopes)
    return np.array(list(map(slope, model.parameters, steps))) / slopes


def target_weights(model: Model, truth: Mapping[str, float]) -> NDArray:
    """The matrix whose trace with the covariance is the loss, as `Estimator.loss` has it."""
    total = np.zeros((len(model.parameters),) * 2)
    for name, weight in model.targets.items():
        if source := model.source_of(name):
            direction = np.array([parameter == source for parameter in model.parameters], float)
        else:
            direction = gradient(model, name, truth)
        total += weight * np.outer(direction, direction)
    return total


def _slopes(model: Model, truth: Mapping[str, float]) -> NDArray:
    """df/dθ of each parameter."""
    return np.array([float(each.derivative(truth[n])) for n, each in model.parameters.items()])


def _prior_variance(parameter: Symmetry) -> float:
    values, weights = parameter.quadrature(64)
    return float(np.cov(parameter.f(values), aweights=weights, ddof=0))
