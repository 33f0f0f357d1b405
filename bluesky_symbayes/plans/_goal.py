"""When a measurement has done enough."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..callbacks import BayesianCallback
from ..campaign import AnyEstimator, check_precision, precise_enough
from ..inference import cost_function


@dataclass(frozen=True)
class Goal:
    """The plan's arguments that end a run. Whichever is met first ends it; None never does."""

    shots: int | None
    seconds: float | None
    precision: float | None
    stop_on_finding: bool | Sequence[str]
    budget: float | None
    cost: Callable[..., Any] | str | None

    def __post_init__(self) -> None:
        if self.shots is not None and not _above_zero(self.shots, Integral):
            raise ValueError(f"shots is a whole number, 1 or more, or None, not {self.shots!r}")
        if self.seconds is not None and not _above_zero(self.seconds):
            raise ValueError(f"seconds is a time above zero, not {self.seconds!r}")
        check_precision(self.precision)
        if not isinstance(self.stop_on_finding, bool | list | tuple):
            raise ValueError(
                f"stop_on_finding is true, false or a list of kinds, not {self.stop_on_finding!r}"
            )
        if not (self.cost is None or callable(self.cost) or isinstance(self.cost, str)):
            raise ValueError(f"cost is a function of the controls or its text, not {self.cost!r}")
        if self.budget is not None:
            if self.cost is None:
                raise ValueError("a budget is a total cost, so it needs cost= as well")
            if not _above_zero(self.budget):
                raise ValueError(f"budget is a total cost above zero, not {self.budget!r}")

    def reached(self, callback: BayesianCallback, seconds: float) -> str | None:
        """Why a run that has gone on for `seconds` should end now, or None.

        It ends only between shots.
        """
        estimator = callback.estimator
        shots, part = divmod(len(estimator.history), callback.exposures_per_shot)
        if part or not shots:
            return None
        if self.stop_on_finding and any(self._stops(found.kind) for found in callback.findings()):
            return "finding"
        if precise_enough(estimator, self.precision):
            return "precision"
        if self.budget is not None and self._spent(estimator) >= self.budget:
            return "budget"
        if self.shots is not None and shots >= self.shots:
            return "shots"
        return "seconds" if self.seconds is not None and seconds >= self.seconds else None

    def _stops(self, kind: str) -> bool:
        if isinstance(self.stop_on_finding, bool):
            return kind != "undefined"  # more shots may yet define a standard estimate
        return kind in self.stop_on_finding

    def _spent(self, estimator: AnyEstimator) -> float:
        assert self.cost is not None
        prices = cost_function(estimator.model, self.cost)(estimator.history.controls)
        return float(np.broadcast_to(prices, len(estimator.history)).sum())


def _above_zero(value: Any, kind: Any = Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and 0 < value <= math.inf
