"""A campaign on a simulated apparatus, and the arrays that many such runs make."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._documents import OUTCOME, Exposure
from ..campaign import AnyEstimator, Campaign, Goal, Repeat, Strategy
from ..inference import Model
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
    goal: Goal
    seed: int
    findings: bool = False

    def __getattr__(self, name: str) -> Any:
        """Each of the goal's fields, such as `shots`."""
        return getattr(vars(self).get("goal"), name)

    @property
    def obeys_model(self) -> bool:
        """Whether the outcomes are drawn from the model, and not from an apparatus of its own."""
        return getattr(self.apparatus, "func", None) is ModelApparatus

    def campaign(self, strategy: Strategy) -> Campaign:
        """One with no exposure yet. Its clock goes by what the exposures cost."""
        campaign = Repeat(self.model, strategy=strategy, **vars(self.goal))
        campaign.clock = lambda: campaign.spent
        return campaign

    def repeat(self, strategy: Strategy, numbers: range) -> Runs:
        return Runs.join([self.run(strategy, number)[0] for number in numbers])

    def run(self, strategy: Strategy, number: int) -> tuple[Runs, AnyEstimator]:
        """The run of that number, as the plan would make it, and its estimator at the end."""
        # The seed depends on the number alone: not on the worker, and not on the strategy.
        seed = np.random.SeedSequence([self.seed, number]).generate_state(1, np.uint64)
        apparatus = self.apparatus(seed=int(seed[0]))
        campaign, name = self.campaign(strategy), self.model.headline
        holder = "true_value" if isinstance(apparatus, ModelApparatus) else name
        if not hasattr(apparatus, holder):
            raise ValueError(f"the apparatus must hold the true value in an attribute {name!r}")

        estimator, record = campaign.estimator, []
        while not campaign.stopped:
            for _ in range(campaign.exposures_per_shot):
                self._expose(campaign, apparatus)
            estimate, truth = estimator.estimate(name), getattr(apparatus, holder)
            loss = getattr(estimator, "loss", math.nan)
            record.append((estimate.value, estimate.error, truth, loss, campaign.spent))

        by_shot = np.transpose(record + record[-1:] * (self.shots - len(record)))[:, None]
        findings = np.empty(1, object)
        findings[0] = tuple(finding.kind for finding in campaign.findings())
        ends = estimate.interval(0.68), estimate.interval(0.95), estimate.cdf(truth), len(record)
        columns = [*by_shot, *(np.array([end]) for end in ends), findings]
        return Runs(*columns), estimator

    def _expose(self, campaign: Campaign, apparatus: Any) -> None:
        """A reading that the model does not use is left out, as a plan would leave it."""
        settings, audit = campaign.choose()
        given = apparatus.expose(**settings)
        values = {**(given if isinstance(given, Mapping) else {OUTCOME: given}), **settings}
        roles = (*self.model.readings, *self.model.controls)
        if missing := [name for name in roles if name not in values]:
            raise ValueError(
                f"the apparatus must give a dict that holds {', '.join(missing)}, "
                f"but it gave only {', '.join(name for name in values if name not in settings)}"
            )
        campaign.record(campaign.rows + 1, Exposure(values, audit=audit))
        for reason in campaign.refused.values():
            raise ValueError(reason)
