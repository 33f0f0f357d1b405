"""The phase that a qubit gathers between two Ramsey pulses."""

import math

import numpy as np

from ..inference import Binomial, Model, Phase, Range
from ._built_in import built_in, number


@built_in
def Ramsey(contrast: float = 0.9, trials: int = 10) -> Model:
    """excited ~ Binomial(trials, (1 + contrast · cos(phase − pulse_phase)) / 2), in radians."""
    if number("contrast", contrast, positive=True) > 1:
        raise ValueError(f"contrast is at most 1, not {contrast}")
    return Model(
        parameters={"phase": Phase()},
        controls={"pulse_phase": Range(-math.pi, math.pi, "rad")},
        outcome=Binomial(
            lambda phase, pulse_phase: (1 + contrast * np.cos(phase - pulse_phase)) / 2, trials
        ),
    )
