"""The posterior of up to three unknowns, on a lattice that follows its mass.

An exposure adds to the log density at the nodes. When the nodes no longer resolve it, or it nears
their boundary, they are laid again from the whole history, starting from the whole range. So a
region that was cut comes back when later data favour it. Where no lattice of a fair size resolves
the posterior, or a search finds a mode that the nodes have missed, a sample takes over.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Values
from .._gain import centre, draw_evenly
from ._history import History, Progress
from ._lattice import Lattice, LatticeAxis, cover
from ._likelihood import Likelihood
from ._marginal import Marginal
from ._modes import ModeSearch
from ._posterior import CUSUM_LIMIT, Posterior, cusum, latest_log_likelihood
from ._prior import Prior
from ._sample import SamplePosterior

# Nodes are laid down to this many e-folds below the peak: a chance of 5e-12.
LOG_DENSITY_CUTOFF = 26.0
# The variation of the log density, (step/σ)² for a Gaussian, that nodes are laid to, and that at
# which they are laid again. The trapezoid rule's error is about 2·exp(−2π²/variation): 1e-4 at 2.
TARGET_VARIATION, MAX_VARIATION = 0.7, 2.0
SPARSE_VARIATION = 1.2  # that of the nodes on which a setting is chosen
# Widest node spacing, in standard deviations of the sharpest single likelihood. The trapezoid
# rule's error on a Gaussian is 2e-5 there.
MAX_SPACING_IN_SIGMAS = 1.3
MAX_BOUNDARY_WEIGHT = 1e-7  # on the outermost nodes; with more, the lattice cuts off real mass
# By the number of unknowns: cells along each axis at first, and the nodes that may go to resolving
# the next exposure. Both keep an update near 0.1 ms.
USUAL_CELLS = {1: 128, 2: 37, 3: 15}
SPARE_NODES = {1: 4000, 2: 6000, 3: 12_000}
WORTH_PRUNING = 3000  # nodes: with fewer, dropping the empty ones costs more than it saves
MOST_NODES = 120_000  # laying more takes over 0.3 s
DENSE_NODES = 40_000  # on which the quantiles of a derived quantity are good to 1%
LOOK_AGAIN = 24  # exposures, after each so many of which a run that has learnt nothing is searched
MOST_WORK = 30_000_000  # likelihoods, nodes times exposures, past which a sample is the faster


@dataclass(frozen=True)
class _LatticeState:
    """A lattice, and what is needed to tell when to lay it again."""

    prior: Prior
    lattice: Lattice
    first: Lattice  # over the whole range
    sharpest: Array  # the narrowest likelihood that one exposure can have, in each f
    laid_at: int = 0  # exposures
    searched_at: int = 0  # exposures, when the modes were last sought
    occupied: int = 0  # nodes that had weight when it was laid
    resolved: bool = True
    too_coarse_to_choose: bool = False
    cusum_limit: float = CUSUM_LIMIT

    @property
    def may_step_over_a_peak(self) -> bool:
        """Whether the first nodes are further apart than one exposure's likelihood is wide."""
        return bool(_spacing_in_sigmas(self.first, self.sharpest).max() > MAX_SPACING_IN_SIGMAS)

    @cached_property
    def longest_strides(self) -> list[float]:
        """Over the nodes of each axis, that still resolve one exposure's likelihood."""
        pairs = zip(self.lattice.axes, self.sharpest, strict=True)
        return [1 if a.wraps else min(float(width) / a.step, a.cells / 12) for a, width in pairs]


