"""The checks that need a connection. Only `check_by_moving` writes to a PV."""

import math
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np
from ophyd import EpicsSignalRO

from .._readings import INVALID
from .._units import conversion, is_unit
from ._conventions import Check, LabConventions, span_of
from ._devices import Devices, unit_mistakes
from ._schema import LabFile

if TYPE_CHECKING:
    from ..inference import Model

MOVE = "--move"
WATCH = 1.2  # s for which a reading is watched: just over the commonest scan period, 1 s
WIDE = 0.1  # of a control's range, for its tolerance

WRITTEN = ("trigger_pv", "setpoint_pv", "load_pv")
READINGS = ("count_pv", "value_pv")
STATES = ("vco.lock_pv", "loader.state_pv", "loader.load_pv")  # may be words
UNITS = {"vco.setpoint_pv": "V", "vco.readback_pv": "V", "counter.gate_time_pv": "s"}


def check_devices(settings: LabFile, model: "Model", devices: Devices) -> Iterator[Check]:
    """The PVs and the devices as they stand."""
    yield from (pvs := list(_check_pvs(model, devices)))
    yield from (Check("problem", *mistake) for mistake in unit_mistakes(settings, model, devices))
    yield from guarded("model", _check_limits(model, devices))
    conventions = LabConventions.of_lab(settings, model)
    for key, device in devices.by_key().items():
        if key in conventions.tables and passed(pvs, f"{key}."):
            yield from guarded(key, conventions.check_device(settings, key, device))
    if passed(pvs, "counter.", "readings."):
        yield from guarded("counter", _check_stamps(settings, devices))


def passed(checks: list[Check], *tables: str) -> bool:
    """Whether there is no problem under any of these keys, or with none given, at all."""
    return not any(c.result == "problem" and c.key.startswith(tables or "") for c in checks)


def guarded(key: str, checks: Iterable[Check]) -> Iterator[Check]:
    """The checks, ended by a problem under `key` if one of them raises."""
    try:
        yield from checks
    except (ValueError, OSError) as error:
        yield Check("problem", key, str(error))


def _check_pvs(model: "Model", devices: Devices) -> Iterator[Check]:
    """Whether each PV connects, and holds what its role needs."""
    counted = {
        key
        for key, device in devices.by_key().items()
        for name, law in model.outcome.parts.items()
        if law.discrete and devices.readings[name] is device
    }
    for key, signal in devices.pv_signals():
        table, _, role = key.rpartition(".")
        yield _check_pv(key, signal, is_count=table in counted and role in READINGS)


def _check_limits(model: "Model", devices: Devices) -> Iterator[Check]:
    """Whether each control's device can reach all that the model may ask of it."""
    for key, device in devices.by_key().items():
        for name, control in model.settable.items():
            if devices.controls[name] is not device or not device.connected:
                continue
            if control.dtype.kind in "bU" or not hasattr(device, "limits"):
                continue
            (low, high), (least, most) = span_of(control), device.limits
            asked = f"{low:g} to {high:g} {control.unit}".strip()
            if isinstance(stated := device.tolerance, float) and stated > WIDE * (high - low) > 0:
                says = f"{stated:g} is wide for a range of {asked}: moves may end too soon"
                yield Check("warning", f"{key}.tolerance", says)
            if not least < most or (math.isinf(least) and math.isinf(most)):
                yield Check("ok", f"model.{name}", f"{asked}; [{key}] has no limits")
                continue
            fits = least <= low and high <= most
            says = f"{asked} {'is within' if fits else 'exceeds'} the limits of [{key}], "
            yield Check(
                "ok" if fits else "problem", f"model.{name}", f"{says}{least:g} to {most:g}"
            )


def _reading_signals(devices: Devices) -> dict[str, Any]:
    """The connected signal of each of the model's readings, by its key."""
    return {
        key: signal
        for key, signal in devices.pv_signals()
        if key.endswith(READINGS) and not key.startswith("controls.") and signal.connected
    }


