"""A lab's devices, model and catalog, from one TOML file.

Nothing heavy is imported until the file's keys have passed, so that a typo is reported at once.
"""

import os
import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from .. import models
from .._text import read_toml
from ._conventions import Check, LabConventions
from ._devices import Devices, build_devices, unit_mistakes
from ._schema import LabFile, mistakes

if TYPE_CHECKING:
    from ..inference import Model

CONNECTION_TIMEOUT = 15.0  # s: a search for a PV backs off, and a busy IOC answers late
LAB_VARIABLE = "SYMBAYES_LAB"
LONGEST_SETTLING, LONGEST_TIMEOUT = 60.0, 900.0  # s; longer ones are likely in ms
# A PV may be its own readback. Any other two keys need two PVs.
MAY_SHARE = ({"setpoint_pv", "readback_pv"}, {"load_pv", "state_pv"})


class LabFileError(ValueError):
    """A lab file is wrong.

    Parameters
    ----------
    path
        The file.
    mistakes
        Each key, with what is wrong there. It is kept as the attribute `mistakes`.
    """

    def __init__(self, path: Path, mistakes: list[tuple[str, str]]) -> None:
        self.mistakes = mistakes
        lines = [f"{key}: {message}" for key, message in mistakes]
        super().__init__(f"{path}:" + ("\n  " if len(lines) > 1 else " ") + "\n  ".join(lines))


class Lab:
    """What a lab file says. Make one with `load_lab` or `simulated_lab`.

    Parameters
    ----------
    settings
        The file's tables.
    folder
        The file's folder, from which a relative path in it starts.
    """

    def __init__(self, settings: LabFile, folder: Path = Path()) -> None:
        self.settings = settings
        self._folder = folder

    @cached_property
    def model(self) -> "Model":
        """The model of the file's [model] table."""
        return models.rebuild_model(self.settings.model)

    @property
    def catalog(self) -> Path | str | None:
        """Where runs are kept, as `open_catalog` takes it."""
        table = self.settings.catalog
        if table.folder is not None:
            return self._folder / Path(table.folder).expanduser()
        return table.url or table.profile

    def nonsense(self) -> list[Check]:
        """The numbers and PVs in the file that cannot be right together."""
        return [c for c in check_plausibility(self.settings, self.model) if c.result == "problem"]

    def devices(self) -> Devices:
        """The lab's devices, which connect in the background."""
        return build_devices(self.settings, self.model)

    def connect(self, timeout: float = CONNECTION_TIMEOUT) -> Devices:
        """The lab's devices, connected. It warns of numbers in the file that cannot be right.

        Parameters
        ----------
        timeout
            Seconds to wait, after which ConnectionError names the PVs that have not connected.

        Returns
        -------
        Devices
            It unpacks as `counter, vco, loader`, and has `detectors` and `controls` for any model.
        """
        devices = self.devices()
        if not devices.wait(timeout):
            missing = [f"{s.pvname} ({key})" for key, s in devices.pv_signals() if not s.connected]
            devices.close()
            raise ConnectionError(
                f"no connection within {timeout:g} s to {', '.join(missing)}. Check the names, "
                f"that the IOC is running, and EPICS_CA_ADDR_LIST."
            )
        for key, message in unit_mistakes(self.settings, self.model, devices):
            devices.close()
            raise ValueError(f"{key}: {message}")
        for check in self.nonsense():
            warnings.warn(f"In the lab file, {check.key}: {check.message}", stacklevel=2)
        return devices


def load_lab(path: str | Path) -> Lab:
    """Read a lab file.

    Parameters
    ----------
    path
        A TOML file like the one that `symbayes check --example` prints, in any usual encoding.

    Returns
    -------
    Lab
        With its `model` and `catalog`; `connect()` gives its devices.

    Raises
    ------
    LabFileError
        A ValueError that gives the key of each mistake.
    """
    path = Path(path).expanduser()
    try:
        tables = read_toml(path)
    except ValueError as error:
        raise LabFileError(path, [("syntax", str(error))]) from None
    found, settings, outline = [], None, None
    try:
        settings = LabFile.model_validate(tables)
        found = _calibration_mistakes(settings)
    except ValidationError as error:
        found = mistakes(error)
    if isinstance(model := tables.get("model", {}), dict):
        try:
            outline = models.check_description(model)
        except ValueError as error:
            found.append(_model_mistake(error))
    if settings and outline:
        found += LabConventions.of_lab(settings, outline).role_mistakes(settings, outline)
    if (found := found or _mistakes_in_building(model)) or not settings:
        raise LabFileError(path, found)
    return Lab(settings, path.absolute().parent)


def find_lab(lab_file: str | Path | None, simulation: Mapping[str, Any]) -> Lab | None:
    """The lab of this file, or else of the one that SYMBAYES_LAB names. None means: simulate."""
    if lab_file is None and (lab_file := os.environ.get(LAB_VARIABLE)) is None:
        return None
    if not str(lab_file).strip():
        raise ValueError(f"the lab file's name is empty; to simulate, unset {LAB_VARIABLE}")
    if simulation:
        raise ValueError(f"{', '.join(simulation)}: only for the simulation, not with a lab file")
    lab = load_lab(lab_file)
    print(f"Connecting to the lab in {lab_file}...", flush=True)
    return lab


def check_plausibility(settings: LabFile, model: "Model") -> Iterator[Check]:
    """What is wrong or odd in a lab file's numbers and PVs. This needs no connection."""
    yield from _shared_pvs(settings)
    yield from _times(settings)
    yield from LabConventions.of_lab(settings, model).check_plausibility(settings, model)


def _shared_pvs(settings: LabFile) -> Iterator[Check]:
    uses = [
        (table_key, key, pv.removesuffix(".VAL"))
        for table_key, table in settings.device_tables().items()
        for key, pv in table
        if key.endswith("_pv") and pv
    ]
    for (table, key, pv), (other_table, other_key, other_pv) in combinations(uses, 2):
        if pv == other_pv and not (table == other_table and {key, other_key} in MAY_SHARE):
            advice = "each role needs its own PV"
            if key == other_key == "trigger_pv":
                advice = "give a shared trigger once, or it fires twice in an exposure"
            first, second = f"{table}.{key}", f"{other_table}.{other_key}"
            yield Check("problem", first, f"{settings.prefix}{pv} is also {second}: {advice}")
            yield Check("warning", second, f"this may be the one to mend, and not {first}")


def _times(settings: LabFile) -> Iterator[Check]:
    for name, table in settings.device_tables().items():
        for key, longest in (("settle_time", LONGEST_SETTLING), ("timeout", LONGEST_TIMEOUT)):
            if (seconds := getattr(table, key, None) or 0) > longest:
                yield Check("warning", f"{name}.{key}", f"{seconds:g} s is long; is it in ms?")


def _calibration_mistakes(settings: LabFile) -> list[tuple[str, str]]:
    from ..devices import Calibration

    try:
        if settings.vco:
            Calibration(**settings.vco.calibration.keywords())
    except ValueError as error:
        return [("vco.calibration", str(error))]
    return []


def _mistakes_in_building(table: Mapping[str, Any]) -> list[tuple[str, str]]:
    try:
        with warnings.catch_warnings(action="ignore"):  # advice comes with `Lab.model`
            models.rebuild_model(table)
    except ValueError as error:
        return [_model_mistake(error)]
    return []


def _model_mistake(error: ValueError) -> tuple[str, str]:
    return getattr(error, "key", "model"), getattr(error, "message", str(error))
