"""One estimate from several runs, with a test of whether they agree."""

import json
import logging
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from .._documents import Result, UnreadableRun, amount_in_words, result_of_estimator
from ..campaign import GREATEST_GAIN
from ..inference import Estimator
from ..inference._model._symmetries import read_as_systematic
from ..runs import Run
from ._families import Branch, common_quantity, families, unshared_exposures
from ._replay import replay
from ._shared import shared_mean

logger = logging.getLogger("bluesky_symbayes.analysis")

# Runs disagree if scatter this large has less chance than this: one false alarm in 100.
AGREE = 0.01


@dataclass(frozen=True, repr=False)
class Pooled:
    """The mean of several runs. Those with the same systematic errors weigh by their statistical.

    Attributes
    ----------
    name, unit, value
        The quantity, its unit, and the mean in that unit.
    statistical_error, systematic_error
        A systematic error is common to the runs, so pooling shrinks it only as far as their
        data measure its source.
    chi2
        The scatter of the runs about the mean, in the errors that they do not share, squared and
        summed.
    runs
        The uids of the runs that were pooled.
    left_out
        For each other run, by uid, why it is not among them.
    findings
        For each of `runs` that has any, by uid, the kinds of its findings.
    independent
        How many separate estimates the runs made. Branches of one run make one between them.
    sources
        The names of the systematic errors.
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
    sources: tuple[str, ...] = ()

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

    Each run keeps its own nuisances, so the probe power may differ between them. Systematic
    parameters of one name are common to the runs. Runs that continue one another count each
    exposure once.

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
        if math.isfinite(result.value(name)) and result.error(name) > 0:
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
    _warn_of_common_priors([family[0].run for family in grouped if family[0].run in used])

    values = np.array([result.value(name) for result in results])
    if period := used[0].header.get("periods", {}).get(name):
        # Each on the turn nearest to their circular mean.
        weights = np.array([result.error(name) for result in results]) ** -2.0
        middle = np.angle(weights @ np.exp(1j * math.tau * values / period)) * period / math.tau
        values -= period * np.round((values - middle) / period)
    return Pooled(
        name=name,
        unit=used[0].result.units.get(name, ""),
        **shared_mean(results, name, values)._asdict(),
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
        return _with_systematics(longest.run, name), family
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
        return _with_systematics(longest.run, name), [longest]


def _with_systematics(run: Run, name: str) -> Result:
    """Its result; worked out again if that does not give the systematic errors apart."""
    result = run.result
    if stored := _stored_parameters(run):
        shared = any(read_as_systematic(*each) for each in stored.items())
    else:  # the model could not be written out
        shared = any(key.endswith("_calibration") for key in result.quantities)
    # Format 2 did not split a curve's errors, and a run that was killed has no split at all.
    derived = (run.header["model"].get("derived") or {}).get(name)
    unsplit = (
        isinstance(derived, Mapping)
        and derived.get("systematic")
        and not result.error_parts(name)[1]
    )
    if name not in result.estimated or not (unsplit or (shared and "systematics" not in result)):
        return result
    try:
        again = replay(run)
        if len(again.history) < result.exposures:
            raise UnreadableRun("it lacks some of its exposures")
    except UnreadableRun as obstacle:
        logger.warning(
            "Run %.8s does not say how much of its error is systematic, and cannot be replayed "
            "(%s). The pooled error bar is too small if the runs share a calibration.",
            run.uid,
            obstacle,
        )
        return result
    return result_of_estimator(again, result.findings)


def _stored_parameters(run: Run) -> dict[str, Any]:
    return dict(run.header["model"].get("parameters") or {})


def _warn_of_common_priors(runs: list[Run]) -> None:
    priors = Counter(
        (key, json.dumps(described["prior"], sort_keys=True))
        for run in runs
        for key, described in _stored_parameters(run).items()
        if described.get("prior") and not read_as_systematic(key, described)
    )
    for (key, _), count in priors.items():
        if count > 1:
            logger.warning(
                "%d runs have the same prior for %s, and the pool counts it once for each. If "
                "they share one true value, the error bar is too small: mark a calibration "
                "systematic=True, or continue one run from another.",
                count,
                key,
            )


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
