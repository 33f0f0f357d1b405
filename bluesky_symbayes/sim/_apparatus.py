"""The physics of the simulated apparatus. It shares no code with the models that it tests."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

MAX_COUNTS = 1e8  # well inside the 32-bit integer of a Channel Access count
MAX_COUNTS_WITH_DEAD_TIME = 1e6  # each arrival is drawn


def _option(default: float, summary: str, low: float = -math.inf) -> Any:
    return field(default=default, metadata={"summary": summary, "low": low})


@dataclass(kw_only=True)
class Apparatus:
    """A probe beam, a cloud of cold atoms and a photon counter. The defaults are the paper's.

    Every drift takes one step with each cloud after the first, that is, once a shot. Any option
    may be changed between exposures: `apparatus.photons = 0` blocks the beam.

    `power` is a table of (detuning in MHz, relative probe power), flat beyond its ends.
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
        limit = MAX_COUNTS_WITH_DEAD_TIME if self.dead_time else MAX_COUNTS
        if self.photons + self.dark > limit:
            raise ValueError(f"photons and dark together must be at most {limit:g}")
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

    def expose(self, detuning: float, atoms: bool) -> int:
        """Count photons at `detuning` (MHz), through a fresh cloud or through none."""
        if atoms:
            self.load()
        else:
            self.release()
        return self.count(detuning)

    def load(self) -> None:
        """Load a fresh cloud."""
        self._clouds += 1
        if self.atom_walk and self._steps:
            self._walk *= math.exp(self._rng.normal(0, self.atom_walk))
        scatter = self._rng.normal(1, self.loading_jitter) if self.loading_jitter else 1.0
        self._cloud_depth = self.optical_depth * max(scatter, 0.0)

    def release(self) -> None:
        """Let the cloud go."""
        self._cloud_depth = 0.0

    def count(self, detuning: float, duration: float = 1.0) -> int:
        """Count photons through whatever is in the trap, for `duration` standard exposures."""
        offset = detuning - self.resonance - self.resonance_drift * self._steps
        line_shape = 1 / (1 + (2 * offset / self.linewidth) ** 2)
        rate = self._probe(detuning) * math.exp(-line_shape * self._cloud_depth) + self.dark
        if self.dead_time and rate > 0:
            return self._count_with_dead_time(rate, duration)
        return int(self._rng.poisson(rate * duration))

    @property
    def _steps(self) -> int:
        return max(self._clouds - 1, 0)

    def _probe(self, detuning: float) -> float:
        relative = max(1 + self.power_drift * self._steps, 0.0)
        relative *= max(1 + self.power_slope * detuning, 0.0)
        if self.power is not None:
            relative *= float(np.interp(detuning, *np.transpose(self.power)))
        return self.photons * relative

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
