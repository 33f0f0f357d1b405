"""How finely each control must be scanned."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Values
from .._model import Choice, Model, Range, spread

PER_SWING = 4  # settings to try for each swing of the outcome from its least to its greatest
MOST_PROBES = 2000  # along one control
MOST_HALVINGS = 26  # of the gap between two probes, which resolves 1e-10 of the range
FEW_STEPS = 8  # a range with no more, or with under three times its scan, is scanned at every step

ControlScan = dict[str, NDArray]
"""For each control, settings so close that no peak of the gain can hide between them."""


def prior_hypotheses(model: Model, size: int = 192) -> dict[str, Array]:
    parameters = enumerate(model.parameters.items())
    return {name: symmetry.quantile(spread(size, axis)) for axis, (name, symmetry) in parameters}


def find_scan(model: Model, hypotheses: Mapping[str, Array], taken: Values) -> ControlScan:
    """Settings that crowd where the outcome changes fast. The hypotheses come in pairs.

    `taken` has the settings so far, by control.
    """
    size = len(next(iter(hypotheses.values())))
    others = {
        name: np.tile(control.at(spread(size // 2, len(hypotheses) + axis)), 2)
        for axis, (name, control) in enumerate(model.controls.items())
    }
    scan = {}
    for name, control in model.controls.items():
        if isinstance(control, Range):
            # A line too narrow for even probes to meet lies at its centre, or was met before.
            hints = np.concatenate([taken[name][-32:], *hypotheses.values()])
            scan[name] = _along(model, {**hypotheses, **others}, name, control, size, hints)
            if control.step and (count := step_count(control)) <= max(
                FEW_STEPS, 3 * len(scan[name])
            ):
                scan[name] = control.nearest(np.linspace(control.low, control.high, count))
        else:
            scan[name] = (
                np.array(control.values) if isinstance(control, Choice) else others[name][:1]
            )
    return scan


def step_count(control: Range) -> Any:
    """How many settings a range has: infinitely many, if it has no step."""
    return round((control.high - control.low) / control.step) + 1 if control.step else math.inf


def _along(
    model: Model, values: dict[str, Any], name: str, control: Range, size: int, hints: Array
) -> Array:
    def curves(fractions: Array) -> Array:
        """The levels under each hypothesis, and what tells one from another: a column each."""
        channels = model.outcome.channels({**values, name: control.at(fractions)[:, None]})
        levels = [np.broadcast_to(level, (len(fractions), size)) for level, _ in channels]
        halves = [level[:, : size // 2] - level[:, size // 2 :] for level in levels]
        return np.nan_to_num(np.hstack(levels + halves), posinf=0, neginf=0)

    stretch = np.log if control.log else np.positive
    hints = stretch(hints[(control.low < hints) & (hints < control.high)])
    hints = (hints - stretch(control.low)) / (stretch(control.high) - stretch(control.low))
    uneven = np.r_[0, np.arange(1, 128) + spread(127, 0) / 2 - 0.25, 128] / 128  # no fringe aliases
    probes = np.union1d(uneven, hints)
    levels = curves(probes)
    for passes_left in reversed(range(MOST_HALVINGS)):
        swings = np.ptp(levels, axis=0)
        swings = np.where(swings > 1e-7 * swings.max(), swings, np.inf)
        steps = (np.abs(np.diff(levels, axis=0)) / swings).max(axis=1)
        steep = np.flatnonzero(steps > 0.3)
        if control.step:  # there is nothing between one step and the next
            steep = steep[np.diff(control.at(probes))[steep] > 1.5 * control.step]
        if not (len(steep) and passes_left) or len(probes) + len(steep) > MOST_PROBES:
            break
        between = (probes[steep] + probes[steep + 1]) / 2
        probes = np.insert(probes, steep + 1, between)
        levels = np.insert(levels, steep + 1, curves(between), axis=0)
    effort = np.r_[0, np.cumsum(PER_SWING * steps + 3 * np.diff(probes))]
    count = math.ceil(effort[-1]) + 1
    fractions = np.interp(np.linspace(0, effort[-1], count), effort, probes)
    if len(steep) > len(probes) / 2 and not control.log:
        # There are more fringes than can be scanned. The few that a broad posterior resolves are
        # those nearest zero, such as the shortest waits, so each decade there gets its share.
        zero = min(max(control.low / (control.low - control.high), 0), 1)
        near = zero + np.outer([-1, 1], np.geomspace(1e-7, 1, count // 8)).ravel()
        fractions = np.union1d(fractions[::8], near[(near >= 0) & (near <= 1)])
    return np.unique(control.at(fractions))
