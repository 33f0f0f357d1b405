"""Test a lab file against the lab, before the first shot."""

import warnings
from collections.abc import Iterator
from pathlib import Path

from ._conventions import Check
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
    # Only now, so that a typo does not wait for ophyd.
    from ._pv_checks import check_by_moving, check_devices, guarded, passed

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
        for check in check_devices(lab.settings, model, devices):
            checks.append(check)
            yield check
        if move and passed(checks):
            yield from guarded("--move", check_by_moving(lab.settings, model, devices))
        elif move:
            yield Check("warning", "--move", "nothing was moved, because of the problems above")
    finally:
        devices.close()
    yield from guarded("catalog", _check_catalog(lab))


def _check_catalog(lab: Lab) -> Iterator[Check]:
    from .. import storage

    catalog = storage.open_catalog(lab.catalog)
    storage.check_writable(catalog)
    yield Check("ok", "catalog", f"{storage.catalog_address(catalog)} can be written")
