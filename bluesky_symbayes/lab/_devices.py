"""The devices that a lab file names."""

import time
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from .._units import conversion
from ._conventions import LabConventions
from ._schema import LabFile

if TYPE_CHECKING:
    from ..inference import Model

POLL = 0.01  # s between looks at whether the PVs have connected


class _CounterVCOLoader(NamedTuple):
    counter: Any
    vco: Any
    loader: Any


class Devices(_CounterVCOLoader):
    """A lab's devices. It unpacks as `counter, vco, loader`, each None if the lab has none.

    Parameters
    ----------
    counter, vco, loader
        A `PhotonCounter`, a `LaserVCO` and an `AtomLoader`.
    readings, controls
        The device of each reading and each control of the lab's model, those three included.
    """

    readings: dict[str, Any]
    controls: dict[str, Any]

    def __new__(
        cls,
        counter: Any,
        vco: Any,
        loader: Any,
        readings: Mapping[str, Any] | None = None,
        controls: Mapping[str, Any] | None = None,
    ) -> Self:
        self = super().__new__(cls, counter, vco, loader)
        self.readings = dict({"outcome": counter} if readings is None else readings)
        if controls is None:
            setters = LabConventions.of_experiments()[0].setters
            controls = {name: getattr(self, key) for name, key in setters.items()}
        self.controls = dict(controls)
        return self

    @property
    def detectors(self) -> list[Any]:
        """With `controls`, what `adaptive_estimate` takes."""
        return list(self.readings.values())

    @property
    def named(self) -> dict[str, Any]:
        """Every device by its name."""
        return {device.name: device for device in self.by_key().values()}

    def by_key(self) -> dict[str, Any]:
        """Every device by the key of its table in the lab file."""
        found = {key: device for key, device in self._asdict().items() if device is not None}
        for kind, devices in (("readings", self.readings), ("controls", self.controls)):
            found |= {f"{kind}.{name}": d for name, d in devices.items() if d not in self}
        return found

    def pv_signals(self) -> Iterator[tuple[str, Any]]:
        """Each PV's key in the lab file, with its signal."""
        for table, device in self.by_key().items():
            for key, signal in device.pv_signals().items():
                yield f"{table}.{key}", signal

    def wait(self, timeout: float) -> bool:
        """Wait for every PV, and say whether all connected.

        Parameters
        ----------
        timeout
            In seconds.

        Returns
        -------
        True if all did.
        """
        deadline, devices = time.monotonic() + timeout, self.by_key().values()
        while not (connected := all(device.connected for device in devices)):
            if time.monotonic() > deadline:
                break
            time.sleep(POLL)
        return connected

    def close(self) -> None:
        """Let go of the PVs and threads."""
        for device in self.by_key().values():
            device.destroy()


def build_devices(settings: LabFile, model: "Model") -> Devices:
    """Each device knows the lab's model and its fellows, so that no plan can drop them unawares."""
    keys = LabConventions.of_lab(settings, model).roles(settings, model)
    by_role = {role: _device(settings, model, role, key) for role, key in keys.items()}
    for device in by_role.values():
        device.lab_model, device.lab_devices = model, by_role
    by_key = {keys[role]: device for role, device in by_role.items()}
    readings = {role: by_role[role] for role in model.readings}
    controls = {role: device for role, device in by_role.items() if role in model.controls}
    return Devices(
        by_key.get("counter"), by_key.get("vco"), by_key.get("loader"), readings, controls
    )


def unit_mistakes(settings: LabFile, model: "Model", devices: Devices) -> Iterator[tuple[str, str]]:
    """Each control whose connected PV says that it is in another unit than the lab file does."""
    for name, table in settings.controls.items():
        expected = table.unit or model.controls[name].unit
        for signal in devices.controls[name].pv_signals().values():
            own = (signal.connected and signal.metadata["units"]) or ""
            if conversion(own, expected) not in (None, 1):
                says = f"{signal.pvname} is in {own}, and would be taken as {expected}"
                yield f"controls.{name}.unit", f'{says}: write unit = "{own}", or mend the PV'
                break


def _device(settings: LabFile, model: "Model", role: str, key: str) -> Any:
    from .. import devices  # late: a mistake in the file should not wait for ophyd

    table: Any = settings.device_tables()[key]
    keywords = table.keywords()
    if key == "vco":
        keywords["calibration"] = devices.Calibration(**table.calibration.keywords())
    special = {
        "counter": devices.PhotonCounter,
        "vco": devices.LaserVCO,
        "loader": devices.AtomLoader,
    }
    if key in special:
        return special[key](settings.prefix, name=key, **keywords)
    if role in model.controls:
        unit = model.controls[role].unit
        keywords |= {"unit": unit, "scale": float(conversion(table.unit or unit, unit) or 1)}
    kind = devices.PVDetector if "value_pv" in keywords else devices.PVControl
    return kind(settings.prefix, name="detector" if role == "outcome" else role, **keywords)
