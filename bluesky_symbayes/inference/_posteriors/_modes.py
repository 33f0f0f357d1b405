"""Find the modes of a posterior, however narrow, by climbing from many starts at once.

Nodes can step over a narrow peak, and a sample can lose one. This search depends on neither, so
it can tell when they have. It climbs by the Levenberg–Marquardt method with the Fisher matrix as
the curvature. SciPy's optimisers take one start at a time, which is a hundred times slower here.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array
from ._bad_shots import MixedLikelihood
from ._likelihood import Likelihood
from ._mixture import Mixture
from ._prior import EDGE, Prior

STRATA = 32  # slices of each range: the best candidate in each may become a start
MOST_STEPS = 40  # a climb that takes more is following a ridge, which is the sample's job
SETTLED = 0.05  # e-folds: a climb ends when a step gains less
# Each step tries these dampings, relative to the curvature, each with its step length.
DAMPINGS = np.array([0, 0, 0, 1e-5, 1e-2, 1])
LENGTHS = np.array([1, 0.25, 3, 1, 1, 1])
FAINTEST = 25.0  # e-folds of mass below the greatest mode, past which a mode is dropped
MOST_MODES = 48
# An exposure that fits this many e-folds worse than the median, past the log of their number, may
# have met a line that is too narrow for the usual candidates. For 25 exposures that is 4σ.
WILD = 5.0
LOST = 0.2  # of the exposures: climbs that end with more taken as bad may never have met the data

SWEPT = 2**20  # positions, which take about 50 ms and meet a line 1e-6 as wide as its range
SWEEP_BLOCK = 2**13  # of them, which share the values of the other parameters


class Modes(NamedTuple):
    """Each mode's position, log density and Laplace approximation, from the most massive down."""

    positions: Array
    heights: Array
    log_masses: Array
    roots: Array

    def mixture(self) -> Mixture:
        # Nearly even shares: the masses are rough, and a faint mode may hold the error bar.
        shares = special.softmax(self.log_masses / 6)
        return Mixture(shares, self.positions.T.copy(), 1.2 * self.roots)


