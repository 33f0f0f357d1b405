"""A campaign as gest-api's `Generator`, which libEnsemble, optimas and Xopt drive."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any, Self

from .._lazy import needs_library
from ..campaign import Campaign
from ..inference import Choice, Model, Range

with needs_library("A Generator or a VOCS", "gest-api"):
    import gest_api
    from gest_api.vocs import VOCS, ContextualVariable, DiscreteVariable, ExploreObjective

logger = logging.getLogger(__package__)

FAILURE_FLAGS = ("_ignored", "xopt_error")  # how optimas and Xopt mark a point as not to be used


class Generator(gest_api.Generator):
    """Lets a gest-api driver take a campaign's exposures. The driver says when to stop.

    Parameters
    ----------
    vocs
        Such as `vocs_of(model)`. Its variables are the controls that can be set, and its outputs
        include each reading and `Measured` control. It has no constraints. An objective is only
        read, and is neither minimised nor maximised.
    campaign
        Chooses the points, and holds the result.

    Examples
    --------
    >>> from bluesky_symbayes.models import Lifetime
    >>> generator = Generator(vocs_of(Lifetime()), Campaign(Lifetime()))
    >>> generator.ingest([point | {"outcome": 20} for point in generator.suggest(3)])
    >>> generator.campaign.result()["exposures"]
    3
    """

    returns_id = True

    def __init__(self, vocs: VOCS, campaign: Campaign) -> None:
        if not isinstance(vocs, VOCS) or not isinstance(campaign, Campaign):
            raise ValueError("give a VOCS and a Campaign: Generator(vocs_of(model), campaign)")
        self.vocs, self.campaign = vocs, campaign
        super().__init__(vocs)

    def __deepcopy__(self, memo: Any) -> Self:
        """Xopt drives a deep copy, which would leave the user's campaign and its run empty."""
        return self

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """The points to evaluate next.

        Parameters
        ----------
        num_points
            Exactly how many. By default one.

        Returns
        -------
        A dict for each, with its `_id`, the variables and the constants.
        """
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        rows = self.campaign.suggest(num_points)
        return [row | constants for row in rows]

    def ingest(self, results: Iterable[Mapping[str, Any]]) -> None:
        """Learn from evaluated points. ValueError, and none is taken, for an unknown `_id`.

        Parameters
        ----------
        results
            Rows as for `Campaign.ingest`. Any other key is the driver's, and is not read.
        """
        self.campaign.ingest([self._row(point) for point in results])

    def finalize(self) -> None:
        """End the campaign."""
        if lost := len(self.campaign.pending):
            logger.warning("The result lacks %d point(s) that the driver never gave back.", lost)
        self.campaign.finalize()

    def _row(self, point: Mapping[str, Any]) -> Mapping[str, Any]:
        if not isinstance(point, Mapping):
            return point  # for the campaign to refuse
        model = self.campaign.model
        known = ("_id", "_time", "valid", *model.readings, *model.controls)
        row = {key: point[key] for key in known if key in point}
        return row | {"valid": False} if any(map(point.get, FAILURE_FLAGS)) else row

    def _validate_vocs(self, vocs: VOCS) -> None:
        model, offered = self.campaign.model, controls_of(vocs)
        if vocs.constraints:
            raise ValueError(f"a campaign cannot keep the constraints {vocs.constraint_names}")
        for name, objective in vocs.objectives.items():
            if not isinstance(objective, ExploreObjective):  # optimas insists on a direction
                logger.warning("A campaign seeks no best %s. It measures %s.", name, model.target)
        if offered.keys() != model.settable.keys():
            raise ValueError(
                f"the VOCS has the variables {list(offered)}, "
                f"but the model sets {list(model.settable)}"
            )
        for name, control in model.settable.items():
            if not _lies_within(control, offered[name]):
                raise ValueError(
                    f"the model's {name} is {control}, but the VOCS allows only {offered[name]}"
                )
        if lacking := [n for n in (*model.readings, *model.controls) if n not in vocs.all_names]:
            raise ValueError(f"the model reads {lacking}: add that to the VOCS's observables")


def vocs_of(model: Model) -> VOCS:
    """Describe a model's inputs and outputs to a gest-api driver.

    Parameters
    ----------
    model
        Any model.

    Returns
    -------
    A VOCS. Each reading is an objective to explore, and each `Measured` control an observable.
    """
    return VOCS(
        variables={
            name: set(each.values) if isinstance(each, Choice) else [each.low, each.high]
            for name, each in model.settable.items()
        },
        objectives=dict.fromkeys(model.readings, "EXPLORE"),
        observables=[name for name in model.controls if name not in model.settable],
    )


def controls_of(vocs: VOCS) -> dict[str, Range | Choice]:
    """Take a model's controls from a VOCS that you have already.

    Parameters
    ----------
    vocs
        Its variables are continuous or discrete. A VOCS says nothing of the unknowns or the law.

    Returns
    -------
    A `Range` or a `Choice` for each variable, to give to `Model`.
    """
    controls: dict[str, Range | Choice] = {}
    for name, variable in vocs.variables.items():
        if isinstance(variable, ContextualVariable):  # libEnsemble would give it back as zero
            raise ValueError(f"{name} is contextual: make it an observable, and a Measured control")
        if isinstance(variable, DiscreteVariable):
            controls[name] = Choice(sorted(variable.values))
        else:
            controls[name] = Range(*variable.domain)
    return controls


def _lies_within(control: Range | Choice, offered: Range | Choice) -> bool:
    if isinstance(offered, Choice):
        return isinstance(control, Choice) and set(control.values) <= set(offered.values)
    settings = control.values if isinstance(control, Choice) else (control.low, control.high)
    return all(not isinstance(x, str) and offered.low <= x <= offered.high for x in settings)
