"""The `symbayes` key of a start document: the model, and which field plays which role in it.

Format 1 named a built-in model and had one reading. Format 2 holds any model as data, and adds
`readings` and `flags`. Format 3 marks audits, and its models may allow for bad shots and more.
`read_header` gives them all in one shape.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ._json import plain
from ._names import OUTCOME, VALID, ForeignRun, UnreadableRun
from ._rows import Exposure, flag_controls

if TYPE_CHECKING:
    from ..inference import Model

FORMAT = 3
READABLE_FORMATS = (1, 2, 3)

# Columns that every stream has, and keys that a result has beside the quantities.
EVENT_COLUMNS = ("time", "seq_num")
RESULT_KEYS = (
    "exposures", "findings", "messages", "excluded", "stopped", "error_sources", "systematics",
    "audits", "suspects",
)  # fmt: skip


def build_header(
    model: Model,
    fields: Mapping[str, str],
    exposures_per_shot: int = 1,
    continues: str | None = None,
    earlier: Sequence[Exposure] = (),
    true_values: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """The `symbayes` key of a start document. ValueError if a name would clash in the run.

    `fields` maps each reading, each control and perhaps "valid" to keys of the primary stream.
    `earlier` holds the exposures of the run that this one `continues`.
    `true_values` lists, for a flag, the readings that mean true.
    """
    _check_names(model, fields)
    units = {name: model.unit(name) for name in model.reported}
    units |= {name: control.unit for name, control in model.controls.items()}
    flags = [*flag_controls(model), *([VALID] if VALID in fields else [])]
    header = {
        "format": FORMAT,
        "model": describe_model(model),
        "fields": dict(fields),
        "readings": list(model.readings),
        "flags": {role: plain((true_values or {}).get(role)) for role in flags},
        "headline": model.headline,
        "units": units,
        "exposures_per_shot": exposures_per_shot,
    }
    if periods := {name: s.period for name, s in model.parameters.items() if s.period}:
        header["periods"] = periods
    if continues is not None:
        roles = (*model.readings, *model.controls)
        columns = {role: [each.values[role] for each in earlier] for role in roles}
        header |= {"continues": continues, "earlier": plain(columns)}
        labels: dict[str, list] = {
            "earlier_audits": [number for number, each in enumerate(earlier, 1) if each.audit],
            "earlier_ids": [each.id for each in earlier],
            "earlier_taken": [each.taken for each in earlier],
        }
        header |= {key: plain(column) for key, column in labels.items() if {*column} - {None}}
    return header


def read_header(start: Mapping[str, Any]) -> Mapping[str, Any]:
    """The `symbayes` key of a start document, once it is known to be in one of our formats.

    It always has `readings`, `flags` and `exposures_per_shot`.
    """
    run = f"run {str(start.get('uid', '?'))[:8]}"
    if "symbayes" not in start:
        raise ForeignRun(
            f"{run} ({start.get('plan_name', 'no plan name')}) was not taken by bluesky-symbayes: "
            "its start document has no 'symbayes' key"
        )
    header = start["symbayes"]
    if not isinstance(header, Mapping) or "format" not in header:
        raise UnreadableRun(f"{run} lacks symbayes.format in its start document")
    if header["format"] not in READABLE_FORMATS:
        raise UnreadableRun(
            f"{run} is stored in format {header['format']!r}, and this version of "
            f"bluesky-symbayes reads formats up to {FORMAT}. A newer version may open it."
        )
    for key in ("model", "fields"):
        if not isinstance(header.get(key), Mapping):
            raise UnreadableRun(f"{run} lacks symbayes.{key} in its start document")
    implied = _implied_by_format_1(header)
    return {**header} | {
        key: default
        for key, default in implied.items()
        if not isinstance(header.get(key), type(default)) or header[key] == 0
    }


def _implied_by_format_1(header: Mapping[str, Any]) -> dict[str, Any]:
    absorption = header["model"].get("name") == "Absorption"
    return {
        "readings": [OUTCOME],
        "flags": {"atoms": None} if absorption else {},
        "exposures_per_shot": 2 if "atoms" in header["fields"] else 1,
        **({"headline": "atom_number"} if absorption else {}),
    }


def own_fields(model: Model) -> dict[str, str]:
    """The `fields` of a run whose rows come from no device: each role under its own name."""
    roles = (*model.readings, *model.controls)
    return {role: f"{role}_setting" if role in EVENT_COLUMNS else role for role in roles}


def check_fields(fields: Mapping[str, Any], model: Model) -> None:
    """Refuse `fields` that do not name a key for each reading and each control."""
    roles = (*model.readings, *model.controls)
    if lacking := [role for role in roles if not isinstance(fields.get(role), str)]:
        raise UnreadableRun(
            f"the run's fields name no key for {', '.join(lacking)}; they are {dict(fields)}"
        )


def earlier_exposures(header: Mapping[str, Any], model: Model) -> dict[int, Exposure]:
    """The exposures that a continued run starts from, numbered up to zero."""
    if header.get("continues") is None:
        return {}
    roles = (*model.readings, *model.controls)
    try:
        columns = [header["earlier"][role] for role in roles]
        unknown, audits = [None] * len(columns[0]), set(header.get("earlier_audits", ()))
        labels = (header.get(key, unknown) for key in ("earlier_ids", "earlier_taken"))
        rows = enumerate(zip(zip(*columns, strict=True), *labels, strict=True), start=1)
        return {
            number - len(unknown): Exposure(
                dict(zip(roles, row, strict=True)), audit=number in audits, id=answers, taken=taken
            )
            for number, (row, answers, taken) in rows
        }
    except (KeyError, TypeError, ValueError):
        raise UnreadableRun(
            f"this run continues {header['continues']}, but symbayes.earlier lacks whole columns "
            f"for {', '.join(roles)}"
        ) from None


def describe_model(model: Model) -> dict[str, Any]:
    """The model as it is stored."""
    from .. import models

    description = models.describe_model(model)
    return _DescriptionWithModel(description, model) if "unwritten" in description else description


def rebuild_model(description: Any) -> Model:
    """The model that a run stores. Unlike a model file, it leaves nothing to the defaults."""
    from .. import models

    if not isinstance(description, Mapping) or {"outcome", "curve", "arguments"}.isdisjoint(
        description
    ):
        raise UnreadableRun(f"this run's model lacks its arguments or its outcome: {description!r}")
    try:
        return models.rebuild_model(plain(description))
    except ValueError as error:
        raise UnreadableRun(
            f"cannot build this run's model (stored code is never run): {error}"
        ) from error


def stored_model(start: Mapping[str, Any]) -> Model:
    """The model that a start document describes."""
    return rebuild_model(read_header(start)["model"])


def live_model(start: Mapping[str, Any]) -> Model | None:
    """The model of a run taken in this process, if it is one that cannot be written out."""
    return getattr(read_header(start)["model"], "model", None)


class _DescriptionWithModel(dict):
    """Takes a model that cannot be written out to the live figure. Stored or sent, it is a dict."""

    def __init__(self, description: Any = (), model: Model | None = None) -> None:
        super().__init__(description)
        self.model = model

    def __deepcopy__(self, memo: Any) -> _DescriptionWithModel:  # the RunEngine copies metadata
        return _DescriptionWithModel(copy.deepcopy(dict(self), memo), self.model)

    def __reduce__(self) -> Any:
        return dict, (dict(self),)


def _check_names(model: Model, fields: Mapping[str, str]) -> None:
    if VALID in (*model.readings, *model.controls) or set(model.readings) & set(model.controls):
        name = next(n for n in (*model.controls, VALID) if n in (*model.readings, VALID))
        raise ValueError(f"a stored run keeps the name {name!r} for itself: rename it in the model")
    errors = [f"{name}_error" for name in model.reported]
    for name in model.reported:
        if name in (*EVENT_COLUMNS, *RESULT_KEYS, *errors):
            raise ValueError(
                f"a stored run has a column {name!r} of its own, so a parameter or derived "
                "quantity cannot have that name: rename it in the model"
            )
    for role, key in fields.items():
        if key in EVENT_COLUMNS:
            raise ValueError(
                f"{role} is read from the field {key!r}, and a stored run has a column of that "
                "name of its own: give the device another name"
            )
