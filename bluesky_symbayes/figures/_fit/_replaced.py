"""The points of a Curve: the replaced quantity, such as the atom number, from the raw readings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...inference import Array, Values
from .._posteriors import Nodes
from .._words import axis_label, counted
from ._points import Points, bin_places

SHIFTS = 41  # tried in each of ZOOMS passes, each of which closes in on the likelihood's peak
ZOOMS = 4
DRAWS = 200  # from the posterior, which place its mean curve to 7% of the band
KEPT = 3.0  # fall in log-likelihood to which a pass closes in; an error bar ends at a fall of ½


class Replaced:
    """What each setting of a Curve's controls would have given, if measured by itself.

    A point is the maximum of the likelihood of its bin's exposures, and its bar the likelihood
    interval. The other unknowns, such as the probe's power, are held at their
    estimates, since all of the points share them.
    """

    def __init__(self, nodes: Nodes, curve: Any) -> None:
        model, self._history = nodes.model, nodes.estimator.history
        self.name, self.formula = curve.name, curve.formula
        self._base, self._parameter = curve.base, curve.parameter
        shared = [name for name in self._base.parameters if name != self._parameter]
        self._shared = {name: nodes.estimator.estimate(name).value for name in shared}
        self._draws = nodes.draws(DRAWS)
        self.label = axis_label(self.name, self._base.unit(self.name))
        self.controls = [name for name in model.settable if name in self.formula.names]
        self.fitted = self._mean_curve(self._history.controls)
        self.rows = np.ones(len(self._history), bool)  # references say nothing of the curve
        for name, setting in model.reference.items():
            self.rows &= self._history.controls[name] != setting
        references = np.count_nonzero(~self.rows)
        self.notes = [f"with {counted(references, 'reference exposure')}"] if references else []
        if shared:
            self.notes.append(f"bars take {' and '.join(map(axis_label, shared))} as known")

    @classmethod
    def of(cls, nodes: Nodes) -> "Replaced | None":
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
            controls = self._history.controls
            values = self._shared | {name: controls[name][rows] for name in self._base.controls}
            values[self._parameter] = moved
            logs = sum(
                law.log_likelihood(self._history.readings[name][rows], values)
                for name, law in self._base.outcome.parts.items()
            )
            return np.array([np.bincount(bins, row) for row in np.broadcast_to(logs, moved.shape)])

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
