"""The centre of a resonance, from the photons counted across it."""

from typing import Any

from ..inference import Location, Model, Poisson, Scale
from ._built_in import Span, built_in, control, number, over


@built_in
def Resonance(
    centre: Span = (-10, 10),
    photons: Span = (10, 1000),
    frequency: Span = (-15, 15),
    width: float = 2.0,
    background: float = 5.0,
) -> Model:
    """count ~ Poisson(photons · L(frequency − centre) + background), in MHz.

    L is a Lorentzian of height 1 and full `width`.
    """
    half_width = number("width", width, positive=True) / 2
    floor = number("background", background, 0)

    def mean(centre: Any, photons: Any, frequency: Any) -> Any:
        return photons / (1 + ((frequency - centre) / half_width) ** 2) + floor

    return Model(
        parameters={
            "centre": over("centre", centre, Location, "MHz"),
            "photons": over("photons", photons, Scale),
        },
        controls={"frequency": control("frequency", frequency, "MHz")},
        outcome=Poisson(mean),
        target="centre",
    )
