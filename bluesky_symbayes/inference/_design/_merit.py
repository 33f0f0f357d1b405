"""The gain of many settings under one posterior, and for each unit of their cost."""

import copy
import math
from functools import partial
from typing import Any, Self

import numpy as np

from .._arrays import Array, Values
from .._gain import LANES, GainNodes, centre, gather, linear_gains
from .._model import Model
from .._outcomes import gains_of
from .._posteriors import Posterior
from ._cost import Cost

BATCH = 100_000  # settings × nodes at a time, so that memory stays within some MB
LINEAR_BATCH = 18_000  # the same, for a gain so cheap that it must stay in the cache
FEWEST_NODES = 32  # for a gain: with fewer, it is mostly noise
SIGNAL_NODES = 128  # for a signal-to-noise ratio


class Targets:
    """What the loss of a model is made of, in the form that `gather` takes."""

    def __init__(self, model: Model) -> None:
        # A monotonic function of one parameter has that parameter's loss.
        stakes = [(model.source_of(name) or name, stake) for name, stake in model.targets.items()]
        periods = {name: s.period for name, s in model.parameters.items() if s.period}
        stakes.sort(key=lambda target: target[0] in periods)
        self._derived = [name for name, _ in stakes if name in model.derived]
        rows = [*model.parameters, *self._derived]
        self._offset_rows = sum(1 + (name in periods) for name, _ in stakes)
        self._arguments = (
            np.array([rows.index(name) for name, _ in stakes]),
            np.array([stake for _, stake in stakes]),
            np.array([periods[name] for name, _ in stakes if name in periods], float),
        )

    def loss(self, posterior: Posterior) -> float:
        """The weighted sum of the targets' variances in f."""
        places, (rows, stakes, periods) = self._places(posterior), self._arguments
        # Periodic targets come last, and the others have a period of 0.
        targets = zip(rows, stakes, np.pad(periods, (len(rows) - len(periods), 0)), strict=True)
        return float(
            sum(
                stake * centre(posterior.weights, places[row], period)[1]
                for row, stake, period in targets
            )
        )

    def _places(self, posterior: Posterior) -> Array:
        if not self._derived:
            return posterior.places
        return np.vstack([posterior.places, *map(posterior.at_nodes, self._derived)])

    def gain_nodes(self, posterior: Posterior, weights: Array, least: float) -> GainNodes:
        """The nodes with more than `least` of these weights, or of the loss."""
        points, periods = posterior.points, self._arguments[2]
        rows, resultants = 1 + len(points) + self._offset_rows, np.empty(len(periods))
        table = np.empty(rows * (len(weights) + LANES))
        size = gather(
            weights, self._places(posterior), points, *self._arguments, least, table, resultants
        )
        kept = table[: rows * size].reshape(rows, size)
        values = {name: kept[row] for row, name in enumerate(posterior.values, start=1)}
        return GainNodes(values, kept[0], kept[1 + len(points) :], resultants)


