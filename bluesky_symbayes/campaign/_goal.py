"""When a campaign has done enough. Each goal is checked, documented and tested for here alone."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeVar, get_type_hints

from ..inference._formulas import suggestion

if TYPE_CHECKING:
    from ._campaign import Campaign
    from ._strategy import AnyEstimator

KEYWORD_ONLY = inspect.Parameter.KEYWORD_ONLY
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True, kw_only=True)
class Goal:
    """What ends a campaign: the first of these that is met between two shots. None never does.

    Parameters
    ----------
    shots
        End after this many shots, those of a continued run included. None sets no limit.
    seconds
        End after the shot in which this much time has passed. A RunEngine's pauses do not count.
    precision
        End once the relative error of the result is this or less, 0.05 for 5%, and any audits
        have had their turn.
    error
        The same, once the error bar is this or less, in the unit of the result.
    cost
        What an exposure costs, in any unit: a function of the controls, or its text. It may name
        `previous_<control>`. Settings are then chosen by gain per unit of cost.
    budget
        End once the exposures have cost this much.
    stop_on_finding
        End at the first finding, or at the first of a list of kinds.
    audit
        The share of the run that is spent on testing the model's shape: by default 0.12, and 0 for
        none. The paper's strategies on a plain `Absorption`, and your own, make none by default.
    """

    shots: int | None = None
    seconds: float | None = None
    precision: float | None = None
    error: float | None = None
    cost: Callable[..., Any] | str | None = None
    budget: float | None = None
    stop_on_finding: bool | Sequence[str] = False
    audit: float | None = None

    def __post_init__(self) -> None:
        if self.shots is not None and not _above_zero(self.shots, Integral):
            raise ValueError(f"shots is a whole number, 1 or more, or None, not {self.shots!r}")
        if self.seconds is not None and not _above_zero(self.seconds):
            raise ValueError(f"seconds is a time above zero, not {self.seconds!r}")
        check_precision(self.precision)
        if self.error is not None and not _above_zero(self.error):
            raise ValueError(f"error is an error bar above zero, not {self.error!r}")
        if not (self.cost is None or callable(self.cost) or isinstance(self.cost, str)):
            raise ValueError(f"cost is a function of the controls or its text, not {self.cost!r}")
        if self.budget is not None and self.cost is None:
            raise ValueError("a budget needs a cost to count, so this needs cost= as well")
        if self.budget is not None and not _above_zero(self.budget):
            raise ValueError(f"budget must be a total cost above zero, not {self.budget!r}")
        if not isinstance(self.stop_on_finding, bool | list | tuple):
            raise ValueError(
                f"stop_on_finding is true, false or a list of kinds, not {self.stop_on_finding!r}"
            )
        if self.audit is not None and not (isinstance(self.audit, Real) and 0 <= self.audit < 1):
            raise ValueError(f"audit is a share from 0 to under 1, such as 0.2, not {self.audit!r}")

    def reached(self, campaign: Campaign) -> str | None:
        """Which goal a campaign has met, or None."""
        shots, part = divmod(len(campaign.estimator.history), campaign.exposures_per_shot)
        if part or not shots:
            return None
        if self.stop_on_finding and any(self._stops(found.kind) for found in campaign.findings()):
            return "finding"
        if (met := self.sharp_enough(campaign.estimator)) and not campaign.owes_audits:
            return met
        if self.budget is not None and campaign.spent >= self.budget:
            return "budget"
        if self.shots is not None and shots >= self.shots:
            return "shots"
        if self.seconds is not None and campaign.seconds >= self.seconds:
            return "seconds"
        return None

    def sharp_enough(self, estimator: AnyEstimator) -> str | None:
        """Which of the goals for the error bar is met, or None."""
        if precise_enough(estimator, self.precision):
            return "precision"
        if self.error is None or not len(estimator.history):
            return None
        return "error" if estimator.estimate(estimator.model.headline).error <= self.error else None

    def _stops(self, kind: str) -> bool:
        if isinstance(self.stop_on_finding, bool):
            return kind not in ("undefined", "ambiguous")  # more shots may yet mend these
        return kind in self.stop_on_finding

    @classmethod
    def of(cls, **keywords: Any) -> Goal:
        """From the keywords that a function did not know itself. TypeError for a stray one."""
        known = [field.name for field in fields(cls)]
        for stray in keywords.keys() - known:
            raise TypeError(f"unexpected keyword argument {stray!r}{suggestion(stray, known)}")
        return cls(**keywords)

    @property
    def may_stop_early(self) -> bool:
        """Whether anything but the number of shots can end the campaign."""
        return any(value for name, value in self.limits.items() if name != "shots")

    @property
    def limits(self) -> dict[str, Any]:
        """Each goal by name, as it is stored. The cost and the audits end nothing."""
        return {name: value for name, value in vars(self).items() if name not in ("cost", "audit")}


def takes_goal(function: Function) -> Function:
    """Spell out a function's `**goal` in its signature and docstring, as `name?` shows them."""
    signature, hints = inspect.signature(function), get_type_hints(Goal)
    *own, _ = signature.parameters.values()
    added = [
        inspect.Parameter(f.name, KEYWORD_ONLY, default=f.default, annotation=hints[f.name])
        for f in fields(Goal)
        if f.name not in signature.parameters
    ]
    function.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
    if function.__doc__:  # `python -OO` drops them
        entries = dict(re.findall(r"^(\w+)\n((?: +.*\n?)+)", inspect.getdoc(Goal) or "", re.M))
        doc = inspect.cleandoc(function.__doc__)
        lacking = (name for name in entries if not re.search(rf"^{name}$", doc, re.M))
        listed = "".join(f"{name}\n{entries[name].rstrip()}\n" for name in lacking)
        function.__doc__ = doc.replace("**goal\n", listed)
    return function


def check_precision(precision: float | None) -> None:
    """Refuse a precision that is not a relative error, before any exposure is spent.

    Parameters
    ----------
    precision
        The relative error to stop at, 0.05 for 5%, or None.
    """
    if precision is not None and not (isinstance(precision, Real) and 0 < precision < 1):
        raise ValueError(
            f"precision is a relative error between 0 and 1 (0.05 for 5%), not {precision!r}"
        )


def precise_enough(estimator: AnyEstimator, precision: float | None) -> bool:
    """Whether the headline estimate's relative error is `precision` or less.

    Parameters
    ----------
    estimator
        Holds the exposures so far.
    precision
        The relative error to stop at, 0.05 for 5%, or None.

    Returns
    -------
    False also with no precision asked for, with no data, or while the estimate is undefined.
    """
    if precision is None or not len(estimator.history):
        return False
    return bool(estimator.estimate(estimator.model.headline).relative_error <= precision)


def _above_zero(value: Any, kind: Any = Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and 0 < value <= math.inf
