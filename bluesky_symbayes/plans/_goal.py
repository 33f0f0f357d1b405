"""When a run has done enough."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..callbacks import BayesianCallback
from ..inference import cost_function
from ..strategies import AnyEstimator, check_precision, precise_enough


@dataclass(frozen=True)
class Goal:
    """The plan's arguments that end a run. Whichever is met first ends it."""

    shots: int
    precision: float | None
    stop_on_finding: bool | Sequence[str]
    budget: float | None
    cost: Callable[..., Any] | None

    def __post_init__(self) -> None:
        if isinstance(self.shots, bool) or not isinstance(self.shots, Integral) or self.shots < 1:
            raise ValueError(f"shots is a whole number, 1 or more, not {self.shots!r}")
        check_precision(self.precision)
        if not isinstance(self.stop_on_finding, bool | list | tuple):
            raise ValueError(
                f"stop_on_finding is true, false or a list of kinds, not {self.stop_on_finding!r}"
            )
        if self.cost is not None and not callable(self.cost):
            raise ValueError(f"cost is a function of the controls, not {self.cost!r}")
        if self.budget is not None:
            if self.cost is None:
                raise ValueError("a budget is a total cost, so it needs cost= as well")
            if not (isinstance(self.budget, Real) and self.budget > 0):
                raise ValueError(f"budget is a total cost above zero, not {self.budget!r}")

    def reached(self, callback: BayesianCallback) -> str | None:
        """Why the run should end now, or None. It ends only between shots."""
        estimator = callback.estimator
        shots, part = divmod(len(estimator.history), callback.strategy.exposures_per_shot)
        if part or not shots:
            return None
        if self.stop_on_finding and any(self._stops(found.kind) for found in callback.findings()):
            return "finding"
        if precise_enough(estimator, self.precision):
            return "precision"
        if self.budget is not None and self._spent(estimator) >= self.budget:
            return "budget"
        return "shots" if shots >= self.shots else None

    def _stops(self, kind: str) -> bool:
        if isinstance(self.stop_on_finding, bool):
            return kind != "undefined"  # more shots may yet define a standard estimate
        return kind in self.stop_on_finding

    def _spent(self, estimator: AnyEstimator) -> float:
        assert self.cost is not None
        prices = cost_function(estimator.model, self.cost)(estimator.history.controls)
        return float(np.broadcast_to(prices, len(estimator.history)).sum())