class Merit:
    """The gain for each unit of cost, at settings of the free controls, on enough of the nodes.

    `effort` is in settings × nodes. A gain is exact if that allows every node.

    `fixed` also holds any `previous_<control>` of the cost. `resting` then has, for each free
    control that costs something to move, the setting at which it stays put.
    """

    def __init__(self, model: Model, nodes: GainNodes, fixed: Values, cost: Cost | None) -> None:
        self._model, self._nodes, self._cost = model, nodes, cost
        self._fixed = {name: value for name, value in fixed.items() if name in model.controls}
        named = cost.previous if cost else {}
        self._previous = {key: fixed[key] for key in named if key in fixed}
        self.resting: dict[str, Any] = {}
        for key in self._previous:
            if (name := named[key]) not in fixed:
                control = model.controls[name]
                self.resting[name] = control.nearest(fixed[key])
                if getattr(control, "step", None):  # it is on that step, whatever it read back
                    self._previous[key] = np.float64(self.resting[name])
        self._thinned: dict[tuple[int, bool], GainNodes] = {}
        self._work = model.outcome.gain_work(nodes.values)
        self.work = len(nodes.weights) * self._work  # of the full gain of one setting
        self.negligible = 1e-14 * nodes.offsets.item(0) ** 2  # a gain that is only rounding

    def holding(self, settings: Values) -> Self:
        """The same, with some more controls fixed."""
        held = copy.copy(self)
        held._fixed = self._fixed | self._model.settings(settings, complete=False)
        return held

    def full(self, columns: Values, count: int, effort: float | None = None) -> Array:
        """Summed over the outcomes."""
        nodes = self._nodes if effort is None else self._fewer(effort / count / self._work, False)
        found = gains(self._model, nodes, self._fixed, columns, count)
        return self._per_cost(found, columns)

    def linear(self, columns: Values, count: int, effort: float) -> tuple[Array, float]:
        """The linear-Bayes bound, and the signal-to-noise ratio (in variance) near its best."""
        nodes, parts = self._fewer(effort / count / self._model.outcome.work, True), []
        batch = max(LINEAR_BATCH // len(nodes.weights), 1)
        for start in range(0, count, batch):
            part = {name: column[start : start + batch] for name, column in columns.items()}
            law, values, blurred = (
                self._model.outcome,
                {**nodes.values, **self._fixed, **part},
                None,
            )
            # Of several readings, a bad shot seldom gives all that a good one would.
            if nodes.floor and not law.several:
                blurred = partial(nodes.floor.noise, discrete=law.discrete, values=values)
            size = min(batch, count - start)
            parts.append(linear_gains(law.channels(values), nodes, size, blurred))
        found, signals = np.hstack(parts)
        found = self._per_cost(found, columns)
        # Of a phase that is hardly known, the bound is rough at any signal.
        rough = len(nodes.resultants) and nodes.resultants.min() < 0.9
        return found, np.inf if rough else signals[found >= found.max() / 2].max()

    def _fewer(self, count: float, matched: bool) -> GainNodes:
        """Sizes are powers of two, so that the steps of a search share their nodes."""
        size = 2 ** round(math.log2(max(count, FEWEST_NODES)))
        if size >= len(self._nodes.weights):
            return self._nodes
        if (size, matched) not in self._thinned:
            few = self._nodes.thinned(size)
            self._thinned[size, matched] = few.matched_to(self._nodes) if matched else few
        return self._thinned[size, matched]

    def _per_cost(self, found: Array, columns: Values) -> Array:
        if (cost := self._cost) is None:
            return found

        def priced(previous: Values) -> Array:
            costs = cost({**self._fixed, **previous, **columns})
            return np.broadcast_to(costs, (len(found), 1))[:, 0]

        first = priced(self._previous)
        if not self.resting:
            return found / first
        later = {k: v for k, v in self._previous.items() if cost.previous[k] not in self.resting}
        return found * rate_of_a_stay(first, priced(later), self._signals(columns, len(found)))

    def _signals(self, columns: Values, count: int) -> Array:
        """At each setting, the variance of the predictions over that of the noise."""
        nodes, signals = self._fewer(SIGNAL_NODES, False), np.zeros(count)
        weights, shape = nodes.weights / nodes.weights.sum(), (count, len(nodes.weights))
        for channel in self._model.outcome.channels({**nodes.values, **self._fixed, **columns}):
            level, noise = (np.broadcast_to(part, shape) for part in channel)
            spread = (level - (level @ weights)[:, None]) ** 2 @ weights
            signals += spread / (np.where(np.isfinite(noise), noise, 0.0) @ weights + 1e-300)
        return signals


def rate_of_a_stay(first: Array, later: Array, signals: Array) -> Array:
    """The gain per cost of the best number of exposures at a setting, for a gain of 1 in the first.

    A move is paid once, and serves them all. Charged to one exposure, a long move would never be
    made. At a signal-to-noise ratio s, n exposures gain n (1 + s) / (1 + n s) times what one does.
    """
    move, signals = (first - later).clip(0), np.nan_to_num(signals).clip(1e-12, 1e12)
    stay = np.sqrt(move / (later * signals)).clip(1)
    return stay * (1 + signals) / (1 + stay * signals) / (first + (stay - 1) * later)


def gains(model: Model, nodes: GainNodes, fixed: Values, columns: Values, count: int) -> Array:
    """Of `count` settings, with a column for some controls and the others `fixed`."""
    outcome = model.outcome
    batch = max(BATCH // (len(nodes.weights) * outcome.work), 1)
    if 0 < count <= batch:
        found = gains_of(outcome, {**nodes.values, **fixed, **columns}, nodes, count)
        return found / (1 + nodes.floor.odds) if nodes.floor else found
    found = np.empty(count)
    for start in range(0, count, batch):
        part = {name: column[start : start + batch] for name, column in columns.items()}
        found[start : start + batch] = gains(model, nodes, fixed, part, min(batch, count - start))
    return found
