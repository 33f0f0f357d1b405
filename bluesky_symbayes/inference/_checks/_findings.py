"""Findings: what an estimator has to say when its error bar should not be trusted.

All of the work happens here, on request, so that `Estimator.update` pays nothing for it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._arrays import Array, Values
from .._gain import draw_evenly
from .._notation import Finding
from .._posteriors import History, Posterior
from ._ambiguity import find_ambiguity
from ._fit import BestFit, HistoryRows, rate_overruns
from ._misfits import EXPLANATIONS, SHAPE_ODDS, Explanation, bad_shots_finding, is_misfit, is_wild
from ._residuals import Predictions, Residuals
from ._shape import Departures, best_audit

# Past this many exposures, the whole history is reviewed only when it has grown by a twentieth.
# The looks in between cover the latest exposures, which keeps their cost flat.
LONG_RUN = 1000
LATEST = 400
MOST_EXAMINED = 10_000  # exposures, for the shape and the cause of a misfit: about 100 MB
# A drifting parameter is held against its range over this many of the latest exposures.
STEADY = 60
PROBABLY_BAD = 3e-4  # the tail past which an outcome is set aside, in a model that allows for that
TOLD_APART = math.log(10)  # the odds by which one explanation must beat another
# The Bayes factor for a wrong shape at which it is looked into. A sound run's is usually a quarter.
SUSPICIOUS = math.log(0.5)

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
        self._review: Review | None = None
        self._searched, self._missed = (
            0,
            False,
        )  # exposures at the last search for modes; its result

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_review": None}  # it holds closures, and is made again on request

    def findings(self, history: History, posterior: Posterior) -> list[Finding]:
        """Every finding on the exposures so far, at most one of a kind from the data."""
        found = []
        # With doubts a misfit may be the engine's, so the apparatus is not blamed.
        if len(history) and not posterior.doubts:
            try:
                found = self._reviewed(history, posterior).findings
                blames = any(finding.kind != "ambiguous" for finding in found)
                if blames and self._engine_is_at_fault(history, posterior):
                    found = [MISSED_MODE]
            except Exception as error:  # a user's formula can fail in any way outside its ranges
                message = (
                    f"The fit could not be checked, because of {type(error).__name__}: {error}. "
                    "Nothing says whether the model suits the outcomes. See that its formulas "
                    "work a little past its ranges."
                )
                found = [Finding("numerical", message)]
        return [
            *found,
            *(Finding("design", text) for text in self._model.advice),
            *(Finding("numerical", text) for text in posterior.doubts),
        ]

    def audit(
        self,
        history: History,
        posterior: Posterior,
        pending: Values,
        fixed: Values,
        cost: Callable[[Values], Array] | None,
    ) -> dict[str, Any] | None:
        """The best settings of the controls that are not `fixed`; None if there is no fit yet."""
        if not len(history) or fixed.keys() >= self._model.controls.keys():
            return None
        try:
            return best_audit(self._reviewed(history, posterior).trusted, pending, fixed, cost)
        except Exception:  # as above, and there a finding says so
            return None

    def shape_in_doubt(self, history: History, posterior: Posterior) -> bool:
        try:
            return bool(len(history)) and self._reviewed(history, posterior).shape_in_doubt
        except Exception:
            return False

    def _reviewed(self, history: History, posterior: Posterior) -> "Review":
        last, taken = self._review, len(history)
        if last is not None and LONG_RUN < last.exposures < taken < 1.05 * last.exposures:
            if last.explanations or not last.is_misfit_since(taken - LATEST):
                return last
        elif last is not None and last.exposures == taken:
            return last
        self._review = Review(history, posterior, self._predictions)
        return self._review

    def _engine_is_at_fault(self, history: History, posterior: Posterior) -> bool:
        """Whether the outcomes fit badly because the nodes have missed the peak."""
        if len(history) >= (1 if self._missed else 1.5) * self._searched + self._missed:
            self._missed, self._searched = posterior.missed_mode(history) is not None, len(history)
        return self._missed


class Review:
    """One look at a whole history."""

    def __init__(self, history: History, posterior: Posterior, predictions: Predictions) -> None:
        self._history, self._posterior, self._predictions = history, posterior, predictions
        self._model = model = posterior.model
        self.exposures, self._looks = len(history), len(history) * len(model.readings)
        self._allowed = model.bad_shots
        self._rows = HistoryRows.of(model, history, slice(-STEADY if model.drift else 0, None))
        self._fit = BestFit(posterior, self._rows)
        self._aside = np.zeros(len(history), bool)  # the exposures that the fit leaves out
        if self._allowed:
            self._set_aside(self._residuals_at(self._fit.point).tail.min(axis=0) < PROBABLY_BAD)
        self._judge()
        tame = self.residuals[~self._aside] if self._aside.any() else self.residuals
        self._shape_odds = _shape_odds(tame)
        self._fails = is_misfit(tame, self._looks, self._shape_odds)
        self.explanations: list[Explanation] = []
        # Shots that are allowed to be bad must not hide a fault that makes several look so.
        if self._fails or self._aside.sum() > 1:
            self._refit_without_the_wild()
            examined = _thinned(self.residuals, self._aside)
            found = [each for explain in EXPLANATIONS if (each := explain(examined))]
            self._examined, self._bad_shots = examined, found[0]
            self.explanations = sorted(found, key=lambda each: -each.log_evidence)

    def _residuals_at(self, point: Array, first: int = 0) -> Residuals:
        return self._predictions.residuals(self._history, point, self._fit.nudges(point), first)

    def _set_aside(self, exposures: NDArray) -> None:
        kept = ~exposures[-len(self._rows) :]
        if kept.sum() > len(self._model.parameters):
            self._aside, self._fit = exposures, self._fit.of(self._rows[kept])

    def _judge(self) -> None:
        """With a wrong range opened or a wrong prior dropped, neither is reported as a misfit."""
        self._at_fault = self._fit.worst_overrun(self.exposures) or self._fit.prior_conflict()
        self._point = self._at_fault.point if self._at_fault else self._fit.point
        self.residuals = self._residuals_at(self._point)

    def _refit_without_the_wild(self) -> None:
        """One wild outcome can pull the fit so far that all the rest look wrong too."""
        if self._model.drift:
            return
        before = self._aside
        for _ in range(6):
            sizes = np.abs(self.residuals.score).max(axis=0) * ~self._aside
            wild = sizes > max(4, 4 * np.median(sizes), sizes.max() / 2)
            if not wild.any() or 3 * (wild | self._aside).sum() > len(wild):
                break
            self._set_aside(wild | self._aside)
            self._fit.climb()
            self.residuals = self._residuals_at(self._fit.point)
        if self._aside is not before:
            self._judge()

    def is_misfit_since(self, first: int) -> bool:
        """Whether the latest exposures fail a test, at this review's fit."""
        latest = self._residuals_at(self._point, first)
        if self._allowed:
            latest = latest[latest.tail.min(axis=0) > PROBABLY_BAD]
        return is_misfit(latest, len(self._history) * len(self._model.readings), -np.inf)

    @cached_property
    def findings(self) -> list[Finding]:
        model, found = self._model, self._misfit_findings()
        # Any other fault also makes the data disagree with a prior.
        if self._at_fault and (finding := self._at_fault.finding(model)):
            found += [finding] * (finding.kind != "prior" or not found)
        found = rate_overruns(self._fit) or found
        if not found and self.exposures >= 2 * len(model.parameters) + 4:
            names = {
                model.source_of(name) or name: name for name in (*model.targets, model.headline)
            }
            found += [f for name in names.values() if (f := find_ambiguity(self._posterior, name))][
                :1
            ]
        return found

    def _misfit_findings(self) -> list[Finding]:
        if not self.explanations:
            return []
        best, second = self.explanations[:2]
        # A fault that only the suspects show must beat them as a wrong shape beats none.
        needed = self._bad_shots.log_evidence + (0 if self._fails else SHAPE_ODDS + 1)
        if self._allowed and (best is self._bad_shots or best.log_evidence < needed):
            bad, most = len(self._bad_shots.outliers), float(np.max(self._allowed))
            too_many = bad and special.bdtrc(bad - 1, len(self._examined), most) < 1e-4
            return [self._bad_shots.finding()] if too_many else []
        finding = best.finding()
        if second.log_evidence > best.log_evidence - TOLD_APART:
            doubt = f" The data cannot yet tell this from {second.cause}."
            finding = replace(finding, message=finding.message + doubt)
        if best is self._bad_shots or self._allowed:
            return [finding]
        scores = np.abs(self._examined.score.ravel())
        rest = np.delete(scores, best.outliers).max()
        wild = [place for place in best.outliers if scores[place] > max(6, 1.5 * rest)]
        return [finding, *([bad_shots_finding(self._examined, wild)] if wild else [])]

    @cached_property
    def shape_in_doubt(self) -> bool:
        shape = [each for each in self.explanations if each.cause == "a wrong shape"]
        if not shape:
            return bool(
                self._shape_odds > SUSPICIOUS or (self._aside[-1] and not self.explanations)
            )
        if SUSPICIOUS < self._shape_odds < SHAPE_ODDS + 2 and self.explanations[0] is shape[0]:
            return True
        rival = max(each.log_evidence for each in self.explanations if each is not shape[0])
        return bool(-2 * TOLD_APART < shape[0].log_evidence - rival < 2 * TOLD_APART) and (
            self._fails or self._aside[-1] or shape[0].log_evidence > rival
        )

    @property
    def trusted(self) -> Residuals:
        """The residuals, less those that are surely bad shots. An audit would chase them."""
        if not self.explanations:
            return _thinned(self.residuals, self._aside)
        if self.shape_in_doubt:
            return self._examined
        bad = np.array(self.explanations[0].outliers, int) % len(self._examined)
        return self._examined[np.delete(np.arange(len(self._examined)), bad)]


def _shape_odds(residuals: Residuals) -> float:
    examined = _thinned(residuals, np.zeros(len(residuals), bool))
    return Departures.of(examined).log_odds(examined)


def _thinned(residuals: Residuals, kept: NDArray) -> Residuals:
    """At most about `MOST_EXAMINED` exposures, spread evenly, and those that must be `kept`."""
    if len(residuals) <= MOST_EXAMINED:
        return residuals
    chosen = kept | is_wild(residuals, len(residuals))
    chosen[draw_evenly(np.ones(len(residuals)), MOST_EXAMINED)] = True
    return residuals[chosen]
