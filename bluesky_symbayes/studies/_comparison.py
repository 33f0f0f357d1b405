"""What a study found: each strategy's figures of merit, as a table, as files and as plots."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._documents import plain
from ..campaign import Strategy, StrategyConventions
from ..models import describe_model
from . import _statistics as statistics
from ._bounds import cramer_rao_bound
from ._experiment import Experiment, Runs
from ._statistics import Statistic
from ._truth import ALL_GOOD, miss

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# What `str(study)` prints: each figure's label, and the factor that it is shown with.
LABELS = {
    "mean": ("mean", 1),
    "spread": ("spread", 1),
    "error_bar": ("mean error bar", 1),
    "bias": ("bias %", 100),
    "nsr": ("NSR %", 100),
    "mse": ("squared error %", 100),
    "bound": ("bound %", 100),
    "coverage_68": ("in 68% interval %", 100),
    "coverage_95": ("in 95% interval %", 100),
    "undefined": ("undefined %", 100),
    "flagged": ("with findings %", 100),
    "numerical": ("numerical findings", 1),
    "k_min": ("k_min", 1),
    "shots_to_match": ("shots to match", 1),
    "shots": ("shots taken", 1),
    "cost": ("cost", 1),
    "cost_to_match": ("cost to match", 1),
    "cost_bound": ("bound at that cost %", 100),
}


@dataclass(frozen=True, repr=False)
class Study:
    """The runs of each strategy, and the figures of merit that follow from them.

    All figures are of the model's headline quantity. `bias`, `nsr`, `mse` and `bound` are relative
    to it. Undefined runs are left out of those, and count as misses in the coverage.

    Parameters
    ----------
    experiment
        The model, the apparatus and the limits of each run.
    truth
        The parameters at which the bounds are worked out, if there is one fixed truth.
    strategies, runs
        Each strategy and its runs, by name.
    """

    experiment: Experiment
    truth: Mapping[str, float] | None
    strategies: dict[str, Strategy]
    runs: dict[str, Runs]

    @property
    def baseline(self) -> str:
        """The strategy whose final squared error `shots_to_match` is measured against."""
        standard = StrategyConventions.of(self.experiment.model).standard
        return standard.name if standard and standard.name in self.runs else next(iter(self.runs))

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what was simulated, where the figures could be misread without them."""
        model, obeys, notes = self.experiment.model, self.experiment.obeys_model, []
        if model.drift and obeys:
            notes.append("The truth drifts as the model says, and the spread and NSR include that.")
        if model.bad_shots and obeys:
            notes.append(ALL_GOOD)
        if model.bad_shots and self.truth is not None and not model.drift:
            notes.append("The bound is that of a run with no bad shots.")
        return tuple(notes)

    @cached_property
    def figures(self) -> dict[str, dict[str, Statistic]]:
        """For each strategy, each figure of merit with its sampling error."""
        return {name: self._figures(name) for name in self.runs}

    def _figures(self, name: str) -> dict[str, Statistic]:
        runs, experiment = self.runs[name], self.experiment
        misses, rival = self._misses(runs), self._misses(self.runs[self.baseline])[:, -1]
        truth = runs.value - misses[:, -1]  # for a phase, on the same turn as the estimate
        per_truth = 1 / float(np.abs(runs.truth).mean() or math.nan)
        shots = statistics.mean(runs.shots)
        figures = {
            "mean": statistics.mean(runs.value),
            "spread": statistics.spread(runs.value),
            "error_bar": statistics.mean(runs.error),
            "bias": statistics.mean(misses[:, -1]).scaled(per_truth),
            "nsr": statistics.nsr(runs.value),
            "mse": statistics.mean(misses[:, -1] ** 2).scaled(per_truth**2),
            "bound": Statistic(self.bound(name, shots.value), 0.0),
            "coverage_68": statistics.coverage(runs.interval68, truth),
            "coverage_95": statistics.coverage(runs.interval95, truth),
            "undefined": statistics.share(~np.isfinite(runs.value)),
            "numerical": Statistic(int(runs.had("numerical").sum()), 0.0),
            "k_min": statistics.k_min(runs.values),
            "shots_to_match": statistics.shots_to_match(misses**2, rival**2),
            "shots": shots,
        }
        if experiment.findings:
            figures["flagged"] = statistics.share([bool(kinds) for kinds in runs.findings])
        if experiment.cost is not None:
            figures["cost"] = cost = statistics.mean(runs.cost)
            spent = runs.spent.mean(axis=0)[: runs.shots.max()]
            figures["cost_to_match"] = statistics.cost_of(figures["shots_to_match"], spent)
            figures["cost_bound"] = Statistic(self.bound(name, budget=cost.value), 0.0)
        return figures

    def _misses(self, runs: Runs) -> NDArray:
        return miss(self.experiment.model, runs.values, runs.truths)

    def bound(self, strategy: str, shots: float = 30, *, budget: float | None = None) -> float:
        """A strategy's Cramér–Rao bound.

        Parameters
        ----------
        strategy
            The name of one of the study's strategies.
        shots
            How many are taken.
        budget
            In place of `shots`: what may be spent, in the unit of the study's cost.

        Returns
        -------
        The least NSR, or NaN if there is no one fixed truth.
        """
        model = self.experiment.model
        if self.truth is None or model.drift:
            return math.nan
        cost = None if budget is None else self.experiment.cost
        chosen = self.strategies[strategy]
        return cramer_rao_bound(model, self.truth, chosen, shots, cost=cost, budget=budget)

    def table(self) -> "pd.DataFrame":
        """A row for each strategy; each figure is followed by `<figure>_error`."""
        import pandas as pd

        rows = {name: _flatten(figures) for name, figures in self.figures.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")

    def curves(self) -> "pd.DataFrame":
        """The NSR and variance of each strategy after each shot."""
        import pandas as pd

        return pd.DataFrame(
            {
                "strategy": name,
                "shot": shot,
                **_flatten(
                    {
                        "nsr": statistics.nsr(values),
                        "variance": statistics.variance(values),
                        "undefined": statistics.share(~np.isfinite(values)),
                    }
                ),
            }
            for name, runs in self.runs.items()
            for shot, values in enumerate(runs.values.T, 1)
        )

    def to_json(self) -> str:
        """The settings and the table. A figure that does not exist is null."""
        experiment, model = self.experiment, self.experiment.model
        return strict_json(
            {
                "model": describe_model(model),
                "quantity": model.headline,
                "truth": self.truth and dict(self.truth),
                "shots": experiment.shots,
                "precision": experiment.precision,
                "budget": experiment.budget,
                "repeats": len(self.runs[self.baseline].value),
                "seed": experiment.seed,
                "baseline": self.baseline,
                "strategies": {name: _flatten(figures) for name, figures in self.figures.items()},
                **({"notes": self.notes} if self.notes else {}),
            }
        )

    def plots(self) -> dict[str, "Figure"]:
        """The paper's figures, by name."""
        from . import _plots

        model = self.experiment.model
        goal = self.figures[self.baseline]["nsr"].value
        return {
            "estimates": _plots.estimates(model, self.runs, self.figures),
            "convergence": _plots.convergence(model, self.curves(), self.baseline, goal),
            **_plots.choices(self.experiment, self.strategies),
        }

    def save(self, folder: str | PathLike[str]) -> None:
        """Write study.json, table.csv, curves.csv and a PNG of each plot.

        Parameters
        ----------
        folder
            It is made if need be.
        """
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "study.json").write_text(self.to_json() + "\n")
        self.table().to_csv(folder / "table.csv")
        self.curves().to_csv(folder / "curves.csv", index=False)
        for name, figure in self.plots().items():
            figure.savefig(folder / f"{name}.png")

    def __repr__(self) -> str:
        columns = self.figures.values()
        may_stop_early = self.experiment.goal.may_stop_early
        shown = self.figures[self.baseline].keys() - (set() if may_stop_early else {"shots"})
        rows = [[self.experiment.model.headline, *self.figures]] + [
            [label, *(str(figures[key].scaled(factor)) for figures in columns)]
            for key, (label, factor) in LABELS.items()
            if key in shown
        ]
        return "\n".join([align(rows), *self.notes])


def align(rows: list[list[str]]) -> str:
    """Rows of text as a table: labels to the left, the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def strict_json(content: Any) -> str:
    """JSON that any parser takes: NumPy's types made plain, NaN and infinity null."""
    return json.dumps(plain(content), indent=2)


def _flatten(figures: Mapping[str, Statistic]) -> dict[str, float]:
    return {
        key: number
        for name, (value, error) in figures.items()
        for key, number in ((name, value), (f"{name}_error", error))
    }