def _check_stamps(settings: LabFile, devices: Devices) -> Iterator[Check]:
    """A record that is stamped with no trigger is scanned, so its stamp proves no new exposure."""
    signals = _reading_signals(devices)
    scanned = _scanned(signals)
    for key, signal in signals.items():
        table = settings.device_tables()[key.rpartition(".")[0]]
        if key not in scanned and not getattr(table, "scanned", None):
            continue
        says = f"{signal.pvname} is updated with no trigger (a scanned record, or another user)"
        if getattr(table, "exposure_pv", None):
            yield Check("ok", key, f"{says}; exposure_pv tells when a count is new")
            continue
        yield Check(
            "warning",
            key,
            f"{says}, so a reading may lag its exposure unless the trigger's put completes only "
            "when the exposure ends. Test that with --move, or process the record once an exposure"
            + ", or give exposure_pv"
            * key.startswith("counter."),
        )


def _scanned(signals: Mapping[str, Any]) -> set[str]:
    """The keys of those that are stamped anew while watched, or whose SCAN field has a period."""
    fields = {
        key: EpicsSignalRO(f"{signal.pvname.partition('.')[0]}.SCAN", name="scan", string=True)
        for key, signal in signals.items()
    }
    try:
        before = {key: signal.stamped()[1] for key, signal in signals.items()}
        time.sleep(WATCH)
        return {
            key
            for key, signal in signals.items()
            if signal.stamped()[1] != before[key]
            or (fields[key].connected and re.search(r"\d", fields[key].get()))
        }
    finally:
        for field in fields.values():
            field.destroy()


def _check_pv(key: str, signal: Any, is_count: bool) -> Check:
    try:
        if not signal.connected:
            raise signal.lost()
        value = signal.get()
    except ConnectionError:
        advice = "check its name, that its IOC is running, and EPICS_CA_ADDR_LIST"
        return Check("problem", key, f"{signal.pvname} does not connect: {advice}")
    value = np.ravel(value)[0].item() if np.ndim(value) and np.size(value) == 1 else value
    if problem := _wrong_type(key, value, signal, is_count):
        return Check("problem", key, f"{signal.pvname} has the wrong type: {problem}")
    if key.endswith(WRITTEN) and not signal.write_access:
        return Check("problem", key, f"{signal.pvname} cannot be written from this account")
    # An output or a reading that has never been processed is INVALID too, and harmless.
    if signal.alarm_severity == INVALID and key.endswith(("readback_pv", "lock_pv", "state_pv")):
        says = "is in INVALID alarm: while it stays so, every exposure is retaken"
        return Check("warning", key, f"{signal.pvname} {says}")
    units = signal.metadata["units"] or ""
    if key in UNITS and is_unit(units) and conversion(units, UNITS[key]) != 1:
        return Check("warning", key, f"{signal.pvname} is in {units}, and is taken as {UNITS[key]}")
    if is_count and is_unit(units):
        return Check("warning", key, f"{signal.pvname} is in {units}; the model needs raw counts")
    return Check("ok", key, f"{signal.pvname} = {as_shown(value, signal)} {units}".strip())


def _wrong_type(key: str, value: Any, signal: Any, is_count: bool) -> str | None:
    if isinstance(value, str | bytes):
        return None if key in STATES else "it holds text, not a number"
    if np.ndim(value):
        return "it holds an array, not one number"
    if signal.enum_strs and (key in UNITS or key == "counter.count_pv"):
        return "it is a choice of states, not a number"
    if not math.isfinite(value):
        return f"it holds {value}"
    if key in UNITS:
        return None if isinstance(value, float) else "it holds whole numbers only"
    if is_count and (value < 0 or value % 1):
        return (
            f"{value:g} is no raw count; give the count with nothing subtracted or scaled, or for "
            "a photodiode give model.read_noise"
        )
    whole = key in STATES or key.endswith(("trigger_pv", "exposure_pv"))
    return f"{value:g} is not a whole number" if whole and value % 1 else None


