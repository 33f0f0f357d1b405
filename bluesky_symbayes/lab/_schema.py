"""The keys of a lab file. Those of a device are its class's keywords, which hold the defaults."""

from types import UnionType
from typing import Annotated, Any, Self, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from .._text import unknown_key

_PLAINLY = {
    "missing": "is missing",
    "model_type": "must be a table",
    "dict_type": "must be a table",
}


def _pv_name(name: str) -> str:
    if not name or not all("!" <= letter <= "~" for letter in name):
        raise ValueError("a PV name is plain ASCII with no spaces, and not empty")
    return name


def _low_high(pair: list[float]) -> list[float]:
    if len(pair) != 2 or not pair[0] < pair[1]:
        raise ValueError("must be [low, high], with low below high")
    return pair


def _state(value: Any) -> int | str:
    if not isinstance(value, int | str):
        raise ValueError("must be a whole number, or the state's name in quotes")
    return value


def _path(path: str) -> str:
    if any(letter < " " for letter in path):  # as the \r of "C:\runs" becomes
        raise ValueError("put a Windows path in single quotes, as in 'C:\\runs'")
    return path


def _url(url: str) -> str:
    if not url.startswith(("http://", "https://")):
        raise ValueError("must start with http:// or https://")
    if "api_key" in url:
        raise ValueError("keep the key out of this file: put it in TILED_API_KEY")
    return url


PV = Annotated[str, AfterValidator(_pv_name)]
Positive = Annotated[float, Field(gt=0)]
Seconds = Annotated[float, Field(ge=0)]
Text = Annotated[str, Field(min_length=1)]
Limits = Annotated[list[float], AfterValidator(_low_high)]
State = Annotated[Any, AfterValidator(_state)]


class StrictTable(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    def keywords(self) -> dict[str, Any]:
        """What the file gave. A PV that it left out is None, not the simulation's."""
        return {k: v for k, v in self if v is not None or k.endswith("_pv")}


class CounterTable(StrictTable):
    trigger_pv: PV
    count_pv: PV
    gate_time_pv: PV | None = None
    exposure_pv: PV | None = None
    scanned: bool | None = None
    timeout: Positive | None = None


class CalibrationTable(StrictTable):
    slope: float | None = None
    offset: float | None = None
    table: list[list[float]] | None = None


class VCOTable(StrictTable):
    setpoint_pv: PV
    calibration: CalibrationTable
    readback_pv: PV | None = None
    lock_pv: PV | None = None
    locked_value: State | None = None
    limits: Limits | None = None
    tolerance: Positive | None = None
    settle_time: Seconds | None = None
    timeout: Positive | None = None


class LoaderTable(StrictTable):
    load_pv: PV
    state_pv: PV | None = None
    loaded_value: State | None = None
    settle_time: Seconds | None = None
    timeout: Positive | None = None


class ReadingTable(StrictTable):
    value_pv: PV
    trigger_pv: PV | None = None
    scanned: bool | None = None
    timeout: Positive | None = None


class ControlTable(StrictTable):
    """A control that is set has a `setpoint_pv`; one that is only measured, a `value_pv`."""

    setpoint_pv: PV | None = None
    readback_pv: PV | None = None
    value_pv: PV | None = None
    unit: Text | None = None
    limits: Limits | None = None
    tolerance: Positive | None = None
    settle_time: Seconds | None = None
    timeout: Positive | None = None

    @model_validator(mode="after")
    def _set_or_measured(self) -> Self:
        if (self.setpoint_pv is None) == (self.value_pv is None):
            raise ValueError("give setpoint_pv, or value_pv for a control that is only measured")
        if self.value_pv and (extra := self.model_fields_set - {"value_pv", "unit", "timeout"}):
            raise ValueError(f"{extra.pop()} is for a control that is set, not for a value_pv")
        return self

    def keywords(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, exclude={"unit"})


class CatalogTable(StrictTable):
    folder: Annotated[Text, AfterValidator(_path)] | None = None
    url: Annotated[str, AfterValidator(_url)] | None = None
    profile: Text | None = None

    @model_validator(mode="after")
    def _at_most_one(self) -> Self:
        if len(self.keywords()) > 1:
            raise ValueError("give only one of folder, url and profile")
        return self


class LabFile(StrictTable):
    prefix: Annotated[str, AfterValidator(lambda prefix: prefix and _pv_name(prefix))] = ""
    counter: CounterTable | None = None
    vco: VCOTable | None = None
    loader: LoaderTable | None = None
    readings: dict[str, ReadingTable] = {}
    controls: dict[str, ControlTable] = {}
    model: dict[str, Any] = {}
    catalog: CatalogTable = CatalogTable()

    def device_tables(self) -> dict[str, StrictTable]:
        """Each device's table, by its key: "counter", "controls.hold" and so on."""
        tables = {
            **{key: getattr(self, key) for key in ("counter", "vco", "loader")},
            **{f"readings.{name}": table for name, table in self.readings.items()},
            **{f"controls.{name}": table for name, table in self.controls.items()},
        }
        return {key: table for key, table in tables.items() if table is not None}


def mistakes(error: ValidationError) -> list[tuple[str, str]]:
    """Each mistake as its key and a sentence. Values are left out: one might be a secret."""
    found = []
    for mistake in error.errors():
        path = [part for part in mistake["loc"] if isinstance(part, str)]
        if mistake["type"] == "extra_forbidden":
            message = unknown_key(path[-1], _table_at(path[:-1]).model_fields)
        else:
            message = _PLAINLY.get(mistake["type"], mistake["msg"].removeprefix("Value error, "))
            if mistake["type"] == "float_type" and isinstance(mistake["input"], str):
                message += ", with no quotes and no unit"
        found.append((".".join(path), message.replace("Input should", "must")))
    return found


def _table_at(path: list[str]) -> Any:
    table: Any = LabFile
    for part in path:
        if get_origin(table) is dict:  # `part` is a name of the user's
            table = get_args(table)[1]
        else:
            table = table.model_fields[part].annotation
            table = get_args(table)[0] if get_origin(table) is UnionType else table
    return table
