"""Test a lab file against the lab, before the first shot."""

import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from .. import storage
from ._lab import CONNECTION_TIMEOUT, Devices, Lab, LabFileError, load_lab

IN_VOLTS_OR_SECONDS = ("vco.setpoint_pv", "vco.readback_pv", "counter.gate_time_pv")
WRITTEN = ("counter.trigger_pv", "vco.setpoint_pv", "loader.load_pv")
SECONDS = ("", "s", "sec", "secs", "second", "seconds")


class Check(NamedTuple):
    """One line of the report. `key` says where in the lab file to look."""

    result: Literal["ok", "warning", "problem"]
    key: str
    message: str


def check_lab(
    path: str | Path, *, move: bool = False, timeout: float = CONNECTION_TIMEOUT
) -> Iterator[Check]:
    """Check the file, its PVs, the limits, the lock and the catalog. No PV is written to.

    With `move`, and if the devices passed, also sweep the VCO over the model's range and take one
    shot, then put the laser back and release the cloud.
    """
    try:
        lab = load_lab(path)
    except LabFileError as error:
        yield from (Check("problem", key, message) for key, message in error.mistakes)
        return
    with warnings.catch_warnings(action="ignore"):
        yield from (Check("warning", "model", advice) for advice in lab.model.advice)
    devices = lab.devices()
    try:
        devices.wait(timeout)
        checks = [_check_pv(key, signal) for key, signal in devices.pv_signals()]
        if _passed(checks, "vco."):
            checks += _guarded("vco", lambda: _check_vco(lab, devices))
        yield from checks
        if move and _passed(checks):
            yield from _guarded("--move", lambda: _take_a_shot(lab, devices))
        elif move:
            yield Check("warning", "--move", "nothing was moved, because of the problems above")
    finally:
        devices.close()
    yield from _guarded("catalog", lambda: _check_catalog(lab))


def _passed(checks: list[Check], table: str = "") -> bool:
    return not any(check.result == "problem" and check.key.startswith(table) for check in checks)


def _guarded(key: str, checks: Callable[[], Iterator[Check]]) -> Iterator[Check]:
    try:
        yield from checks()
    except (ValueError, OSError) as error:
        yield Check("problem", key, str(error))


def _check_pv(key: str, signal: Any) -> Check:
    try:
        if not signal.connected:
            raise signal.lost()
        value = signal.get()
    except ConnectionError:
        advice = "check its name, that its IOC is running, and EPICS_CA_ADDR_LIST"
        return Check("problem", key, f"{signal.pvname} does not connect: {advice}")
    if problem := _wrong_type(key, value, signal):
        return Check("problem", key, f"{signal.pvname} has the wrong type: {problem}")
    if key in WRITTEN and not signal.write_access:
        return Check("problem", key, f"{signal.pvname} cannot be written from this account")
    units = signal.metadata["units"] or ""
    if key == "counter.gate_time_pv" and units.lower() not in SECONDS:
        return Check("warning", key, f"{signal.pvname} is in {units}, and is taken as seconds")
    return Check("ok", key, f"{signal.pvname} = {value:g} {units}".strip())


def _wrong_type(key: str, value: Any, signal: Any) -> str | None:
    if isinstance(value, str | bytes):
        return "it holds text, not a number"
    if np.ndim(value):
        return "it holds an array, not one number"
    if signal.enum_strs and key in (*IN_VOLTS_OR_SECONDS, "counter.count_pv"):
        return "it is a choice of states, not a number"
    if not math.isfinite(value):
        return f"it holds {value}"
    if key in IN_VOLTS_OR_SECONDS:
        return None if isinstance(value, float) else "it holds whole numbers only"
    if key == "counter.count_pv" and (value < 0 or value % 1):
        return f"{value:g} is no raw count; give the count with nothing subtracted or scaled"
    return f"{value:g} is not a whole number" if value % 1 else None


def _check_vco(lab: Lab, devices: Devices) -> Iterator[Check]:
    vco, (low, high) = devices.vco, _detunings(lab)
    spans = f"{low:g} to {high:g} MHz", "the VCO's limits, {:g} to {:g} MHz".format(*vco.limits)
    if vco.low_limit <= low and high <= vco.high_limit:
        yield Check("ok", "model.detuning", " is within ".join(spans))
    else:
        yield Check("problem", "model.detuning", " exceeds ".join(spans))

    sent, position = vco.calibration.detuning(vco.setpoint_volts.get()), vco.position
    if abs(position - sent) <= vco.tolerance.get():
        yield Check("ok", "vco.tolerance", f"the laser is at its setpoint, {position:.3f} MHz")
    else:
        message = f"the readback is {position:.3f} MHz and the setpoint {sent:.3f} MHz"
        yield Check("problem", "vco.tolerance", f"{message}: no move would end")

    if lab.settings.vco.lock_pv is None:
        yield Check("warning", "vco.lock_pv", "not given: a lost lock would go unnoticed")
    elif vco.locked.get():
        yield Check("ok", "vco.locked_value", "the lock is on")
    else:
        state = f"{vco.lock_state.pvname} is {vco.lock_state.get():g}"
        yield Check("problem", "vco.locked_value", f"the lock is off: {state}")


def _take_a_shot(lab: Lab, devices: Devices) -> Iterator[Check]:
    counter, vco, loader = devices
    (low, high), start = _detunings(lab), vco.setpoint_volts.get()
    counts = {}
    try:
        for detuning in (low, high, min(max(0.0, low), high)):
            vco.move(detuning)
            if not vco.locked.get():
                raise OSError(f"the lock dropped on the move to {detuning:g} MHz")
            yield Check("ok", "--move", f"sent to {detuning:g} MHz, reached {vco.position:.3f}")
        for atoms in (True, False):
            loader.set(atoms).wait()
            counter.trigger().wait()
            counts[atoms] = counter.read()[counter.count.name]["value"]
    finally:
        released = loader.set(False)
        vco.setpoint_volts.put(start)
        vco.setpoint_volts.get()  # returns once the IOC has had the put
        released.wait()
    yield Check("ok", "--move", f"counted {counts[True]:g} with atoms, {counts[False]:g} without")
    photons, dark = lab.model.parameters["photons"], lab.model.arguments["dark"]
    least, most = photons.low + np.min(dark), photons.high + np.max(dark)
    if not least - 2 * math.sqrt(least) <= counts[False] <= most + 2 * math.sqrt(most):
        message = f"{counts[False]:g} counts without atoms do not fit {photons.low:g} to "
        yield Check("warning", "model.photons", f"{message}{photons.high:g} photons")


def _detunings(lab: Lab) -> tuple[float, float]:
    allowed = np.atleast_1d(lab.model.arguments["detuning"])
    return float(allowed.min()), float(allowed.max())


def _check_catalog(lab: Lab) -> Iterator[Check]:
    catalog = storage.open_catalog(lab.catalog)
    storage.check_writable(catalog)
    yield Check("ok", "catalog", f"{storage.catalog_address(catalog)} can be written")
