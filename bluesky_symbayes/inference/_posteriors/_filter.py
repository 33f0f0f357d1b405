"""The posterior of a model whose parameters drift: a Bayes filter on a full grid.

A drifting parameter keeps its whole range, and the others a window around their mass. When the
grid no longer fits, the history is filtered again on one that does.

An inferred rate of drift is one more axis, with a window like any other. No likelihood depends on
it, so the density has a row for each rate, and the rows share one lattice of the other parameters.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from .._arrays import Array, Values
from .._model import Model
from ._grid import MAX_VARIATION, TARGET_VARIATION
from ._history import History, Progress
from ._lattice import FEWEST_CELLS, Lattice, LatticeAxis
from ._marginal import Marginal
from ._posterior import Posterior, impossible, log_likelihood
from ._prior import Prior

# Cells at first, by the number of unknowns: along an axis that drifts, and along one that does not.
FIRST_CELLS = {1: (256, 0), 2: (80, 32), 3: (48, 14), 4: (32, 10)}
MOST_NODES = 400_000  # about 10 ms an exposure
MOST_ROUNDS = 20  # of laying a grid and filtering the history on it, in one step
# With inferred rates: the cells along each, at first and at least; and the nodes in all rows.
RATE_CELLS, FEWEST_RATE_CELLS, MOST_IN_ALL = 9, 3, 4_000_000
NO_WEIGHT = 1e-16  # a node of the rows with less than this is not shown to the rest of the engine
DRIFT_VARIATION_FACTOR = 4  # a drifting axis has no end rule, and its steps need a finer grid
WINDOW_CUTOFF = 1e-9  # of a marginal's peak: a window ends here
FLOOR = 1e-300  # of the peak: the least density, from which the filter can recover after a jump
LIFT = 2.0**400  # an exact factor that keeps products from being subnormal, which is very slow

COARSE = (
    "The posterior has finer structure than its grid can resolve, so the estimate and its error "
    "bar may be wrong. Narrow the ranges, above all that of the parameter which drifts."
)


@dataclass(frozen=True)
class _FilterGrid:
    prior: Prior
    axes: dict[str, LatticeAxis]  # of every parameter
    lattice: Lattice  # of all but the rates
    may_alias: bool  # whether the model has fringes or lines that are finer than the first grid
    laid_at: int = 0
    resolved: bool = True

    @classmethod
    def lay(
        cls, prior: Prior, axes: dict[str, LatticeAxis], may_alias: bool, laid_at: int = 0
    ) -> "_FilterGrid":
        model = prior.model
        others = {k: s for k, s in model.parameters.items() if k not in model.drift_rates}
        lattice = Lattice.whole(model._copy_with(parameters=others), [axes[k] for k in others])
        return cls(prior, axes, lattice, may_alias, laid_at)

    @property
    def model(self) -> Model:
        return self.prior.model

    @cached_property
    def rows(self) -> dict[str, NDArray]:
        """For each inferred rate, its node in each row."""
        names = self.model.drift_rates
        nodes = np.indices([self.axes[name].size for name in names])
        return {name: numbers.ravel() for name, numbers in zip(names, nodes, strict=True)}

    @cached_property
    def rate_places(self) -> dict[str, Array]:
        return {name: self.axes[name].places(nodes) for name, nodes in self.rows.items()}

    @cached_property
    def rates(self) -> dict[str, Array]:
        return {k: s.at(self.rate_places[k]) for k, s in self.model.drift_rates.items()}

    @property
    def log_prior(self) -> Array:
        terms = (s.log_prior(self.rates[k]) for k, s in self.model.drift_rates.items())
        return np.add.outer(sum(terms, np.zeros(1)), self.lattice.log_prior)

    @cached_property
    def steps(self) -> dict[str, list[Any]]:
        """For each drifting parameter and each row, the matrix that moves weight in one step."""
        steps, count = {}, math.prod(self.axes[name].size for name in self.rows)
        for name, drift in self.model.drift.items():
            rates = self.rates[drift.rate] if isinstance(drift.rate, str) else [drift.rate] * count
            walks = {rate: _walk(self.model, name, self.axes[name], rate) for rate in set(rates)}
            steps[name] = [walks[rate] for rate in rates]
        return steps

    def stepping(self, settings: Values | None) -> tuple[str, ...]:
        """The parameters that take a step before such an exposure; with no settings, all."""
        drift = self.model.drift
        return tuple(name for name in drift if settings is None or drift[name].when(settings))

    def drifted(self, log_density: Array, stepping: tuple[str, ...]) -> Array:
        names, shape = list(self.lattice.values), [axis.size for axis in self.lattice.axes]
        for name in stepping:
            k, top = names.index(name), log_density.max(axis=1, keepdims=True)
            density = _density(log_density, top)
            density *= LIFT
            rows = np.moveaxis(density.reshape(-1, *shape), k + 1, 1)
            for row, matrix in zip(rows, self.steps[name], strict=True):
                row[:] = (matrix @ row.reshape(shape[k], -1)).reshape(row.shape)
            density += FLOOR * LIFT  # in place, as the rows can be large
            density *= 1 / LIFT
            log_density = np.log(density, out=density)
            log_density += top
        return log_density

    def filtered(self, log_density: Array, history: History, start: int) -> Array:
        for row in range(start, len(history)):
            outcome, settings = history.row(row)
            log_density = self.drifted(log_density, self.stepping(settings)) + log_likelihood(
                self.model, outcome, settings, self.lattice.values
            )
            if not log_density.max() > -np.inf:
                raise impossible()
        return log_density


class FilterPosterior(Posterior):
    def __init__(self, grid: _FilterGrid, log_density: Array, exposures: int) -> None:
        self.model, self._grid, self._log_density = grid.model, grid, log_density
        lattice, self.exposures = grid.lattice, exposures
        self.doubts = () if grid.resolved and not grid.may_alias else (COARSE,)
        self._summed, self._row_weights = log_density[0], np.ones(1)  # over the rows; and of each
        if grid.rows:
            density = _density(log_density, top := log_density.max())
            self._summed = np.log(density.sum(axis=0)) + top
            self._show(np.multiply(density, lattice.volumes, out=density))
        self._lattice_weights, variation, *_ = lattice.weigh(self._summed)
        if not grid.rows:
            self.values, self.points, self.places = lattice.values, lattice.points, lattice.places
            self.weights = self._lattice_weights
        self._variation = {
            name: each * (DRIFT_VARIATION_FACTOR if name in self.model.drift else 1)
            for name, each in zip(lattice.values, variation, strict=True)
        }
        for name, nodes in grid.rows.items():
            offsets = nodes - self._row_weights @ nodes
            self._variation[name] = 1 / (self._row_weights @ offsets**2 + 1e-9)

    def _show(self, weights: Array) -> None:
        """Make nodes of the places in the rows that have weight, which are seldom many."""
        grid, lattice, totals = self._grid, self._grid.lattice, weights.sum(axis=1)
        self._row_weights = totals / totals.sum()
        kept = np.flatnonzero(weights > NO_WEIGHT * totals.sum())
        rows, self._columns = np.divmod(kept, len(lattice))
        self.weights = weights.take(kept) / totals.sum()
        self.points, self.places = np.empty((2, len(grid.axes), len(kept)))
        places = dict(zip(lattice.values, lattice.places, strict=True)) | grid.rate_places
        values = lattice.values | grid.rates
        for k, name in enumerate(grid.axes):
            which = rows if name in grid.rows else self._columns
            self.points[k], self.places[k] = values[name][which], places[name][which]
        self.points.flags.writeable = False
        self.values = dict(zip(grid.axes, self.points, strict=True))

    @classmethod
    def prior(cls, prior: Prior, needed: dict[str, float]) -> "FilterPosterior":
        """`needed` has the cells that resolve fringes and lines, along each axis but a rate's."""
        model, axes = prior.model, {}
        drifting, steady = FIRST_CELLS[min(len(needed), max(FIRST_CELLS))]
        usual = {name: drifting if name in model.drift else steady for name in needed}
        enough = {name: max(usual[name], needed[name]) for name in needed}
        may_alias = bool(math.prod(cells + 3 for cells in enough.values()) > MOST_NODES)
        for name, s in model.parameters.items():
            cells = (usual if may_alias else enough).get(name, RATE_CELLS)
            even = s.wraps or name in model.drift or name in model.drift_rates
            axes[name] = LatticeAxis(0.0, s.span, int(cells), s.wraps, even)
        grid = _FilterGrid.lay(prior, _affordable(model, axes), may_alias)
        return cls(grid, grid.log_prior, 0)._fitted(History(model))

    def after(self, history: History, progress: Progress | None = None) -> "FilterPosterior":
        log_density = self._grid.filtered(self._log_density, history, self.exposures)
        new = FilterPosterior(self._grid, log_density, len(history))
        rested = self._grid.resolved or len(history) > 1.5 * self._grid.laid_at
        return new._fitted(history) if rested and new._misfits(MAX_VARIATION) else new

    @property
    def log_evidence(self) -> float:  # type: ignore[override]
        grid = self._grid
        cell = sum(math.log(grid.axes[name].step) for name in grid.rows)
        return grid.lattice.log_integral(self._summed, grid.prior) + cell

    def predictive(self, settings: Values | None = None) -> "FilterPosterior":
        drifted = self._grid.drifted(self._log_density, self._grid.stepping(settings))
        return FilterPosterior(self._grid, drifted, self.exposures)

    def sparse_weights(self) -> Array:
        """Unless a rate is wanted, one node can stand for all that differ only in their rates."""
        model = self.model
        wanted = (model.formulas[k].names if k in model.derived else [k] for k in model.targets)
        if not self._grid.rows or any(self._grid.rows.keys() & names for names in wanted):
            return self.weights
        one = np.empty(len(self._grid.lattice), int)
        one[self._columns] = np.arange(len(self.weights))
        return np.asarray(np.bincount(one[self._columns], self.weights, len(self.weights)), float)

    def marginal(self, axis: int) -> Marginal:
        name = list(self._grid.axes)[axis]
        return Marginal.on_axis(self._grid.axes[name], *self._along(name))

    def _along(self, name: str) -> tuple[NDArray, Array]:
        """Numbers of nodes along one axis, each with a weight."""
        if name in self._grid.rows:
            return self._grid.rows[name], self._row_weights
        lattice = self._grid.lattice
        return lattice.nodes[:, list(lattice.values).index(name)], self._lattice_weights

    def _misfits(self, limit: float) -> bool:
        too_coarse = bool(np.max(list(self._variation.values())) > limit)
        return too_coarse or any(any(self._spills(name)) for name in self._grid.axes)

    def _profile(self, name: str) -> Array:
        profile = np.bincount(*self._along(name))
        return np.asarray(profile / profile.max())

    def _spills(self, name: str) -> tuple[bool, bool]:
        """Whether there is weight at each end of a window, where the range goes on."""
        axis, symmetry = self._grid.axes[name], self.model.parameters[name]
        if axis.low == 0 and axis.high == symmetry.span:
            return False, False
        first, last = self._profile(name)[[0, -1]] > 1e-4
        return first and axis.low > 0, last and axis.high < symmetry.span

    def _fitted(self, history: History) -> "FilterPosterior":
        posterior, laid = self, 0
        for _ in range(MOST_ROUNDS):
            axes = posterior._better_axes()
            if not posterior._misfits(2 * TARGET_VARIATION) or axes == posterior._grid.axes:
                break
            grid = _FilterGrid.lay(self._grid.prior, axes, self._grid.may_alias, len(history))
            log_density = grid.filtered(grid.log_prior, history, 0)
            posterior = FilterPosterior(grid, log_density, len(history))
            if (laid := laid + log_density.size) > MOST_ROUNDS * MOST_NODES:
                break  # rows of rates must not make the slowest step slower
        if not posterior._misfits(MAX_VARIATION) and posterior._grid.resolved:
            return posterior
        grid = replace(
            posterior._grid, laid_at=len(history), resolved=not posterior._misfits(MAX_VARIATION)
        )
        return FilterPosterior(grid, posterior._log_density, len(history))

    def _better_axes(self) -> dict[str, LatticeAxis]:
        axes, model = {}, self.model
        for name, symmetry in model.parameters.items():
            axis, variation = self._grid.axes[name], self._variation[name]
            step = axis.step / np.clip(1.3 * math.sqrt(variation / TARGET_VARIATION), 1, 4)
            low, high = axis.low, axis.high
            if not (axis.wraps or name in model.drift):
                seen = axis.places(np.flatnonzero(self._profile(name) > WINDOW_CUTOFF))
                before, after = (
                    axis.high - axis.low if s else 1.5 * axis.step for s in self._spills(name)
                )
                low, high = max(seen[0] - before, 0.0), min(seen[-1] + after, symmetry.span)
            fewest = FEWEST_RATE_CELLS if name in model.drift_rates else FEWEST_CELLS
            cells = max(math.ceil((high - low) / step - 1e-6), fewest)
            axes[name] = replace(axis, low=low, high=high, cells=cells)
        others = [name for name in axes if name not in model.drift_rates]
        while math.prod(axes[name].size for name in others) > MOST_NODES:
            _coarsen(axes, others)
        return _affordable(model, axes)


