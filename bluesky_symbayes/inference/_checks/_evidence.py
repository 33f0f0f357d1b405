"""The evidence for adding some patterns to the residuals, by forward selection."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Array
from ._residuals import Residuals

TYPICAL_SIZE = 4.0  # of a fault that shows at all, in standard errors: the scale of its prior
WIDER_SCATTER = 3.0  # what it costs a log evidence to admit that the outcomes scatter more
LONE = 4.0  # what it costs a pattern to lie almost wholly in one outcome, as a bad shot does
PATIENCE = 4  # steps past the best: bad shots of one size hide each other


def occam(significance: Any) -> Any:
    """What a free size costs a log evidence, under a Cauchy prior in standard errors."""
    return np.log(TYPICAL_SIZE * np.sqrt(np.pi / 2)) + np.log1p((significance / TYPICAL_SIZE) ** 2)


def rarity(residuals: Residuals, number: int) -> float:
    """What it costs a log evidence to call one more outcome bad, when that makes `number`."""
    unforeseen = math.log(residuals.score.size / number) + 1 / number
    allowed = residuals.expected.model.bad_shots
    return min(unforeseen, -math.log(np.min(allowed))) if allowed else unforeseen


def second_fault(residuals: Residuals) -> float:
    """What it costs another explanation to need bad shots as well, unless they are foreseen."""
    return 0.0 if residuals.expected.model.bad_shots else 3.5


@dataclass(frozen=True)
class Regression:
    """The patterns that were chosen, by their rows, and the flat places that were set aside."""

    log_evidence: float
    chosen: list[int] = field(default_factory=list)
    outliers: list[int] = field(default_factory=list)

    def fit(self, residuals: Residuals, patterns: Array) -> tuple[Array, Array]:
        """The size of each chosen pattern, and their sum less what the parameters take of it."""
        columns = residuals.unexplained(patterns[self.chosen])
        kept = np.delete(np.arange(residuals.score.size), self.outliers)
        design = np.vstack([columns, residuals.basis]).T
        sizes = np.linalg.lstsq(design[kept], residuals.score.ravel()[kept])[0][: len(columns)]
        return sizes, sizes @ columns


def regress(residuals: Residuals, patterns: Array, log_priors: Any, most: int) -> Regression:
    """The best account that has from 1 to `most` of the patterns, which are flat rows.

    With none allowed, bad shots alone must account for the misfit, and no wider scatter.
    """
    found = _select(residuals, patterns, log_priors, most, pattern_first=False)
    if not most or (found.chosen and not found.outliers):
        return found
    # An outcome that was set aside first may have been what a pattern would explain.
    other = _select(residuals, patterns, log_priors, most, pattern_first=True)
    return max(found, other, key=lambda each: each.log_evidence)


def _select(
    residuals: Residuals, patterns: Array, log_priors: Any, most: int, pattern_first: bool
) -> Regression:
    basis, count = residuals.basis, residuals.score.size
    left, freedom = residuals.unexplained(residuals.score.ravel()), max(count - len(basis), 1)
    whole, squared = (patterns**2).sum(axis=1), residuals.unexplained(patterns) ** 2
    # Of each pattern, and of each single outcome: the squared length that is not yet explained.
    free, room = squared.sum(axis=1), 1 - (basis**2).sum(axis=0)
    log_priors = log_priors - LONE * (squared.max(axis=1) > 0.7 * free)

    def fit_and_price(gain: Any) -> tuple[Any, Any]:
        squares = np.maximum(left @ left - gain, 1e-9)
        variance = np.maximum(squares / freedom, 1)
        wider = -(squares / variance + freedom * np.log(variance)) / 2 - WIDER_SCATTER
        return np.maximum(-squares / 2, wider), occam(np.sqrt(gain / variance))

    chosen: list[int] = []
    outliers: list[int] = []
    best, paid, since_best = Regression(-np.inf if most else -float(left @ left) / 2), 0.0, 0
    while len(basis) < count - 1 and since_best < PATIENCE:
        singly = np.where(room > 1e-6, left**2 / room, 0)
        jointly = np.where(free > 1e-8 * whole, (patterns @ left) ** 2 / free, 0)
        place = int(np.argmax(singly))
        steps = []  # each as its fit, its price, its pattern, and where and how to note it
        stands_out = singly[place] > 6 * max(np.median(singly) / 0.45, 1)
        if stands_out and 3 * len(outliers) < count and (chosen or not pattern_first):
            fit, price = fit_and_price(singly[place])
            price += rarity(residuals, len(outliers) + 1)
            price += second_fault(residuals) if most and not outliers else 0
            steps.append((fit, price, np.eye(1, count, place)[0], outliers, place))
        if len(chosen) < most and jointly.any():
            fits, prices = fit_and_price(jointly)
            row = int(
                np.argmax(np.where(jointly > 0, fits - (prices := prices - log_priors), -np.inf))
            )
            steps.append((fits[row], prices[row], patterns[row], chosen, row))
        if not steps:
            break
        fit, price, added, notes, index = max(steps, key=lambda step: step[0] - step[1])
        notes.append(index)
        added = added - added @ basis.T @ basis
        basis = np.vstack([basis, added := added / np.linalg.norm(added)])
        left, paid = left - added * (added @ left), paid + price
        free, room = free - (patterns @ added) ** 2, room - added**2
        total = (fit if most else -(left @ left) / 2) - paid
        since_best += bool(chosen or not most)
        if total > best.log_evidence and (chosen or not most):
            best, since_best = Regression(float(total), [*chosen], [*outliers]), 0
    return best
