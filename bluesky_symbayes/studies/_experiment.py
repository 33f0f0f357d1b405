"""One simulated run, and the arrays that many of them make."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..campaign import AnyEstimator, Strategy, precise_enough
from ..inference import Model, cost_function
from ._truth import ModelApparatus


@dataclass(frozen=True)
class Runs:
    """One strategy's repeats. Each array has a row for each run.

    `values`, `errors`, `truths`, `losses` and the cost `spent` have a column for each shot; a run
    that stopped early holds its last. The rest describe the run's end. `rank` is the posterior
    probability below the truth. `findings` holds each run's kinds of finding.
    """

    values: NDArray
    errors: NDArray
    truths: NDArray
    losses: NDArray
    spent: NDArray
    interval68: NDArray
    interval95: NDArray
    rank: NDArray
    shots: NDArray
    findings: NDArray

    @property
    def value(self) -> NDArray:
        return self.values[:, -1]

    @property
    def error(self) -> NDArray:
        return self.errors[:, -1]

    @property
    def truth(self) -> NDArray:
        return self.truths[:, -1]

    @property
    def cost(self) -> NDArray:
        return self.spent[:, -1]

    def had(self, kind: str) -> NDArray:
        """Whether each run ended with a finding of this kind."""
        return np.array([kind in kinds for kinds in self.findings])

    @classmethod
    def join(cls, parts: Sequence["Runs"]) -> "Runs":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass(frozen=True)
class Experiment:
    """All that a worker needs to make any run of a study."""

    model: Model
    apparatus: Callable[..., Any]
    shots: int
    seed: int
    precision: float | None = None
    cost: Callable[..., Any] | str | None = None
    findings: bool = False
    budget: float | None = None

    def repeat(self, strategy: Strategy, numbers: range) -> Runs:
        return Runs.join([self.run(strategy, number)[0] for number in numbers])

    def run(self, strategy: Strategy, number: int) -> tuple[Runs, AnyEstimator]:
        """The run of that number, as the plan would make it, and its estimator at the end."""
        # The seed depends on the number alone: not on the worker, and not on the strategy.
        seed = np.random.SeedSequence([self.seed, number]).generate_state(1, np.uint64)
        apparatus = self.apparatus(seed=int(seed[0]))
        estimator = strategy.estimator(self.model, self.cost)
        name, spent = self.model.headline, 0.0
        holder = "true_value" if isinstance(apparatus, ModelApparatus) else name
        if not hasattr(apparatus, holder):
            raise ValueError(f"the apparatus must hold the true value in an attribute {name!r}")

        price = None if self.cost is None else cost_function(self.model, self.cost)
        record = np.empty((5, 1, self.shots))
        for shot in range(self.shots):
            for _ in range(strategy.shot_length(self.model)):
                controls = strategy.choose(estimator)
                outcome, measured = self._sort(apparatus.expose(**controls))
                estimator.update(outcome, **controls, **measured)
                spent += float(price(controls | measured)) if price else 1.0
            estimate, truth = estimator.estimate(name), getattr(apparatus, holder)
            loss = getattr(estimator, "loss", math.nan)
            record[:, 0, shot] = estimate.value, estimate.error, truth, loss, spent
            if precise_enough(estimator, self.precision) or spent >= (self.budget or math.inf):
                record[:, :, shot:] = record[:, :, shot, None]
                break

        findings = np.empty(1, object)
        findings[0] = tuple(finding.kind for finding in estimator.check())
        ends = estimate.interval(0.68), estimate.interval(0.95), estimate.cdf(truth), shot + 1
        columns = [*record, *(np.array([end]) for end in ends), findings]
        return Runs(*columns), estimator

    def _sort(self, given: Any) -> tuple[Any, dict[str, Any]]:
        """What an apparatus gave, as the model's outcome and its measured controls.

        A reading that the model does not use is left out, as a plan would leave it.
        """
        readings, controls = self.model.readings, self.model.controls
        measured = [name for name in controls if name not in self.model.settable]
        if not isinstance(given, Mapping):
            given = {"outcome": given}
        if missing := [name for name in (*readings, *measured) if name not in given]:
            raise ValueError(
                f"the apparatus must give a dict that holds {', '.join(missing)}, "
                f"but it gave only {', '.join(given)}"
            )
        several = self.model.outcome.several
        outcome = {name: given[name] for name in readings} if several else given["outcome"]
        return outcome, {name: given[name] for name in measured}
