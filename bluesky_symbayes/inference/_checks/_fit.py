"""The best fit to the exposures, and whether they put a parameter past the end of its range."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array
from .._model import Model
from .._notation import Finding
from .._outcomes import Outcome
from .._posteriors import History, Posterior

# Limits in standard deviations of the likelihood ratio. A range that ends at zero ends at a
# physical limit, where the truth may well sit (no signal, no noise), so it gets more room.
PAST_EDGE = 3.0
PAST_ZERO = 4.2
# A target is unbounded if values far past its range fit within this of the best.
FAR_FITS = 1.7
# Early in any run the data bound nothing yet. That is no news.
EXPOSURES_TO_BOUND = 60


@dataclass(frozen=True)
class HistoryRows:
    """Some rows of a history, to be judged at any point in parameter space."""

    model: Model
    law: Outcome  # the model's, or that of one of its readings
    outcomes: Array
    controls: dict[str, NDArray]

    @classmethod
    def of(cls, model: Model, history: History, rows: slice) -> Self:
        controls = {name: column[rows] for name, column in history.controls.items()}
        return cls(model, model.outcome, history.outcomes[rows], controls)

    def by_reading(self) -> dict[str, Self]:
        columns = self.outcomes.reshape(len(self), -1).T
        return {
            name: replace(self, law=law, outcomes=column)
            for (name, law), column in zip(self.law.parts.items(), columns, strict=True)
        }

    def __len__(self) -> int:
        return len(self.outcomes)

    def values(self, points: Array) -> dict[str, NDArray]:
        """A model's arguments, with a row for each point and a column for each exposure."""
        return dict(zip(self.model.parameters, points.T[..., None], strict=True)) | self.controls

    def log_likelihood(self, points: Array) -> Array:
        """One total for each point; -inf where the model makes no sense."""
        try:
            terms = self.law.log_likelihood(self.outcomes, self.values(points))
        except (ValueError, ArithmeticError, LookupError):
            if len(points) == 1:
                return np.array([-np.inf])
            return np.concatenate([self.log_likelihood(point[None]) for point in points])
        total = np.broadcast_to(terms, (len(points), len(self))).sum(axis=1)
        return np.where(np.isfinite(total), total, -np.inf)

    def dispersion(self, point: Array) -> float:
        """The outcomes' variance about a fit, in units of what the model allows; at least 1."""
        mean, variance = self.law.moments(self.values(point[None]))
        ratio = (self.outcomes - mean) ** 2 / variance
        return max(float(np.where(np.isfinite(ratio), ratio, 0).mean()), 1.0)


@dataclass(frozen=True)
class Overrun:
    """The exposures favour, or cannot rule out, values past one end of a range."""

    name: str
    side: str  # "above" or "below"
    edge: float
    point: Array  # the best fit with that end open
    bounded: bool  # whether the exposures rule out values far past it
    sigmas: float  # by how much that fit beats the best within the range; 0 if not significant

    def finding(self, model: Model) -> Finding:
        """Of the kind "range" if they favour such values, and otherwise "unbounded"."""
        name, side, cause = self.name, self.side, model.causes.get(f"{self.name} {self.side}")

        def amount(value: float) -> str:
            return f"{value:.6g} {model.unit(name)}".strip()

        if self.sigmas:
            value = float(f"{self.point[list(model.parameters).index(name)]:.3g}")
            # Three digits say nothing of a value just past an edge that is far from zero.
            shown = self.bounded and (value > self.edge if side == "above" else value < self.edge)
            near = f", near {amount(value)}" if shown else ""
            cause = "The range is too narrow, or a unit is wrong." if cause is None else cause
            return Finding(
                "range",
                f"The data put {name} {side} the end of its range at {amount(self.edge)}{near}, "
                f"so the result is biased and its error bar too small. {cause} If that value is "
                f"real, widen the range of {name} and analyse the exposures again.",
            )
        limit = "a lower" if side == "above" else "an upper"
        cause = "The outcomes hardly depend on it at these settings." if cause is None else cause
        return Finding(
            "unbounded",
            f"The data do not rule out {name} far {side} the end of its range at "
            f"{amount(self.edge)}, so that end sets the error bar. Possible cause: "
            f"{cause[0].lower()}{cause[1:]} Quote the result as {limit} limit, or widen the "
            f"ranges of {name} and the controls and take more exposures.",
        )


