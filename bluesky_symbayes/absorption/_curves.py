"""The curves that a cold-atom lab measures most: an atom number against a time, `hold`."""

from typing import Any

from ..inference import Location, Scale, Symmetry
from ..inference._formulas import Formula
from ..models._arguments import Span, control, formula, number, over, typical
from ..models._built_in import BUILT_IN, Description, built_in, draft_built_in  # noqa: F401
from ._model import Absorption  # noqa: F401

GRAVITY = 9806.65  # mm/s², the standard value
# Boltzmann's constant over the atomic mass unit: the variance of a velocity, in (mm/s)², of atoms
# of mass 1 u at 1 µK.
THERMAL_VARIANCE = 8314.462618

# What `symbayes demo` simulates, in the units of the models below.
USUAL = {"loaded": 258.0, "lifetime": 3.0, "loading_rate": 100.0, "temperature": 100.0}

# The share of a normal cloud of rms `size`, whose centre has fallen by `drop`, that lies within
# `radius` of the origin: the cdf of the noncentral χ² law with three degrees of freedom.
_SHARE_WITHIN = """
    (erf((radius - drop) / size / sqrt(2)) + erf((radius + drop) / size / sqrt(2))) / 2
    - sqrt(2 / pi) * radius / size * exp(-((radius - drop) / size)**2 / 2)
    * exprel(-2 * radius * drop / size**2)
"""


@built_in
def TrapLifetime(
    lifetime: Span = (0.1, 100), loaded: Span = (0, 700), hold: Span = (0, 30), **absorption: Any
) -> Description:
    """A trap's lifetime, by absorption: atom_number = loaded · exp(−hold / lifetime).

    Parameters
    ----------
    lifetime
        Its range, in seconds.
    loaded
        The range of the atom number at the start of the hold.
    hold
        The range to choose from, in seconds, of the time between loading and probing.
    **absorption
        Arguments of `Absorption`, such as `photons` and `dark`, but for `optical_depth`.

    Returns
    -------
    A `Curve` with the target `lifetime`, and the controls `detuning`, `atoms` and `hold`.

    Examples
    --------
    >>> TrapLifetime(photons=(5, 40), dark=1.0).reported
    ('lifetime', 'loaded', 'photons', 'loss_rate')
    """
    curve = _curve(
        formula("loaded * exp(-hold / lifetime)"),
        {"lifetime": over("lifetime", lifetime, Scale, "s")},
        loaded,
        hold,
        absorption,
    )
    return curve | {"derived": {"loss_rate": {"formula": "1 / lifetime", "unit": "1/s"}}}


@built_in
def LoadingCurve(
    loading_rate: Span = (5, 2000), loaded: Span = (0, 700), hold: Span = (0, 30), **absorption: Any
) -> Description:
    """A trap's loading rate: atom_number = loaded · (1 − exp(−loading_rate · hold / loaded)).

    Parameters
    ----------
    loading_rate
        The range of the rate at which the empty trap fills, in atoms per second.
    loaded
        The range of the atom number in the full trap.
    hold
        The range to choose from, in seconds, of the time for which the trap loads.
    **absorption
        Arguments of `Absorption`, such as `photons` and `dark`, but for `optical_depth`.

    Returns
    -------
    A `Curve` with the target `loading_rate`, and the controls `detuning`, `atoms` and `hold`.
    It also reports the `lifetime` of an atom in the trap, in seconds.
    """
    curve = _curve(
        formula("loaded * (1 - exp(-loading_rate / loaded * hold))"),
        {"loading_rate": over("loading_rate", loading_rate, Scale, "1/s")},
        loaded,
        hold,
        absorption,
    )
    return curve | {"derived": {"lifetime": {"formula": "loaded / loading_rate", "unit": "s"}}}


@built_in
def ReleaseRecapture(
    temperature: Span = (5, 2000),
    loaded: Span = (0, 700),
    hold: Span = (0, 0.06),
    mass: float = 132.905,
    cloud_radius: float = 0.5,
    capture_radius: float = 5.0,
    **absorption: Any,
) -> Description:
    """A cloud's temperature, from how many atoms are caught again after a release.

    The cloud is a normal one. It spreads and falls freely for the time `hold`, and the atoms
    that are then within `capture_radius` of the trap's centre are caught and probed.

    Parameters
    ----------
    temperature
        Its range, in µK.
    loaded
        The range of the atom number before the release.
    hold
        The range to choose from, in seconds, of the time for which the trap is off.
    mass
        An atom's, in atomic mass units. The default is caesium's.
    cloud_radius
        The trapped cloud's rms radius along one axis, in mm.
    capture_radius
        That of the sphere within which an atom is caught, in mm. The temperature depends
        steeply on it, so measure it well.
    **absorption
        Arguments of `Absorption`, such as `photons` and `dark`, but for `optical_depth`.

    Returns
    -------
    A `Curve` with the target `temperature`, and the controls `detuning`, `atoms` and `hold`.
    """
    size = formula(
        "sqrt(cloud_radius**2 + spreading * temperature * hold**2)",
        cloud_radius=number("cloud_radius", cloud_radius, positive=True),
        spreading=THERMAL_VARIANCE / number("mass", mass, positive=True),
    )
    atom_number = formula(
        f"loaded * ({_SHARE_WITHIN})",
        size=size,
        drop=f"{GRAVITY / 2} * hold**2",
        radius=number("capture_radius", capture_radius, positive=True),
    )
    target = {"temperature": over("temperature", temperature, Scale, "µK")}
    return _curve(atom_number, target, loaded, hold, absorption)


def _curve(
    atom_number: Formula,
    target: dict[str, Any],
    loaded: Span,
    hold: Span,
    absorption: dict[str, Any],
) -> Description:
    if "optical_depth" in absorption:
        raise ValueError("optical_depth follows from the curve: give the range of loaded instead")
    if absorption.get("drift"):
        raise ValueError("drift is not for a curve: put Tracking around it, to follow loaded")
    parameters: dict[str, Symmetry] = target | {"loaded": over("loaded", loaded, Location)}
    number("loaded", parameters["loaded"].low, 0)
    times = control("hold", hold, "s")
    number("hold", times.nearest(-1), 0)
    return {
        "base": draft_built_in("Absorption", absorption),
        "curve": {"atom_number": atom_number},
        "parameters": parameters,
        "controls": {"hold": times},
        "target": next(iter(target)),
        "typical": typical(parameters, **USUAL),
    }
