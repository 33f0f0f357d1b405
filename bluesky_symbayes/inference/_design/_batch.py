"""Choosing settings while others are still pending.

Each setting is picked by its linear-Bayes gain, and what it is expected to teach is then taken out
of the nodes' covariance by a rank-one update. That needs no outcome, so it can be done ahead.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Values
from .._gain import GainNodes
from .._model import Model, Range
from ._cost import PREVIOUS, Cost

NODES = 512
FEWEST_SETTINGS = 96  # along a lone range: nothing climbs between them, as a single choice does


@dataclass
class _Candidates:
    """Settings, with a row in each array for each channel of the outcome at each of them."""

    columns: dict[str, NDArray]
    levels: Array  # at each node: less their mean, times the root of its weight
    variance: Array  # of the outcome, given what is pending
    covariance: Array  # of each target with the outcome, likewise
    conditioned_on: int = 0  # rows of `Lookahead._taught`


class Lookahead:
    """The posterior as it is expected to be once some pending exposures are in."""

    def __init__(self, model: Model, nodes: GainNodes) -> None:
        self._model, few = model, nodes.thinned(NODES)
        self._nodes = few if few is nodes else few.matched_to(nodes)
        self._roots = np.sqrt(self._nodes.weights)
        self._targets = self._nodes.offsets * self._roots
        # Two functions of the nodes, a and b, are left with the covariance a·b − (Ta)·(Tb).
        self._taught: Array = np.empty((0, len(self._roots)))
        self._candidates: dict[tuple, _Candidates] = {}

    def expect(self, settings: Values, count: int) -> None:
        """Allow for `count` more exposures, which have a column of settings for each control."""
        for level, noise in zip(*self._levels(settings, count), strict=True):
            left = level - self._taught @ level @ self._taught
            self._taught = np.vstack([self._taught, left / np.sqrt(abs(left @ level) + noise)])
            if len(self._taught) > 2 * len(self._roots):  # the same sums, from fewer rows
                self._taught, self._candidates = np.linalg.qr(self._taught).R, {}

    def best(self, scan: Values, fixed: Values, cost: Cost | None) -> dict[str, Any]:
        """Of a `scan`, which has a column for each control that is not `fixed`."""
        key = tuple((name, fixed[name].item()) for name in self._model.controls if name in fixed)
        if (found := self._candidates.get(key)) is None:
            found = self._candidates[key] = self._prepared(scan, fixed)
        new, found.conditioned_on = self._taught[found.conditioned_on :], len(self._taught)
        overlaps = new @ found.levels.T
        found.variance -= (overlaps**2).sum(axis=0)
        found.covariance -= self._targets @ new.T @ overlaps
        count = len(next(iter(found.columns.values())))
        gains = ((found.covariance**2).sum(axis=0) / np.abs(found.variance)).reshape(-1, count)
        merit = np.nan_to_num(gains.sum(axis=0), posinf=0)
        best = np.argmax(merit if cost is None else merit / cost({**fixed, **found.columns}))
        return {name: column.item(best) for name, column in found.columns.items()}

    def _prepared(self, scan: Values, fixed: Values) -> _Candidates:
        columns = {name: np.ravel(column) for name, column in scan.items()}
        ranges = [name for name in columns if isinstance(self._model.controls[name], Range)]
        if len(ranges) == 1 and len(coarse := np.unique(columns[ranges[0]])) < FEWEST_SETTINGS:
            columns = _refined(columns, ranges[0], coarse, self._model.controls[ranges[0]])
        for name, column in columns.items():  # a control that is slow to move may stay put
            columns[name] = np.r_[column, [fixed.get(PREVIOUS + name, column[0])]]
        levels, noise = self._levels({**fixed, **columns}, len(column) + 1)
        variance = (levels**2).sum(axis=1) + noise
        return _Candidates(columns, levels, variance, self._targets @ levels.T)

    def _levels(self, settings: Values, count: int) -> tuple[Array, Array]:
        """The levels at the nodes, and the noise, for each channel at each setting."""
        weights, shape = self._nodes.weights, (count, len(self._roots))
        columns = {name: np.reshape(settings[name], (-1, 1)) for name in self._model.controls}
        channels = self._model.outcome.channels({**self._nodes.values, **columns})
        levels, variances = (
            np.concatenate([np.broadcast_to(channel[k], shape) for channel in channels])
            for k in (0, 1)
        )
        noise = np.where(np.isfinite(variances), variances, 0.0) @ weights + 1e-300
        return (levels - (levels @ weights)[:, None]) * self._roots, noise


def _refined(columns: dict[str, NDArray], name: str, coarse: Array, control: Any) -> dict[str, Any]:
    """With more settings of one range, between those of the scan."""
    parts = -(-FEWEST_SETTINGS // len(coarse))
    steps = np.arange((len(coarse) - 1) * parts + 1) / parts
    between = np.interp(steps, np.arange(len(coarse)), coarse)
    fine, others = np.unique([*map(control.nearest, between)]), columns[name] == coarse[0]
    repeated = {key: np.tile(column[others], len(fine)) for key, column in columns.items()}
    return repeated | {name: np.repeat(fine, others.sum())}
