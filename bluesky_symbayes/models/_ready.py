"""The built-in models that need no package of their own."""

import math

from ..inference import Location, Phase, Range, Scale, Weight
from ..inference._tables import Description
from ._built_in import BuiltIn, Span, built_in, control, formula, number, over, typical


@built_in
def Efficiency(efficiency: Span = (0.001, 0.999), trials: int = 20) -> Description:
    """converted ~ Binomial(trials, efficiency). There is nothing to set.

    Parameters
    ----------
    efficiency
        Its range, strictly between 0 and 1.
    trials
        How many are offered for conversion in each exposure.

    Returns
    -------
    A `Model` whose target is `efficiency`.
    """
    parameters = {"efficiency": over("efficiency", efficiency, Weight)}
    return {
        "parameters": parameters,
        "outcome": {"law": "binomial", "probability": "efficiency", "trials": trials},
        "typical": typical(parameters, efficiency=0.3),
    }


@built_in
def Lifetime(
    lifetime: Span = (0.1, 100),
    survival: Span = (0.05, 0.99),
    wait: Span | float = (0, 20),
    trials: int = 50,
) -> Description:
    """survivors ~ Binomial(trials, survival · exp(−wait / lifetime)), counted one by one.

    Parameters
    ----------
    lifetime
        Its range, in seconds.
    survival
        The range of the chance that a particle is found again with no wait.
    wait
        The range to choose from, in seconds, or one fixed wait.
    trials
        How many particles each exposure starts with.

    Returns
    -------
    A `Model` whose target is `lifetime`, and which also reports `loss_rate`, per second.
    """
    parameters = {
        "lifetime": over("lifetime", lifetime, Scale, "s"),
        "survival": over("survival", survival, Weight),
    }
    probability = "survival * exp(-wait / lifetime)"
    return {
        "parameters": parameters,
        "controls": {"wait": control("wait", wait, "s")},
        "outcome": {"law": "binomial", "probability": probability, "trials": trials},
        "target": "lifetime",
        "derived": {"loss_rate": "1 / lifetime"},
        "typical": typical(parameters, lifetime=2.4, survival=0.87),
    }


@built_in
def Ramsey(contrast: float = 0.9, trials: int = 10) -> Description:
    """excited ~ Binomial(trials, (1 + contrast · cos(phase − pulse_phase)) / 2).

    Parameters
    ----------
    contrast
        The fringe's, above 0 and up to 1.
    trials
        How many qubits are read in each exposure.

    Returns
    -------
    A `Model` with the target `phase` and the control `pulse_phase`, both in radians.
    """
    if number("contrast", contrast, positive=True) > 1:
        raise ValueError(f"contrast is at most 1, not {contrast}")
    probability = formula("(1 + contrast * cos(phase - pulse_phase)) / 2", contrast=contrast)
    return {
        "parameters": {"phase": Phase()},
        "controls": {"pulse_phase": Range(-math.pi, math.pi, "rad")},
        "outcome": {"law": "binomial", "probability": probability, "trials": trials},
        "typical": {"phase": 1.0},
    }


@built_in
def Resonance(
    centre: Span = (-10, 10),
    photons: Span = (10, 1000),
    frequency: Span = (-15, 15),
    width: float = 2.0,
    background: float = 5.0,
) -> Description:
    """count ~ Poisson(photons · L(frequency − centre) + background), L a Lorentzian of height 1.

    Parameters
    ----------
    centre
        Its range, in MHz.
    photons
        The range of the mean count that the line adds at its centre.
    frequency
        The range to choose from, in MHz.
    width
        The line's full width at half its height, in MHz.
    background
        The mean count far from the line.

    Returns
    -------
    A `Model` whose target is `centre`.
    """
    parameters = {
        "centre": over("centre", centre, Location, "MHz"),
        "photons": over("photons", photons, Scale),
    }
    mean = formula(
        "photons / (1 + ((frequency - centre) / half_width)**2) + background",
        half_width=number("width", width, positive=True) / 2,
        background=number("background", background, 0),
    )
    return {
        "parameters": parameters,
        "controls": {"frequency": control("frequency", frequency, "MHz")},
        "outcome": {"law": "poisson", "mean": mean},
        "target": "centre",
        "typical": typical(parameters, centre=2.0, photons=80.0),
    }


@built_in
def SpinThermometry(
    temperature: Span = (0.1, 10), gap: Span | float = (0.1, 20), spins: int = 150
) -> Description:
    """excited ~ Binomial(spins, 1 / (1 + exp(gap / temperature))).

    Parameters
    ----------
    temperature
        Its range, in any unit.
    gap
        The energy between the two levels over Boltzmann's constant, in that same unit: a range
        to choose from, or one fixed number.
    spins
        How many are read in each exposure.

    Returns
    -------
    A `Model` whose target is `temperature`.
    """
    parameters = {"temperature": over("temperature", temperature, Scale)}
    return {
        "parameters": parameters,
        "controls": {"gap": control("gap", gap)},
        "outcome": {"law": "binomial", "probability": "expit(-gap / temperature)", "trials": spins},
        "typical": typical(parameters, temperature=4.0),
    }


READY: tuple[BuiltIn, ...] = (Efficiency, Lifetime, Ramsey, Resonance, SpinThermometry)
