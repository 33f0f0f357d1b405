"""What the experimenter sets. A control limits what is suggested, not what is accepted."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._formulas import finite_number, ordered_ends
from .._tables import (
    Description,
    Unwritable,
    is_users_class,
    kind_key,
    of_type,
    options_table,
    range_ends,
    under,
)


class _Control(ABC):
    """What every kind of control offers."""

    kind: str  # its key in a model's description
    _options: tuple[str, ...] = ("unit",)  # its other keys, each an argument and an attribute

    @abstractmethod
    def at(self, fractions: NDArray) -> NDArray:
        """Pick settings from those on offer.

        Parameters
        ----------
        fractions
            How far through them to go, from 0 to 1.

        Returns
        -------
        The setting at each fraction, in the control's unit. A measured control is always typical.
        """

    @abstractmethod
    def nearest(self, setting: Any) -> Any:
        """Bring a setting to the nearest that is on offer.

        Parameters
        ----------
        setting
            Any setting, in the control's unit.

        Returns
        -------
        The nearest, in that unit. A measured control takes any.
        """

    @abstractmethod
    def _to_entry(self) -> Any:
        """What its description has under `kind`."""

    @classmethod
    @abstractmethod
    def _from_entry(cls, key: str, entry: Any, **options: Any) -> Self: ...


class Range(_Control):
    """A control that may be set anywhere from `low` to `high`, or in equal steps between them.

    Parameters
    ----------
    low, high
        The least and the greatest setting to suggest, in `unit`.
    unit
        The unit's symbol, for tables and figures.
    log
        Whether the control spans decades, so that each decade is searched as closely as the next.
        Any steps stay equal in `unit`.
    step
        For a device that has only the settings `low`, `low + step` and so on, in `unit`. A `high`
        that is not one of them is lowered to the last that is.

    Examples
    --------
    >>> Range(1e-2, 1e2, unit="s", log=True).at(np.array([0, 0.25, 0.5])).round(6).tolist()
    [0.01, 0.1, 1.0]
    >>> Range(0, 1, step=0.1).nearest(0.32)
    0.3
    """

    kind, _options = "range", ("unit", "log", "step")
    dtype = np.dtype(float)
    step: float | None = None

    def __init__(
        self,
        low: float,
        high: float,
        unit: str = "",
        *,
        log: bool = False,
        step: float | None = None,
    ) -> None:
        self.low, self.high = ordered_ends("a range", low, high)
        self.unit, self.log = unit, bool(log)
        if log and self.low <= 0:
            raise ValueError(f"a range with log=True lies above zero, unlike {low:g} to {high:g}")
        if step is not None:
            self.step = finite_number("the step of a range", step)
            self._steps = _Steps(self.low, self.high, self.step)
            self.high = float(self._steps.nearest(self.high))

    def __repr__(self) -> str:
        step = f", step={self.step:g}" if self.step else ""
        return f"Range({self.low:g}, {self.high:g}{', log=True' * self.log}{step})"

    def at(self, fractions: NDArray) -> NDArray:
        if self.log:
            settings = self.low ** (1 - fractions) * self.high**fractions
            settings = np.clip(settings, self.low, self.high)
        else:
            settings = self.low + fractions * (self.high - self.low)
        return self._steps.nearest(settings) if self.step else settings

    def nearest(self, setting: Any) -> Any:
        if np.ndim(setting):
            within = np.clip(setting, self.low, self.high)
            return self._steps.nearest(within) if self.step else within
        within = min(max(float(setting), self.low), self.high)
        return float(self._steps.nearest(within)) if self.step else within

    def _to_entry(self) -> Any:
        return [self.low, self.high]

    @classmethod
    def _from_entry(cls, key: str, entry: Any, **options: Any) -> Self:
        return cls(*range_ends(key, entry), **options)


class _Steps:
    """Equally spaced settings. Each is the number that one would type: 0.3, and not 3 × 0.1."""

    def __init__(self, low: float, high: float, step: float) -> None:
        largest = max(abs(low), abs(high))
        rounding = 4 * math.ulp(largest)
        if not 0 < step <= high - low + rounding:
            raise ValueError(
                f"the step of a range from {low:g} to {high:g} must be above zero and at most "
                f"{high - low:g}, not {step:g}"
            )
        if step < 4 * rounding:
            raise ValueError(f"a step of {step:g} is lost in the rounding of {largest:g}: omit it")
        self._low, self._high, self._step = low, high, step
        self._last = math.floor((high - low + rounding) / step)
        # Decimals are counted in whole numbers, which floats hold exactly, and then divided.
        first, stride = Fraction(repr(low)), Fraction(repr(step))
        divisor = math.lcm(first.denominator, stride.denominator)
        self._terms = low, step, 1.0
        if divisor < 1e22 and largest * divisor < 2**52:
            self._terms = float(first * divisor), float(stride * divisor), float(divisor)

    def nearest(self, settings: Any) -> Any:
        first, stride, divisor = self._terms
        count = np.rint((settings - self._low) / self._step).clip(0, self._last)
        return np.minimum((first + count * stride) / divisor, self._high)


class Choice(_Control):
    """A control with a few settings.

    Parameters
    ----------
    *values
        The settings, or one list of them: numbers in `unit`, true and false, or words.
    unit
        The unit's symbol, for tables and figures.

    Examples
    --------
    >>> Choice(True, False), Choice(range(1, 4)), Choice("small", "large")
    (Choice(True, False), Choice(1, 2, 3), Choice('small', 'large'))
    """

    kind = "choice"

    def __init__(self, *values: Any, unit: str = "") -> None:
        if len(values) == 1 and isinstance(values[0], Iterable) and not isinstance(values[0], str):
            values = tuple(values[0])
        self.values = tuple(v.item() if isinstance(v, np.generic) else v for v in values)
        if not self.values:
            raise ValueError("a Choice needs at least one setting")
        if not all(isinstance(value, str) for value in self.values):
            for value in self.values:
                finite_number("a setting of a Choice that is not all names", value)
        self.dtype = np.array(self.values).dtype
        self.unit = unit

    def __repr__(self) -> str:
        return f"Choice{self.values}"

    def at(self, fractions: NDArray) -> NDArray:
        places = (fractions * len(self.values)).astype(int)
        return np.array(self.values)[np.minimum(places, len(self.values) - 1)]

    def nearest(self, setting: Any) -> Any:
        if self.dtype.kind == "U":
            return str(setting)
        return min(self.values, key=lambda value: abs(value - float(setting)))

    def _to_entry(self) -> Any:
        return list(self.values)

    @classmethod
    def _from_entry(cls, key: str, entry: Any, **options: Any) -> Self:
        return cls(of_type(key, entry, list | tuple, "a list of settings"), **options)


class Measured(_Control):
    """A control that is read with each exposure and never set, such as a reading's own error bar.

    Parameters
    ----------
    typical
        A usual value, in `unit`. It stands in for the reading in simulations, and in choosing
        settings before the first exposure.
    unit
        The unit's symbol, for tables and figures.

    Examples
    --------
    >>> from bluesky_symbayes import Gaussian, Location, Model
    >>> readings = Gaussian("level", sigma="error")
    >>> model = Model({"level": Location(0, 5)}, {"error": Measured(0.1)}, readings)
    """

    kind = "measured"
    dtype = np.dtype(float)

    def __init__(self, typical: float, unit: str = "") -> None:
        self.typical = finite_number("the typical value of a measured control", typical)
        self.unit = unit

    def __repr__(self) -> str:
        return f"Measured({self.typical:g})"

    def at(self, fractions: NDArray) -> NDArray:
        return np.full(np.shape(fractions), self.typical)

    def nearest(self, setting: Any) -> float:
        return float(setting)

    def _to_entry(self) -> Any:
        return self.typical

    @classmethod
    def _from_entry(cls, key: str, entry: Any, **options: Any) -> Self:
        return cls(entry, **options)


Control = Range | Choice | Measured


def describe_control(name: str, control: Control) -> Description:
    if is_users_class(type(control)):
        raise Unwritable(f"the control {name} is a class of your own")
    options = {key: value for key in control._options if (value := getattr(control, key))}
    return {control.kind: control._to_entry(), **options}


def read_control(key: str, given: Any) -> _Control:
    if isinstance(given, _Control):
        return given
    kinds = {cls.kind: cls for cls in _Control.__subclasses__() if not is_users_class(cls)}
    kind = kind_key(key, given, kinds, "{ range = [0, 20] }")
    options = options_table(key, given, (kind, *kinds[kind]._options))
    with under(f"{key}.{kind}"):
        return kinds[kind]._from_entry(f"{key}.{kind}", options.pop(kind), **options)


def read_setting(name: str, control: Control, setting: Any) -> Any:
    """A setting, or an array of them, as the model's functions get it."""
    kind = control.dtype.kind
    if kind == "f" and type(setting) is float and setting - setting == 0:
        return np.float64(setting)
    if kind == "b" and type(setting) is bool:
        return np.True_ if setting else np.False_
    given = np.asarray(setting)
    if kind == "U":
        assert isinstance(control, Choice)
        if given.dtype.kind not in "UO" or not np.isin(given, control.values).all():
            raise ValueError(f"{name} must be one of {list(control.values)}, not {setting!r}")
    elif given.dtype.kind not in "biuf" or not np.isfinite(given).all():
        raise ValueError(f"{name} must be a finite number, not {setting!r}")
    between_integers = kind == "i" and (given % 1).any()
    return given.astype(float if between_integers else control.dtype)[()]
