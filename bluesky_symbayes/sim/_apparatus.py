"""The physics of the simulated apparatus.

It shares no code with the models that it tests. They use closed forms; here light through a cloud
and atoms in flight are worked out by brute force, so that a mistake in one shows against the other.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any

import numpy as np

MAX_COUNTS = 1e8  # well inside the 32-bit integer of a Channel Access count
MAX_COUNTS_WITH_DEAD_TIME = 1e6  # each arrival is drawn
MAX_HOLD = 1000.0  # s: longer than any trap holds its atoms

GRAVITY = 9806.65  # mm/s²
THERMAL_SPEED = 91.1837  # mm/s: √(kT/m) along one axis, at 1 µK and a mass of 1 u

# The light falls by this many e-folds, at most, in one slice of the cloud. The transmission is
# then off by under 1e-5, below the shot noise of the brightest probe that can be simulated.
SLICE = 0.125
UNSATURATED = 1e-12  # a saturation below which the rest of the cloud follows Beer's law

SAMPLED_ATOMS = 2**15  # the recaptured fraction is then off by 0.0007 rms, and 0.003 at worst


def _option(default: float, summary: str, low: float = -math.inf) -> Any:
    return field(default=default, metadata={"summary": summary, "low": low})


@dataclass(kw_only=True)
class Apparatus:
    """A probe beam, a cloud of cold atoms and a photon counter. The defaults are the paper's.

    Every drift takes one step with each cloud after the first, that is, once a shot. Any option
    may be changed between exposures: `apparatus.photons = 0` blocks the beam.

    An exposure's hold time is spent in the trap, where atoms are lost if there is a `lifetime`.
    With a `loading_rate` it is spent filling an empty trap, and with a `temperature` in free fall.

    Parameters
    ----------
    atoms
        The mean number of atoms in a full trap.
    photons
        The mean probe count in an exposure with no atoms.
    dark
        The mean dark count in an exposure.
    linewidth
        The line's full width, in MHz.
    atoms_per_depth
        The atoms for each unit of optical depth.
    resonance, resonance_drift
        The line's centre, in MHz of detuning, and its movement in MHz a shot.
    loading_jitter
        The relative standard deviation of the depth from cloud to cloud.
    atom_walk
        The relative step, each shot, of a random walk of the atom number.
    atom_drift, power_drift
        The change each shot of the atom number and of the probe power, as a fraction of the first.
    power_slope
        The relative change of the probe power for each MHz of detuning.
    dead_time
        The counter's, as a fraction of the exposure.
    saturation
        I/I_sat of the probe as it enters the cloud. It follows the probe's power.
    monitor
        The photons that a second detector, before the cloud, counts for each of the probe's.
    read_noise
        The standard deviation, in photons, of Gaussian noise on the probe's reading.
    lifetime
        The trap's, in seconds. With 0, no atom is lost.
    loading_rate
        The atoms a second that enter an empty trap. With 0, the trap is full at once.
    temperature
        The cloud's, in µK. With 0, the cloud is not released.
    mass
        An atom's, in atomic mass units.
    cloud_radius, capture_radius
        The cloud's rms radius along one axis, and how far the trap reaches to recapture, in mm.
    failed_loads
        The share of the exposures with atoms in which the trap stays empty, from 0 to 1.
    flashes, flash_photons
        The share of the exposures that stray light hits, and the mean count that it adds.
    laser_slips, slip
        The share of the exposures in which the laser is off its setting, and by how many MHz.
    power
        A table of (detuning in MHz, relative probe power), flat beyond its ends.
    seed
        Makes the counts repeatable.

    Examples
    --------
    >>> Apparatus(atoms=100_000, dark=0).expose(detuning=0, atoms=True)  # an opaque cloud
    0
    >>> sorted(Apparatus(monitor=10).expose(detuning=-2, atoms=True))
    ['counts', 'monitor']
    """

    atoms: float = _option(258, "mean number of atoms in a cloud", low=0)
    photons: float = _option(18, "mean probe photons counted in an exposure with no atoms", low=0)
    dark: float = _option(1, "mean dark count in an exposure", low=0)
    linewidth: float = _option(5.234, "full width of the line, in MHz", low=1e-9)
    atoms_per_depth: float = _option(84.9, "atoms for each unit of optical depth", low=1e-9)
    resonance: float = _option(0, "where the line's centre really is, in MHz of detuning")
    resonance_drift: float = _option(0, "movement of the line's centre, in MHz a shot")
    loading_jitter: float = _option(0, "relative scatter of the depth from cloud to cloud", low=0)
    atom_walk: float = _option(0, "random walk of the atom number, relative step a shot", low=0)
    atom_drift: float = _option(0, "change of the atom number a shot, as a fraction of the first")
    power_drift: float = _option(0, "change of the probe power a shot, as a fraction of the first")
    power_slope: float = _option(0, "relative change of the probe power for each MHz of detuning")
    dead_time: float = _option(0, "the counter's dead time, as a fraction of the exposure", low=0)
    saturation: float = _option(0, "I/I_sat of the probe as it enters the cloud", low=0)
    monitor: float = _option(0, "photons on a monitor detector for each of the probe's", low=0)
    read_noise: float = _option(0, "Gaussian noise on the probe's reading, in photons", low=0)
    lifetime: float = _option(0, "the trap's lifetime in s; 0 for no loss", low=0)
    loading_rate: float = _option(0, "atoms/s that fill an empty trap in the hold time", low=0)
    temperature: float = _option(0, "in µK, of a cloud that is released for the hold time", low=0)
    mass: float = _option(132.905, "of an atom, in atomic mass units", low=1e-9)
    cloud_radius: float = _option(0.5, "rms radius of the cloud along one axis, in mm", low=0)
    capture_radius: float = _option(5, "how far the trap reaches to recapture, in mm", low=0)
    failed_loads: float = _option(0, "share of the loads that leave the trap empty", low=0)
    flashes: float = _option(0, "share of the exposures that a flash of light hits", low=0)
    flash_photons: float = _option(30, "mean count that a flash adds", low=0)
    laser_slips: float = _option(0, "share of the exposures in which the laser slips", low=0)
    slip: float = _option(-20, "how far the laser then is from its setting, in MHz")
    power: Sequence[Sequence[float]] | None = None
    seed: Any = None

    def __post_init__(self) -> None:
        for option in fields(self):
            if not option.metadata:
                continue
            value, low = getattr(self, option.name), option.metadata["low"]
            if not (math.isfinite(value) and value >= low):
                bound = "" if low == -math.inf else f" and at least {low:g}"
                raise ValueError(f"{option.name} must be finite{bound}, not {value}")
        for name in ("failed_loads", "flashes", "laser_slips"):
            if (share := getattr(self, name)) > 1:
                raise ValueError(f"{name} is a share, such as 0.05 for 5%, not {share:g}")
        limit = MAX_COUNTS_WITH_DEAD_TIME if self.dead_time else MAX_COUNTS
        if self.photons + self.dark > limit:
            raise ValueError(f"photons and dark together must be at most {limit:g}")
        if self.flash_photons > limit:
            raise ValueError(f"flash_photons must be at most {limit:g}")
        if self.photons * self.monitor > MAX_COUNTS:
            raise ValueError(f"monitor times photons must be at most {MAX_COUNTS:g}")
        if self.loading_rate and self.temperature:
            raise ValueError(
                "give loading_rate or temperature, not both: the trap is either on or off "
                "for the hold time"
            )
        if self.dead_time >= 1:
            raise ValueError(f"dead_time is a fraction of the exposure, not {self.dead_time}")
        if self.power is not None:
            _check_power(self.power)
        if isinstance(self.seed, int) and self.seed < 0:
            raise ValueError(f"seed must not be negative, not {self.seed}")
        self._rng = np.random.default_rng(self.seed)
        self._clouds = 0
        self._walk = 1.0
        self._cloud_depth = 0.0

    @property
    def atom_number(self) -> float:
        """The true mean atom number now: that of the last cloud, without its loading noise."""
        return self.atoms * self._walk * max(1 + self.atom_drift * self._steps, 0.0)

    @property
    def optical_depth(self) -> float:
        """The true mean optical depth on resonance now."""
        return self.atom_number / self.atoms_per_depth

    @property
    def loaded(self) -> float:
        """The true mean atom number at a curve's start or, while the trap loads, at its end."""
        if not (self.loading_rate and self.lifetime):
            return self.atom_number
        return self.atom_number / (1 + self.atoms / (self.loading_rate * self.lifetime))

    def expose(self, detuning: float, atoms: bool, hold: float = 0.0) -> Any:
        """Take one exposure.

        Parameters
        ----------
        detuning
            The laser's, in MHz.
        atoms
            True for a fresh cloud, false for none.
        hold
            The hold time, in seconds.

        Returns
        -------
        The probe's reading or, with a monitor, a dict of "counts" and "monitor".
        """
        if atoms:
            self.load()
        else:
            self.release()
        counts = self.count(detuning, hold=hold)
        return (
            {"counts": counts, "monitor": self.count_monitor(detuning)} if self.monitor else counts
        )

    def load(self) -> None:
        """Load a fresh cloud."""
        self._clouds += 1
        if self.atom_walk and self._steps:
            self._walk *= math.exp(self._rng.normal(0, self.atom_walk))
        scatter = self._rng.normal(1, self.loading_jitter) if self.loading_jitter else 1.0
        self._cloud_depth = self.optical_depth * max(scatter, 0.0)
        if self._strikes(self.failed_loads):
            self.release()

    def release(self) -> None:
        """Let the cloud go."""
        self._cloud_depth = 0.0

    def count(self, detuning: float, duration: float = 1.0, hold: float = 0.0) -> float:
        """Count photons through whatever is in the trap.

        Parameters
        ----------
        detuning
            The laser's, in MHz.
        duration
            In standard exposures.
        hold
            The hold time, in seconds.

        Returns
        -------
        A whole number or, with read noise, a real one that may be negative.
        """
        offset = detuning - self.resonance - self.resonance_drift * self._steps
        if self._strikes(self.laser_slips):
            offset += self.slip
        line_shape = 1 / (1 + (2 * offset / self.linewidth) ** 2)
        power = self._relative_power(detuning)
        depth = self._cloud_depth * self.fraction_held(hold)
        passed = transmission(line_shape * depth, line_shape * self.saturation * power)
        rate = self.photons * power * passed + self.dark
        if self._strikes(self.flashes) and duration:
            rate += self.flash_photons / duration
        if self.dead_time and rate > 0:
            counted = self._count_with_dead_time(rate, duration)
        else:
            counted = int(self._rng.poisson(rate * duration))
        return float(self._rng.normal(counted, self.read_noise)) if self.read_noise else counted

    def count_monitor(self, detuning: float, duration: float = 1.0) -> int:
        """Count photons on the monitor, which has no dark count, dead time or read noise.

        Parameters
        ----------
        detuning
            The laser's, in MHz.
        duration
            In standard exposures.

        Returns
        -------
        The count, which is 0 if there is no monitor.
        """
        rate = self.monitor * self.photons * self._relative_power(detuning)
        return int(self._rng.poisson(rate * duration)) if rate else 0

    def fraction_held(self, hold: float) -> float:
        """What the hold time leaves of a cloud.

        Parameters
        ----------
        hold
            The hold time, in seconds.

        Returns
        -------
        The atoms that the probe meets, as a fraction of a full trap.
        """
        if not 0 <= hold <= MAX_HOLD:
            raise ValueError(f"hold must be from 0 to {MAX_HOLD:g} s, not {hold}")
        loss = 1 / self.lifetime if self.lifetime else 0.0
        if self.loading_rate and self.atoms:
            filling = self.loading_rate / self.atoms  # dN/dt = filling·(atoms − N) − loss·N
            return -math.expm1(-(filling + loss) * hold) * filling / (filling + loss)
        kept = math.exp(-loss * hold)
        if self.temperature:
            kept *= recaptured(
                hold, self.temperature, self.mass, self.cloud_radius, self.capture_radius
            )
        return kept

    @property
    def _steps(self) -> int:
        return max(self._clouds - 1, 0)

    def _strikes(self, share: float) -> bool:
        """A fault that is off draws nothing, and so leaves a seeded run as it is."""
        return bool(share and self._rng.random() < share)

    def _relative_power(self, detuning: float) -> float:
        relative = max(1 + self.power_drift * self._steps, 0.0)
        relative *= max(1 + self.power_slope * detuning, 0.0)
        if self.power is not None:
            relative *= float(np.interp(detuning, *np.transpose(self.power)))
        return relative

    def _count_with_dead_time(self, rate: float, duration: float) -> int:
        """Each count blinds the counter for a fixed time, so counts scatter less than Poisson's."""
        expected = duration / (1 / rate + self.dead_time)
        waits = self._rng.exponential(1 / rate, int(expected + 10 * math.sqrt(expected) + 20))
        arrivals = np.cumsum(waits + self.dead_time) - self.dead_time
        return int(np.searchsorted(arrivals, duration))


