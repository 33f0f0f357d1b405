"""The posterior of a model whose parameters drift: a Bayes filter on a full grid.

A drifting parameter keeps its whole range, and the others a window around their mass. When the
grid no longer fits, the history is filtered again on one that does.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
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
DRIFT_VARIATION_FACTOR = 4  # a drifting axis has no end rule, and its steps need a finer grid
WINDOW_CUTOFF = 1e-9  # of a marginal's peak: a window ends here

COARSE = (
    "The posterior has finer structure than its grid can resolve, so the estimate and its error "
    "bar may be wrong. Narrow the ranges, above all that of the parameter which drifts."
)


@dataclass(frozen=True)
class _FilterGrid:
    prior: Prior
    lattice: Lattice
    may_alias: bool  # whether the model has fringes or lines that are finer than the first grid
    laid_at: int = 0
    resolved: bool = True

    @property
    def model(self) -> Model:
        return self.prior.model

    @cached_property
    def steps(self) -> dict[int, Any]:
        """For each drifting axis, the matrix that moves weight along it in one step."""
        names, axes = list(self.model.parameters), self.lattice.axes
        return {k: _walk(self.model, names[k], axes[k]) for k in map(names.index, self.model.drift)}

    def drifted(self, log_density: Array, settings: Values | None) -> Array:
        names, shape = list(self.model.parameters), [axis.size for axis in self.lattice.axes]
        for k, matrix in self.steps.items():
            if settings is None or self.model.drift[names[k]].when(settings):
                top = log_density.max()
                density = np.moveaxis(np.exp(log_density - top).reshape(shape), k, 0)
                moved = (matrix @ density.reshape(shape[k], -1)).reshape(density.shape)
                log_density = np.log(np.moveaxis(moved, 0, k).ravel() + 1e-300) + top
        return log_density

    def filtered(self, log_density: Array, history: History, start: int) -> Array:
        for row in range(start, len(history)):
            outcome, settings = history.row(row)
            log_density = self.drifted(log_density, settings) + log_likelihood(
                self.model, outcome, settings, self.lattice.values
            )
            if not log_density.max() > -np.inf:
                raise impossible()
        return log_density


class FilterPosterior(Posterior):
    def __init__(self, grid: _FilterGrid, log_density: Array, exposures: int) -> None:
        self.model, self._grid, self._log_density = grid.model, grid, log_density
        lattice, self.exposures = grid.lattice, exposures
        self.values, self.points, self.places = lattice.values, lattice.points, lattice.places
        self.weights, variation, *_ = lattice.weigh(log_density)
        self._variation = variation * [
            DRIFT_VARIATION_FACTOR if k in grid.steps else 1 for k in range(len(variation))
        ]
        self.doubts = () if grid.resolved and not grid.may_alias else (COARSE,)

    @classmethod
    def prior(cls, prior: Prior, needed: Array) -> "FilterPosterior":
        """`needed` has the cells along each axis that resolve the model's fringes and lines."""
        model, axes = prior.model, []
        drifting, steady = FIRST_CELLS[len(prior)]
        usual = np.array([drifting if name in model.drift else steady for name in model.parameters])
        may_alias = bool(np.prod(np.maximum(usual, needed) + 3) > MOST_NODES)
        counts = usual if may_alias else np.maximum(usual, needed)
        for (name, s), cells in zip(model.parameters.items(), counts, strict=True):
            axes.append(
                LatticeAxis(0.0, s.span, int(cells), s.wraps, s.wraps or name in model.drift)
            )
        grid = _FilterGrid(prior, Lattice.whole(model, axes), may_alias)
        return cls(grid, grid.lattice.log_prior, 0)._fitted(History(model))

    def after(self, history: History, progress: Progress | None = None) -> "FilterPosterior":
        log_density = self._grid.filtered(self._log_density, history, self.exposures)
        new = FilterPosterior(self._grid, log_density, len(history))
        rested = self._grid.resolved or len(history) > 1.5 * self._grid.laid_at
        return new._fitted(history) if rested and new._misfits(MAX_VARIATION) else new

    @property
    def log_evidence(self) -> float:  # type: ignore[override]
        return self._grid.lattice.log_integral(self._log_density, self._grid.prior)

    def predictive(self, settings: Values | None = None) -> "FilterPosterior":
        drifted = self._grid.drifted(self._log_density, settings)
        return FilterPosterior(self._grid, drifted, self.exposures)

    def marginal(self, axis: int) -> Marginal:
        lattice = self._grid.lattice
        return Marginal.on_axis(lattice.axes[axis], lattice.nodes[:, axis], self.weights)

    def _misfits(self, limit: float) -> bool:
        axes = range(len(self._variation))
        return bool(self._variation.max() > limit) or any(any(self._spills(k)) for k in axes)

    def _profile(self, k: int) -> Array:
        profile = np.bincount(self._grid.lattice.nodes[:, k], self.weights)
        return np.asarray(profile / profile.max())

    def _spills(self, k: int) -> tuple[bool, bool]:
        """Whether there is weight at each end of a window, where the range goes on."""
        axis, symmetry = self._grid.lattice.axes[k], list(self.model.parameters.values())[k]
        if axis.low == 0 and axis.high == symmetry.span:
            return False, False
        first, last = self._profile(k)[[0, -1]] > 1e-4
        return first and axis.low > 0, last and axis.high < symmetry.span

    def _fitted(self, history: History) -> "FilterPosterior":
        posterior = self
        for _ in range(20):
            axes = posterior._better_axes()
            if not posterior._misfits(2 * TARGET_VARIATION) or axes == posterior._grid.lattice.axes:
                break
            grid = replace(
                self._grid,
                lattice=Lattice.whole(self.model, axes),
                laid_at=len(history),
                resolved=True,
            )
            log_density = grid.filtered(grid.lattice.log_prior, history, 0)
            posterior = FilterPosterior(grid, log_density, len(history))
        if not posterior._misfits(MAX_VARIATION) and posterior._grid.resolved:
            return posterior
        grid = replace(
            posterior._grid, laid_at=len(history), resolved=not posterior._misfits(MAX_VARIATION)
        )
        return FilterPosterior(grid, posterior._log_density, len(history))

    def _better_axes(self) -> tuple[LatticeAxis, ...]:
        axes = []
        for k, symmetry in enumerate(self.model.parameters.values()):
            axis = self._grid.lattice.axes[k]
            step = axis.step / np.clip(1.3 * math.sqrt(self._variation[k] / TARGET_VARIATION), 1, 4)
            low, high = axis.low, axis.high
            if not axis.even:
                seen = axis.places(np.flatnonzero(self._profile(k) > WINDOW_CUTOFF))
                before, after = (
                    axis.high - axis.low if s else 1.5 * axis.step for s in self._spills(k)
                )
                low, high = max(seen[0] - before, 0.0), min(seen[-1] + after, symmetry.span)
            cells = max(math.ceil((high - low) / step - 1e-6), FEWEST_CELLS)
            axes.append(replace(axis, low=low, high=high, cells=cells))
        while math.prod(axis.size for axis in axes) > MOST_NODES:
            k = max(range(len(axes)), key=lambda k: axes[k].cells)
            axes[k] = replace(axes[k], cells=int(0.95 * axes[k].cells))
        return tuple(axes)


def _walk(model: Model, name: str, axis: LatticeAxis) -> Any:
    """One step of a random walk that reflects at the ends of the range, or goes round a turn."""
    symmetry, drift, nodes = model.parameters[name], model.drift[name], np.arange(axis.size)
    values = symmetry.at(axis.places(nodes))
    lengths = drift.rate * np.abs(symmetry.derivative(values) * (values if drift.relative else 1))
    lengths = np.minimum(lengths / axis.step, axis.size)
    reach = math.ceil(7 * lengths.max() + 5)
    stride = math.ceil(reach * axis.size / 2e6)  # only where a step is many nodes long
    shifts = np.arange(-(reach // stride), reach // stride + 1)[:, None] * stride
    # The discrete Gaussian has the right variance even for a step shorter than the grid's.
    chances = special.ive(np.abs(shifts), lengths**2)
    ends = (nodes + shifts) % (axis.size if axis.wraps else 2 * axis.size)
    ends = np.minimum(ends, 2 * axis.size - 1 - ends)
    starts = np.broadcast_to(nodes, ends.shape)
    entries = (chances / chances.sum(axis=0)).ravel(), (ends.ravel(), starts.ravel())
    return sparse.csr_array(entries, shape=(axis.size, axis.size))
