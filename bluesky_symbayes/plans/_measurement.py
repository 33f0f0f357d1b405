"""The arguments that every plan shares, checked before anything moves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from .. import _documents as documents
from ..callbacks import BayesianCallback
from ..campaign import Strategy
from ..inference import Model, ValueWithError
from ._apparatus import Apparatus
from ._continuing import EarlierRun
from ._goal import Goal


@dataclass(frozen=True)
class Measurement:
    """What to measure, with what, and for how long. `patience` and `lag` are in seconds."""

    model: Model
    apparatus: Apparatus
    strategy: Strategy
    goal: Goal
    park: Mapping[str, Any]
    patience: float
    lag: float

    def __post_init__(self) -> None:
        for name, seconds in {"patience": self.patience, "lag": self.lag}.items():
            if not (isinstance(seconds, Real) and seconds >= 0):
                raise ValueError(f"{name} is a number of seconds, not {seconds!r}")
        if unknown := set(self.park) - set(self.model.settable):
            raise ValueError(
                f"park names {sorted(unknown)}; the controls are {list(self.model.settable)}"
            )

    def callback(self) -> BayesianCallback:
        """A callback that has seen no exposure."""
        return BayesianCallback(self.model, self.strategy, cost=self.goal.cost)

    def metadata(self, earlier: EarlierRun | None = None) -> dict[str, Any]:
        """The keys of a start document that its readers rely on. The apparatus is inspected."""
        header = documents.build_header(
            self.model,
            self.apparatus.fields,
            self.strategy.shot_length(self.model),
            continues=None if earlier is None else earlier.uid,
            earlier=None if earlier is None else earlier.exposures,
            true_values=self.apparatus.true_values,
        )
        goal = self.goal
        aims = {"strategy": self.strategy.name, "shots": goal.shots, "precision": goal.precision}
        return {**documents.plain(aims), "symbayes": header}


def final_estimate(callback: BayesianCallback) -> ValueWithError:
    """Of the model's headline quantity, with the findings."""
    estimate = callback.estimator.estimate(callback.model.headline)
    return replace(estimate, findings=tuple(callback.findings()))


def as_list(detectors: Any) -> list[Any]:
    return list(detectors) if isinstance(detectors, list | tuple) else [detectors]
