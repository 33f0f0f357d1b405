"""Which exposures were bad, and what share of them is."""

from functools import lru_cache

import numpy as np
from scipy import special

from .._arrays import Array
from .._gain import draw_evenly
from .._model import Model, Weight
from .._outcomes import Binomial
from ._bad_shots import add_mixed, log_broad, shares_of
from ._history import History, Progress
from ._lattice import Lattice, LatticeAxis
from ._marginal import Marginal
from ._posterior import Posterior

DRAWS = 48  # from the posterior of the parameters, over which the chances are averaged


class SharePosterior(Posterior):
    """Of an unknown share alone, from log p/q by exposure and by draw of the parameters.

    `given` has the share's mean for each draw.
    """

    def __init__(self, posterior: Posterior, log_ratios: Array) -> None:
        self.model, self.exposures = _share_model(posterior.model.bad_shots), len(log_ratios)
        span = self.model.parameters["bad_shots"].span
        # The logit's error is at least 2/√exposures.
        self._axis = LatticeAxis(0.0, span, int(span * (4 + self.exposures**0.5 / 3)) + 12)
        lattice = Lattice.whole(self.model, [self._axis])
        self.values, self.points, self.places = lattice.values, lattice.points, lattice.places
        shares, ones = lattice.points[0].copy(), np.ones(self.exposures)
        table = np.zeros((len(shares), log_ratios.shape[1]))
        add_mixed(log_ratios, 0 * ones, ones, shares, table, 0)
        by_draw = special.softmax(table + np.log(lattice.volumes)[:, None], axis=0)
        self.weights, self.given = by_draw.mean(axis=1), shares @ by_draw
        self.doubts, self.log_evidence = posterior.doubts, np.nan

    def after(self, history: History, progress: Progress | None = None) -> Posterior:
        raise TypeError("the share's posterior follows from that of the parameters")

    def marginal(self, axis: int) -> Marginal:
        return Marginal.on_axis(self._axis, np.arange(len(self.weights)), self.weights)


@lru_cache(maxsize=8)
def _share_model(ends: tuple[float, float]) -> Model:
    return Model({"bad_shots": Weight(*ends)}, {}, Binomial("bad_shots"))


def share_posterior(posterior: Posterior, history: History) -> SharePosterior:
    return SharePosterior(posterior, _log_ratios(posterior, history))


def chances_of_bad(posterior: Posterior, history: History) -> Array:
    """For each exposure, the posterior chance that it was a bad shot."""
    log_ratios, share = _log_ratios(posterior, history), posterior.model.bad_shots
    shares = SharePosterior(posterior, log_ratios).given if isinstance(share, tuple) else share
    return np.asarray(special.expit(special.logit(shares) - log_ratios).mean(axis=1))


def one_at_a_time(posterior: Posterior, history: History) -> Posterior:
    """Learn of the new exposures in turn, and note the evidence after each.

    A parameter that drifts has left the value that it had then, so an exposure can be judged only
    by how well those before it foretold it.
    """
    size = len(history)
    try:
        for taken in range(posterior.exposures + 1, size + 1):
            history.truncate(taken)
            posterior = posterior.after_one(history, *history.row(taken - 1))
            history._evidences[taken - 1 :] = [posterior.log_evidence]
    finally:
        history.truncate(size)
    return posterior


def _log_ratios(posterior: Posterior, history: History) -> Array:
    """log p/q, with a row for each exposure and a column for each draw of the parameters."""
    model, size = posterior.model, len(history)
    if not size:
        return np.zeros((0, 1))
    drawn = draw_evenly(posterior.weights, DRAWS)
    values = {name: posterior.values[name][drawn] for name in model.parameters}
    values |= {name: column[:, None] for name, column in history.controls.items()}
    outcomes = history.outcomes[:, None]
    bad = log_broad(model, outcomes, values)
    if not model.drift:
        good = np.broadcast_to(model.outcome.log_likelihood(outcomes, values), (size, DRAWS))
        return np.ascontiguousarray(good - bad)
    share = shares_of(model.bad_shots).mean
    mixed = np.diff(history._evidences[:size], prepend=0.0)[:, None] - bad
    ratios = (np.exp(np.minimum(mixed, 600)) - share) / (1 - share)
    return np.asarray(np.log(np.maximum(ratios, 1e-12)))