def _density(log_density: Array, top: Any) -> Array:
    """As a fraction of the `top`, and never subnormal. A row that a prior rules out has no top."""
    density = log_density - np.where(top > -np.inf, top, 0)
    return np.exp(np.maximum(density, -705, out=density), out=density)


def _affordable(model: Model, axes: dict[str, LatticeAxis]) -> dict[str, LatticeAxis]:
    """The rates give way first, since the estimate of the others hardly depends on their cells."""
    while math.prod(axis.size for axis in axes.values()) > MOST_IN_ALL:
        rates = [name for name in model.drift_rates if axes[name].cells > FEWEST_RATE_CELLS]
        _coarsen(axes, rates or list(axes))
    return axes


def _coarsen(axes: dict[str, LatticeAxis], names: list[str]) -> None:
    name = max(names, key=lambda name: axes[name].cells)
    axes[name] = replace(axes[name], cells=int(0.95 * axes[name].cells))


def _walk(model: Model, name: str, axis: LatticeAxis, rate: float) -> Any:
    """One step of a random walk that reflects at the ends of the range, or goes round a turn."""
    symmetry, drift, nodes = model.parameters[name], model.drift[name], np.arange(axis.size)
    lengths = drift.length(symmetry, symmetry.at(axis.places(nodes)), rate)
    lengths = np.minimum(lengths / axis.step, axis.size)
    reach = math.ceil(7 * lengths.max() + 5)
    stride = math.ceil(reach * axis.size / 2e6)  # only where a step is many nodes long
    shifts = np.arange(-(reach // stride), reach // stride + 1)[:, None] * stride
    # The discrete Gaussian has the right variance even for a step shorter than the grid's.
    variances, which = np.unique(lengths**2, return_inverse=True)  # often all are the same
    chances = special.ive(np.abs(shifts), variances).take(which, axis=1)
    ends = (nodes + shifts) % (axis.size if axis.wraps else 2 * axis.size)
    ends = np.minimum(ends, 2 * axis.size - 1 - ends)
    starts = np.broadcast_to(nodes, ends.shape)
    entries = (chances / chances.sum(axis=0)).ravel(), (ends.ravel(), starts.ravel())
    return sparse.csr_array(entries, shape=(axis.size, axis.size))