class ModeSearch:
    """Over the posterior of `prior` and `likelihood`, in the unit cube."""

    def __init__(self, prior: Prior, likelihood: Likelihood, rng: np.random.Generator) -> None:
        self._prior, self._likelihood, self._rng = prior, likelihood, rng

    def run(self, known: Array, candidates: int, starts: int, rounds: int = 1) -> Modes:
        """Climb from the best of some candidates, made from the prior and from `known` positions.

        Another round is made, up to `rounds`, while the last one found a mode that matters.
        A search of several rounds, or one that leaves a wild outcome, ends with a fine sweep.
        """
        modes = self._round(
            None, _propose(self._likelihood, self._prior, known, candidates, self._rng), starts
        )
        for _ in range(rounds - 1):
            known = modes.positions[
                :, self._rng.choice(len(modes.heights), 64, p=modes.mixture().shares)
            ]
            pool = _propose(self._likelihood, self._prior, known, candidates, self._rng)
            before, modes = modes, self._round(modes, pool, starts)
            if _log_mass(modes) < _log_mass(before) + 0.01:
                break
        best = self._prior.points(modes.positions[:, :1])[:, 0]
        worst, shortfall = self._likelihood.worst_fitted(best, 3)
        if rounds > 1 or shortfall > WILD + math.log(self._likelihood.repeats.sum()):
            modes = self._round(modes, sweep(worst, self._prior, known, self._rng), MOST_MODES)
        return modes

    def _round(self, earlier: Modes | None, pool: Array, starts: int) -> Modes:
        ends, heights = self._climb(*self._elite(pool, starts))
        likelihood, best = self._likelihood, self._prior.points(ends[:, [heights.argmax()]])
        if isinstance(likelihood, MixedLikelihood) and likelihood.share_bad_at(best) > LOST:
            guided = ModeSearch(self._prior, likelihood.guide(), self._rng)
            nearer = guided._climb(*guided._elite(pool, starts))[0]
            more = self._climb(nearer, self._heights(nearer))
            ends, heights = np.hstack([ends, more[0]]), np.r_[heights, more[1]]
        if earlier:
            ends, heights = np.hstack([earlier.positions, ends]), np.r_[earlier.heights, heights]
        return self._describe(ends, heights)

    def _heights(self, positions: Array) -> Array:
        points = self._prior.points(positions.reshape(len(positions), -1))
        heights = self._prior.log_density(points) + self._likelihood(points)
        return np.fmax(heights, -1e300).reshape(positions.shape[1:])

    def _elite(self, pool: Array, count: int) -> tuple[Array, Array]:
        """The best candidates, spread out: the best in each slice of each range come first."""
        heights = self._heights(pool)
        order = np.argsort(-heights)
        ranks = np.full(len(order), np.inf)
        for row in pool[:, order]:
            _, firsts = np.unique((row * STRATA).astype(int), return_index=True)
            # A peak of the profile along this range goes before a slope that leads up to one.
            slope = (np.r_[np.inf, firsts[:-1]] < firsts) | (np.r_[firsts[1:], np.inf] < firsts)
            ranks[firsts] = np.minimum(ranks[firsts], firsts + len(order) * slope)
        chosen = order[np.argsort(ranks, kind="stable")[:count]]
        return pool[:, chosen], heights[chosen]

    def _curvature(self, positions: Array) -> Array:
        """The Fisher matrix at each position, with the prior's precision added."""
        prior = self._prior
        steps = np.where(positions < 0.5, 1e-9, -1e-9)
        matrices = self._likelihood.information(*map(prior.points, (positions, positions + steps)))
        matrices /= steps.T[:, :, None] * steps.T[:, None]
        return np.nan_to_num(matrices, posinf=0, neginf=0) + np.diag(1 / prior.variances)

    def _climb(self, positions: Array, heights: Array) -> tuple[Array, Array]:
        size, prior = len(positions), self._prior
        active, sides = np.arange(len(heights)), np.hstack([np.eye(size), -np.eye(size)])
        for left in range(MOST_STEPS, 0, -1):
            here = positions[:, active]
            curvature = self._curvature(here)
            scales = np.einsum("nkk->kn", curvature) ** -0.5
            nudges = np.maximum(0.01 * scales, 1e-14)
            centres = here.clip(EDGE + nudges, 1 - EDGE - nudges)
            around = self._heights(centres[:, None] + sides[:, :, None] * nudges[:, None])
            slopes = ((around[:size] - around[size:]) / (2 * nudges) * scales).clip(-1e50, 1e50)
            # A parameter that is pressed against the end of its range stays there.
            pressed = (here != centres) & ((here > 0.5) == (slopes > 0)) & ~prior.wraps[:, None]
            scales = (scales * ~pressed).T
            damped = curvature * scales[:, :, None] * scales[:, None]
            damped = damped + np.eye(size) * (DAMPINGS[:, None, None, None] + 1e-14)
            steps = np.linalg.solve(damped, (slopes * ~pressed).T[None, :, :, None])[..., 0]
            trials = here[:, None] + (LENGTHS[:, None, None] * steps * scales).transpose(2, 0, 1)
            trials = prior.inside(trials.reshape(size, -1)).reshape(trials.shape)
            found = self._heights(trials)
            best, each = found.argmax(axis=0), np.arange(len(active))
            rises = found[best, each] - heights[active]
            better = rises > 0
            positions[:, active[better]] = trials[:, best, each][:, better]
            heights[active[better]] = found[best, each][better]
            # A climb is given up if its pace, kept up to the end, would leave it far behind.
            hopeful = heights[active] + rises * min(left, 8) > heights.max() - 2 * FAINTEST
            active = active[(rises > SETTLED) & (hopeful | (left > MOST_STEPS - 3))]
            if not len(active):
                break
        return positions, heights

    def _describe(self, positions: Array, heights: Array) -> Modes:
        order = np.argsort(-heights)
        order = order[heights[order] >= heights[order[0]] - 2 * FAINTEST]
        positions, heights = positions[:, order], heights[order]
        curvature = self._curvature(positions)
        offsets = self._prior.offsets(positions[:, :, None], positions[:, None])
        near = np.einsum("kab,akj,jab->ab", offsets, curvature, offsets, optimize=False) < 2
        distinct = np.flatnonzero(~np.triu(near, 1).any(axis=0))[:MOST_MODES]
        positions, heights = positions[:, distinct], heights[distinct]
        axes = self._principal_axes(positions, heights, curvature[distinct])
        roots = np.swapaxes(np.linalg.qr(axes.swapaxes(1, 2), mode="r"), 1, 2)
        roots = roots * np.where(np.einsum("nkk->nk", roots) < 0, -1, 1)[:, None]
        volumes = np.log(np.einsum("nkk->nk", roots) * math.sqrt(math.tau)).sum(axis=1)
        masses = heights + volumes
        kept = np.argsort(-masses)[: np.count_nonzero(masses >= masses.max() - FAINTEST)]
        return Modes(positions[:, kept], heights[kept], masses[kept], roots[kept])

    def _principal_axes(self, positions: Array, heights: Array, curvature: Array) -> Array:
        """Columns one standard deviation long, or shorter where the density falls off sooner.

        It does so along a ridge that curves, and at a step, which has no Fisher information.
        """
        size, scales = len(positions), np.einsum("nkk->nk", curvature) ** -0.5
        values, vectors = np.linalg.eigh(curvature * scales[:, :, None] * scales[:, None])
        axes = scales[:, :, None] * vectors / np.sqrt(np.maximum(values, 1e-15))[:, None]
        factors, unsettled = np.ones((len(heights), size)), np.ones((len(heights), size), bool)
        for _ in range(8):
            mode, axis = np.nonzero(unsettled)
            reach = (axes[mode, :, axis] * factors[mode, axis, None]).T[:, None, None]
            trials = (
                positions[:, None, None, mode] + reach * np.outer([1, -1], [1, 1 / 3])[..., None]
            )
            found = self._heights(self._prior.inside(trials.reshape(size, -1)))
            fits = found.reshape(2, 2, -1).max(axis=0) > heights[mode] - 2
            factors[mode, axis] /= np.where(fits[0], 1, np.where(fits[1], 3, 9))
            unsettled[mode, axis] = ~fits.any(axis=0)
            if not unsettled.any():
                break
        return np.asarray(axes * factors[:, None])


