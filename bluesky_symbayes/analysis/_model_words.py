"""A model as a person reads it: its laws and formulas, its unknowns and its controls."""

from typing import Any

from ..inference import Choice, Model, Outcome, Range, Symmetry

NOT_WRITTEN = "a Python function, which could not be written out"


def model_in_words(model: Model) -> dict[str, dict[str, str]]:
    """For each heading, a line by name. A heading with no lines is left out."""
    drifts = {
        name: f"steps of {drift.rate:g}{' of its value' * drift.relative}"
        for name, drift in model.drift.items()
    }
    curves = model.curve.formulas if model.curve else {}
    sections = {
        "Curve": {name: _written(formula) for name, formula in curves.items()},
        "Outcome": {name: _written(law) for name, law in model.outcome.parts.items()},
        "Unknowns": {name: _unknown(symmetry) for name, symmetry in model.parameters.items()},
        "Drift": drifts,
        "Controls": {name: _control(control) for name, control in model.controls.items()},
        "Derived": {name: _written(formula) for name, formula in model.formulas.items()},
    }
    return {heading: lines for heading, lines in sections.items() if lines}


def _written(part: Any) -> str:
    """A law with its arguments, a formula, or a constant."""
    if isinstance(part, Outcome):
        arguments = (
            f"{name} = {_written(value)}" for name, value in part.arguments.items() if value
        )
        return f"{type(part).__name__}({', '.join(arguments)})"
    return str(getattr(part, "text", part) or NOT_WRITTEN)


def _unknown(symmetry: Symmetry) -> str:
    kind = type(symmetry).__name__.lower()
    prior = "" if symmetry.prior is None else ", with a prior of its own"
    return f"a {kind} from {symmetry.low:g} to {symmetry.high:g} {symmetry.unit}".rstrip() + prior


def _control(control: Any) -> str:
    if isinstance(control, Range):
        words = f"from {control.low:g} to {control.high:g}"
    elif isinstance(control, Choice):
        words = f"one of {', '.join(map(str, control.values))}"
    else:
        words = f"measured with each exposure, typically {control.typical:g}"
    return f"{words} {control.unit}".rstrip()
