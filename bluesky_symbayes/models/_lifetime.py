"""A lifetime, from how many atoms survive a wait."""

import numpy as np

from ..inference import Binomial, Model, Scale, Weight
from ._built_in import Span, built_in, control, over


@built_in
def Lifetime(
    lifetime: Span = (0.1, 100),
    survival: Span = (0.05, 0.99),
    wait: Span | float = (0, 20),
    trials: int = 50,
) -> Model:
    """survivors ~ Binomial(trials, survival · exp(−wait / lifetime)), with times in seconds."""
    return Model(
        parameters={
            "lifetime": over("lifetime", lifetime, Scale, "s"),
            "survival": over("survival", survival, Weight),
        },
        controls={"wait": control("wait", wait, "s")},
        outcome=Binomial(
            lambda lifetime, survival, wait: survival * np.exp(-wait / lifetime), trials
        ),
        target="lifetime",
        derived={"loss_rate": lambda lifetime: 1 / lifetime},
    )
