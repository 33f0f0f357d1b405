"""The devices of one run, and what is checked of them before the first exposure."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bluesky import plan_stubs as bps
from bluesky.protocols import Checkable, Movable, Readable
from bluesky.utils import MsgGenerator, get_hinted_fields, maybe_await

from .._documents import OUTCOME, VALID
from ..inference import Model, Range
from ._stubs import INTERRUPTIONS


@dataclass(frozen=True)
class Apparatus:
    """A detector, a device for each control in the order they are set, and their keys."""

    detector: Any
    controls: Mapping[str, Any]
    fields: Mapping[str, str]
    devices: Sequence[Any]  # those to read for an exposure

    @property
    def roots(self) -> list[Any]:
        """The devices to stage."""
        return list(dict.fromkeys([*_lineage(device)][-1] for device in self.devices))


def inspect_apparatus(
    model: Model, detector: Any, controls: Mapping[str, Any], fields: Mapping[str, str]
) -> MsgGenerator[Apparatus]:
    """Find which key holds what, and refuse devices that cannot serve the model."""
    _check_roles(model, detector, controls, fields)
    devices = {OUTCOME: detector, **controls}
    keys: dict[str, list[str]] = {}
    for role, device in devices.items():
        keys[role] = list((yield from _describe(device)) or [device.name])
    found = {
        role: _field(role, device, keys[role], fields.get(role)) for role, device in devices.items()
    }
    if lock := _lock(devices, keys, fields.get(VALID)):
        found[VALID] = lock
    for name, device in controls.items():
        yield from _check_limits(name, model.controls[name], device)
    return Apparatus(detector, dict(controls), found, _to_read(devices, keys, found))


def _lineage(device: Any) -> Iterator[Any]:
    """A device, its parent, and so on. The protocols do not require `parent`."""
    while device is not None:
        yield device
        device = getattr(device, "parent", None)


def _to_read(
    devices: Mapping[str, Any], keys: Mapping[str, Sequence[str]], fields: Mapping[str, str]
) -> list[Any]:
    """Each device once, less any whose field comes with the reading of one that it is part of."""

    def comes_with_another(role: str) -> bool:
        _, *ancestors = _lineage(devices[role])
        return any(devices[other] in ancestors and fields[role] in keys[other] for other in devices)

    return list(dict.fromkeys(devices[role] for role in devices if not comes_with_another(role)))


def _check_roles(
    model: Model, detector: Any, controls: Mapping[str, Any], fields: Mapping[str, str]
) -> None:
    if reserved := {OUTCOME, VALID} & set(model.controls):
        raise ValueError(f"a stored run keeps the name {reserved.pop()!r}: rename that control")
    if not isinstance(controls, Mapping) or set(controls) != set(model.controls):
        given = list(controls) if isinstance(controls, Mapping) else controls
        raise ValueError(
            f"controls maps each of the model's controls, {list(model.controls)}, to a device; "
            f"got {given!r}"
        )
    if unknown := set(fields) - {OUTCOME, VALID, *controls}:
        raise ValueError(f"fields takes {[OUTCOME, *controls, VALID]}, not {sorted(unknown)}")
    if not isinstance(detector, Readable):
        raise ValueError(f"the detector must be one readable device, not {detector!r}")
    for name, device in controls.items():
        if not (isinstance(device, Movable) and isinstance(device, Readable)):
            raise ValueError(f"{name} needs a device that is movable and readable, not {device!r}")


def _field(role: str, device: Any, keys: Sequence[str], chosen: str | None) -> str:
    """The key that plays `role`: the one chosen, the only one, or the only one hinted."""
    if chosen is not None:
        if chosen not in keys:
            raise ValueError(f"{device.name} has no field {chosen!r}; it has {', '.join(keys)}")
        return chosen
    candidates = [key for key in get_hinted_fields(device) if key in keys] or keys
    if len(candidates) == 1:
        return candidates[0]
    if role != OUTCOME and device.name in candidates:  # Bluesky's name for a readback
        return device.name
    raise ValueError(
        f"{device.name} has several fields: {', '.join(candidates)}. Which is the {role}? "
        f"Say so with fields={{{role!r}: {candidates[0]!r}}}."
    )


def _lock(
    devices: Mapping[str, Any], keys: Mapping[str, Sequence[str]], chosen: str | None
) -> str | None:
    """The key that says whether an exposure can be trusted: by default `<device>_locked`."""
    every_key = [key for role in keys for key in keys[role]]
    if chosen is not None:
        if chosen not in every_key:
            raise ValueError(f"no device has a field {chosen!r}; they have {', '.join(every_key)}")
        return chosen
    # ophyd joins names with "_", and ophyd-async with "-".
    usual = {f"{device.name}{joint}locked" for device in devices.values() for joint in "_-"}
    locks = sorted(usual & set(every_key))
    if len(locks) > 1:
        raise ValueError(
            f"there are several locks: {', '.join(locks)}. "
            f"Say which marks a valid exposure with fields={{{VALID!r}: {locks[0]!r}}}."
        )
    return locks[0] if locks else None


def _check_limits(name: str, control: Any, device: Any) -> MsgGenerator:
    label = device.name
    if not isinstance(device, Checkable):
        return
    for value in (control.low, control.high) if isinstance(control, Range) else control.values:
        try:
            yield from bps.check_value(device, value)
        except (*INTERRUPTIONS, OSError):
            raise
        except Exception as error:  # each device library has its own error for a limit
            raise ValueError(
                f"the model lets {name} reach {value}, which {label} refuses: {error}"
            ) from error


def _describe(device: Any) -> MsgGenerator[Any]:
    """A device's description, which the protocols allow to come from a coroutine."""
    if not inspect.isawaitable(description := device.describe()):
        return description
    if inspect.iscoroutine(description):
        description.close()  # a pause would cancel it, so each attempt below makes its own
    # The answer goes through a list because a message repeated after a pause returns nothing.
    answers: list[Any] = [None]

    async def ask() -> None:
        try:
            answers.append(await maybe_await(device.describe()))
        except Exception as error:
            answers.append(error)

    yield from bps.wait_for([ask])
    if isinstance(answers[-1], Exception):
        raise answers[-1]
    return answers[-1]
