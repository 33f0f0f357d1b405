"""The gain along each control, as it stood when a setting was chosen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inference import Array, Choice, Estimator, Range
from ._words import axis_label, setting_label

POINTS = 121  # along a continuous control: about one for every three pixels of its panel
MOST_CONTROLS = 3  # that get a panel each, side by side; a fourth would be too narrow to read
MOST_CURVES = 4  # in a panel: one for each value of a discrete control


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
        settings = np.union1d(control.at(np.linspace(0, 1, POINTS)), chosen[name]).tolist()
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