def _check_power(power: Sequence[Sequence[float]]) -> None:
    table = np.asarray(power, dtype=float)
    if table.ndim != 2 or table.shape[1] != 2 or not np.isfinite(table).all():
        raise ValueError("power must be a table of finite (detuning, relative power) pairs")
    if (np.diff(table[:, 0]) <= 0).any() or (table[:, 1] < 0).any():
        raise ValueError("power needs rising detunings and powers that are not negative")


def transmission(depth: float, saturation: float) -> float:
    """The fraction of the light that leaves a cloud of two-level atoms.

    It integrates d(log I)/dx = −1 / (1 + I/I_sat) by the classical Runge–Kutta method.

    Parameters
    ----------
    depth
        The optical depth that a weak probe would see at this detuning.
    saturation
        I/I_sat of the light that enters, with I_sat that of this detuning.
    """

    def slope(log_light: float) -> float:
        return -1 / (1 + saturation * math.exp(log_light))

    log_light = 0.0
    while depth > 0 and saturation * math.exp(log_light) > UNSATURATED:
        first = slope(log_light)
        step = min(-SLICE / first, depth)
        second = slope(log_light + step * first / 2)
        third = slope(log_light + step * second / 2)
        fourth = slope(log_light + step * third)
        log_light += step * (first + 2 * second + 2 * third + fourth) / 6
        depth -= step
    return math.exp(log_light - depth)


