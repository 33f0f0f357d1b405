"""Absorption in a lab file: what the counter, the VCO and the loader do, and what is plausible.

A slip of unit is a factor of 100 (per cent) or 1000 and more, so each bound below can lie far from
any real lab's value and still catch it. What cannot be right is a problem; what is odd, a warning.
"""

import math
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .. import models
from .._units import conversion
from ..devices import Calibration
from ..lab import Check, Devices, Lab, example_lab_file
from ..lab._conventions import LabConventions, ModelNames, span_of
from ..lab._schema import LabFile, VCOTable
from . import recognises
from ._flags import PHOTONS, calibrated
from ._transitions import TRANSITIONS

if TYPE_CHECKING:
    from ..inference import Model

WIDEST_LINE = 200.0  # MHz; the broadest lines used for laser cooling are about 40
FARTHEST_DETUNING = 1e5  # MHz; past any beat lock, and less than 1 MHz written in Hz
MOST_LINEWIDTHS = 200  # in the range of detunings; a probe that far out is absorbed by 1e-5
STEEPEST_SLOPE = 1e3  # MHz per volt; a laser's piezo gives some hundreds
MOST_VOLTS = 200.0  # a piezo driver's
GREATEST_DEPTH = 100.0  # a greater one is likely an atom number
FEWEST_GATES = 1e-6  # a dead time below this fraction of the gate is likely in seconds
SIGMAS = 3  # by which one reading may stray from the model's range before it draws a warning


class AbsorptionLab(LabConventions):
    """Any other model may have a counter too, or a VCO for its detuning, or a loader."""

    tables = ("counter", "vco", "loader")
    # The loader is set last, since a sequencer reads its other settings when it loads.
    setters: ClassVar[Mapping[str, str]] = {"detuning": "vco", "atoms": "loader"}

    def roles(self, settings: LabFile, model: ModelNames) -> dict[str, str]:
        found, first = super().roles(settings, model), model.readings[0]
        if settings.counter or (recognises(model) and first not in settings.readings):
            found[first] = "counter"
        for name, key in self.setters.items():
            expected = recognises(model) and name not in settings.controls
            if name in found and (getattr(settings, key) or expected):
                del found[name]
                found[name] = key
        return found

    def role_mistakes(self, settings: LabFile, model: ModelNames) -> Iterator[tuple[str, str]]:
        yield from super().role_mistakes(settings, model)
        if settings.vco and "detuning" in model.controls:
            unit = model.controls["detuning"].unit
            if unit and conversion(unit, "MHz") != 1:
                yield "vco", f"moves in MHz, but the model has the detuning in {unit}"

    def why_unused(self, key: str, wanted: Mapping[str, str], model: ModelNames) -> str:
        for control, setter in self.setters.items():
            if key == setter:
                return f"the model has no control {control!r} for it to set"
        if key.endswith(".monitor") and recognises(model) and "monitor" not in wanted:
            return (
                "the model has no monitor: under [model], give monitor = its counts for each photon"
            )
        return super().why_unused(key, wanted, model)

    def check_plausibility(self, settings: LabFile, model: "Model") -> Iterator[Check]:
        if probe := _probe_of(model):
            yield from _frequencies(probe)
            yield from _light(probe)
            yield from _cloud(probe)
        if settings.vco:
            span = span_of(model.controls["detuning"])
            yield from _vco(settings.vco, span, probe.get("linewidth"))

    def check_device(self, settings: LabFile, key: str, device: Any) -> Iterable[Check]:
        if key == "vco":
            return _check_vco(settings, device)
        return _check_loader(device) if key == "loader" else ()

    def test_shot(self, model: "Model") -> dict[str, Mapping[str, Any]]:
        if "atoms" not in model.reference:
            return super().test_shot(model)
        cloud = {name: not value for name, value in model.reference.items()}
        return {"with atoms": cloud, "without": model.reference}

    def check_shot(self, model: "Model", readings: list[dict[str, float]]) -> Iterator[Check]:
        if probe := _probe_of(model):
            yield from _check_absorption(probe, *(each[model.readings[0]] for each in readings))
            yield from _check_reference(probe, *readings[-1].values())

    def example(self) -> str:
        return Path(__file__).with_name("lab.toml").read_text(encoding="utf-8")

    def example_devices(self, model: "Model") -> tuple[list[str], set[str]]:
        if "atoms" not in model.reference:
            return super().example_devices(model)
        starts = tuple(f"[{key}" for key in self.tables)
        tables = [part + "\n" for part in self.example().split("\n\n") if part.startswith(starts)]
        return tables, {model.readings[0], *self.setters}

    def plan(self, devices: Devices, **options: Any) -> Any:
        from ..plans import measure_atom_number

        if None in devices:
            return super().plan(devices, **options)
        return measure_atom_number(*devices, **options)

    def plan_as_typed(self, model: "Model", devices: Devices, options: str) -> str:
        if None in devices or model.curve:
            return super().plan_as_typed(model, devices, options)
        return f"measure_atom_number(counter, vco, loader, {options})"


