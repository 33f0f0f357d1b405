"""The best fit to the exposures, and whether they disagree with a parameter's range or prior."""

import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._arrays import Array, Values
from .._model import Model, Symmetry
from .._notation import Finding, plus_minus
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
AGAINST_PRIOR = 3.5  # standard deviations of the prior and the data together
# Of a count: far below this the normal approximation fails, and one count would be taken as proof.
LEAST_VARIANCE = 0.1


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

    def __getitem__(self, rows: NDArray) -> Self:
        controls = {name: column[rows] for name, column in self.controls.items()}
        return replace(self, outcomes=self.outcomes[rows], controls=controls)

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
class Expectation:
    """What a model expects at one point: a row for each reading, a column for each exposure."""

    model: Model
    point: Array
    nudges: Array  # a thousandth of each parameter's posterior spread, with either sign
    controls: dict[str, NDArray]
    mean: Array
    spread: Array
    response: Array  # first, for each parameter: the scores' rise if it rose by its own spread

    @classmethod
    def at(
        cls, model: Model, point: Array, nudges: Array, controls: dict[str, NDArray], count: int
    ) -> Self:
        points = np.vstack([point, point + np.diag(nudges)])
        values = dict(zip(model.parameters, points.T[..., None], strict=True)) | controls
        laws = model.outcome.parts.values()
        means, spreads = np.empty((2, len(points), len(laws), count))
        for k, law in enumerate(laws):
            means[:, k], variance = law.moments(values)
            spreads[:, k] = np.sqrt(np.maximum(variance, LEAST_VARIANCE * law.discrete))
        response = (means[1:] - means[0]) / spreads[0] * (1e3 * np.sign(nudges))[:, None, None]
        response = np.where(np.isfinite(response), response, 0.0)
        return cls(model, point, nudges, controls, means[0], spreads[0], response)

    def __getitem__(self, exposures: NDArray | slice) -> Self:
        controls = {name: column[exposures] for name, column in self.controls.items()}
        arrays = {n: getattr(self, n)[..., exposures] for n in ("mean", "spread", "response")}
        return replace(self, controls=controls, **arrays)

    def mean_at(self, point: Array, controls: Values | None = None) -> Array:
        """`mean` at another point, and perhaps with other settings of some controls."""
        values = dict(zip(self.model.parameters, point, strict=True))
        values |= {**self.controls, **(controls or {})}
        mean = np.empty(self.mean.shape)
        for k, law in enumerate(self.model.outcome.parts.values()):
            mean[k] = law.moments(values)[0]
        return mean

    def slopes(self, name: str) -> Array:
        """The change of `mean` with one control; zero if its formulas take no other settings."""
        settings = self.controls[name]
        low, high = settings.min(), settings.max()
        step = np.maximum(1e-8 * (high - low), 1e3 * np.spacing(np.abs(settings, dtype=float)))
        step *= np.where(settings > (low + high) / 2, -1, 1)
        try:
            return (self.mean_at(self.point, {name: settings + step}) - self.mean) / step
        except (ValueError, LookupError, TypeError):
            return np.zeros(self.mean.shape)


