"""A whole model as plain data, in the shape that a TOML file gives it: written, and read back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._text import unknown_key
from ..inference._formulas import Formula
from ..inference._model import Curve, Model, Tracking, check_names
from ..inference._model._controls import describe_control, read_control
from ..inference._model._parts import (
    Substitution,
    describe_derived,
    describe_drift,
    read_derived,
    read_drift,
    weighted_targets,
)
from ..inference._model._symmetries import describe_symmetry, read_symmetry
from ..inference._model._validation import checked_share
from ..inference._outcomes import LawReader, describe_law
from ..inference._tables import (
    DescriptionError,
    Unwritable,
    describe_formula,
    in_order,
    of_type,
    table,
    under,
)

_KEYS = (
    "name", "arguments", "order", "outcome", "drift", "base", "curve", "parameters", "controls",
    "derived", "target",
)  # fmt: skip
# The arguments of `Model` that are written and read as they stand, with the type of each.
_PLAIN: dict[str, tuple[Any, str]] = {
    "headline": (str, "a name in quotes"),
    "typical": (Mapping, "a table"),
    "advice": (list | tuple, "a list of sentences"),
    "assumptions": (list | tuple, "a list of sentences"),
    "causes": (Mapping, "a table"),
    "reference": (Mapping, "a table"),
    "needs_reference": (bool, "true or false"),
    "bad_shots": (int | float | list | tuple, "a share, or a range [low, high]"),
}


def describe_model(model: Model) -> dict[str, Any]:
    """Describe a model as strict JSON, from which `rebuild_model` makes it again.

    Parameters
    ----------
    model
        Any model.

    Returns
    -------
    A dict in the shape of a model file's `[model]` table. It always has `name` and `arguments`;
    the latter is None unless the model is built in. If a part of the model cannot be written as
    text, the only other key is `unwritten`, which says why.

    Examples
    --------
    >>> from bluesky_symbayes.models import Lifetime
    >>> describe_model(Lifetime())["outcome"]
    {'law': 'binomial', 'probability': 'survival * exp(-wait / lifetime)', 'trials': 50}
    """
    heading = {"name": model.name, "arguments": as_lists(model.arguments) or None}
    try:
        return heading | _written_out(model)
    except Unwritable as obstacle:
        return heading if model.arguments else heading | {"unwritten": str(obstacle)}


def as_lists(value: Any) -> Any:
    """With Python's own numbers, and lists for any tuples and arrays."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: as_lists(item) for key, item in value.items()}
    return list(map(as_lists, value)) if isinstance(value, list | tuple) else value


def _written_out(model: Model) -> dict[str, Any]:
    targets = model.targets
    tables = {
        "parameters": {
            name: describe_symmetry(name, s, _nested) for name, s in model.parameters.items()
        },
        "controls": {
            name: describe_control(name, control) for name, control in model.controls.items()
        },
        "derived": {
            name: describe_derived(d, model.formulas[name]) for name, d in model.derived.items()
        },
        "drift": {name: describe_drift(drift) for name, drift in model.drift.items()},
    }
    made_from = _curve(model)
    ordered = tables | {"target": targets, "readings": model.readings}
    ordered["curve"] = made_from.get("curve", {})
    plain = {k: getattr(model, k) for k in _PLAIN if k not in ("headline", "needs_reference")}
    optional = {
        "headline": model.headline if model.headline != model.target else None,
        **tables,
        **made_from,
        **in_order(plain, ("reference", "typical", "assumptions")),
        "order": {name: list(names) for name, names in ordered.items() if len(names) > 1},
    }
    return {
        "target": model.target if targets == {model.target: 1} else dict(targets),
        "outcome": describe_law(model.outcome),
        **({"needs_reference": False} if model.reference and not model.needs_reference else {}),
        **{key: as_lists(value) for key, value in optional.items() if value},
    }


def _curve(model: Model) -> dict[str, Any]:
    """How a curve was made. The model is whole without it, so what cannot be written is left."""
    if model.curve is None:
        return {}
    try:
        formulas = {
            name: describe_formula(formula) for name, formula in model.curve.formulas.items()
        }
        return {"base": _nested(model.curve.base), "curve": formulas}
    except Unwritable:
        return {}


def _nested(model: Model) -> dict[str, Any]:
    if "unwritten" in (description := describe_model(model)):
        raise Unwritable(description["unwritten"])
    return description


