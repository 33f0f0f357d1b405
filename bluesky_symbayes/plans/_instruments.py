"""The devices of one run, and what is checked of them before the first exposure."""

import inspect
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import Enum
from numbers import Real
from typing import Any

from bluesky.protocols import Checkable, Movable, Readable, Triggerable
from bluesky.utils import Msg, MsgGenerator, maybe_await

from .._documents import VALID, flag_controls
from .._readings import as_flag, scalar, states_of, true_states
from ..inference import Model, Range
from ._engine import Engine
from ._fields import find_fields
from ._stubs import INTERRUPTIONS


class Instruments:
    """The detectors, and a device for each control in the order they are set.

    The other arguments are those of `adaptive_estimate`. `inspect` fills in the rest, once the
    devices are staged.

    Attributes
    ----------
    fields
        The key of the primary stream for each role.
    true_values
        For a flag, the readings that mean true; None where they are the usual ones.
    to_read, to_trigger
        The devices of an exposure, each once.
    shot_flag
        The key that is false for a failed shot, if a detector reports those.
    """

    def __init__(
        self,
        model: Model,
        detectors: Sequence[Any],
        controls: Mapping[str, Any],
        fields: Mapping[str, str] | None,
        true_values: Mapping[str, Any] | None,
        park: Mapping[str, Any] | None,
        patience: float,
        lag: float,
    ) -> None:
        fields, true_values = fields or {}, true_values or {}
        self.patience, self.lag = patience, lag
        for name, seconds in {"patience": patience, "lag": lag}.items():
            if not (isinstance(seconds, Real) and seconds >= 0):
                raise ValueError(f"{name} is a number of seconds, not {seconds!r}")
        self.park = _checked_park(model, park or {})
        _check_devices(model, detectors, controls)
        flags = [*flag_controls(model), VALID]
        _check_roles("fields", fields, [*model.readings, *model.controls, VALID])
        _check_roles("true_values", true_values, flags)
        self.model, self.detectors, self.controls = model, list(detectors), dict(controls)
        self.movables = {name: d for name, d in controls.items() if name in model.settable}
        self.devices = list(dict.fromkeys([*detectors, *controls.values()]))
        self.fields, self.true_values = dict(fields), dict.fromkeys(flags) | dict(true_values)
        self.to_read: list[Any] = []
        self.shot_flag = next((d.shot_flag for d in detectors if hasattr(d, "shot_flag")), None)
        # The first detector last: its trigger may start the exposure that the others record.
        measuring = [d for d in self.devices if d in detectors or d not in self.movables.values()]
        self.to_trigger = [d for d in reversed(measuring) if isinstance(d, Triggerable)]
        self._data_keys: dict[Any, Mapping[str, Any]] = {}

    def inspect(self, engine: Engine) -> MsgGenerator:
        """Find which key holds what, and refuse devices that cannot serve the model."""
        for device in self.devices:
            self._data_keys[device] = yield from _describe(engine, device)
        if engine.is_dry_run and not all(self._data_keys.values()):
            self.fields = {name: name for name in (*self.model.readings, *self.model.controls)}
            self.to_read = self.devices
        else:
            keys = {device: list(described) for device, described in self._data_keys.items()}
            self.fields = find_fields(self.model, self.detectors, self.controls, keys, self.fields)
            if self.shot_flag:
                self.fields.setdefault(VALID, self.shot_flag)
            self.to_read = [d for d in self.devices if not self._comes_with_another(d)]
            self.true_values = {role: self._true_states(role) for role in self.true_values}
        for name, device in self.movables.items():
            if isinstance(device, Checkable):
                yield from self._check_limits(engine, name, device)
            if name in self.park and not engine.is_dry_run:
                yield from self._check_parking(name, device)

    def source(self, role: str) -> Any:
        """The device, of those that are read, whose reading holds a role's field."""
        return next(d for d in self.to_read if self.fields[role] in self._data_keys[d])

    def data_key(self, role: str) -> Mapping[str, Any]:
        """How a role's field is described."""
        return self._data_keys[self.source(role)][self.fields[role]]

    def is_true(self, role: str, value: Any) -> bool | None:
        """What a flag's reading means; None if that is unclear."""
        try:
            return as_flag(value, self.true_values[role])
        except ValueError:
            return None

    def setpoint(self, name: str, setting: Any) -> Any:
        """What to send for a setting. A bare enum signal takes the name of a state, not a flag."""
        device = self.controls[name]
        is_signal = hasattr(device, "enum_strs") or hasattr(device, "get_value")
        if not (is_signal and self.true_values.get(name) and device.name in self._keys(device)):
            return setting
        states = states_of(self._data_keys[device][device.name])
        return next((state for state in states if self.is_true(name, state) == setting), setting)

    def _keys(self, device: Any) -> Mapping[str, Any]:
        return self._data_keys.get(device, {})

    def _comes_with_another(self, device: Any) -> bool:
        """Whether what is needed of a device is read with one that it is part of."""
        _, *ancestors = _lineage(device)
        needed = self._keys(device).keys() & set(self.fields.values())
        return bool(needed) and any(needed <= self._keys(other).keys() for other in ancestors)

    def _true_states(self, role: str) -> list[Any] | None:
        stated = self.true_values[role]
        if role not in self.fields:
            if stated is not None:
                raise ValueError(f"true_values has {role!r}: name its key too, with fields=")
            return None
        try:
            return true_states(states_of(self.data_key(role)), stated)
        except ValueError as error:
            raise ValueError(f"true_values, for {self.fields[role]}: {error}") from None

    def _check_limits(self, engine: Engine, name: str, device: Any) -> MsgGenerator:
        control: Any = self.model.controls[name]
        # Bluesky's `check_limits` looks at nothing but the moves, so a dry run makes the widest.
        command = "set" if engine.is_dry_run else "check_value"
        for value in (control.low, control.high) if isinstance(control, Range) else control.values:
            yield from self._try(command, name, value, f"the model lets {name} reach {value}")

    def _check_parking(self, name: str, device: Any) -> MsgGenerator:
        """It may be parked where the model never goes, but only where the device can."""
        value, control = scalar(self.park[name]), self.model.controls[name]
        states = states_of(self.data_key(name)) or getattr(device, "states", None) or ()
        kind, says = control.dtype.kind, f"park has {name}={value!r}"
        if isinstance(value, str) and value not in states:
            if states:
                raise ValueError(f"{says}, and the states of {device.name} are {list(states)}")
            if kind != "U":
                raise ValueError(
                    f"{says}, which is not a setting. Move to an estimate after the run."
                )
        elif kind == "U" and states and value not in [*states, *range(len(states))]:
            raise ValueError(f"{says}, and the states of {device.name} are {list(states)}")
        if isinstance(device, Checkable):
            yield from self._try("check_value", name, self.park[name], says)

    def _try(self, command: str, name: str, value: Any, says: str) -> MsgGenerator:
        device = self.controls[name]
        try:
            yield Msg(command, device, self.setpoint(name, value))
        except (*INTERRUPTIONS, OSError):
            raise
        except Exception as error:  # each device library has its own error for a limit
            raise ValueError(f"{says}, which {device.name} refuses: {error}") from error


