"""From a description, or a TOML file of one, to a model. Nothing in it is ever run as code."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from os import PathLike
from typing import Any

from .._text import read_toml, unknown_key
from ..inference._model import Model
from ..inference._tables import MAX_NESTING, DescriptionError, table
from ._built_in import BuiltIn, ModelConventions, outline_built_in
from ._description import Outline, as_lists, describe_model, read_written_out
from ._ready import READY

_WRITTEN_OUT = ("outcome", "curve", "parameters")  # the keys of a model that is not built in
# The keys that decide a model's numbers.
_DECISIVE = ("outcome", "parameters", "controls", "derived", "drift", "target", "bad_shots")


def load_model(path: str | PathLike[str]) -> Model:
    """Read a model from a TOML file. A ValueError names the file and the key of any mistake.

    Parameters
    ----------
    path
        A file with a `[model]` table, such as a lab file. Its other tables are ignored.

    Returns
    -------
    The model that the table describes, as for `rebuild_model`.
    """
    description = model_table(path)
    with _in_file(path):
        return rebuild_model(description)


def model_table(path: str | PathLike[str]) -> dict[str, Any]:
    """Read a model's description from a TOML file, and check it without loading the engine.

    Parameters
    ----------
    path
        A file with a `[model]` table, such as a lab file.

    Returns
    -------
    That table.
    """
    with _in_file(path):
        tables = read_toml(path)
        if "model" not in tables:
            raise ValueError("it has no [model] table")
        for stray in tables.keys() & {"parameters", "controls", "derived", "curve", "outcome"}:
            raise ValueError(f"{stray}: this belongs to the model, so write [model.{stray}]")
        check_description(tables["model"])
    return dict(tables["model"])


@cache
def built_in_models() -> dict[str, BuiltIn]:
    """The only models that a description can call by name. The first is the default."""
    experiments = [make for each in ModelConventions.of_experiments() for make in each.models]
    return {make.__name__: make for make in (*experiments, *READY)}


def default_model(**arguments: Any) -> Model:
    """Make the model that is meant where none is named: the first of `BUILT_IN`.

    Parameters
    ----------
    **arguments
        That model's own, in their units.

    Returns
    -------
    The model.
    """
    return _default()(**arguments)


def names_no_model(description: Mapping[str, Any]) -> bool:
    """Tell whether a description is just the arguments of the default model.

    Parameters
    ----------
    description
        The `[model]` table of a file.

    Returns
    -------
    False if it names a model, writes one out or makes a curve.
    """
    return description.keys().isdisjoint(("name", "arguments", *_WRITTEN_OUT))


def _default() -> BuiltIn:
    return next(iter(built_in_models().values()))


def rebuild_model(description: Mapping[str, Any]) -> Model:
    """Make the model that plain data describe. A ValueError names the key of any mistake.

    Parameters
    ----------
    description
        What `describe_model` gave, or the `[model]` table of a file. That has an `outcome`; or a
        `curve` on a `base`; or the `name` of a built-in model, and its arguments; or else just
        the arguments of the default model.

    Returns
    -------
    The model.

    Examples
    --------
    >>> counts = {"law": "poisson", "mean": "rate + 0.5"}
    >>> rebuild_model({"parameters": {"rate": {"scale": [1, 99]}}, "outcome": counts})
    Model(rate=Scale(1, 99))
    """
    return _read("model", description).build()


def check_description(description: Mapping[str, Any]) -> Outline:
    """Raise the ValueError of `rebuild_model` for a wrong key, range or formula, without delay.

    The engine is not loaded, so what shows only when formulas are evaluated is not found.

    Parameters
    ----------
    description
        As for `rebuild_model`.

    Returns
    -------
    An outline with the model's `parameters`, `controls`, `derived` quantities and `readings`.
    """
    return _read("model", description)


@contextmanager
def _in_file(path: str | PathLike[str]) -> Iterator[None]:
    try:
        yield
    except ValueError as refusal:
        raise ValueError(f"{path}: {refusal}") from None


def _read(key: str, description: Any) -> Outline:
    entries = table(key, description)
    if key.count(".base") + key.count(".fisher") > MAX_NESTING:
        raise DescriptionError(key, f"models are nested past the limit of {MAX_NESTING}")
    if names_no_model(description):
        return outline_built_in(_default(), entries, key)
    if not entries.keys().isdisjoint(_WRITTEN_OUT):
        outline = read_written_out(key, entries, _read)
        if "arguments" in entries:
            return replace(outline, build=lambda: _built_in_if_alike(key, entries, outline))
        return outline
    # Format 1 stores a user's own model, whatever its name, with no arguments.
    if "unwritten" in entries or ("arguments" in description and "arguments" not in entries):
        called = f"the model {entries['name']!r}" if "name" in entries else "this run's model"
        reason = entries.get("unwritten", f"it is not built in ({', '.join(built_in_models())})")
        raise ValueError(
            f"{called} was not stored: {reason}, and stored code is never run. "
            "Pass the model itself as model=."
        )
    return _read_built_in(key, entries)


def _read_built_in(key: str, entries: Mapping[str, Any]) -> Outline:
    known = built_in_models()
    if not isinstance(name := entries.get("name"), str) or name not in known:
        hint = unknown_key(str(name), known).partition("; ")[2]
        raise DescriptionError(f"{key}.name", f"the model {name!r} is not built in; {hint}")
    if "arguments" not in entries:
        return outline_built_in(known[name], {k: v for k, v in entries.items() if k != "name"}, key)
    table(key, entries, ("name", "arguments"))
    return outline_built_in(
        known[name], table(f"{key}.arguments", entries["arguments"]), f"{key}.arguments"
    )


def _built_in_if_alike(key: str, entries: Mapping[str, Any], written_out: Outline) -> Model:
    """The built-in model that a stored one names, which knows its arguments, if it is the same."""
    try:
        model = _read_built_in(key, {k: entries.get(k) for k in ("name", "arguments")}).build()
        again = describe_model(model)
        if all(again.get(part) == as_lists(entries.get(part)) for part in _DECISIVE):
            return model
    except ValueError:  # a later version may have more models and more arguments
        pass
    warnings.warn(
        f"{key}: its name and arguments do not give the model that is written out beside them, "
        "so they are ignored. To change an argument, give only name and arguments.",
        stacklevel=4,
    )
    return written_out.build()
