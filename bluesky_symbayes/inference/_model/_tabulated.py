"""An earlier estimate as a prior: its whole marginal, in a table that a run can store."""

import logging
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from .._tables import Description

logger = logging.getLogger("bluesky_symbayes.inference")

# The table's bins begin at these normal scores. A sample says little of what lies past them.
SCORES = np.linspace(-4.2, 4.2, 43)
MOST_BINS = 400
EMPTY = 1e-12  # the chance given to a bin between two modes that has none
# Past the table the density falls as this power of the distance, so data can still outweigh it.
TAIL_POWER = 20
MOST_IN_A_TAIL = 1e-3  # where the estimate was cut off by its own range
LEAST_IN_RANGE = 0.01


class TabulatedPrior:
    """A density from its log at rising `values`, with tails that reach the ends of a range.

    It has the methods of a frozen `scipy.stats` distribution that a `Symmetry` calls. `estimate`
    says in words where it came from, and `sources` names the systematic errors within it.
    """

    known_keys = ("estimate", "sources", "values", "log_density")

    def __init__(
        self, given: Mapping[str, Any], low: float, high: float, period: float | None
    ) -> None:
        from scipy.interpolate import PchipInterpolator

        self.values, self.log_density = values, logs = _columns(given)
        self.estimate = str(given.get("estimate") or "")
        self.sources = [str(name) for name in given.get("sources") or ()]
        self._curve, self._period = PchipInterpolator(values, logs), period

        core = np.r_[np.linspace(values[:-1], values[1:], 16, endpoint=False).T.ravel(), values[-1]]
        self._peak = logs.max()
        total = _areas(core, self._curve(core) - self._peak)[-1]
        falls = (logs[[1, -2]] - logs[[0, -1]]) / np.diff(values)[[0, -1]]
        steep_enough = np.exp(logs[[0, -1]] - self._peak) / total / MOST_IN_A_TAIL
        self._falls = np.maximum(falls, np.maximum(steep_enough, 30 / np.ptp(values)))

        reach = max(high, values[-1]) - min(low, values[0])
        below, above = (np.geomspace(0.02 / fall, reach, 400) for fall in self._falls)
        points = np.r_[values[0] - below, core, values[-1] + above]
        if period:
            points = low + (points - low) % period
        self._points = np.unique(np.r_[low, points.clip(low, high), high])
        areas = _areas(self._points, self._log_height(self._points))
        if not areas[-1] > LEAST_IN_RANGE * total:
            raise ValueError(
                f"the range {low:g} to {high:g} misses the prior ({self.estimate or 'a table'}), "
                f"which has under {LEAST_IN_RANGE:.0%} of its weight there"
            )
        self._below, self._log_total = areas / areas[-1], math.log(areas[-1])

    def __repr__(self) -> str:
        return f"<prior from {self.estimate or 'a table'}>"

    def describe(self) -> Description:
        described = {"estimate": self.estimate, "sources": list(self.sources)}
        columns = {"values": self.values.tolist(), "log_density": self.log_density.tolist()}
        return {key: value for key, value in described.items() if value} | columns

    def logpdf(self, value: Any) -> Any:
        return self._log_height(np.asarray(value, float)) - self._log_total

    def pdf(self, value: Any) -> Any:
        return np.exp(self.logpdf(value))

    def cdf(self, value: Any) -> Any:
        return np.interp(value, self._points, self._below)

    def ppf(self, fractions: Any) -> Any:
        return np.interp(fractions, self._below, self._points)

    def _log_height(self, value: Array) -> Array:
        first, last = self.values[[0, -1]]
        if self._period:
            start = (first + last - self._period) / 2
            value = start + (value - start) % self._period
        inside = np.clip(value, first, last)
        beyond = np.abs(value - inside) * np.where(value < first, *self._falls)
        tail = TAIL_POWER * np.log1p(beyond / TAIL_POWER)
        return np.asarray(self._curve(inside) - self._peak - tail)


def tabulated(prior: Any, low: float, high: float, period: float | None, unit: str) -> Any:
    """An estimate, or the table of one, as a prior on this range. Anything else is left alone."""
    if isinstance(prior, TabulatedPrior):
        prior = prior.describe()
    elif all(hasattr(prior, key) for key in ("name", "unit", "value", "error")):
        prior = _table_of(prior, unit)
    return TabulatedPrior(prior, low, high, period) if isinstance(prior, Mapping) else prior


def _table_of(estimate: Any, unit: str) -> Description:
    from scipy.special import ndtr

    if unit and estimate.unit and unit != estimate.unit:
        raise ValueError(
            f"the prior, an estimate of {estimate.name}, is in {estimate.unit} and the parameter "
            f"is in {unit}: give the parameter in {estimate.unit}"
        )
    if not (math.isfinite(estimate.value) and 0 < estimate.error < math.inf):
        raise ValueError(
            f"the estimate of {estimate.name} is undefined ({estimate.value:g} ± "
            f"{estimate.error:g}), so it cannot be a prior"
        )
    if getattr(estimate, "findings", None) or not getattr(estimate, "agree", True):
        logger.warning("This prior is in doubt, and so is what rests on it: %s", estimate)
    if hasattr(estimate, "quantile"):
        edges, cdf = estimate.quantile(ndtr(SCORES)), estimate.cdf
    else:  # a pooled result is a normal distribution
        edges = estimate.value + estimate.error * SCORES
        cdf = partial(np.interp, xp=edges, fp=ndtr(SCORES))
    edges, logs = _bins(np.unique(edges), cdf)
    # With no more digits than matter, since each run stores them.
    digits = 3 - np.floor(np.log10(np.diff(edges))).astype(int)
    middles = (edges[1:] + edges[:-1]) / 2
    return {
        "estimate": str(estimate),
        "sources": list(getattr(estimate, "sources", ())),
        "values": list(map(round, middles.tolist(), digits.tolist())),
        "log_density": logs.round(3).tolist(),
    }


def _bins(edges: Array, cdf: Any) -> tuple[Array, Array]:
    """Edges, halved until each bin is like its neighbours, and the log density between them."""
    while True:
        widths, chances = np.diff(edges), np.maximum(np.diff(cdf(edges)), EMPTY)
        logs = np.log(chances / widths)
        beside = np.pad(widths, 1, constant_values=np.inf)
        steps = np.pad(np.abs(np.diff(logs)), 1)
        coarse = widths > 3 * np.minimum(beside[2:], beside[:-2])
        coarse |= (np.maximum(steps[1:], steps[:-1]) > 0.8) & (chances > 1e-3)
        coarse &= widths > 64 * np.spacing(np.abs(edges[1:]))
        if not coarse.any() or len(widths) > MOST_BINS:
            return edges, logs
        edges = np.union1d(edges, (edges[:-1] + widths / 2)[coarse])


def _columns(given: Mapping[str, Any]) -> tuple[Array, Array]:
    try:
        values, logs = np.array([given["values"], given["log_density"]], float)
        rising = values.ndim == 1 and len(values) > 1 and (np.diff(values) > 0).all()
        if rising and np.isfinite([values, logs]).all():
            return values, logs
    except (KeyError, TypeError, ValueError):
        pass
    raise ValueError(
        "a prior's table needs two or more rising `values`, and a finite `log_density` for each. "
        "A run's result is no prior: give analysis.replay(run).estimate(name)."
    )


def _areas(points: Array, logs: Array) -> Array:
    """Under a density, from the first point to each."""
    heights = np.exp(logs)
    return np.r_[0, np.cumsum(np.diff(points) * (heights[1:] + heights[:-1]) / 2)]
