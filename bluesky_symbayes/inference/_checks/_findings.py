"""Findings: what an estimator has to say when its error bar should not be trusted.

All of the work happens here, on request, so that `Estimator.update` pays nothing for it.

A message says what was seen, the likely cause and what to do. A model may give causes in its own
experiment's terms; see ``Model(causes=...)``. Each limit is passed by a few sound runs in a
thousand, even when every exposure is a new look: the limits grow with `looks`, the number of
readings taken.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._model import Model
from .._notation import Finding
from .._posteriors import History, Posterior
from ._fit import BestFit, HistoryRows
from ._residuals import Predictions, Residuals

# Past this many exposures, the whole history is reviewed only when it has grown by a twentieth.
# The looks in between cover the latest exposures, which keeps their cost flat.
LONG_RUN = 1000
LATEST = 400
# A drifting parameter is held against its range over this many of the latest exposures.
STEADY = 60

MISSED_MODE = Finding(
    "numerical",
    "Other values of the parameters fit the outcomes better than any that the posterior holds, so "
    "the result is wrong; the apparatus may be sound. Analyse all the exposures again at once, "
    "with `update_many` or `symbayes analyze`, and narrow the ranges if you can.",
)


class Checks:
    """Looks at one estimator's history as it grows, and keeps what the last whole look found."""

    def __init__(self, prior: Posterior) -> None:
        self._model, self._predictions = prior.model, Predictions(prior)
        self._reviewed = self._searched = 0  # exposures, at the last review and search for modes
        self._missed = False
        self._found: list[Finding] = []

    def findings(self, history: History, posterior: Posterior) -> list[Finding]:
        """Every finding on the exposures so far, at most one of a kind from the data."""
        try:
            self._update(history, posterior)
        except Exception as error:  # a user's formula can fail in any way outside its ranges
            message = (
                f"The fit could not be checked, because of {type(error).__name__}: {error}. "
                "Nothing says whether the model suits the outcomes. See that its formulas work a "
                "little past its ranges."
            )
            self._found, self._reviewed = [Finding("numerical", message)], len(history)
        return [
            *self._found,
            *(Finding("design", text) for text in self._model.advice),
            *(Finding("numerical", text) for text in posterior.doubts),
        ]

    def _update(self, history: History, posterior: Posterior) -> None:
        if posterior.doubts:  # a misfit may then be the engine's, so the apparatus is not blamed
            self._found, self._reviewed = [], 0
        elif self._review_is_due(history):
            self._found, self._reviewed = self._review(history, posterior), len(history)
            if self._found and self._engine_is_at_fault(history, posterior):
                self._found = [MISSED_MODE]

    def _engine_is_at_fault(self, history: History, posterior: Posterior) -> bool:
        """Whether the outcomes fit badly because the nodes have missed the peak."""
        if self._missed or len(history) >= 1.5 * self._searched:
            self._missed, self._searched = posterior.missed_mode(history) is not None, len(history)
        return self._missed

    def _review_is_due(self, history: History) -> bool:
        taken = len(history)
        if LONG_RUN < self._reviewed < taken < 1.05 * self._reviewed:
            return not self._found and bool(self._misfits(history, taken - LATEST))
        return taken != self._reviewed

    def _review(self, history: History, posterior: Posterior) -> list[Finding]:
        model = self._model
        rows = slice(-STEADY if model.drift else 0, None)
        fit = BestFit(posterior, HistoryRows.of(model, history, rows))
        overrun = fit.worst_overrun(len(history))
        # Judged with that range opened, a wrong range is not reported a second time as a misfit.
        self._predictions.centre_on(overrun.point if overrun else fit.point, fit)
        return self._misfits(history, 0) + ([overrun.finding(model)] if overrun else [])

    def _misfits(self, history: History, first: int) -> list[Finding]:
        """The best account of any misfit from row `first` on. One fault trips several tests."""
        readings = self._predictions.residuals(history, first)
        for check in MISFITS:
            if finding := check(self._model, readings, len(history) * len(readings)):
                return [finding]
        return []


def find_change(model: Model, readings: dict[str, Residuals], looks: int) -> Finding | None:
    """A stretch of exposures that act as if one parameter had another value."""
    changes = [change for each in readings.values() if (change := _change_point(each, looks))]
    if not changes:
        return None
    sigmas, axis, start, stop = max(changes, key=lambda change: abs(change[0]))
    name, last = list(model.parameters)[axis], next(iter(readings.values())).numbers[-1]
    span = f"From exposure {start} on" if stop == last else f"In exposures {start} to {stop}"
    verb, level = ("rises", "higher") if sigmas > 0 else ("falls", "lower")
    cause = model.causes.get(
        f"{name} {verb}",
        "Something in the apparatus changed during the run or, if the settings were taken in "
        "order, the model has the wrong form.",
    )
    return Finding(
        "change",
        f"{span}, the outcomes look as if {name} were {level} than in the rest of the run, "
        f"so the result mixes two different states. {cause} Mend that and measure again. "
        f"If it was the apparatus, you may instead analyse only the exposures before {start}.",
    )