def recaptured(
    seconds: float, temperature: float, mass: float, cloud_radius: float, capture_radius: float
) -> float:
    """The fraction of a released cloud that is still within reach of the trap.

    Parameters
    ----------
    seconds
        How long the atoms fly and fall.
    temperature, mass
        In µK, and in atomic mass units.
    cloud_radius, capture_radius
        The Gaussian cloud's rms radius along one axis, and the reach of the trap, in mm.
    """
    places, velocities = _standard_cloud()
    speed = THERMAL_SPEED * math.sqrt(temperature / mass)
    places = cloud_radius * places + speed * seconds * velocities
    places[2] -= GRAVITY * seconds**2 / 2
    return float(np.mean((places**2).sum(axis=0) < capture_radius**2))


@cache
def _standard_cloud() -> np.ndarray:
    """Places and velocities, each with a row for each axis, that follow the standard normal law.

    They are evenly spread and always the same, so they add no noise: `loading_jitter` does that.
    The points are Richtmyer's, multiples of the roots of primes, put through Box and Muller's map.
    """
    roots = np.sqrt([[2, 3, 5], [7, 11, 13]])[..., None]
    radial, angular = np.arange(1, SAMPLED_ATOMS + 1) * roots % 1
    radii, angles = np.sqrt(-2 * np.log(radial)), 2 * np.pi * angular
    return np.array([radii * np.cos(angles), radii * np.sin(angles)])
