"""Choose each next setting for one estimator."""

from typing import Any

import numpy as np

from .._arrays import Array, Values
from .._gain import MINOR, NEGLIGIBLE, GainNodes, draw_evenly
from .._model import Model
from .._outcomes import Floor
from .._posteriors import History, Posterior, SamplePosterior, expected_share, prior_posterior
from ._cost import PREVIOUS, Cost
from ._merit import Merit, Targets, gains
from ._scan import ControlScan, find_scan, prior_hypotheses
from ._search import Search

SHORT_SCAN = 40  # settings along a control; a longer scan is made afresh as the posterior changes
# It is made afresh when the loss has changed by this factor, or the history grown by this one.
LOSS_CHANGE, HISTORY_GROWTH = 4.0, 2.0
HYPOTHESES = 48  # drawn from a posterior, to see where its predictions change fast
RECENT = 10  # exposures, whose median says what a `Measured` control will read next


class Searches:
    """One scan's `Search` for each set of pinned controls."""

    def __init__(self, model: Model, scan: ControlScan) -> None:
        self._model, self._scan = model, scan
        self._made: dict[frozenset[str], Search] = {}

    def __getitem__(self, pinned: frozenset[str]) -> Search:
        if pinned not in self._made:
            self._made[pinned] = Search(self._model, self._scan, pinned)
        return self._made[pinned]


class PriorState:
    """What every estimator of one model begins from."""

    def __init__(self, model: Model) -> None:
        hypotheses = prior_hypotheses(model)
        scan = find_scan(model, hypotheses, History(model).controls)
        self.targets, self.searches = Targets(model), Searches(model, scan)
        self.prior = prior_posterior(model, hypotheses, scan)
        ranges = [name for name, control in model.controls.items() if hasattr(control, "low")]
        self.scan_is_short = all(len(scan[name]) <= SHORT_SCAN for name in ranges)


class Designer:
    """Its choices depend on the history alone, and not on when it was asked before."""

    def __init__(self, initial: PriorState, cost: Cost | None) -> None:
        self._model, self._initial, self.cost = initial.prior.model, initial, cost
        self._measures = len(self._model.settable) < len(self._model.controls)
        self._searches: Searches | None = initial.searches
        self._scanned, self._scanned_loss = initial.prior, np.inf  # what the scan is made for

    def follow(self, posterior: Posterior) -> None:
        """Note each new posterior, to tell when the scan has stopped suiting it."""
        # A sample can hold a line that the prior's scan never met.
        if self._initial.scan_is_short and type(posterior) is not SamplePosterior:
            return
        loss = self._initial.targets.loss(posterior)
        similar = self._scanned_loss / LOSS_CHANGE < loss < self._scanned_loss * LOSS_CHANGE
        if not similar or posterior.exposures > HISTORY_GROWTH * self._scanned.exposures + 4:
            self._scanned, self._scanned_loss, self._searches = posterior, loss, None

    def suggest(self, posterior: Posterior, history: History, pinned: Values) -> dict[str, Any]:
        """The best setting of each control that is not `pinned`."""
        model, fixed = self._model, self.fixed(history, pinned)
        if (search := self.search(history, fixed)) is None:
            return {}
        best, idle = search.best(Merit(model, self.nodes(posterior, history), fixed, self.cost))
        if idle and len(history):
            last = history.row(len(history) - 1)[1]
            best |= {name: model.controls[name].nearest(last[name]) for name in idle}
        return best

    def fixed(self, history: History, pinned: Values) -> Values:
        """What is not for the next exposure to choose, with the last settings for a cost."""
        fixed = self.expected(history) | dict(pinned) if self._measures else pinned
        if self.cost is None or not len(history):
            return fixed
        last = history.row(len(history) - 1)[1]
        return {**fixed, **{PREVIOUS + name: setting for name, setting in last.items()}}

    def search(self, history: History, fixed: Values) -> Search | None:
        """Over the controls that are not `fixed`, if there are any."""
        held = frozenset(fixed if self.cost is None else fixed.keys() & self._model.controls)
        if len(held) == len(self._model.controls):
            return None
        return (self._searches or self._scan_again(history))[held]

    def nodes(self, posterior: Posterior, history: History) -> GainNodes:
        """Those on which a setting is chosen."""
        ahead = posterior.predictive()
        return self._nodes(ahead, history, ahead.sparse_weights(), MINOR)

    def gain(self, posterior: Posterior, history: History, controls: Values) -> Any:
        settings = self._model.settings(self.expected(history) | dict(controls))
        columns = np.broadcast_arrays(*settings.values())
        shape = columns[0].shape if columns else ()
        named = {name: c.reshape(-1, 1) for name, c in zip(settings, columns, strict=True)}
        ahead = posterior.predictive()
        nodes = self._nodes(ahead, history, ahead.weights, NEGLIGIBLE)
        found = gains(self._model, nodes, {}, named, int(np.prod(shape)))
        return found.reshape(shape) if shape else float(found[0])

    def _nodes(self, ahead: Posterior, history: History, weights: Array, least: float) -> GainNodes:
        nodes = self._initial.targets.gain_nodes(ahead, weights, least)
        if not self._model.bad_shots:
            return nodes
        share = expected_share(ahead, history)
        return nodes._replace(floor=Floor(self._model._broad, share / (1 - share)))

    def _scan_again(self, history: History) -> Searches:
        nodes = self._initial.targets.gain_nodes(self._scanned, self._scanned.weights, MINOR)
        drawn = draw_evenly(nodes.importance(), HYPOTHESES)
        hypotheses = {name: values[drawn] for name, values in nodes.values.items()}
        taken = {name: c[: self._scanned.exposures] for name, c in history.controls.items()}
        self._searches = Searches(self._model, find_scan(self._model, hypotheses, taken))
        return self._searches

    def expected(self, history: History) -> dict[str, Any]:
        """What each `Measured` control will probably read."""
        return {
            name: np.median(
                history.controls[name][-RECENT:] if len(history) else control.at(np.zeros(1))
            )
            for name, control in self._model.controls.items()
            if name not in self._model.settable
        }