CONVENTIONS = AbsorptionLab()


def simulated_lab(ioc: Any, model: "Model | Mapping[str, Any] | None" = None) -> Lab:
    """The lab of a simulated IOC.

    Parameters
    ----------
    ioc
        A `SimulatedIOC`.
    model
        A model of absorption, or a curve of one over `hold`, or its [model] table. By default
        `Absorption`, which knows the apparatus's constants and allows 5 to 40 photons.

    Returns
    -------
    Lab
        As if read from a lab file for that IOC.
    """
    if model is None:
        model = {"photons": PHOTONS, **calibrated(ioc.options)}
    table = dict(model) if isinstance(model, Mapping) else models.describe_model(model)
    built = models.rebuild_model(table) if isinstance(model, Mapping) else model
    tables = tomllib.loads(example_lab_file()) | {"prefix": ioc.prefix, "model": table}
    if "monitor" in built.readings:
        tables["readings"] = {"monitor": {"value_pv": "MONITOR:COUNT"}}
    if "hold" in built.controls:
        tables["controls"] = {"hold": {"setpoint_pv": "LOADER:HOLD_TIME", "unit": "s"}}
    lab = Lab(LabFile.model_validate(tables))
    lab.model = built
    for key, message in CONVENTIONS.role_mistakes(lab.settings, built):
        raise ValueError(f"the simulated lab does not suit this model: {key} {message}")
    return lab


def _probe_of(model: "Model") -> Mapping[str, Any]:
    """The arguments of the `Absorption` that a model is, or is a curve of. Empty for any other."""
    if model.curve:
        return _probe_of(model.curve.base)
    return model.arguments if model.name == "Absorption" else {}


def _frequencies(probe: Mapping[str, Any]) -> Iterator[Check]:
    width, detuning, centre = probe["linewidth"], probe["detuning"], probe["resonance"]
    reach = float(np.max(np.abs(detuning)))
    # How far the nearest allowed detuning is from the nearest possible centre.
    gap = max(np.min(centre) - np.max(detuning), np.min(detuning) - np.max(centre))
    if reach > FARTHEST_DETUNING:
        yield Check("problem", "model.detuning", f"reaches {reach:g} MHz; is it in Hz?")
    if width > FARTHEST_DETUNING or width > max(WIDEST_LINE, 10 * reach):
        says = f"{width:g} MHz is far wider than a cooling line; is it in Hz or kHz?"
        yield Check("problem", "model.linewidth", says)
    elif FARTHEST_DETUNING >= reach > MOST_LINEWIDTHS * width:
        says = f"{width:g} MHz is tiny beside detunings up to {reach:g} MHz; are both in MHz?"
        yield Check("warning", "model.linewidth", says)
    elif gap > 10 * width:
        says = f"the laser stays {gap:g} MHz from the line; both are in MHz of detuning"
        yield Check("problem", "model.resonance" if np.any(centre) else "model.detuning", says)
    elif np.ptp(centre) > MOST_LINEWIDTHS * width:
        yield Check("warning", "model.resonance", f"spans {np.ptp(centre):g} MHz; is it in MHz?")
    for species, line in TRANSITIONS.items():  # tables often give a linewidth times 2π
        if math.isclose(width, math.tau * (natural := line.linewidth), rel_tol=0.003):
            says = f"{width:g} is 2π times the {natural:g} MHz of {species}; leave out the 2π"
            yield Check("warning", "model.linewidth", says)
            break
    if probe["power"] is not None:
        detunings, powers = np.transpose(probe["power"])
        if reach and not 0.01 < np.max(np.abs(detunings)) / reach < 100:
            says = f"its detunings reach {np.max(np.abs(detunings)):g}; each row is [MHz, power]"
            yield Check("warning", "model.power", says)
        if not 0.2 < powers.max() < 5:
            says = f"its powers reach {powers.max():g}; give them relative to one of them"
            yield Check("warning", "model.power", says)


def _light(probe: Mapping[str, Any]) -> Iterator[Check]:
    least, most = probe["photons"]
    for key in ("dark", "read_noise"):
        if (noise := np.min(probe[key])) > most:
            says = f"{noise:g} is above the most photons, {most:g}; both are for one exposure"
            yield Check("warning", f"model.{key}", says)
    dead_time = probe["dead_time"]
    if 0 < dead_time * most < FEWEST_GATES or dead_time * least > 1:
        says = (
            f"{dead_time:g} is odd for {least:g} to {most:g} photons; it is a fraction of the gate"
        )
        yield Check("warning", "model.dead_time", says)


