"""The paper's comparison of strategies, from a lab's own repeated runs."""

import logging
import math
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from .._documents import with_errors
from ..runs import Run
from ..studies import _statistics as statistics
from ._exposures import exposures
from ._families import common_quantity, families

logger = logging.getLogger("bluesky_symbayes.analysis")

FIGURES = ("shots", "mean", "spread", "error_bar", "nsr_percent", "k_min")


def by_strategy(runs: Any, name: str | None = None) -> pd.DataFrame:
    """Compare strategies, from repeats of one measurement.

    Parameters
    ----------
    runs
        A catalog, a search result or a list of runs. Of runs that share exposures, the longest
        stands for the others.
    name
        The quantity to compare. By default the runs' result.

    Returns
    -------
    pandas.DataFrame
        A row for each strategy. `nsr_percent` is the variance of the estimates over their mean
        squared, and `k_min` the mean shot after which an estimate stays within 10% of its last
        value. Each figure has a column ``_error``, its sampling error. Runs that did not finish,
        and runs whose estimate is undefined, are counted in `incomplete` and `undefined` and are
        in no figure. `with_findings` counts the runs in the figures that have a finding, and
        ``attrs["findings"]`` gives the kinds by uid.
    """
    grouped, _ = families(Run.each(runs))
    ours = [family[0].run for family in grouped]
    for longest, *others in grouped:
        for branch in others:
            logger.warning(
                "Run %.8s is left out: it shares exposures with run %.8s, so it is no repeat",
                branch.run.uid,
                longest.run.uid,
            )
    name = common_quantity(ours, name)
    groups = defaultdict(list)
    for run in ours:
        if run.result and name not in (own := run.result.quantities):
            raise ValueError(f"Run {run.uid[:8]} has no {name}, only {', '.join(own)}.")
        groups[run.strategy].append(run)
    table = pd.DataFrame(
        [_row(group, name) for group in groups.values()],
        index=pd.Index(list(groups), name="strategy"),
        columns=["runs", "incomplete", "undefined", *with_errors(FIGURES), "with_findings"],
    )
    table.attrs["findings"] = {run.uid: run.finding_kinds for run in ours if run.finding_kinds}
    return table


def _row(group: list[Run], name: str) -> list[float]:
    complete = [run for run in group if run.exit_status == "success"]
    defined = [run for run in complete if math.isfinite(run.result.value(name))]
    estimates = [run.result.value(name) for run in defined]
    figures = [
        statistics.mean([run.result.exposures / run.exposures_per_shot for run in defined]),
        statistics.mean(estimates),
        statistics.spread(estimates),
        statistics.mean([run.result.error(name) for run in defined]),
        statistics.nsr(estimates).scaled(100),
        statistics.k_min([_after_each_shot(run, name) for run in defined]),
    ]
    counts = [len(group), len(group) - len(complete), len(complete) - len(defined)]
    return [
        *counts,
        *(part for figure in figures for part in figure),
        sum(bool(run.finding_kinds) for run in defined),
    ]


def _after_each_shot(run: Run, name: str) -> np.ndarray:
    """Empty, and so left out of k_min, if the run does not hold its estimates from the start."""
    if run.continues:
        return np.empty(0)
    table = exposures(run)
    return table[table["valid"]].drop_duplicates("shot", keep="last")[name].to_numpy()
