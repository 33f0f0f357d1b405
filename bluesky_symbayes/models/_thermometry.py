"""A temperature, from how many spins it excites."""

from scipy.special import expit

from ..inference import Binomial, Model, Scale
from ._built_in import Span, built_in, control, over


@built_in
def SpinThermometry(
    temperature: Span = (0.1, 10), gap: Span | float = (0.1, 20), spins: int = 150
) -> Model:
    """excited ~ Binomial(spins, 1 / (1 + exp(gap / temperature))).

    The `gap` between the two levels is in the temperature's unit: a range, or one fixed number.
    """
    return Model(
        parameters={"temperature": over("temperature", temperature, Scale)},
        controls={"gap": control("gap", gap)},
        outcome=Binomial(lambda temperature, gap: expit(-gap / temperature), spins),
    )