@dataclass(frozen=True)
class Outline:
    """The names that a model will have, and the way to `build` it, which loads the engine."""

    parameters: Mapping[str, Any]
    controls: Mapping[str, Any]
    derived: Mapping[str, Any]
    readings: tuple[str, ...]
    build: Callable[[], Model]


def read_written_out(key: str, given: Any, read_nested: Callable[[str, Any], Outline]) -> Outline:
    """A model with an `outcome`, or one that is a `curve` on a `base`.

    With both, the outcome is the model, and the rest says how it was made.
    """
    # A curve has the other plain keys of its base.
    plain = _PLAIN if "outcome" in given else ("headline", "typical", "bad_shots")
    entries = table(key, given, [*_KEYS, *plain])
    order = {
        name: [str(each) for each in of_type(f"{key}.order.{name}", names, list, "a list")]
        for name, names in table(f"{key}.order", entries.get("order", {})).items()
    }

    def section(name: str, read: Callable[[str, Any], Any]) -> dict[str, Any]:
        rows = in_order(table(f"{key}.{name}", entries.get(name, {})), order.get(name, ()))
        return {row: read(f"{key}.{name}.{row}", value) for row, value in rows.items()}

    def read_model(key: str, given: Any) -> Model:
        return read_nested(key, given).build()

    own: dict[str, Any] = {
        "parameters": section("parameters", partial(read_symmetry, read_model=read_model)),
        "controls": section("controls", read_control),
        "derived": section("derived", read_derived),
    }
    if not own["parameters"]:
        raise DescriptionError(f"{key}.parameters", "missing; a model needs an unknown")
    base = read_nested(f"{key}.base", entries.get("base", {})) if "curve" in entries else None
    inherits = base if "outcome" not in entries else None
    parameters, controls, derived = (
        {**getattr(inherits, part, {}), **own[part]}
        for part in ("parameters", "controls", "derived")
    )

    def read_formula(key: str, source: Any, noises: tuple[str, ...] = ()) -> Formula:
        with under(key):
            check_names(formula := Formula("the formula", source), parameters, controls, noises)
        return formula

    for name, quantity in own["derived"].items():
        with under(f"{key}.derived.{name}"):
            check_names(Formula("the formula", quantity.function), parameters, {})
    curve = section("curve", read_formula)
    for name in curve:
        if base and name not in (known := [*base.parameters, *base.derived]):
            raise DescriptionError(f"{key}.curve.{name}", unknown_key(name, known))
    drift = section("drift", partial(read_drift, controls=controls))
    own |= _read_plain(key, entries)
    with under(f"{key}.bad_shots"):
        share = {"bad_shots": checked_share(own.pop("bad_shots"))} if "bad_shots" in own else {}
    with under(f"{key}.target"):
        target = entries.get("target", [*own["parameters"]] * (len(own["parameters"]) == 1))
        weights = weighted_targets(target, parameters, derived)
        own["target"] = in_order(weights, order.get("target", ()))
    if inherits:
        readings = inherits.readings
    elif "outcome" not in entries:
        raise DescriptionError(f"{key}.outcome", "missing; give the law of a reading")
    else:
        reader = LawReader(read_formula, order.get("readings", ()))
        readings, outcome = reader.read(f"{key}.outcome", entries["outcome"])

    @under(key)
    def build() -> Model:
        model: Model
        if inherits:
            model = Curve(inherits.build(), **own, **curve)
        else:
            model = Model(outcome=outcome(), **own)
            if base and curve:
                model = model._copy_with(curve=Substitution(base.build(), curve))
        for name, (rate, options) in drift.items():
            with under(f"{key}.drift.{name}"):
                model = Tracking(model, {name: rate}, **options)
        return model.replace(**share)._copy_with(name=entries.get("name"))

    return Outline(parameters, controls, derived, readings, build)


def _read_plain(key: str, entries: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that `Model` takes as they stand, once each is of the right type."""
    kinds = {"name": (str, "text in quotes")} | _PLAIN
    plain = {k: of_type(f"{key}.{k}", entries[k], *kinds[k]) for k in kinds if k in entries}
    for name in plain.keys() & {"advice", "assumptions", "causes"}:
        for sentence in plain[name].values() if name == "causes" else plain[name]:
            of_type(f"{key}.{name}", sentence, str, "sentences in quotes")
    plain.pop("name", None)
    return plain