def as_list(detectors: Any) -> list[Any]:
    return list(detectors) if isinstance(detectors, list | tuple) else [detectors]


def roots(devices: Iterable[Any]) -> list[Any]:
    """The devices to stage: those that these are part of, each once."""
    return list(dict.fromkeys([*_lineage(device)][-1] for device in devices))


def _lineage(device: Any) -> Iterator[Any]:
    """A device, its parent, and so on. The protocols do not require `parent`."""
    while device is not None:
        yield device
        device = getattr(device, "parent", None)


def _check_devices(model: Model, detectors: Sequence[Any], controls: Mapping[str, Any]) -> None:
    given = list(controls) if isinstance(controls, Mapping) else controls
    if not (isinstance(controls, Mapping) and set(model.settable) <= {*given} <= {*model.controls}):
        raise ValueError(
            f"controls maps each of the model's controls, {list(model.settable)}, to a device; "
            f"got {given!r}"
        )
    if not detectors:
        raise ValueError("a run needs a detector")
    for device in detectors:
        if not isinstance(device, Readable):
            raise ValueError(f"a detector must be one readable device, not {device!r}")
    for name, device in controls.items():
        movable = name in model.settable
        if not isinstance(device, Readable) or (movable and not isinstance(device, Movable)):
            kind = "movable and readable" if movable else "readable"
            raise ValueError(f"{name} needs a device that is {kind}, not {device!r}")


def _checked_park(model: Model, park: Any) -> dict[str, Any]:
    if not isinstance(park, Mapping):
        raise ValueError(f"park is a dict of settings by control, not {park!r}")
    if unknown := set(park) - set(model.settable):
        raise ValueError(f"park names {sorted(unknown)}; the controls are {list(model.settable)}")
    for name, given in park.items():
        value = scalar(given)
        if not (isinstance(value, str) or (isinstance(value, Real) and math.isfinite(value))):
            raise ValueError(f"park has {name}={given!r}, which is not one setting")
    return {name: v if isinstance(v, Enum) else scalar(v) for name, v in park.items()}


def _check_roles(argument: str, given: Any, roles: Sequence[str]) -> None:
    if not isinstance(given, Mapping) or not set(given) <= set(roles):
        raise ValueError(f"{argument} takes a dict with any of {list(roles)}, not {given!r}")


def _describe(engine: Engine, device: Any) -> MsgGenerator[Mapping[str, Any]]:
    """A device's description, which may come from a coroutine. In a dry run it may be empty."""
    try:
        description = device.describe()
    except Exception:
        if engine.is_dry_run:  # nothing was staged
            return {}
        raise
    if not inspect.isawaitable(description):
        return description
    if inspect.iscoroutine(description):
        description.close()  # a pause would cancel it, so each attempt below makes its own
    return (yield from engine.call(lambda: maybe_await(device.describe()))) or {}
