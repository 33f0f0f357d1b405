"""Test a lab file against the lab, before the first shot."""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from ._conventions import Check, LabConventions
from ._devices import Devices, unit_mistakes
from ._lab import CONNECTION_TIMEOUT, Lab, LabFileError, check_plausibility, load_lab


def check_lab(
    path: str | Path, *, move: bool = False, timeout: float = CONNECTION_TIMEOUT
) -> Iterator[Check]:
    """Check a lab file's numbers, its PVs, the limits, the lock and the catalog.

    Parameters
    ----------
    path
        The lab file.
    move
        If all else passed, also sweep each control over the model's range and take one shot, then
        put the controls back and release the cloud. Without it, no PV is written to.
    timeout
        Seconds to wait for the PVs to connect.

    Yields
    ------
    Check
        Each line of the report, as soon as it is known.
    """
    try:
        lab = load_lab(path)
    except LabFileError as error:
        yield from (Check("problem", key, message) for key, message in error.mistakes)
        return
    from ._pv_checks import check_by_moving  # only now, so that a typo does not wait for ophyd

    with warnings.catch_warnings(action="ignore"):
        model = lab.model
    checks = [
        *(Check("ok", "model", assumption) for assumption in model.assumptions),
        *(Check("warning", "model", advice) for advice in model.advice),
        *check_plausibility(lab.settings, model),
    ]
    yield from checks
    devices = lab.devices()
    try:
        devices.wait(timeout)
        for check in _check_devices(lab, devices):
            checks.append(check)
            yield check
        if move and _passed(checks):
            yield from _guarded("--move", check_by_moving(lab.settings, model, devices))
        elif move:
            yield Check("warning", "--move", "nothing was moved, because of the problems above")
    finally:
        devices.close()
    yield from _guarded("catalog", _check_catalog(lab))


def _check_devices(lab: Lab, devices: Devices) -> Iterator[Check]:
    from . import _pv_checks

    settings, model = lab.settings, lab.model
    yield from (pvs := list(_pv_checks.check_pvs(model, devices)))
    yield from (Check("problem", *mistake) for mistake in unit_mistakes(settings, model, devices))
    yield from _guarded("model", _pv_checks.check_limits(model, devices))
    conventions = LabConventions.of_lab(settings, model)
    for key, device in devices.by_key().items():
        if key in conventions.tables and _passed(pvs, f"{key}."):
            yield from _guarded(key, conventions.check_device(settings, key, device))
    if _passed(pvs, "counter.", "readings."):
        yield from _guarded("counter", _pv_checks.check_stamps(settings, devices))


def _check_catalog(lab: Lab) -> Iterator[Check]:
    from .. import storage

    catalog = storage.open_catalog(lab.catalog)
    storage.check_writable(catalog)
    yield Check("ok", "catalog", f"{storage.catalog_address(catalog)} can be written")


def _passed(checks: list[Check], *tables: str) -> bool:
    return not any(c.result == "problem" and c.key.startswith(tables or "") for c in checks)


def _guarded(key: str, checks: Iterable[Check]) -> Iterator[Check]:
    try:
        yield from checks
    except (ValueError, OSError) as error:
        yield Check("problem", key, str(error))
