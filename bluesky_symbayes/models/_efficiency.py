"""A conversion efficiency, from how many of a known number are converted."""

from ..inference import Binomial, Model, Weight
from ._built_in import Span, built_in, over


@built_in
def Efficiency(efficiency: Span = (0.001, 0.999), trials: int = 20) -> Model:
    """converted ~ Binomial(trials, efficiency). There is nothing to set."""
    return Model(
        parameters={"efficiency": over("efficiency", efficiency, Weight)},
        outcome=Binomial(lambda efficiency: efficiency, trials),
    )
