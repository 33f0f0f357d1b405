"""A whole measurement at each point of one of Bluesky's scans."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bluesky.protocols import Readable

from ..campaign import Strategy, get_strategy
from ..inference import Model
from ._apparatus import Apparatus
from ._goal import Goal
from ._measurement import Measurement, as_list
from ._model_choice import choose_model
from ._scan import PerStep


def estimate_per_step(
    model: Model | dict[str, Any] | None,
    detector: Readable | Sequence[Readable],
    controls: Mapping[str, Any] | None = None,
    *,
    precision: float | None = None,
    shots: int | None = 30,
    seconds: float | None = None,
    strategy: str | Strategy = "greatest-gain",
    cost: Callable[..., Any] | str | None = None,
    fields: dict[str, str] | None = None,
    true_values: dict[str, Any] | None = None,
    park: dict[str, Any] | None = None,
    patience: float = 60.0,
    lag: float = 3.0,
) -> PerStep:
    """A `per_step` for Bluesky's `scan` and `grid_scan` that estimates a model at each point.

    The run's `primary` stream has a row for each point: the motors, the scan's own detectors, and
    each quantity with its `_error`. The stream `exposures` keeps the raw exposures.

    Parameters
    ----------
    model, detector, controls
        As for `adaptive_estimate`.
    precision, shots, seconds
        A point ends at this relative error, or after this many shots or seconds.
    strategy, cost, fields, true_values, park, patience, lag
        As for `adaptive_estimate`.

    Returns
    -------
    The function to give as `per_step=`.
    """
    detectors, controls = as_list(detector), controls or {}
    chosen, _ = choose_model(model, [*detectors, *controls.values()])
    goal = Goal(shots, seconds, precision, False, None, cost)

    def measurement() -> Measurement:
        apparatus = Apparatus(chosen, detectors, controls, fields or {}, true_values or {})
        rule = get_strategy(strategy)
        return Measurement(chosen, apparatus, rule, goal, park or {}, patience, lag)

    return PerStep(measurement)
