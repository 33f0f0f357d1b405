"""Findings: what an estimator has to say when its error bar should not be trusted.

All of the work happens here, on request, so that `Estimator.update` pays nothing for it.
"""

import numpy as np

from .._notation import Finding
from .._posteriors import History, Posterior
from . import _wording as wording
from ._fit import Exposures, Fit
from ._predictions import Predictions
from ._residuals import find_change, find_outliers, find_scatter

# Past this many exposures, the whole history is reviewed only when it has grown by a twentieth.
# The looks in between cover the latest exposures, which keeps their cost flat.
LONG_RUN = 1000
LATEST = 400
# A drifting parameter is held against its range over this many of the latest exposures.
STEADY = 60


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
            self._found, self._reviewed = (
                [Finding("numerical", wording.unchecked(error))],
                len(history),
            )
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
                self._found = [Finding("numerical", wording.MISSED_MODE)]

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
        model, findings = self._model, []
        rows = slice(-STEADY if model.drift else 0, None)
        fit = Fit(posterior, Exposures.of(model, history, rows))
        pull = fit.strongest_pull(len(history))
        if pull and pull.sigmas:
            findings.append(Finding("range", wording.out_of_range(model, pull)))
        elif pull:
            findings.append(Finding("unbounded", wording.unbounded(model, pull)))
        # Judged with that range opened, a wrong range is not reported a second time as a misfit.
        self._predictions.centre_on(pull.point if pull else fit.point, fit)
        return self._misfits(history, 0) + findings

    def _misfits(self, history: History, first: int) -> list[Finding]:
        """The best account of any misfit from row `first` on. One fault trips several tests."""
        model, readings = self._model, self._predictions.residuals(history, first)
        looks = len(history) * len(readings)
        changes = [change for each in readings.values() if (change := find_change(each, looks))]
        if changes:
            change = max(changes, key=lambda change: change.sigmas)
            return [Finding("change", wording.changed(model, change, first, len(history)))]
        for residuals in readings.values():
            if scatter := find_scatter(residuals, looks):
                return [Finding("scatter", wording.scattered(model, *scatter))]
        for name, residuals in readings.items():
            if len(outliers := find_outliers(residuals, looks)):
                worst = outliers[np.argmin(residuals.tail[outliers])]
                seen = f"{name} = " * model.outcome.several
                seen += f"{history.readings[name][first + worst]:.6g}"
                expected, others = residuals.expected[worst], len(outliers) - 1
                message = wording.outlying(first + worst + 1, seen, expected, others)
                return [Finding("outlier", message)]
        return []