class GridPosterior(Posterior):
    def __init__(
        self, state: _LatticeState, log_density: Array, history: History, cusum: float = 0.0
    ) -> None:
        self.model, self._state, self._log_density = state.prior.model, state, log_density
        self._history, self.exposures, self._cusum = history, len(history), cusum
        lattice = state.lattice
        self.values, self.points, self.places = lattice.values, lattice.points, lattice.places
        self.weights, variation, self._boundary, self._peak = lattice.weigh(log_density)
        self._variation: list[float] = variation.tolist()

    @classmethod
    def prior(cls, prior: Prior, needed: Array, sharpest: Array) -> Posterior:
        """`needed` has the cells along each axis that resolve the model's fringes and lines."""
        model, count = prior.model, len(prior)
        cells = np.clip(prior.spans[:, 0] / sharpest, USUAL_CELLS[count], 1e9)
        while cells.prod() > SPARE_NODES[count]:
            cells[np.argmax(cells)] *= 0.95
        axes = [
            LatticeAxis(0.0, s.span, math.ceil(n), s.wraps, even=s.wraps)
            for s, n in zip(model.parameters.values(), np.maximum(cells, needed), strict=True)
        ]
        first = Lattice.whole(model, axes)
        return _lay(_LatticeState(prior, first, first, sharpest), History(model))

    @property
    def log_evidence(self) -> float:  # type: ignore[override]
        return self._state.lattice.log_integral(self._log_density, self._state.prior)

    def after(self, history: History, progress: Progress | None = None) -> Posterior:
        state = replace(self._state, cusum_limit=CUSUM_LIMIT)
        return _lay(state, history, search=True, at_once=True, progress=progress)

    def after_one(self, history: History, outcome: Any, settings: Values) -> Posterior:
        state, peak = self._state, self._peak
        log_density = self._log_density + latest_log_likelihood(self, history, outcome, settings)
        before = self._log_density.item(peak)
        fit = before - state.lattice.log_prior.item(peak)
        misfit = cusum(self._cusum, fit, history, log_density.item(peak) - before)
        if misfit > state.cusum_limit:
            # Otherwise a model that has stopped fitting would have its nodes laid every time.
            return _lay(replace(state, cusum_limit=2 * state.cusum_limit), history, search=True)
        new = GridPosterior(state, log_density, history, misfit)
        has_cut = state.lattice is not state.first
        if new._is_stale(has_cut):
            search = state.may_step_over_a_peak and len(history) > 3 * state.searched_at + 6
            state = replace(state, cusum_limit=CUSUM_LIMIT)
            return _lay(state, history, None if has_cut else log_density, search)
        if (
            new.exposures % LOOK_AGAIN == 0
            and new.exposures > 1.3 * state.searched_at
            and new._has_learnt_nothing()
        ):
            return _lay(state, history, search=True)
        return new._pruned() if len(log_density) > WORTH_PRUNING else new

    def missed_mode(self, history: History, progress: Progress | None = None) -> Array | None:
        prior, lattice = self._state.prior, self._state.lattice
        likelihood = history.log_likelihood(0, self.exposures, progress)
        positions, evidence = self.places / prior.spans, self.log_evidence
        search = ModeSearch(prior, likelihood, np.random.default_rng(self.exposures))
        known = positions[:, draw_evenly(self.weights, 32)]
        candidates = min(max(MOST_WORK // likelihood.work, 128), 2048)
        modes = search.run(
            known, candidates, 1 + candidates // 128, rounds=2 if self._has_learnt_nothing() else 1
        )
        steps = np.array([[axis.step] for axis in lattice.axes]) / prior.spans
        offsets = prior.offsets(positions, positions[:, [self._peak]])
        spreads = np.sqrt(offsets**2 @ self.weights)[:, None] + 0.1 * steps
        for position, height, log_mass in zip(modes.positions.T, *modes[1:3], strict=True):
            offsets = prior.offsets(positions, position[:, None])
            leverage = 1 + np.max((offsets[:, [self._peak]] / spreads) ** 2)
            if log_mass + math.log(leverage) < evidence + math.log(0.02):
                continue  # it would change no error bar by 1%
            beside = self._log_density[(np.abs(offsets) < 2 * steps).all(axis=0)] - prior.log_norm
            if beside.max(initial=-np.inf) < height - 2:
                return position
        return None

    def _has_learnt_nothing(self) -> bool:
        """Whether a target is nearly as spread as its prior, as when a line has been missed."""
        prior, names = self._state.prior, list(self.model.parameters)
        axes = [names.index(name) for name in self.model.targets if name in names]
        variances = [centre(self.weights, self.places[k], 0.0)[1] for k in axes]
        return bool(np.any(variances > 0.8 * prior.variances[axes] * prior.spans[axes, 0] ** 2))

    def _pruned(self) -> "GridPosterior":
        """Without the nodes that have no weight, once those are most of them."""
        if 2.5 * np.count_nonzero(self.weights) > len(self.weights):
            return self
        kept = np.flatnonzero(self.weights)
        state = replace(self._state, lattice=self._state.lattice.part(kept))
        return GridPosterior(state, self._log_density[kept], self._history, self._cusum)

    def _is_stale(self, has_cut: bool) -> bool:
        state = self._state
        if self._peak < 0 or self._boundary > MAX_BOUNDARY_WEIGHT:
            return True
        if not state.resolved or max(self._variation) > MAX_VARIATION:
            return True
        if state.too_coarse_to_choose and 4 * np.count_nonzero(self.weights) < state.occupied:
            return True
        return has_cut and self.exposures > 3 * state.laid_at + 100

    def sparse_weights(self) -> Array:
        strides = []
        for most, variation in zip(self._state.longest_strides, self._variation, strict=True):
            stride = (SPARSE_VARIATION / (variation + 1e-9)) ** 0.5
            strides.append(int(stride if stride < most else most) or 1)
        if max(strides) == 1:
            return self.weights
        return self.weights * self._state.lattice.every(tuple(strides))

    def marginal(self, axis: int) -> Marginal:
        lattice = self._state.lattice
        return Marginal.on_axis(lattice.axes[axis], lattice.nodes[:, axis], self.weights)

    def dense(self) -> "GridPosterior":
        lattice, chosen = self._state.lattice, self.weights > 1e-9
        likelihood = self._history.log_likelihood(0, self.exposures)
        size = min(DENSE_NODES, MOST_WORK / (likelihood.work + 1))
        factor = max((size / np.count_nonzero(chosen)) ** (1 / len(lattice.axes)), 1)
        axes = [replace(axis, cells=int(axis.cells * factor)) for axis in lattice.axes]
        nodes = cover(lattice.boxes(chosen, axes), axes, MOST_NODES)
        if nodes is None or factor == 1:
            return self
        finer = Lattice(self.model, axes, nodes)
        with np.errstate(all="ignore"):
            log_density = likelihood(finer.points)
        state = replace(self._state, lattice=finer)
        return GridPosterior(state, log_density + finer.log_prior, self._history)


def _lay(
    old: _LatticeState,
    history: History,
    on_first: Array | None = None,
    search: bool = False,
    at_once: bool = False,
    progress: Progress | None = None,
) -> Posterior:
    """From the whole range, refine where there may be mass, and grow where it meets the boundary.

    `on_first` is the log density on the first lattice, if that is at hand. With `search`, the
    result is held against a search for modes.
    """
    model = old.prior.model
    likelihood = history.log_likelihood(0, len(history), progress)
    most_nodes = min(max(MOST_WORK // (likelihood.work + 1), MOST_NODES // 5), MOST_NODES)
    lattice, log_density = _refine(old, likelihood, most_nodes, on_first)
    weights, variation, boundary, peak = lattice.weigh(log_density)
    state = replace(
        old,
        lattice=lattice,
        laid_at=len(history),
        searched_at=len(history) if search else old.searched_at,
        occupied=int(np.count_nonzero(weights)),
        resolved=bool(variation.max() <= MAX_VARIATION and boundary <= MAX_BOUNDARY_WEIGHT),
        too_coarse_to_choose=bool(
            _spacing_in_sigmas(lattice, old.sharpest).max() > MAX_SPACING_IN_SIGMAS
        ),
    )
    # A lattice that is coarse but converged is laid again at each exposure, too slowly in 3-D.
    missed, may_be_coarse = None, at_once or len(old.prior) < 3
    if peak >= 0 and (state.resolved or (may_be_coarse and lattice.converged(weights, model))):
        posterior = GridPosterior(state, log_density, history)
        if not search or (missed := posterior.missed_mode(history, progress)) is None:
            return posterior
    return SamplePosterior.of_history(old.prior, history, at_once, progress, missed)


def _refine(
    state: _LatticeState, likelihood: Likelihood, most_nodes: int, log_density: Array | None
) -> tuple[Lattice, Array]:
    model, lattice = state.prior.model, state.first
    most_cells = [symmetry.span / symmetry.finest_step for symmetry in model.parameters.values()]
    stride, effort = 1.5, 0
    while True:
        if log_density is None:
            log_density = lattice.log_prior + likelihood(lattice.points)
        _, variation, boundary, peak = lattice.weigh(log_density)
        floor = log_density[peak] - LOG_DENSITY_CUTOFF
        chosen = lattice.upper_bounds(log_density) >= floor
        # With no peak, the mass lies between the nodes, if anywhere.
        factors = _factors(
            lattice, variation if peak >= 0 else np.inf, chosen, state.sharpest, most_nodes
        )
        axes = tuple(
            replace(axis, cells=max(int(min(axis.cells * factor, most)), axis.cells))
            for axis, factor, most in zip(lattice.axes, factors, most_cells, strict=True)
        )
        boxes = lattice.boxes(chosen, axes)
        heavy = lattice.on_boundary & (log_density > floor)
        if boundary > MAX_BOUNDARY_WEIGHT / 100 and heavy.any():
            if axes == lattice.axes:  # ever longer strides, to follow a ridge to its end
                stride = min(1.5 * stride, 24 / len(axes) ** 1.5)
            reach = stride if axes == lattice.axes else 1.0
            boxes = np.concatenate([boxes, lattice.boxes(heavy, axes, reach)], axis=1)
        elif axes == lattice.axes:
            break
        nodes = cover(boxes, axes, most_nodes)
        effort += len(lattice) + 2000
        if nodes is None or effort > 3 * most_nodes:
            break
        lattice, log_density = Lattice(model, axes, nodes), None
    return lattice, log_density


def _factors(
    lattice: Lattice, variation: Any, chosen: NDArray, sharpest: Array, most_nodes: int
) -> Array:
    """How many times finer each axis should be: for the posterior, and then for the gain."""
    factors = np.where(
        variation > TARGET_VARIATION, 1.15 * np.sqrt(variation / TARGET_VARIATION), 1.0
    ).clip(1, 4)
    spacing, kept = _spacing_in_sigmas(lattice, sharpest), np.count_nonzero(chosen)
    spare = SPARE_NODES[len(spacing)] / kept
    if spacing.max() > MAX_SPACING_IN_SIGMAS and spare > 3:
        factors = np.maximum(factors, spacing ** min(math.log(spare, spacing.prod()), 1))
    factors = np.broadcast_to(factors, len(spacing))
    room = most_nodes / 2 / kept
    if factors.prod() > room:
        factors = factors ** math.log(room, factors.prod()) if room > 1.5 else factors**0
    return factors


def _spacing_in_sigmas(lattice: Lattice, sharpest: Array) -> Array:
    """By how much each step exceeds the narrowest likelihood. The gain is exact where it is 1."""
    return (np.array([axis.step for axis in lattice.axes]) / sharpest).clip(1, 4)
