"""What a figure shows, as plain numbers: worked out in one thread, and drawn in any."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._documents import Result
from ..inference import Array, Choice, Estimator, Model, Range
from ._axes import axis_label, setting_label
from ._fit import FitPlot
from ._marks import MarkedExposures
from ._posteriors import (
    Contours,
    Density,
    PosteriorNodes,
    closest_partner,
    joint_contours,
    posterior_density,
)
from ._predictions import RunningEstimate
from ._views import Histogram, fit_plot, histogram_of

GAIN_POINTS = 121  # along a continuous control: about one for every three pixels of its panel
MOST_CONTROLS = 3  # that get a panel each, side by side; a fourth would be too narrow to read
MOST_CURVES = 4  # in a panel: one for each value of a discrete control

EXPOSURE = "exposure"  # for `against`: the order in which the exposures were taken
LEFT_OUT = "left out"


@dataclass(frozen=True)
class GainCurves:
    """The gain along one control, in percent of the loss, with the others as they were chosen."""

    label: str
    continuous: bool
    logarithmic: bool
    settings: list[Any]
    curves: dict[str, Array]
    chosen: Any
    chosen_gain: float


def gain_curves(estimator: Estimator, chosen: Mapping[str, Any]) -> list[GainCurves]:
    """A panel for each control with many settings. The first with few gives each its curves."""
    model = estimator.model
    chosen = {name: _as_offered(model.controls[name], value) for name, value in chosen.items()}
    sizes = {n: len(c.values) for n, c in model.settable.items() if isinstance(c, Choice)}
    free = [name for name in model.settable if sizes.get(name) != 1]
    few = [name for name in free if sizes.get(name, np.inf) <= MOST_CURVES]
    swept = [name for name in free if name not in few] or few[:1]
    split = next((name for name in few if name not in swept), None)
    return [_sweep(estimator, chosen, name, split) for name in swept[:MOST_CONTROLS]]


def _as_offered(control: Any, readback: Any) -> Any:
    """A loader offered True may read back 1."""
    offered = control.values if isinstance(control, Choice) else ()
    return next((value for value in offered if value == readback), readback)


def _sweep(
    estimator: Estimator, chosen: Mapping[str, Any], name: str, split: str | None
) -> GainCurves:
    controls: Mapping[str, Any] = estimator.model.controls
    control, percent = controls[name], 100 / estimator.loss
    continuous = isinstance(control, Range)
    if continuous:  # with the chosen setting, whose peak may be narrower than the spacing
        settings = np.union1d(control.at(np.linspace(0, 1, GAIN_POINTS)), chosen[name]).tolist()
    else:
        settings = list(control.values)

    def curve(held: Mapping[str, Any]) -> Array:
        gains = estimator.gain(**{**held, name: np.array(settings)})
        return np.asarray(percent * np.broadcast_to(gains, len(settings)))

    if split is None:
        curves = {"": curve(chosen)}
    else:
        curves = {
            setting_label(split, value, controls[split].unit): curve({**chosen, split: value})
            for value in controls[split].values
        }
    return GainCurves(
        label=axis_label(name, control.unit),
        continuous=continuous,
        logarithmic=continuous and control.log and settings[0] > 0,
        settings=settings,
        curves=curves,
        chosen=chosen[name],
        chosen_gain=percent * float(estimator.gain(**chosen)),
    )


@dataclass(frozen=True)
class FigureOptions:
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
    fit: FitPlot | None = None
    posterior: Density | None = None
    joint: Contours | None = None
    histogram: Histogram | None = None
    trace: Array | None = None  # rows of shot, estimate, error
    gains: list[GainCurves] = field(default_factory=list)
    # For each reading's label, and each series: rows of exposure, outcome.
    outcomes: dict[str, dict[str, Array]] = field(default_factory=dict)
    inherited: int = 0  # exposures, from a run that this one continues
    exposures_per_shot: int = 1
    suspects: Sequence[int] = ()  # the numbers of the exposures that were probably bad
    why_blank: str = ""  # why there is no fit and no posterior

    @np.errstate(all="ignore")  # a model may overflow where the posterior has no weight
    def add_posterior(
        self,
        estimator: Estimator,
        options: FigureOptions,
        running: RunningEstimate,
        marked: MarkedExposures,
    ) -> None:
        """Add the fit, and the posteriors."""
        model, nodes = estimator.model, PosteriorNodes(estimator)
        options.check(model)
        self.posterior = posterior_density(estimator, model.headline)
        if options.joint:
            self.joint = joint_contours(nodes, *options.joint)
        elif partner := closest_partner(nodes, model.headline):
            self.joint = joint_contours(nodes, model.headline, partner)
        self.fit = fit = fit_plot(nodes, options.against, options.labels, running, marked)
        if fit.by_exposure and not fit.control and not model.drift and not marked.suspect.all():
            self.histogram = histogram_of(nodes, options.labels, ~marked.suspect)
