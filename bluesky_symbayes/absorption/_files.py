"""Files of absorption counts: their layouts, the ranges that they give, the standard estimate."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..files._conventions import COUNTS, FileConventions
from ..files._exposures import Exposures
from ..files._layouts import Layout
from ..files._reader import Reader
from ..files._selection import Numbers
from ..files._table import Column
from ..inference import Model, ValueWithError
from . import CONTROLS
from ._model import Absorption
from ._standard import StandardEstimator

PAIR = ("with_atoms", "without_atoms")  # the headings where a row holds a shot

# The range of photons reaches this many standard errors past the mean count, and then this factor
# further, since dead time and the probe's power curve lie between counts and photons.
STANDARD_ERRORS, WIDENING = 6, 4


def read_counts(
    path: Any,
    *,
    columns: Mapping[str, Column] | None = None,
    detuning: float | None = None,
    detuning_unit: str = "",
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    scan: int | str | None = None,
    skip_missing: bool = False,
    exclude: Numbers | None = None,
    keep: str | None = None,
) -> Exposures:
    """Read the photon counts of an absorption measurement.

    Parameters
    ----------
    path
        A file or a table, as `read_exposures` takes it, with the columns `detuning,atoms,counts`
        or `detuning,with_atoms,without_atoms`.
    columns
        For any of those names, the file's own heading or the column's number from 1.
    detuning
        In MHz, for a file that has no such column.
    detuning_unit
        For a file that gives no unit and does not mean MHz.
    decimal, encoding, sheet, scan, skip_missing, exclude, keep
        As in `read_exposures`.

    Returns
    -------
    Exposures
        The counts, with the controls `detuning`, in MHz, and `atoms`.
    """
    return Reader(
        Absorption(), COUNTS, columns=columns, decimal=decimal, encoding=encoding, sheet=sheet,
        scan=scan, skip_missing=skip_missing, exclude=exclude, keep=keep,
        **_detuning_keywords(detuning, detuning_unit),
    ).read(path)  # fmt: skip


class AbsorptionFiles(FileConventions):
    standard_quantity = "atom_number"

    def reader_keywords(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        return _detuning_keywords(**keywords)

    def lone_reading(self, model: Model) -> str:
        return COUNTS if model.reference else super().lone_reading(model)

    def layouts(self, model: Model, lone_reading: str) -> list[Layout]:
        by_exposure, *others = super().layouts(model, lone_reading)
        if model.reference != {"atoms": False}:
            return [by_exposure]
        pairs = [layout for layout in others if layout.flag]
        if model.needs_reference:
            return [replace(by_exposure, required=("atoms",)), *pairs]
        return [replace(by_exposure, implied={"atoms": True}), *pairs]

    def column_flag(self, name: str) -> str:
        if name in (COUNTS, *CONTROLS, *PAIR):
            return f"--{name.replace('_', '-')}-column"
        return super().column_flag(name)

    def fixed_flag(self, name: str) -> str:
        return "--detuning MHZ" if name == "detuning" else super().fixed_flag(name)

    def first_unusable(self, data: Exposures, model: Model) -> tuple[int, str] | None:
        for name, counts in data.readings.items():
            wrong = np.flatnonzero((counts < 0) | (counts != np.round(counts)))
            if len(wrong) and model.outcome.parts[name].discrete:
                return int(data.lines[wrong[0]]), _not_raw(counts[wrong[0]], len(wrong) - 1)
        return None

    def expected_ranges(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        width = 2 * arguments.get("linewidth", 5.0)
        return {"detuning": (-width, width)}

    def ranges_from(self, data: Exposures, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """The detunings that the file holds and, unless they are given, its photons."""
        atoms, detunings = data.controls["atoms"], data.controls["detuning"]
        if not atoms.any():
            raise ValueError(f"{data.source} has no exposure with atoms")
        low, high = float(detunings[atoms].min()), float(detunings[atoms].max())
        found: dict[str, Any] = {"detuning": (low, high) if low < high else low}
        if "photons" not in arguments:
            found["photons"] = _photon_range(data, arguments)
        return found

    def standard_estimate(self, data: Exposures, model: Model) -> tuple[ValueWithError | None, str]:
        if self.standard_quantity not in model.reported:
            return None, ""
        try:
            estimator = StandardEstimator(model)
        except ValueError as refusal:
            return None, f"There is no standard estimate: {refusal}."
        estimator.update_many(data.outcomes, **data.controls)
        if findings := estimator.check():
            return None, findings[0].message
        return estimator.estimate(self.standard_quantity), ""

    def exposures_per_shot(self, model: Model) -> int:
        return 2 if model.needs_reference else 1


CONVENTIONS = AbsorptionFiles()


def _detuning_keywords(
    detuning: float | None = None, detuning_unit: str = "", **keywords: Any
) -> dict[str, Any]:
    """A `Reader`'s keywords, with the detuning among those `fixed` and its unit among `units`."""
    if detuning is not None:
        keywords["fixed"] = dict(keywords.get("fixed") or {}, detuning=detuning)
        keywords["absent"] = ["detuning"]
    if detuning_unit:
        keywords["units"] = dict(keywords.get("units") or {}, detuning=detuning_unit)
    return keywords


def _not_raw(count: float, more: int) -> str:
    others = f" (and {more} more are negative or fractional)" * bool(more)
    return (
        f"the count {count:.12g} is {'negative' if count < 0 else 'fractional'}{others}, so a "
        "background was subtracted, or counts were scaled or averaged. Give the raw counts: "
        "add the background back, and state it as the dark count (--dark). For a photodiode "
        "or a camera, give its noise (--read-noise)."
    )


def _photon_range(data: Exposures, arguments: Mapping[str, Any]) -> tuple[float, float]:
    """Wide enough for the references, or else the monitor, to decide."""
    counts, *monitor = data.readings.values()
    probe, ratios = counts[~data.controls["atoms"]], 1.0
    if not len(probe) and monitor:
        probe, ratios = monitor[0], arguments["monitor"]
    if not len(probe):
        raise ValueError(
            f"{data.source} has no reference exposure, so give the range of photons (--photons)"
        )
    counted = max(float(probe.mean()), 0.0)
    variance = counted + 1 + np.max(arguments.get("read_noise") or 0) ** 2
    margin = STANDARD_ERRORS * math.sqrt(variance / len(probe))
    least = max(counted - np.max(arguments.get("dark", 0)) - margin, (counted + 1) / 100)
    ends = least / WIDENING / np.max(ratios), (counted + margin) * WIDENING / np.min(ratios)
    return float(f"{ends[0]:.2g}"), float(f"{ends[1]:.2g}")
