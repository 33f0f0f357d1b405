"""An atom number from the light that a cloud absorbs, and its curves against a time, `hold`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..inference import Choice, Location, Scale, Symmetry
from ..inference._formulas import Formula
from ..inference._tables import Description
from ..models._built_in import (
    ModelConventions,
    Span,
    built_in,
    control,
    curve_on,
    formula,
    is_span,
    number,
    outline_built_in,
    over,
    typical,
)
from ..models._rebuild import names_no_model

CAUSES = {
    "optical_depth above": "The cloud is denser than the range allows, or the beam is blocked.",
    "optical_depth below": "The cloud is thinner than the range allows, or the trap is empty.",
    "optical_depth falls": "The cloud may have been lost: check the loading.",
    "optical_depth rises": "The loading improved, or the beam is partly blocked.",
    "optical_depth scatters": "The loading varies from cloud to cloud: see loading_jitter.",
    "photons above": "The probe is brighter than the range allows.",
    "photons below": "The probe is dimmer than the range allows, or the beam is blocked.",
    "photons falls": "The beam may be blocked or misaligned, or the probe power fell.",
    "photons rises": "The probe power rose, or stray light reaches the counter.",
    "photons scatters": "The probe power or the loading varies from shot to shot.",
    "resonance above": "The laser's frequency calibration may be off.",
    "resonance below": "The laser's frequency calibration may be off.",
    "dark above": "Stray light may reach the counter.",
    "saturation above": "The probe is more intense than the range allows.",
    "monitor above": "The monitor sees more of the probe than the range allows.",
    "monitor below": "The monitor may be blocked, or the probe's detector sees stray light.",
    "read_noise above": "The detector is noisier than the range allows, or the probe power varies.",
}
PAPER = {"optical_depth": 3.04, "photons": 18.0, "dark": 1.0}  # the paper's apparatus
WEAK_PROBE = (
    "The probe is taken to be far below saturation. A stronger probe makes the atom number read "
    "low, with no finding: give saturation, its intensity over the saturation intensity."
)
ONE_SIDE = (
    "The line centre is unknown and the laser may go to only one side of it, so the centre and "
    "the optical depth cannot be told apart well. Allow both sides: detuning=(-10, 10)."
)
MAX_DEAD_TIME = 0.1  # of the gate time, as for any Poisson count

# The arguments that are a known number or a range to infer: symmetry, unit and least value.
_KNOWN_OR_INFERRED = {
    "dark": (Scale, "", 0),
    "resonance": (Location, "MHz", -np.inf),
    "loading_jitter": (Location, "", 0),
    "saturation": (Location, "", 0),
    "monitor": (Scale, "", 0),
    "read_noise": (Scale, "", 0),
}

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
def Absorption(
    optical_depth: Span = (0, 8),
    photons: Span = (5, 20),
    detuning: Span | float = (-10, 0),
    linewidth: float = 5.234,
    atoms_per_depth: float = 84.9,
    dark: Span | float = 0.0,
    resonance: Span | float = 0.0,
    loading_jitter: Span | float = 0.0,
    dead_time: float = 0.0,
    power: Sequence[Sequence[float]] | None = None,
    atoms_per_depth_error: float = 0.0,
    drift: float | Span = 0.0,
    saturation: Span | float = 0.0,
    monitor: Span | float = 0.0,
    read_noise: Span | float = 0.0,
) -> Description:
    """The number of atoms in a cloud, from the photons of a probe pulse that pass through it.

    count ~ Poisson(photons · exp(−ζ · optical_depth) + dark), where ζ is a Lorentzian of height 1
    in the detuning. That is Beer's law, which assumes a weak probe: if yours is not far below
    saturation, give `saturation`.

    `dark`, `resonance`, `loading_jitter`, `saturation`, `monitor` and `read_noise` are each a
    known number, or a range (low, high) within which it is inferred.

    Parameters
    ----------
    optical_depth
        The range of the cloud's optical depth for a weak probe on resonance.
    photons
        The range of the mean number of probe photons that are detected with no atoms.
    detuning
        The range to choose from, in MHz, or one fixed detuning. Red is negative.
    linewidth
        The line's full width at half its height, in MHz. The default is caesium's D2 line;
        `models.TRANSITIONS` has others.
    atoms_per_depth
        The atoms for each unit of optical depth. `models.atoms_per_depth` works it out.
    dark
        The mean count with the probe off.
    resonance
        The line's centre, in MHz of detuning.
    loading_jitter
        The relative standard deviation of the depth from cloud to cloud. The target is its mean.
    dead_time
        How long the counter is blind after each count, as a fraction of the gate time.
    power
        Rows of (detuning in MHz, relative probe power), flat beyond the ends. The photons, the
        saturation and the monitor's count all follow it.
    atoms_per_depth_error
        The standard uncertainty of `atoms_per_depth`, in atoms. It is a systematic error.
    drift
        Follow a depth that takes a random step of this fraction with each cloud. A range to
        infer it from adds the parameter `optical_depth_drift`.
    saturation
        The probe's intensity as it enters the cloud, over the saturation intensity.
    monitor
        The photons that a second detector counts before the cloud, for each that the probe's
        detector counts with no atoms. An exposure then has the readings "counts" and "monitor".
        With a known number, no reference exposure is needed.
    read_noise
        The standard deviation, in photons, of the noise that a photodiode or a camera adds to
        the probe's count. The reading is then a real number, which may be negative.

    Returns
    -------
    A `Model` with the target `optical_depth`, which reports `atom_number`. Its controls are
    `detuning` and `atoms`, which is false for a reference exposure.

    Examples
    --------
    >>> from bluesky_symbayes import Estimator
    >>> estimator = Estimator(Absorption(dark=1.0))
    >>> estimator.update_many([7, 21, 4, 17], detuning=-2.0, atoms=[True, False, True, False])
    >>> print(estimator.estimate("atom_number"))  # doctest: +ELLIPSIS
    atom_number = 1... ± ...
    """
    parameters: dict[str, Symmetry] = {
        "optical_depth": over("optical_depth", optical_depth, Location),
        "photons": over("photons", photons, Scale),
    }
    known: dict[str, float] = {}
    given = (dark, resonance, loading_jitter, saturation, monitor, read_noise)
    for (name, (kind, unit, least)), value in zip(_KNOWN_OR_INFERRED.items(), given, strict=True):
        if is_span(value):
            parameters[name] = over(name, value, kind, unit)
            number(name, parameters[name].low, least)
        else:
            known[name] = 0.0 if value is None else number(name, value, least)
    per_depth = number("atoms_per_depth", atoms_per_depth, positive=True)
    atom_number = {
        "formula": formula("per_depth * optical_depth", per_depth=per_depth).text,
        "systematic": number("atoms_per_depth_error", atoms_per_depth_error, 0) / per_depth,
    }
    if number("dead_time", dead_time, 0) > MAX_DEAD_TIME:
        raise ValueError(
            f"dead_time is a fraction of the gate time, up to {MAX_DEAD_TIME}, not {dead_time:g}"
        )
    controls = {"detuning": control("detuning", detuning, "MHz"), "atoms": Choice(True, False)}
    one_side = "resonance" in parameters and not _straddles(detuning, parameters["resonance"])
    drifts = over("drift", drift, Scale) if is_span(drift) else number("drift", drift, 0)
    step = {"rate": drift, "relative": True, "when": "atoms"}
    half_width = number("linewidth", linewidth, positive=True) / 2
    return {
        "parameters": parameters,
        "controls": controls,
        "outcome": _outcome(known, half_width, _power_curve(power), dead_time),
        "target": "optical_depth",
        "derived": {"atom_number": atom_number},
        "headline": "atom_number",
        "drift": {"optical_depth": step} if drifts else {},
        "reference": {"atoms": False},
        "needs_reference": not known.get("monitor"),
        "typical": typical(parameters, **PAPER),
        "assumptions": [WEAK_PROBE] * (known.get("saturation") == 0),
        "advice": [ONE_SIDE] * one_side,
        "causes": {key: cause for key, cause in CAUSES.items() if key.split()[0] in parameters},
    }


def _outcome(
    known: dict[str, float], half_width: float, power: Any, dead_time: float
) -> Description:
    """The law of the readings. What is not `known` stays in its formulas, as a parameter."""

    def present(name: str) -> bool:
        return known.get(name) != 0

    # In each product the controls come first, since they are far fewer than the nodes.
    denominator = f"({half_width**2!r} + (detuning - resonance)**2)"
    depth = "optical_depth"
    if present("loading_jitter"):
        depth = "(optical_depth * maximum(1 + loading_jitter * loading, 0))"
    if present("saturation"):
        # Through a two-level cloud, ln T + ζs·T = ζs − ζΘ. So ζs·T = ω(ln ζs + ζs − ζΘ), with ω
        # the Wright omega function; and T follows from the first line, even where s is 0.
        line = f"({half_width**2!r} / {denominator})"
        excess = f"({line} * (saturation * power - atoms * {depth}))"
        logarithm = f"log({line} * power) + log(maximum(saturation, 1e-300))"
        exponent = f"{excess} - wrightomega({logarithm} + {excess})"
    else:
        exponent = f"{-(half_width**2)!r} * atoms / {denominator} * {depth}"

    def filled(text: str) -> Formula:
        return formula(text, power=power, **known)

    mean = filled(f"photons * power * exp({exponent}) + dark")
    law: Description = {"law": "poisson", "mean": mean, "dead_time": dead_time}
    if present("read_noise"):
        law |= {"law": "read_noise", "sigma": filled("read_noise")}
    if present("loading_jitter"):
        law = {"law": "latent", "noise": "loading", "outcome": law}
    if present("monitor"):
        return {
            "counts": law,
            "monitor": {"law": "poisson", "mean": filled("monitor * power * photons")},
        }
    return law


def _power_curve(rows: Any) -> Any:
    """The relative power, as a formula in the detuning."""
    if rows is None:
        return 1.0
    try:
        detunings, powers = np.array(sorted(map(tuple, rows)), float).T
    except (TypeError, ValueError):
        raise ValueError(
            f"power must be rows of (detuning, relative power), not {rows!r}"
        ) from None
    if not (np.isfinite(detunings + powers).all() and (np.diff(detunings) > 0).all()):
        raise ValueError("power needs finite numbers, and each detuning once")
    if powers.min() <= 0:
        raise ValueError(f"power must be above zero in each row, not {powers.min():g}")
    try:
        return formula(f"interp(detuning, {detunings.tolist()}, {powers.tolist()})")
    except ValueError:  # too many rows for a text
        return lambda detuning: np.interp(detuning, detunings, powers)


def _straddles(detuning: Any, centre: Symmetry) -> bool:
    return bool(np.min(detuning) < centre.low and np.max(detuning) > centre.high)


@curve_on(Absorption)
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


@curve_on(Absorption)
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


@curve_on(Absorption)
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
        "base": outline_built_in(Absorption, absorption),
        "curve": {"atom_number": atom_number},
        "parameters": parameters,
        "controls": {"hold": times},
        "target": next(iter(target)),
        "typical": typical(parameters, **USUAL),
    }


def is_absorption_table(description: Mapping[str, Any]) -> bool:
    """Tell whether a description is just the arguments of `Absorption`.

    Parameters
    ----------
    description
        The `[model]` table of a file.

    Returns
    -------
    False if it names a model, writes one out or makes a curve.
    """
    return names_no_model(description)


class AbsorptionModels(ModelConventions):
    models = (Absorption, TrapLifetime, LoadingCurve, ReleaseRecapture)


CONVENTIONS = AbsorptionModels()
