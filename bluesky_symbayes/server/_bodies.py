"""The bodies of requests and answers. Their words appear in /openapi.json."""

from dataclasses import fields
from typing import Annotated, Any, get_type_hints

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, SkipValidation, create_model

from ..campaign import Goal
from ._limits import MOST_PENDING, MOST_ROWS


def _listed(given: Any) -> Any:
    """MATLAB's jsonencode writes a list of one as the thing itself."""
    return given if isinstance(given, list) else [given]


def _with_id(row: Any) -> Any:
    """A MATLAB field cannot begin with an underscore, so its jsondecode makes `_id` `x_id`."""
    if isinstance(row, dict) and "_id" not in row:
        return {"_id" if key == "x_id" else key: value for key, value in row.items()}
    return row


def _whole(given: Any) -> Any:
    """LabVIEW writes 20 as 20.0."""
    return int(given) if isinstance(given, float) and given.is_integer() else given


Whole = Annotated[int, BeforeValidator(_whole)]
Row = dict[str, Any]
Stopped = Annotated[str | None, Field(description="The goal that was met; null until one is.")]
Result = Annotated[
    dict[str, Any],
    Field(description="Each quantity with its `_error`, `exposures`, `findings` and `messages`."),
]


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class Repeatable(Request):
    key: str | None = Field(
        None,
        min_length=1,
        max_length=200,
        description="Your own name for this call. Sent again with it, the call is not done twice.",
    )


class _Beginning(Repeatable):
    model: dict[str, Any] | None = Field(
        None,
        description="A model file's `[model]` table. It is needed unless `continues` is given.",
        examples=[{"name": "Lifetime", "trials": 50}],
    )
    strategy: str | None = Field(None, description="The name of the rule that chooses settings.")
    continues: str | None = Field(None, description="The uid of a stored run to go on from.")
    md: dict[str, Any] | None = Field(None, description="Metadata for the start document.")


# A goal checks itself, in the same words as in Python. Only as text can a cost be sent.
_hints = get_type_hints(Goal) | {"cost": str | None}
_goals: dict[str, Any] = {
    each.name: (Annotated[_hints[each.name], SkipValidation, BeforeValidator(_whole)], each.default)
    for each in fields(Goal)
}
Create: Any = create_model("Create", __base__=_Beginning, __doc__=Goal.__doc__, **_goals)


class Suggest(Repeatable):
    n: Whole = Field(1, ge=1, le=MOST_ROWS, description="How many settings to give.")


class Ingest(Repeatable):
    rows: Annotated[
        list[Annotated[Row, BeforeValidator(_with_id)]],
        Field(max_length=MOST_ROWS),
        BeforeValidator(_listed),
    ] = Field(
        description="Each has the `_id` that it answers and its readings, and may have the "
        "settings really used, `valid` and `_time`. One with no `_id` needs every setting.",
        examples=[[{"_id": 0, "outcome": 31}, {"_id": 1, "valid": False}]],
    )


class Cancel(Request):
    ids: Annotated[list[Whole], Field(max_length=MOST_PENDING), BeforeValidator(_listed)] = Field(
        description="The `_id` of each suggestion that will not be measured."
    )


class Created(BaseModel):
    id: str
    warnings: list[str] = Field(description="What can be said against the campaign beforehand.")


class Suggested(BaseModel):
    rows: list[Row] = Field(description="Each has its `_id`, and the setting of each control.")
    stopped: Stopped


class Ingested(BaseModel):
    result: Result
    stopped: Stopped


class Cancelled(BaseModel):
    pending: list[Row] = Field(description="The suggestions that still have no answer.")
    stopped: Stopped


class Finalized(BaseModel):
    result: Result
    uid: str = Field(description="Of the run in the catalog.")
    stored: bool = Field(description="Whether the catalog has it all yet. The disk has, anyway.")


class State(Created, Ingested, Cancelled, Finalized):
    finalized: bool
    model: str | None = Field(description="The model's name.")
    controls: dict[str, str] = Field(description="The unit of each control.")
    md: dict[str, Any]
    words: dict[str, Any] = Field(description="The result in words, for people.")
    created: float = Field(description="In Unix time.")
    updated: float = Field(description="In Unix time.")
    seconds: float = Field(description="Counted towards the goal of that name.")
    version: int = Field(description="It grows with each change.")


class Listing(BaseModel):
    campaigns: list[State]
    catalog_problem: str | None = Field(description="Why the catalog cannot be written, if so.")


class Error(BaseModel):
    error: str = Field(description="What is wrong. The call changed nothing.")
    field: str | None = Field(description="The part of the request at fault, if one is.")