def _log_mass(modes: Modes) -> float:
    return float(special.logsumexp(modes.log_masses))


def _propose(
    likelihood: Likelihood, prior: Prior, known: Array, count: int, rng: np.random.Generator
) -> Array:
    """Candidates: the `known` positions, `count` crossovers of them, and some at the settings."""
    found = [known, _crossovers(prior, known, count, rng)]
    for axis, symmetry in enumerate(prior.model.parameters.values()):
        for column in likelihood.settings.values():
            if column.dtype.kind != "f":
                continue
            # A line's centre may be one of the settings, however narrow the line.
            settings = np.unique(column[(symmetry.low < column) & (column < symmetry.high)])
            if len(settings):
                settings = np.resize(rng.permutation(settings), min(4 * len(settings), count // 8))
                found.append(_crossovers(prior, known, len(settings), rng))
                found[-1][axis] = symmetry.place(settings) / symmetry.span
    return prior.inside(np.hstack(found))


def _crossovers(prior: Prior, known: Array, count: int, rng: np.random.Generator) -> Array:
    """Known positions with one, two or more parameters drawn afresh from the prior.

    That reaches an alias of a fringe, say, where the level and the noise are as they were.
    """
    size = len(prior)
    redrawn = rng.random((size, count)).argsort(axis=0) < rng.choice([1, 2, 2, 3, size], count)
    kept = known[:, rng.integers(known.shape[1], size=count)]
    return np.where(redrawn, prior.draw(rng.random((size, count))), kept)


def sweep(worst: Likelihood, prior: Prior, known: Array, rng: np.random.Generator) -> Array:
    """Sweep each range finely, for the places that best explain a few `worst` fitted exposures."""
    size, found = len(prior), []
    blocks = max(SWEPT // SWEEP_BLOCK // worst.model.outcome.work // size, 1)
    for axis, symmetry in enumerate(prior.model.parameters.values()):
        starts, rises = known[:, rng.integers(known.shape[1], size=blocks)], np.empty(blocks)
        for block, start in enumerate(starts.T):
            line = (np.arange(SWEEP_BLOCK) + (block + 0.5) / blocks) / SWEEP_BLOCK
            points = np.repeat(prior.points(start[:, None]), SWEEP_BLOCK, axis=1)
            points[axis] = symmetry.at(line * symmetry.span)
            logs = worst(points)
            start[axis], rises[block] = line[np.argmax(logs)], logs.max() - logs[::64].mean()
        found.append(starts[:, np.argsort(-rises)[:4]])
    return np.hstack(found)
