"""One estimate from several runs, with a test of whether they agree."""

import logging
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from .._documents import Result, UnreadableRun, amount_in_words, result_of_estimator
from ..campaign import GREATEST_GAIN
from ..inference import Estimator
from ..runs import Run
from ._families import Branch, common_quantity, families, unshared_exposures
from ._replay import replay

logger = logging.getLogger("bluesky_symbayes.analysis")

# Runs disagree if scatter this large has less chance than this: one false alarm in 100.
AGREE = 0.01


@dataclass(frozen=True, repr=False)
class Pooled:
    """The mean of several runs, weighted by their statistical errors.

    Attributes
    ----------
    name, unit, value
        The quantity, its unit, and the mean in that unit.
    statistical_error, systematic_error
        A systematic error is common to the runs, so pooling does not shrink it.
    chi2
        The scatter of the runs about the mean, in their error bars, squared and summed.
    runs
        The uids of the runs that were pooled.
    left_out
        For each other run, by uid, why it is not among them.
    findings
        For each of `runs` that has any, by uid, the kinds of its findings.
    independent
        How many separate estimates the runs made. Branches of one run make one between them.
    """

    name: str
    unit: str
    value: float
    statistical_error: float
    systematic_error: float
    chi2: float
    runs: tuple[str, ...]
    left_out: dict[str, str]
    findings: dict[str, list[str]] = field(default_factory=dict)
    independent: int | None = None

    @property
    def error(self) -> float:
        """The statistical and the systematic error, in quadrature."""
        return math.hypot(self.statistical_error, self.systematic_error)

    @property
    def p_value(self) -> float:
        """The chance of as large a `chi2`, if all of the runs measured one value."""
        freedom = (self.independent or len(self.runs)) - 1
        return float(special.chdtrc(freedom, self.chi2)) if freedom > 0 else 1.0

    @property
    def agree(self) -> bool:
        """Whether `p_value` is at least 1%."""
        return self.p_value >= AGREE

    def __repr__(self) -> str:
        amount = amount_in_words(self.value, self.error, self.unit)
        verdict = "agree" if self.agree else "DISAGREE, so this error bar is too small"
        others = f"; {len(self.left_out)} left out" if self.left_out else ""
        kinds = ", ".join(dict.fromkeys(kind for own in self.findings.values() for kind in own))
        doubts = f"; FINDINGS in {len(self.findings)} of the runs: {kinds}" if kinds else ""
        test = f"χ² = {self.chi2:.1f}, p = {self.p_value:.2g}"
        runs = f"{len(self.runs)} runs, which {verdict} ({test})" if len(self.runs) > 1 else "1 run"
        return f"{self.name} = {amount} from {runs}{others}{doubts}"


def pool(runs: Any, name: str | None = None) -> Pooled:
    """Combine the estimates of several runs, and test whether they agree.

    Each run keeps its own nuisances, so the probe power may differ between them. Runs that
    continue one another count each exposure once.

    Parameters
    ----------
    runs
        A catalog, a search result or a list of runs.
    name
        The quantity to pool. By default the runs' result.

    Returns
    -------
    Pooled
    """
    grouped, left_out = families(Run.each(runs))
    name = name or common_quantity([branch.run for family in grouped for branch in family])
    results, used, findings = [], [], {}
    for family in grouped:
        result, branches = _result_of_family(family, name, left_out)
        if math.isfinite(result.value(name)) and result.error_parts(name)[0] > 0:
            results.append(result)
            for run in (branch.run for branch in branches):
                used.append(run)
                if kinds := list(dict.fromkeys([*run.finding_kinds, *result.kinds])):
                    findings[run.uid] = kinds
        else:
            left_out |= {branch.run.uid: f"has no estimate of {name}" for branch in branches}
    if not used:
        raise ValueError(f"None of these runs has an estimate{f' of {name}' if name else ''}.")
    common_quantity(used, name)

    values = np.array([result.value(name) for result in results])
    statistical, systematic = np.array([result.error_parts(name) for result in results]).T
    weights = statistical**-2.0
    if (
        period := used[0].header.get("periods", {}).get(name)
    ):  # each on the turn nearest to their circular mean
        middle = np.angle(weights @ np.exp(1j * math.tau * values / period)) * period / math.tau
        values -= period * np.round((values - middle) / period)
    mean = float(np.average(values, weights=weights))
    return Pooled(
        name=name,
        unit=used[0].result.units.get(name, ""),
        value=mean,
        statistical_error=float(weights.sum() ** -0.5),
        systematic_error=float(np.average(systematic, weights=weights)),
        chi2=float(weights @ (values - mean) ** 2),
        runs=tuple(run.uid for run in used),
        left_out=left_out,
        findings=findings,
        independent=len(results),
    )


def _result_of_family(
    family: list[Branch], name: str, left_out: dict[str, str]
) -> tuple[Result, list[Branch]]:
    """One result, and the branches that it rests on. Any others are added to `left_out`."""
    longest, *others = family
    if not others:
        return longest.run.result, family
    try:
        return _joined(family), family
    except ValueError as obstacle:
        for branch in others:
            reason = (
                f"shares some exposures with run {longest.run.uid[:8]}, and the two cannot be "
                f"joined: {obstacle}"
            )
            left_out[branch.run.uid] = reason
            logger.warning("Run %.8s is not in the pooled %s: it %s", branch.run.uid, name, reason)
        return longest.run.result, [longest]


def _joined(family: list[Branch]) -> Result:
    """The result of one posterior that holds each of the family's exposures once."""
    if any(branch.run.header["model"] != family[0].run.header["model"] for branch in family):
        raise UnreadableRun("their models differ")
    replays = [replay(branch.run, strategy=GREATEST_GAIN) for branch in family]
    if replays[0].model.drift:
        raise UnreadableRun("their parameters drift, so each branch has values of its own")
    joined = Estimator(replays[0].model)
    for branch, again, rows in zip(family, replays, unshared_exposures(family), strict=True):
        history = again.history
        if len(history) < branch.run.result.exposures:
            raise UnreadableRun(f"run {branch.run.uid[:8]} lacks some of its exposures")
        controls = {name: column[rows] for name, column in history.controls.items()}
        joined.update_many(history.outcomes[rows], **controls)
    return result_of_estimator(joined, joined.check())
