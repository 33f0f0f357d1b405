"""What a figure shows, as plain numbers: worked out in one thread, and drawn in any."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._documents import Result
from ..inference import Array, Estimator, Model
from ._contours import Contours, closest_partner, joint_contours
from ._fit import Fit, Follower, Histogram, fit_of, histogram_of
from ._gains import GainCurves
from ._posteriors import Density, Nodes, posterior_density

EXPOSURE = "exposure"  # for `against`: the order in which the exposures were taken
LEFT_OUT = "left out"


@dataclass(frozen=True)
class Wishes:
    """What the user asked to see: see `draw_fit`."""

    against: str | None = None
    joint: Sequence[str] | None = None
    labels: Mapping[str, str] = field(default_factory=dict)

    def check(self, model: Model) -> None:
        if self.against not in (None, EXPOSURE, *model.controls):
            raise ValueError(
                f"cannot draw against {self.against!r}; choose from {[*model.controls, EXPOSURE]}"
            )
        if self.joint is not None:
            if isinstance(self.joint, str) or not len(set(self.joint)) == len(self.joint) == 2:
                raise ValueError(f"joint takes two of {list(model.reported)}, not {self.joint!r}")
            for name in self.joint:
                model.check_quantity(name)


@dataclass
class Scene:
    """One figure. What is empty gets no panel. A label is a name with its unit."""

    result: Result
    caption: str
    show_findings: bool = True
    fit: Fit | None = None
    posterior: Density | None = None
    joint: Contours | None = None
    histogram: Histogram | None = None
    trace: Array | None = None  # rows of shot, estimate, error
    gains: list[GainCurves] = field(default_factory=list)
    # For each reading's label, and each series: rows of exposure, outcome.
    outcomes: dict[str, dict[str, Array]] = field(default_factory=dict)
    inherited: int = 0  # exposures, from a run that this one continues
    exposures_per_shot: int = 1
    why_blank: str = ""  # why there is no fit and no posterior

    @np.errstate(all="ignore")  # a model may overflow where the posterior has no weight
    def add_posterior(self, estimator: Estimator, wishes: Wishes, follower: Follower) -> None:
        """Add the fit, and the posteriors."""
        model, nodes = estimator.model, Nodes(estimator)
        wishes.check(model)
        self.posterior = posterior_density(estimator, model.headline)
        if wishes.joint:
            self.joint = joint_contours(nodes, *wishes.joint)
        elif partner := closest_partner(nodes, model.headline):
            self.joint = joint_contours(nodes, model.headline, partner)
        self.fit = fit = fit_of(nodes, wishes.against, wishes.labels, follower)
        if fit.by_exposure and not fit.control and not model.drift:
            self.histogram = histogram_of(nodes, wishes.labels)
