"""The one interface behind which a posterior is a lattice, a sample or a filter."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Array, Values
from .._model import Model
from ._bad_shots import log_broad, log_mixed, shares_of
from ._history import History, Progress
from ._marginal import Marginal

# Page's CUSUM test, in e-folds: each exposure may fit this much worse than usual, and past this
# sum a region that the nodes left out may fit better. A sound run seldom gets there.
CUSUM_SLACK, CUSUM_LIMIT = 0.7, 8.0
CUSUM_MOST = 3.3  # that one exposure adds where it may be a bad shot: it then takes four in a row


class Posterior(ABC):
    """Nodes and their weights, which add up to 1. It never changes: `after` gives a new one.

    `values` maps each parameter to its value at every node, and `points` stacks those rows.
    `places` holds the same in f, from the low end of each range. `doubts` has a sentence for
    each way in which the nodes fall short.
    """

    model: Model
    values: Mapping[str, Array]
    points: Array
    places: Array
    weights: Array
    exposures: int
    log_evidence: float
    doubts: tuple[str, ...] = ()

    @abstractmethod
    def after(self, history: History, progress: Progress | None = None) -> "Posterior":
        """Having learnt of the exposures that `history` has beyond this posterior's."""

    def after_one(self, history: History, outcome: Any, settings: Values) -> "Posterior":
        """The same, where there is one such exposure, and it is at hand."""
        return self.after(history)

    def predictive(self, settings: Values | None = None) -> "Posterior":
        """What is known at the time of the next exposure, once any drift has taken its step."""
        return self

    def sparse_weights(self) -> Array:
        """Weights, up to a factor, on as few of the nodes as still resolve the next exposure."""
        return self.weights

    def at_nodes(self, name: str) -> Array:
        """A parameter or a derived quantity, at every node."""
        values = self.model.evaluate(name, self.values)
        return np.broadcast_to(values, self.weights.shape).astype(float)

    def marginal(self, axis: int) -> Marginal:
        """Of one parameter's place."""
        return Marginal.of_sample(self.places[axis], self.weights)

    def missed_mode(self, history: History) -> Array | None:
        """Where in the unit cube a fresh search finds a mode that the nodes do not hold, if any."""
        return None

    def dense(self) -> "Posterior":
        """On nodes so close that any function of them has a smooth distribution."""
        return self


def log_likelihood(model: Model, outcome: Any, settings: Values, values: Values) -> Any:
    """Of one exposure by itself, which may be a bad shot if the model allows for those."""
    if model.bad_shots:
        return log_mixed(model, outcome, {**values, **settings})
    return model.outcome.log_likelihood(outcome, {**values, **settings})


def latest_log_likelihood(
    posterior: Posterior, history: History, outcome: Any, settings: Values
) -> Any:
    """At the nodes, of the one exposure that `history` has beyond the posterior's."""
    if isinstance(posterior.model.bad_shots, tuple):
        before = history._hold_sum(posterior.points, posterior.exposures).logs
        return history._hold_sum(posterior.points, len(history)).logs - before
    return log_likelihood(posterior.model, outcome, settings, posterior.values)


def expected_share(posterior: Posterior, history: History) -> float:
    """The chance that the next exposure is a bad shot."""
    model = posterior.model
    if isinstance(model.bad_shots, tuple) and not model.drift:
        return float(posterior.weights @ history._hold_sum(posterior.points, len(history)).means)
    return shares_of(model.bad_shots).mean if model.bad_shots else 0.0


def cusum(total: float, log_likelihood: float, history: History, latest: float) -> float:
    """A sum that stays near zero while the best node fits as well as it has so far.

    Nor may it fit worse than a bad shot's law: nodes that miss a narrow peak take every exposure
    for a bad one, and so fit evenly.
    """
    earlier, model = len(history) - 1, history._model
    usual = log_likelihood / earlier if earlier else latest
    if model.bad_shots:
        usual = max(usual, float(log_broad(model, *history.row(earlier))))
        usual = min(usual, latest + CUSUM_MOST)
    return max(0.0, total + usual - latest - CUSUM_SLACK)


def impossible() -> ValueError:
    return ValueError("no values of the parameters, within their ranges, can give these outcomes")