def as_shown(value: Any, signal: Any) -> str:
    """A PV's value, with the name of its state if it has one."""
    if isinstance(value, str | bytes):
        return repr(value)
    names = signal.enum_strs or ()
    name = names[int(value)] if 0 <= value < len(names) else ""
    return f"{value:g} ({name})" if name else f"{value:g}"


def check_by_moving(settings: LabFile, model: "Model", devices: Devices) -> Iterator[Check]:
    """Sweep each control, take one shot, and put everything back."""
    conventions = LabConventions.of_lab(settings, model)
    shot, readings = conventions.test_shot(model), []
    with ExitStack() as restore:
        for name, control in model.settable.items():
            device = devices.controls[name]
            restore.callback(_put_back, devices, device, _setting(devices, device))
            if not any(name in exposure for exposure in shot.values()):
                yield from _sweep(name, control, device)
        for exposure in shot.values():
            for name, value in exposure.items():
                devices.controls[name].set(value).wait()
            readings.append(_expose(devices))
            yield from _lags(devices, readings[-1])
    said = [", ".join(f"{name} = {value:g}" for name, value in each.items()) for each in readings]
    said = [f"{values} {which}".strip() for values, which in zip(said, shot, strict=True)]
    yield Check("ok", MOVE, f"one shot gave {', and '.join(said)}")
    for name, law in model.outcome.parts.items():
        try:
            law.validate(readings[-1][name])
        except ValueError as refusal:
            yield Check("problem", MOVE, f"the model refuses this {name}: {refusal}")
    yield from conventions.check_shot(model, readings)


def _setting(devices: Devices, device: Any) -> Any:
    if device is devices.vco:
        return device.setpoint_volts.get()  # which may lie outside the limits in MHz
    return False if device is devices.loader else device.read()[device.name]["value"]


def _put_back(devices: Devices, device: Any, setting: Any) -> None:
    if device is devices.vco:
        device.setpoint_volts.put(setting)
        if device.setpoint_volts.get() != setting:  # which returns once the IOC has had the put
            raise OSError(f"{device.setpoint_volts.pvname} did not go back to {setting:g} V")
    else:
        device.set(setting).wait()


def _sweep(name: str, control: Any, device: Any) -> Iterator[Check]:
    """To each end of the range, and then as near to zero as it allows: on the line, or no wait."""
    settings = getattr(control, "values", ())
    if control.dtype.kind not in "bU":
        rest = control.nearest(0.0)
        settings = (*(end for end in span_of(control) if end != rest), rest)
    for setting in settings:
        device.set(setting).wait()
        sent = f"{name} to {_setting_text(setting)} {control.unit}".strip()
        if hasattr(device, "locked") and not device.locked.get():
            raise OSError(f"the lock dropped on the move of {sent}")
        reached = _setting_text(device.read()[device.name]["value"])
        yield Check("ok", MOVE, f"sent {sent}, reached {reached}")


def _setting_text(setting: Any) -> str:
    return f"{setting:.6g}" if isinstance(setting, float) else str(setting)


def _expose(devices: Devices) -> dict[str, float]:
    for status in [detector.trigger() for detector in devices.detectors]:
        status.wait()
    return {
        name: _number(detector.read()[getattr(detector, "count", detector).name]["value"])
        for name, detector in devices.readings.items()
    }


def _lags(devices: Devices, readings: Mapping[str, float]) -> Iterator[Check]:
    """A reading that changes after its exposure has ended was not that exposure's."""
    time.sleep(WATCH)
    by_key = devices.by_key()
    for key, signal in _reading_signals(devices).items():
        device = by_key[key.rpartition(".")[0]]
        (taken,) = (value for name, value in readings.items() if devices.readings[name] is device)
        if (later := _number(signal.get())) != taken:
            yield Check(
                "problem" if key == "counter.count_pv" else "warning",
                key,
                f"{signal.pvname} was {taken:g} when the exposure ended and {later:g} a moment "
                "later, so it may lag. The trigger's put should complete only once it is there",
            )


def _number(value: Any) -> float:
    return float(np.ravel(value)[0])