def _change_point(residuals: Residuals, looks: int) -> tuple[float, int, int, int] | None:
    """The stretch that disagrees most with the rest, by a scan of score tests.

    Gives its signed significance, the parameter's axis, and its first and last exposure.
    """
    numbers = residuals.numbers
    if len(numbers) < 3:
        return None
    starts, stops = _stretches(len(numbers))
    best = None
    for axis, response in enumerate(residuals.response):
        if not response.any():
            continue
        response = response / np.abs(response).max()
        push = np.r_[0, np.cumsum(response * residuals.score)]
        weight = np.r_[0, np.cumsum(response**2)]
        share = (weight[stops] - weight[starts]) / weight[-1]
        variance = weight[-1] * share * (1 - share)
        contrast = push[stops] - push[starts] - share * push[-1]
        sigmas = np.where(variance > 1e-6, contrast / np.sqrt(variance), 0)
        k = int(np.argmax(np.abs(sigmas)))
        if best is None or abs(sigmas[k]) > abs(best[0]):
            best = sigmas[k], axis, numbers[starts[k]], numbers[stops[k] - 1]
    limit = 13.5 + 2 * np.log(max(looks, 60) * len(residuals.response))
    # Outcomes that merely scatter widely make large contrasts too.
    return best if best and best[0] ** 2 > limit * _short_term_variance(residuals) else None


def _stretches(count: int) -> tuple[NDArray, NDArray]:
    """Every tail of the run, and overlapping inner stretches of 4, 8, 16... exposures."""
    starts, stops = [np.arange(1, count)], [np.full(count - 1, count)]
    for length in 2 ** np.arange(2, int(np.log2(count)) + 1):
        starts.append(np.arange(1, count - length, length // 4))
        stops.append(starts[-1] + length)
    return np.concatenate(starts), np.concatenate(stops)


def _short_term_variance(residuals: Residuals) -> float:
    """The scores' variance between neighbours, which a lasting change hardly raises.

    Neighbours are one or two exposures apart, since runs often alternate two kinds of exposure.
    """
    score = residuals.score
    return max(min(np.mean((score[lag:] - score[:-lag]) ** 2) / 2 for lag in (1, 2)), 1.0)


def find_scatter(model: Model, readings: dict[str, Residuals], looks: int) -> Finding | None:
    """The exposures that tell of one parameter scatter improbably."""
    for residuals in readings.values():
        strength = np.abs(residuals.response)
        groups = strength >= 0.1 * strength.max(axis=1, keepdims=True)
        counts, sums = groups.sum(axis=1), groups @ residuals.square
        chances = special.chdtrc(counts, sums)
        axis = int(np.argmin(chances))
        improbable = chances[axis] < 4e-4 / len(groups) / np.sqrt(max(looks / 60, 1))
        # A long run resolves a slight excess, which would change the error bar by under a tenth.
        if improbable and (ratio := float(sums[axis] / counts[axis])) > 1.2:
            name = list(model.parameters)[axis]
            cause = model.causes.get(
                f"{name} scatters",
                f"Either {name} varies between exposures, or the model has the wrong form.",
            )
            return Finding(
                "scatter",
                f"The outcomes scatter at least {ratio**0.5:.1f} times as widely as the model "
                f"allows, so the error bar is too small. {cause} Remove the noise, or put it in "
                "the model.",
            )
    return None


def find_outlier(model: Model, readings: dict[str, Residuals], looks: int) -> Finding | None:
    """An exposure whose outcome the model all but rules out."""
    for name, residuals in readings.items():
        if len(outliers := np.flatnonzero(residuals.tail < 2e-4 / max(looks, 60))):
            worst, others = outliers[np.argmin(residuals.tail[outliers])], len(outliers) - 1
            seen = f"{name} = " * model.outcome.several + f"{residuals.outcomes[worst]:.6g}"
            more = f", and {others} more {'was' if others == 1 else 'were'} also far out"
            return Finding(
                "outlier",
                f"Exposure {residuals.numbers[worst]} gave {seen} where about "
                f"{residuals.expected[worst]:.4g} was expected{more if others else ''}. The model "
                "all but rules that out, and it pulls the result. A glitch in the detector or a "
                "missed trigger is likely. Look at the raw outcomes, and analyse them again "
                "without it.",
            )
    return None


# The first of these that finds something is reported, so the more telling come first.
MISFITS = (find_change, find_scatter, find_outlier)
