"""Exposures gathered into points that can be read: of a reading, or of a Curve's quantity."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..inference import Array, Values
from ._axes import axis_label, counted
from ._marks import Marks
from ._posteriors import PosteriorNodes
from ._predictions import Expected

# Distances along the curve, in widths of the panel. Its whole height counts for TRAVEL of that, so
# bins are narrow where the curve is steep, and their means stay on it.
TRAVEL = 0.25
TOUCHING = 1 / 60  # markers that are closer overlap
WIDEST = 1 / 9  # of a bin: about five to a fringe
MOST_DOTS = 1500  # raw exposures behind the points; more only paint the panel grey
MEDIAN_ERROR = math.sqrt(math.pi / 2)  # of a median over that of a mean, for normal scatter

SHIFTS = 41  # tried in each of ZOOMS passes, each of which closes in on the likelihood's peak
ZOOMS = 4
CURVE_DRAWS = 200  # from the posterior, which place its mean curve to 7% of the band
NUDGE = 1e-3  # of the quantity, over which the readings' slopes are taken
KEPT = 3.0  # fall in log-likelihood to which a pass closes in; an error bar ends at a fall of ½


@dataclass(frozen=True)
class Points:
    """One for each bin. `reach` and `error` have two rows: below, and above."""

    x: Array
    reach: Array  # of the bin's settings
    y: Array
    error: Array
    residual: Array  # in standard deviations
    exposures: NDArray[np.int_]
    dots: Array  # rows of x and y: the exposures themselves, where a point stands for several
    marks: Marks = field(default_factory=Marks)


def distance_along(fractions: Array, grid: Array, levels: Array) -> Array:
    """How far along the curve each exposure lies. `fractions` and `grid` are of the x axis."""
    travel = np.r_[0, np.cumsum(np.abs(np.diff(levels)))] / (np.ptp(levels) or 1)
    return np.asarray(fractions + TRAVEL * np.interp(fractions, grid, travel))


def bin_numbers(distances: Array, per_bin: int = 1, closest: float = TOUCHING) -> NDArray[np.int_]:
    """The bin of each exposure. Neighbours join while they overlap, or are too few to read."""
    order = np.argsort(distances, kind="stable")
    ordered, bins = distances[order], np.empty(len(distances), int)
    start = number = 0
    while start < len(ordered):
        wanted = ordered[min(start + per_bin, len(ordered)) - 1]
        last = max(ordered[start] + closest, min(wanted, ordered[start] + WIDEST))
        stop = int(np.searchsorted(ordered, last, side="right"))
        bins[order[start:stop]] = number
        start, number = stop, number + 1
    return bins


def bin_means(bins: NDArray[np.int_], values: Array, weights: Array) -> Array:
    return np.asarray(np.bincount(bins, weights * values) / np.bincount(bins, weights))


def bin_places(bins: NDArray[np.int_], places: Array, weights: Array) -> tuple[Array, Array]:
    """The mean place of each bin, and how far the bin reaches to each side of that."""
    x = bin_means(bins, places, weights)
    reach = np.zeros((2, len(x)))
    np.maximum.at(reach[0], bins, x[bins] - places)
    np.maximum.at(reach[1], bins, places - x[bins])
    return x, reach


def binned(bins: NDArray[np.int_], places: Array, expected: Expected, rows: NDArray) -> Points:
    """The mean of each bin, with the error that the model gives it. `bins` are those of `rows`.

    A residual compares each exposure with the fit at its own settings, however wide its bin.
    """
    weights, observed, counts = expected.weight[rows], expected.observed[rows], np.bincount(bins)
    error = np.sqrt(np.bincount(bins, weights**2 * expected.variance[rows]))
    error = error / np.bincount(bins, weights)
    if expected.by_median:
        y = np.array([np.median(observed[bins == number]) for number in range(len(counts))])
        error *= np.where(counts > 2, MEDIAN_ERROR, 1)
        residual = np.bincount(bins, expected.score[rows]) / np.sqrt(counts)
    else:
        y = bin_means(bins, observed, weights)
        residual = (y - bin_means(bins, expected.level[rows], weights)) / error
    bars = np.minimum(error, np.abs(np.subtract.outer(expected.limits, y)))
    dots = np.column_stack([places[rows], observed])[:: len(bins) // MOST_DOTS + 1]
    if len(counts) == len(bins) or expected.per_bin > 1:  # single shots only make two rows of dots
        dots = dots[:0]
    return Points(*bin_places(bins, places[rows], weights), y, bars, residual, counts, dots)


def binned_departure(bins: NDArray[np.int_], departure: Array, leverage: Array) -> Array:
    """In each bin's own standard deviations. `leverage` is what one of an exposure's adds to it."""
    with np.errstate(invalid="ignore"):
        return np.asarray(
            np.bincount(bins, leverage * departure) / np.sqrt(np.bincount(bins, leverage**2))
        )


class CurveQuantity:
    """What each setting of a Curve's controls would have given, if measured by itself.

    A point is the maximum of the likelihood of its bin's exposures, and its bar the likelihood
    interval. The other unknowns, such as the probe's power, are held at their
    estimates, since all of the points share them.
    """

    def __init__(self, nodes: PosteriorNodes, curve: Any) -> None:
        model, self._history = nodes.model, nodes.estimator.history
        self.name, self.formula = curve.name, curve.formula
        self._base, self._parameter = curve.base, curve.parameter
        shared = [name for name in self._base.parameters if name != self._parameter]
        self._shared = {name: nodes.estimator.estimate(name).value for name in shared}
        self._draws = nodes.draws(CURVE_DRAWS)
        self.label = axis_label(self.name, self._base.unit(self.name))
        self.controls = [name for name in model.settable if name in self.formula.names]
        self.fitted = self._mean_curve(self._history.controls)
        self.rows = ~self._blank_references(model.reference)
        references = np.count_nonzero(~self.rows)
        self.notes = [f"with {counted(references, 'reference exposure')}"] if references else []
        if shared:
            self.notes.append(f"bars take {' and '.join(map(axis_label, shared))} as known")

    def _blank_references(self, reference: Mapping[str, Any]) -> NDArray[np.bool_]:
        """The reference exposures that say nothing of the quantity. One at zero field may."""
        blank = np.zeros(len(self._history), bool)
        for name, setting in reference.items():
            blank |= self._history.controls[name] == setting
        if blank.any():
            ends = self._base.parameters[self._parameter].quantile(np.array([[0.1], [0.9]]))
            blank[blank] = np.isclose(*self._log_likelihoods(ends, blank))
        return blank

    def _values(self, parameter: Array, rows: NDArray[np.bool_]) -> dict[str, Any]:
        controls = {name: self._history.controls[name][rows] for name in self._base.controls}
        return self._shared | controls | {self._parameter: parameter}

    def _log_likelihoods(self, parameter: Array, rows: NDArray[np.bool_]) -> Array:
        """Of each of these exposures, with a row for each row of the base model's `parameter`."""
        values = self._values(parameter, rows)
        logs = sum(
            law.log_likelihood(self._history.readings[name][rows], values)
            for name, law in self._base.outcome.parts.items()
        )
        return np.broadcast_to(np.asarray(logs), (len(parameter), int(rows.sum())))

    @classmethod
    def of(cls, nodes: PosteriorNodes) -> "CurveQuantity | None":
        """None unless the model is a Curve that replaces one quantity, and holds still."""
        curve = nodes.model.curve
        if curve is None or len(curve.formulas) > 1 or nodes.model.drift:
            return None
        return cls(nodes, curve)

    def levels(self, draws: Values, controls: Values, size: int) -> Array:
        """The curve, with a row for each draw and a column for each setting."""
        levels = self.formula({**{name: row[:, None] for name, row in draws.items()}, **controls})
        return np.broadcast_to(levels, (len(next(iter(draws.values()))), size)).astype(float)

    def _mean_curve(self, controls: Values) -> Array:
        return np.asarray(self.levels(self._draws, controls, len(self._history)).mean(axis=0))

    def points(self, bins: NDArray, places: Array, rows: NDArray, held: Values) -> Points:
        """`bins` are those of `rows`, and `held` has the settings at which the curve is drawn."""
        x, reach = bin_places(bins, places[rows], np.ones(len(bins)))
        if not rows.any():
            return Points(x, reach, x, reach, x, bins, np.empty((0, 2)))
        quantities, parameters = self._table()
        fitted, columns = self.fitted[rows], np.arange(len(x))
        counts = np.bincount(bins)
        middles = np.bincount(bins, fitted) / counts

        def log_likelihood(shifts: Array) -> Array:
            """For each bin, with the curve moved up by each shift."""
            moved = np.interp(fitted + shifts[:, bins], quantities, parameters)
            return np.array([np.bincount(bins, row) for row in self._log_likelihoods(moved, rows)])

        low, high = quantities[0] - middles, quantities[-1] - middles
        for _ in range(ZOOMS):
            shifts = np.linspace(low, high, SHIFTS)
            logs = log_likelihood(shifts)
            near, step = logs > logs.max(axis=0) - KEPT, shifts[1] - shifts[0]
            low = np.maximum(np.where(near, shifts, np.inf).min(axis=0) - step, low)
            high = np.minimum(np.where(near, shifts, -np.inf).max(axis=0) + step, high)
        peaks, best = logs.max(axis=0), shifts[logs.argmax(axis=0), columns]
        # The root of the deviance is nearly linear in the shift, so it interpolates well.
        roots = np.sign(shifts - best) * np.sqrt(2 * (peaks - logs))
        ends = np.array(
            [np.interp([-1, 1], np.maximum.accumulate(roots[:, k]), shifts[:, k]) for k in columns]
        )
        deviance = 2 * (peaks - log_likelihood(np.zeros((1, len(columns))))[0])
        return Points(
            x=x,
            reach=reach,
            y=np.bincount(bins, self._mean_curve(held)[rows]) / counts + best,
            error=np.abs(ends.T - best),
            residual=np.sign(best) * np.sqrt(deviance.clip(0)),
            exposures=counts,
            dots=np.empty((0, 2)),
        )

    def departure(self, bins: NDArray, rows: NDArray, by_reading: Mapping[str, Array]) -> Array:
        """A departure of the readings, as the residual that it gives each point of the quantity."""
        quantities, parameters = self._table()
        nudge = NUDGE * np.abs(self.fitted).max()
        ends = np.interp(self.fitted[rows] + [[-nudge], [nudge]], quantities, parameters)
        slopes = []
        for name in by_reading:
            moments = self._base.outcome.parts[name].moments(self._values(ends, rows))
            mean, variance = (np.broadcast_to(moment, ends.shape) for moment in moments)
            slopes.append(np.nan_to_num((mean[1] - mean[0]) / np.sqrt(variance.mean(axis=0))))
        departures = [column[rows] for column in by_reading.values()]
        return binned_departure(np.tile(bins, len(slopes)), np.ravel(departures), np.ravel(slopes))

    def _table(self) -> tuple[Array, Array]:
        """Rising values of the quantity, and the base model's parameter at each."""
        symmetry = self._base.parameters[self._parameter]
        places = np.linspace(0, symmetry.span, 2001)
        quantities = self._base.evaluate(self.name, {self._parameter: symmetry.at(places)})
        if self.fitted.max(initial=-np.inf) > 0.8 * quantities.max():  # a curve may pass the range
            places = 2 * places * max(self.fitted.max() / quantities.max(), 1)
            quantities = self._base.evaluate(self.name, {self._parameter: symmetry.at(places)})
        order = np.argsort(quantities)
        return quantities[order], symmetry.at(places)[order]