def _cloud(probe: Mapping[str, Any]) -> Iterator[Check]:
    for key in ("loading_jitter", "drift"):
        if (fraction := np.max(probe[key])) > 1:
            yield Check("problem", f"model.{key}", f"{fraction:g} is a fraction: 0.1 means 10%")
    if (depth := np.max(probe["optical_depth"])) > GREATEST_DEPTH:
        says = f"reaches {depth:g}; it is the depth on resonance, not the atom number"
        yield Check("warning", "model.optical_depth", says)
    per_depth, error = probe["atoms_per_depth"], probe["atoms_per_depth_error"]
    if per_depth < 1:
        says = f"{per_depth:g} means a beam smaller than one atom's cross-section; check its area"
        yield Check("warning", "model.atoms_per_depth", says)
    elif error > per_depth / 2:
        says = f"{error:g} is over half of atoms_per_depth; it is in atoms, not per cent"
        yield Check("warning", "model.atoms_per_depth_error", says)


def _vco(vco: VCOTable, span: tuple[float, float], linewidth: float | None) -> Iterator[Check]:
    calibration = Calibration(**vco.calibration.keywords())
    low, high = span
    volts = sorted(map(calibration.volts, span))
    slope = 1 / abs(calibration.volts(low + 1) - calibration.volts(low))
    if slope > STEEPEST_SLOPE:
        says = f"the slope is {slope:g} MHz per volt; is it in Hz or kHz per volt?"
        yield Check("problem" if slope > FARTHEST_DETUNING else "warning", "vco.calibration", says)
    elif max(map(abs, volts)) > MOST_VOLTS and max(map(abs, span)) <= FARTHEST_DETUNING:
        says = f"{low:g} to {high:g} MHz takes {volts[0]:g} to {volts[1]:g} V; is it all in MHz?"
        yield Check("warning", "vco.calibration", says)
    if vco.limits and (reach := max(map(abs, vco.limits))) > STEEPEST_SLOPE * max(-low, high, 10):
        yield Check("warning", "vco.limits", f"they reach {reach:g} MHz, and so guard nothing")
    if linewidth and (tolerance := vco.tolerance or 0.05) > linewidth / 2:
        says = f"{tolerance:g} MHz is wide for a line of {linewidth:g} MHz: moves may end too soon"
        yield Check("warning", "vco.tolerance", says)


def _check_vco(settings: LabFile, vco: Any) -> Iterator[Check]:
    from ..lab._pv_checks import as_shown  # late: it loads ophyd

    sent, position = vco.calibration.detuning(vco.setpoint_volts.get()), vco.position
    if abs(position - sent) <= vco.tolerance.get():
        yield Check("ok", "vco.tolerance", f"the laser is at its setpoint, {position:.3f} MHz")
    else:
        message = f"the readback is {position:.3f} MHz and the setpoint {sent:.3f} MHz"
        yield Check("problem", "vco.tolerance", f"{message}: no move would end")

    if not (settings.vco and settings.vco.lock_pv):
        yield Check("warning", "vco.lock_pv", "not given: a lost lock would go unnoticed")
        return
    try:
        if vco.locked.get():
            yield Check("ok", "vco.locked_value", "the lock is on")
        else:
            lock = vco.lock_state
            state = f"{lock.pvname} is {as_shown(lock.get(), lock)}"
            yield Check("problem", "vco.locked_value", f"the lock is off: {state}")
    except ValueError as unclear:
        yield Check("problem", "vco.locked_value", str(unclear))


def _check_loader(loader: Any) -> Iterator[Check]:
    try:
        state = "holds a cloud" if loader.state.get() else "is empty"
        yield Check("ok", "loader.loaded_value", f"the trap {state}")
    except ValueError as unclear:
        yield Check("problem", "loader.loaded_value", str(unclear))


def _check_absorption(probe: Mapping[str, Any], cloud: float, reference: float) -> Iterator[Check]:
    noise = np.max(probe["read_noise"])
    if cloud - reference > SIGMAS * math.sqrt(abs(cloud) + abs(reference) + 2 * noise**2):
        yield Check(
            "problem",
            "counter.count_pv",
            f"the cloud let through more light ({cloud:g}) than no cloud ({reference:g}): the "
            "count lags by one exposure, or 1 on loader.load_pv does not load",
        )


def _check_reference(
    probe: Mapping[str, Any], count: float, monitor: float | None = None
) -> Iterator[Check]:
    """Hold an exposure without atoms against what the model allows."""
    low, high = probe["photons"]
    noise = np.max(probe["read_noise"]) ** 2

    def fits(reading: float, least: float, most: float, variance: float = 0.0) -> bool:
        below, above = (SIGMAS * math.sqrt(abs(m) + noise + variance) for m in (least, most))
        return least - below <= reading <= most + above

    if not fits(count, low + np.min(probe["dark"]), high + np.max(probe["dark"])):
        message = f"{count:g} counts without atoms do not fit {low:g} to {high:g} photons"
        yield Check("warning", "model.photons", message)
    if monitor is not None:
        least, most = np.min(probe["monitor"]), np.max(probe["monitor"])
        probe_light = count - np.mean(probe["dark"])
        if not fits(monitor, least * probe_light, most * probe_light, most**2 * (high + noise)):
            message = f"the monitor read {monitor:g} for {count:g} counts without atoms"
            yield Check("warning", "model.monitor", f"{message}, not {probe['monitor']} for each")
