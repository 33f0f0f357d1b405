"""Models made from another, in which a parameter follows a curve, or drifts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._formulas import Formula, FormulaLike, ordered_ends, solve, write
from ._controls import Control
from ._model import Model
from ._parts import Derived, Drift, Substitution, of_kind, rate_name
from ._symmetries import Scale, Symmetry
from ._validation import sample_points, validated

CALIBRATION_REACH = 5  # standard errors on each side, which leave out 6e-7 of its prior


class Curve(Model):
    """A model in which a parameter of another is a formula in new parameters and controls.

    The plan then chooses every control, old and new, for the quantity that is wanted. That takes
    far fewer exposures than measuring the old parameter at each point of a scan.

    Parameters
    ----------
    model
        The model of one exposure, such as `Lifetime()`.
    parameters
        The symmetry and range of each new unknown.
    controls
        A `Range`, a `Choice` or `Measured` for each new setting.
    target
        The quantity to estimate, a list of them, or a mapping to their weights in the loss.
        It may be left out if there is one new parameter.
    derived
        Formulas in the parameters, or `Derived` quantities, to estimate by name.
    headline
        The quantity that tables show and `precision` refers to. By default the first target.
    typical
        A value for each new parameter, in its unit, to simulate when no truth is given.
    bad_shots
        As for `Model`. By default that of `model`.
    **formulas
        A formula for each quantity that is replaced, in that quantity's unit. The keyword names
        a parameter of `model`, or a quantity derived from just one, such as `loss_rate`. If
        that quantity has a systematic error, its calibration is one more, systematic, unknown.

    Examples
    --------
    >>> from bluesky_symbayes import Absorption, Location, Range, Scale
    >>> model = Curve(
    ...     Absorption(photons=(5, 40), dark=1.0),
    ...     atom_number="loaded * exp(-hold / lifetime)",
    ...     parameters={"loaded": Location(0, 700), "lifetime": Scale(0.1, 100, unit="s")},
    ...     controls={"hold": Range(0, 30, unit="s")},
    ...     target="lifetime",
    ... )
    >>> list(model.parameters), list(model.controls)
    (['loaded', 'lifetime', 'photons'], ['detuning', 'atoms', 'hold'])
    """

    def __init__(
        self,
        model: Model,
        *,
        parameters: Mapping[str, Symmetry],
        controls: Mapping[str, Control] | None = None,
        target: str | Sequence[str] | Mapping[str, float] | None = None,
        derived: Mapping[str, FormulaLike | Derived] | None = None,
        headline: str | None = None,
        typical: Mapping[str, float] | None = None,
        bad_shots: float | tuple[float, float] | None = None,
        **formulas: FormulaLike,
    ) -> None:
        if not isinstance(model, Model):
            raise ValueError(f"a Curve is made from a Model, such as Lifetime(), not {model!r}")
        replaced = _replaced_parameters(model, formulas)
        new = of_kind("parameter", parameters, Symmetry, "a symmetry, such as Scale")
        added = of_kind("control", controls or {}, Control, "a Range, Choice or Measured")
        kept = {key: s for key, s in model.parameters.items() if key not in replaced.values()}
        calibrations = _calibrations(model, formulas)
        for key in (new.keys() | added.keys()) & {*kept, *model.controls, *calibrations}:
            raise ValueError(f"the name {key!r} is already used in the model; choose another")
        all_parameters, all_controls = new | kept | calibrations, model.controls | added

        curves = {
            key: validated(Formula(key, formula), all_parameters, all_controls)
            for key, formula in formulas.items()
        }
        replacements = {replaced[key]: _solved(model, key, curves[key]) for key in curves}
        inherited = {
            key: replace(model.derived[key], function=formula.written or formula.function)
            for key, old in model.formulas.items()
            if key not in curves and key not in new
            if all_controls.keys().isdisjoint((formula := old.substituted(replacements)).names)
        }
        usual = {k: v for k, v in model.typical.items() if k in kept} | dict(typical or {})
        usual |= dict.fromkeys(calibrations, 1.0)
        changes: dict[str, Any] = {
            "parameters": all_parameters,
            "controls": all_controls,
            "outcome": model.outcome._with_formulas(lambda old: old.substituted(replacements)),
            "target": list(new) if target is None and len(new) == 1 else target,
            "derived": inherited | dict(derived or {}),
            "headline": headline,
            "causes": {k: v for k, v in model.causes.items() if k.split()[0] in kept},
            "typical": usual if typical and usual.keys() >= kept.keys() else None,
        }
        changes["bad_shots"] = model.bad_shots if bad_shots is None else bad_shots
        super().__init__(**model.definition | changes)
        self.drift, self.curve = model.drift, Substitution(model, curves)


class Tracking(Model):
    """A model with parameters that take a random walk. Estimates are of their current values.

    Parameters
    ----------
    model
        The model of one exposure.
    rates
        For each parameter that drifts, the standard deviation of its step, in its own unit.
        Given a range, `(low, high)`, the rate is inferred: it becomes a `Scale` parameter with
        a name such as "centre_drift".
    relative
        Whether the rates are fractions of the parameters' values instead.
    when
        A formula in the controls, true for the exposures that begin with a step. By default all do.
    bad_shots
        As for `Model`. By default that of `model`.

    Examples
    --------
    >>> from bluesky_symbayes.models import Lifetime
    >>> model = Tracking(Lifetime(), {"lifetime": 0.01}, relative=True)  # 1% for each exposure
    >>> Tracking(Lifetime(), {"lifetime": (0.001, 0.1)}, relative=True).reported
    ('lifetime', 'survival', 'lifetime_drift', 'loss_rate')
    """

    def __init__(
        self,
        model: Model,
        rates: Mapping[str, float | tuple[float, float]],
        *,
        relative: bool = False,
        when: FormulaLike | None = None,
        bad_shots: float | tuple[float, float] | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise ValueError(f"Tracking takes a Model, such as Lifetime(), not {model!r}")
        if not isinstance(rates, Mapping):
            raise ValueError(f"rates are given as a dict, by parameter, not as {rates!r}")
        superseded = [walk.rate for name, walk in model.drift.items() if name in rates]
        parameters = {name: s for name, s in model.parameters.items() if name not in superseded}
        stepping, walks = Formula("when", 1 if when is None else when), dict(model.drift)
        typical = {name: value for name, value in model.typical.items() if name in parameters}
        rate: Any
        for name, rate in rates.items():
            if name in parameters and (isinstance(rate, list | tuple) or np.ndim(rate)):
                scale = _rate_scale(name, rate, "" if relative else model.unit(name))
                if (rate := rate_name(name)) in {*parameters, *model.controls, *model.derived}:
                    raise ValueError(
                        f"the drift rate of {name} would be called {rate!r}, which the model "
                        "already uses; rename that"
                    )
                parameters[rate], typical[rate] = scale, float(scale.quantile(0.5))
            walks[name] = Drift(rate, bool(relative), stepping)
        changes: dict[str, Any] = {"parameters": parameters, "typical": model.typical and typical}
        changes["bad_shots"] = model.bad_shots if bad_shots is None else bad_shots
        super().__init__(**model.definition | changes)
        self.drift, self.curve = self._validated_drift(walks), model.curve


def _rate_scale(name: str, ends: Any, unit: str) -> Scale:
    role = f"the drift rate of {name}"
    if len(ends) != 2:
        raise ValueError(f"{role} is a number or a range, (low, high), not {ends!r}")
    low, high = ordered_ends(role, *ends)
    if low <= 0:
        raise ValueError(
            f"{role} is a scale, so its range must begin above zero, not at {low:g}: "
            "give a step too small to matter"
        )
    return Scale(low, high, unit=unit)


def _replaced_parameters(model: Model, formulas: Mapping[str, FormulaLike]) -> dict[str, str]:
    """For each quantity that is given a formula, the parameter that this replaces."""
    if not formulas:
        raise ValueError(f"give a formula for one of {list(model.reported)}, as a keyword")
    replaced: dict[str, str] = {}
    for name in formulas:
        if (source := model.source_of(name)) is None:
            raise ValueError(f"{name} does not fix one parameter: give that parameter's formula")
        if source in replaced.values():
            raise ValueError(f"{source} is given two formulas, one of them through {name}")
        if source in model.drift_rates:
            raise ValueError(f"{source} is a rate of drift, which no formula can give")
        if source in model.drift:
            raise ValueError(
                f"{source} drifts, so no formula can give it. Make the curve of the model "
                "without drift, and put Tracking around the curve."
            )
        replaced[name] = source
    return replaced


def _calibrations(model: Model, formulas: Mapping[str, FormulaLike]) -> dict[str, Symmetry]:
    """A log-normal factor for each systematic error, which so reaches just what it affects."""
    factors: dict[str, Symmetry] = {}
    for name in formulas:
        if name in model.derived and (error := model.derived[name].systematic):
            reach = math.exp(CALIBRATION_REACH * error)
            prior = f"exp(-(log(x) / {error!r})**2 / 2) / x"
            factors[f"{name}_calibration"] = Scale(1 / reach, reach, prior=prior, systematic=True)
    return factors


def _solved(model: Model, name: str, curve: Formula) -> Formula:
    """The formula for the parameter behind the quantity `name`, which `curve` gives."""
    if name in model.parameters:
        return curve
    source, written = str(model.source_of(name)), model.formulas[name].written
    inverse = solve(written.expression, source, name) if written else None
    if inverse is not None:
        formula, symmetry = Formula(source, write(inverse)), model.parameters[source]
        values = sample_points({source: symmetry}, {})
        undone = formula({name: model.evaluate(name, values)})
        if (abs(undone - values[source]) < 1e-6 * (symmetry.high - symmetry.low)).all():
            if model.derived[name].systematic:
                nominal = Formula(name, f"{name} / {name}_calibration")
                formula = formula.substituted({name: nominal})
            return formula.substituted({name: curve})
    raise ValueError(f"{source} cannot be worked out from {name}: give the formula for {source}")