@dataclass(frozen=True)
class PriorConflict:
    """The exposures by themselves put a parameter where its prior does not."""

    name: str
    point: Array  # their best fit
    sigmas: float

    def finding(self, model: Model) -> Finding:
        name, unit = self.name, f" {model.unit(self.name)}".rstrip()
        symmetry, value = model.parameters[name], self.point[list(model.parameters).index(name)]
        low, middle, high = symmetry.quantile(special.ndtr(np.array([-1.0, 0.0, 1.0])))
        digits = 2 + max(int(np.log10(abs(value) / (high - low) + 1e-9)) + 1, 0)
        return Finding(
            "prior",
            f"The data by themselves put {name} near {value:.{digits}g}{unit}, which is "
            f"{self.sigmas:.1f} standard deviations from its prior of "
            f"{plus_minus(middle, (high - low) / 2)}{unit}. "
            "The result lies between the two, and may be far from the truth. The prior may be "
            f"out of date. Give {name} a wider prior or none, and analyse the exposures again, as "
            "in analysis.replay(run, model).",
        )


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

    def of(self, exposures: HistoryRows) -> Self:
        """The same point, judged by other exposures."""
        other = copy.copy(self)
        other.exposures = exposures
        return other

    def climb(self) -> None:
        """Move to the greatest likelihood within the ranges."""
        rows = self.exposures
        for _ in range(2):
            # Exposures that have been set aside may have made the posterior far too narrow.
            at = Expectation.at(
                self.model, self.point, self.nudges(self.point), rows.controls, len(rows)
            )
            pull = np.sqrt(
                (at.response**2).sum(axis=(1, 2))
                + (10 * self.spread / np.ptp(self.box, axis=1)) ** 2
            )
            self.spread = self.spread / np.minimum(pull, 1)
            self.point = self.mean = self._climb(self.point, self.box)[0]

    def nudges(self, point: Array, box: Array | None = None) -> Array:
        """A small step in each parameter, away from the nearer end of its range."""
        middles = (self.box if box is None else box).mean(axis=1)
        return 1e-3 * self.spread * np.where(point > middles, -1, 1)

    def prior_conflict(self) -> PriorConflict | None:
        """The prior that the exposures contradict most.

        For normal laws the statistic is the squared distance between the prior and the likelihood,
        over the sum of their variances: what the fit costs the one, and what it costs the other.
        """
        symmetries = list(self.model.parameters.values())
        strains = {
            axis: _strain(symmetry, self.point[axis])
            for axis, symmetry in enumerate(symmetries)
            if symmetry.prior is not None
            and list(self.model.parameters)[axis] not in self.model.drift
        }
        if not strains:
            return None
        axis = max(strains, key=strains.__getitem__)
        starts = np.tile(self.point, (65, 1))
        starts[1:, axis] = symmetries[axis].at(symmetries[axis].span * np.arange(0.5, 64) / 64)
        fits = self.exposures.log_likelihood(starts)
        if strains[axis] < 0.25 and fits.max() < fits[0] + 2:  # nothing pulls at any prior
            return None
        point, best = self._climb(starts[np.argmax(fits)], self.box)
        held = self.box.copy()
        held[list(strains)] = self.point[list(strains), None]
        rise = (
            2 * max(best - self._climb(self.point, held)[1], 0) / self.exposures.dispersion(point)
        )
        axis = max(strains, key=lambda k: _strain(symmetries[k], point.item(k)))
        square = rise + sum(strains.values())
        if special.chdtrc(len(strains), square) > special.chdtrc(1, AGAINST_PRIOR**2):
            return None
        return PriorConflict(list(self.model.parameters)[axis], point, float(np.sqrt(square)))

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
            nudges = self.nudges(point, box)
            nudged = point + np.diag(nudges)
            slope = np.nan_to_num(self.exposures.log_likelihood(nudged) - best, neginf=0)
            free = point != np.where(slope * nudges > 0, box[:, 1], box[:, 0])
            rows = self.exposures
            response = Expectation.at(self.model, point, nudges, rows.controls, len(rows)).response
            response = response.reshape(len(point), -1) * (1e-3 * np.sign(nudges) * free)[:, None]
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


def rate_overruns(fit: BestFit) -> list[Finding]:
    """A drift rate whose posterior is piled against the top of its range, which no fit shows."""
    for name in fit.model.drift_rates:
        axis = list(fit.model.parameters).index(name)
        edge, spread = float(fit.box[axis, 1]), fit.spread[axis]
        if edge - fit.mean[axis] < 1.12 * spread and spread < 0.1 * edge:
            return [Overrun(name, "above", edge, fit.point, False, np.inf).finding(fit.model)]
    return []


def _strain(symmetry: Symmetry, value: float) -> float:
    """The square of how far out in its prior a value lies, in standard deviations.

    Near the end of a range the tail is small even where the density is not, so both must say so.
    """
    scores = np.linspace(-6, 6, 25)
    values = symmetry.quantile(special.ndtr(scores))
    by_tail = np.interp(value, values, scores, -np.inf, np.inf) ** 2
    middle, here = symmetry.log_prior(np.array([values[12], value]))
    return float(np.clip(min(by_tail, 2 * (middle - here)), 0, 1e6))
