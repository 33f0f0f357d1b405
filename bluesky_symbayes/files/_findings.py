"""Signs that a file was read in the wrong unit, or says nothing of what is wanted."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from .._documents._words import named, spans_of
from .._units import conversion
from ..inference import Estimator, Finding, Model, Range
from ._exposures import Exposures
from ._layouts import largest_setting

# A slip of one SI prefix is a factor of 1000. Real settings may lie a few times past the model's
# range, or fill a small part of it, so only factors past these count as a slip.
TOO_LARGE, TOO_SMALL = 50, 500
# An error bar that is still this share of the prior's has learnt nothing: one exposure of any use
# takes off more.
UNLEARNT = 0.97


def unit_findings(data: Exposures, model: Model) -> Iterator[Finding]:
    """Look at each column against the `model`'s range. ValueError if it cannot be in that unit."""
    for name, control in model.controls.items():
        if not isinstance(control, Range) or name not in data.units:
            continue
        stated, heading = data.units[name], data.headings[name] or name
        sizes = np.abs(data.controls[name][data.controls[name] != 0])
        if stated and not control.unit:
            yield from _unconverted(name, stated, model.parameters)
        if stated or not control.unit or not len(sizes):
            continue
        expected = largest_setting(control)
        says = (
            f"{heading!r} has no unit, and reaches {sizes.max():g} where the model expects up to "
            f"{expected:g} {control.unit}. Say which unit it is in (--unit {name}=UNIT)."
        )
        if np.median(sizes) > TOO_LARGE * expected:
            raise ValueError(f"{data.source}: {says}")
        if sizes.max() * TOO_SMALL < expected and not control.log:
            yield Finding("unit", says)


def data_findings(data: Exposures, estimator: Estimator) -> Iterator[Finding]:
    """Rows that were left out, and a result that is only the prior."""
    if data.skipped:
        yield Finding(
            "missing",
            f"{len(data.skipped):,} row(s) with a missing value were left out, first line "
            f"{data.skipped[0]}. If their values made them go missing, the result is biased.",
        )
    name = estimator.model.headline
    found, prior = estimator.estimate(name), Estimator(estimator.model).estimate(name)
    unmoved = abs(found.value - prior.value) < (1 - UNLEARNT) * prior.statistical_error
    if unmoved and found.statistical_error > UNLEARNT * prior.statistical_error:
        yield Finding(
            "uninformed",
            f"These exposures say almost nothing about {name}: the result is the middle of its "
            "range. Check the columns and their units.",
        )


def with_line(data: Exposures, finding: Finding) -> Finding:
    """A finding that names exposures, with where they stand in the file."""
    shown = np.isin(data.numbers, finding.exposures)
    if not shown.any():
        return finding
    which = named("Exposure", spans_of(data.numbers[shown]))
    lines = named("line", spans_of(data.lines[shown]))
    place = f"{which} is on {lines}" if shown.sum() == 1 else f"It shows on {lines}"
    return replace(finding, message=f"{finding.message} ({place}.)")


def _unconverted(name: str, unit: str, parameters: Mapping) -> Iterator[Finding]:
    rivals = [k for k, p in parameters.items() if conversion(unit, p.unit) not in (None, 1)]
    for rival in rivals[:1]:
        yield Finding(
            "unit",
            f"The file has {name} in {unit} and the model has {rival} in {parameters[rival].unit}, "
            f"but nothing was converted. Give the control {name} its unit in the model.",
        )