class BestFit:
    """A point that fits the exposures, with the posterior's mean and spread in each parameter."""

    def __init__(self, posterior: Posterior, exposures: HistoryRows) -> None:
        self.exposures, self.model = exposures, posterior.model
        weights = posterior.weights
        nodes = posterior.points.T
        self._targets = [self.model.source_of(name) for name in self.model.targets]
        self.box = np.array([(s.low, s.high) for s in self.model.parameters.values()], dtype=float)
        self.mean = weights @ nodes
        self.spread = np.maximum(
            np.sqrt(weights @ (nodes - self.mean) ** 2), 1e-9 * np.abs(self.mean) + 1e-300
        )
        # The mean of a curved or split posterior may fit nothing, so nodes compete with it.
        drawn = np.searchsorted(np.cumsum(weights), (np.arange(6) + 0.5) / 6)
        candidates = np.vstack([self.mean, nodes[[np.argmax(weights), *drawn]]])
        self.point = candidates[np.argmax(exposures.log_likelihood(candidates))]

    def worst_overrun(self, exposures_taken: int) -> Overrun | None:
        """The range most at fault. One wrong range drags other parameters to their edges too."""
        overruns = [
            overrun
            for axis, symmetry in enumerate(self.model.parameters.values())
            if not symmetry.wraps
            for end in (0, 1)
            if (overrun := self._overrun(axis, end, exposures_taken))
        ]
        return max(overruns, key=lambda overrun: overrun.sigmas, default=None)

    def _overrun(self, axis: int, end: int, taken: int) -> Overrun | None:
        name, edge = list(self.model.parameters)[axis], float(self.box[axis, end])
        distance = abs(self.mean[axis] - edge) / self.spread[axis]
        may_be_unbounded = name in self._targets and edge != 0 and taken >= EXPOSURES_TO_BOUND
        # A posterior that peaks at the edge lies 1.3 spreads from it; one piled against it, 1.
        if distance > (4 if may_be_unbounded else 1.3) and not self._all_at(axis, edge):
            return None
        ladder = self._ladder(axis, end)
        fits = self.exposures.log_likelihood(np.vstack([self.point, ladder]))
        here, ladder, fits = fits[0], ladder[np.isfinite(fits[1:])], fits[1:][np.isfinite(fits[1:])]
        if not len(ladder) or not np.isfinite(here):
            return None
        side = ("below", "above")[end]

        point, sigmas, best = self.point, 0.0, here
        if fits.max() > here + 0.5:
            opened = self.box.copy()
            opened[axis, end] = ladder[-1, axis]
            within = self._climb(self.point, self.box)[1]
            point, best = self._climb(ladder[np.argmax(fits)], opened)
            sigmas = float(np.sqrt(2 * max(best - within, 0) / self.exposures.dispersion(point)))
        bounded = bool(best - fits[-1] > FAR_FITS**2 / 2)
        # The limit grows with the number of looks that a run this long has had.
        limit = (PAST_EDGE if edge else PAST_ZERO) ** 2 + np.log(max(taken / 60, 1))
        if sigmas**2 > limit:
            return Overrun(name, side, edge, point, bounded, sigmas)
        if may_be_unbounded and not bounded and self._excludes(axis, 1 - end, best):
            return Overrun(name, side, edge, self.point, bounded, 0.0)
        return None

    def _all_at(self, axis: int, edge: float) -> bool:
        symmetry = list(self.model.parameters.values())[axis]
        low, high, mean, end = symmetry.f(np.array([*self.box[axis], self.mean[axis], edge]))
        return bool(abs(mean - end) < 1e-4 * abs(high - low))

    def _excludes(self, axis: int, end: int, best: float) -> bool:
        point = self.point.copy()
        point[axis] = self.box[axis, end]
        return bool(self.exposures.log_likelihood(point[None])[0] < best - 10)

    def _ladder(self, axis: int, end: int) -> Array:
        """The fit, with one parameter moved ever further past an end of its range."""
        symmetry = list(self.model.parameters.values())[axis]
        edge, other = self.box[axis, end], self.box[axis, 1 - end]
        steps = 2.0 ** np.arange(-12, 3)
        try:
            f_edge, f_other = symmetry.f(np.array([edge, other]))
            rungs = np.asarray(symmetry.inverse(f_edge + steps * (f_edge - f_other)))
            rungs = rungs[np.isfinite(rungs) & ((rungs - edge) / (edge - other) > 1e-12)]
        except ValueError:
            rungs = np.empty(0)
        if not len(rungs) or symmetry.period:  # this f ends with the range, or has no ends
            rungs = edge + steps * (edge - other)
            if symmetry.period:  # half-way round, the other end is the nearer
                rungs = rungs[abs(rungs - edge) < (symmetry.period - abs(edge - other)) / 2]
        ladder = np.tile(self.point, (len(rungs), 1))
        ladder[:, axis] = rungs
        return ladder

    def _climb(self, start: Array, box: Array) -> tuple[Array, float]:
        """The greatest likelihood within a box, by Fisher scoring with a line search.

        This runs after every shot. It takes two or three calls of the model on whole arrays, where
        SciPy's optimisers take dozens on one point each.
        """
        point, best = start, self.exposures.log_likelihood(start[None])[0]
        lengths = 2.0 ** np.arange(-5, 5)[:, None]
        for _ in range(12):
            nudges = inward_nudges(point, self.spread, box)
            nudged = point + np.diag(nudges)
            slope = np.nan_to_num(self.exposures.log_likelihood(nudged) - best, neginf=0)
            free = point != np.where(slope * nudges > 0, box[:, 1], box[:, 0])
            parts = self.exposures.by_reading().values()
            response = np.hstack([responses(part, point, nudges) for part in parts]) * free[:, None]
            # The ridge keeps steps finite along what the mean outcome does not depend on.
            information = response @ response.T + np.diag(0.1 * (nudges / self.spread) ** 2)
            step = np.linalg.lstsq(information, slope * free)[0] * nudges
            trials = np.clip(point + lengths * step, box[:, 0], box[:, 1])
            fits = self.exposures.log_likelihood(trials)
            rise = fits.max() - best
            if rise > 0:
                point, best = trials[np.argmax(fits)], fits.max()
            if not rise > 0.02:
                break
        return point, float(best)


def inward_nudges(point: Array, spread: Array, box: Array) -> Array:
    """A small step in each parameter, away from the nearer end of its range."""
    return 1e-3 * spread * np.where(point > box.mean(axis=1), -1, 1)


def responses(exposures: HistoryRows, point: Array, nudges: Array) -> Array:
    """How far each nudge (row) moves the mean of each exposure (column), in its own spread."""
    points = np.vstack([point, point + np.diag(nudges)])
    mean, variance = (
        np.broadcast_to(moment, (len(points), len(exposures)))
        for moment in exposures.law.moments(exposures.values(points))
    )
    return np.nan_to_num((mean[1:] - mean[0]) / np.sqrt(variance[0]), posinf=0, neginf=0)
