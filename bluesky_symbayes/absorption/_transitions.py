"""The lines on which cold atoms are usually probed, and the atoms for each unit of depth."""

import math
from dataclasses import dataclass

from ..inference._formulas import suggestion
from ..models._built_in import number

PLANCK_TIMES_LIGHT_SPEED = 6.62607015e-34 * 299_792_458  # J m, exact in the SI


@dataclass(frozen=True)
class Transition:
    """A closed transition, taken as that of a two-level atom.

    Parameters
    ----------
    wavelength
        In vacuum, in nm.
    linewidth
        The natural full width at half height, Γ/2π, in MHz.
    mass
        The atom's, in atomic mass units.

    Examples
    --------
    >>> line = TRANSITIONS["Rb87"]
    >>> line.linewidth, round(line.cross_section, 4), round(line.saturation_intensity, 2)
    (6.067, 0.2907, 1.67)
    """

    wavelength: float
    linewidth: float
    mass: float

    @property
    def cross_section(self) -> float:
        """On resonance, 3λ²/2π, in µm²."""
        return 3 * (self.wavelength / 1e3) ** 2 / math.tau

    @property
    def saturation_intensity(self) -> float:
        """πhcΓ/3λ³, in mW/cm²."""
        decay_rate, wavelength = math.tau * self.linewidth * 1e6, self.wavelength * 1e-9
        return math.pi * PLANCK_TIMES_LIGHT_SPEED * decay_rate / (3 * wavelength**3) / 10


# The alkalis' D2 lines are from the lifetimes, wavelengths and masses in pylcp's atom.py
# (github.com/JQIamo/pylcp), with Γ = 1/lifetime; caesium's width is that of arXiv:2410.10615.
# The blue lines of strontium and ytterbium are from atomSmltr (github.com/adareau/atomSmltr).
TRANSITIONS = {
    "Li6": Transition(670.98, 5.872, 6.015),
    "Li7": Transition(670.96, 5.872, 7.016),
    "Na23": Transition(589.158, 9.795, 22.990),
    "K39": Transition(766.701, 6.035, 38.964),
    "K40": Transition(766.701, 6.035, 39.964),
    "K41": Transition(766.700, 6.035, 40.962),
    "Rb85": Transition(780.241, 6.067, 84.912),
    "Rb87": Transition(780.241, 6.067, 86.909),
    "Cs133": Transition(852.347, 5.234, 132.905),
    "Sr88": Transition(460.862, 32.0, 88.0),
    "Yb174": Transition(398.911, 28.9, 173.94),
}
"""The usual probe line of each species, by isotope."""


def atoms_per_depth(
    transition: Transition | str | float,
    *,
    waist: float | None = None,
    area: float | None = None,
    strength: float = 1.0,
) -> float:
    """Work out `Absorption`'s `atoms_per_depth`: the beam's area over an atom's cross-section.

    The cloud must be even across the beam, and the atom number is then that within the beam.

    Parameters
    ----------
    transition
        A key of `TRANSITIONS`, such as "Rb87"; a `Transition`; or a cross-section in µm².
    waist
        A Gaussian beam's radius, at which its intensity is 1/e² of the peak, in µm. Its area is
        then π · waist² / 2, which is its power over its peak intensity.
    area
        In place of `waist`, the area of an even beam, or of a camera's region at the atoms, in µm².
    strength
        The part of the two-level cross-section that your polarisation and sublevels leave, from
        0 to 1. It is 1 for circular light on atoms in the stretched state.

    Returns
    -------
    The number of atoms in the beam for each unit of optical depth.

    Examples
    --------
    >>> round(atoms_per_depth("Rb87", waist=20), -1)
    2160.0
    """
    if isinstance(transition, str):
        if transition not in TRANSITIONS:
            hint = suggestion(transition, TRANSITIONS)
            raise ValueError(f"{transition!r} is none of {list(TRANSITIONS)}{hint}")
        transition = TRANSITIONS[transition]
    given = transition.cross_section if isinstance(transition, Transition) else transition
    cross_section = number("the cross-section", given, positive=True)
    if (waist is None) == (area is None):
        raise ValueError("give the beam's size as either waist, in µm, or area, in µm²")
    if number("strength", strength, positive=True) > 1:
        raise ValueError(f"strength is at most 1, not {strength}")
    if waist is not None:
        area = math.pi * number("waist", waist, positive=True) ** 2 / 2
    return number("area", area, positive=True) / (strength * cross_section)
