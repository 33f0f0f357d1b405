"""The stored format: what a run's documents hold, and how to read it back.

A stored model is data. Only a built-in model is rebuilt, from a fixed table of names.
"""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .inference import Finding, Model

FORMAT = 1
PRIMARY, ESTIMATE, SUMMARY = "primary", "estimate", "summary"  # the streams of a run
OUTCOME, VALID = "outcome", "valid"  # the roles in `fields` that are not controls


class UnreadableRun(ValueError):
    """A run's documents do not say enough to rebuild its estimate."""


class ForeignRun(UnreadableRun):
    """A run was not taken by this package."""


def plain(value: Any) -> Any:
    """`value` as strict JSON holds it: lists, Python numbers, and None for NaN or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def describe_model(model: Model) -> dict[str, Any]:
    """The model as it is stored."""
    return {"name": model.name, "arguments": plain(model.arguments) or None}


def rebuild_model(description: Any) -> Model:
    """The built-in model that `{"name": …, "arguments": {…}}` describes."""
    from .models import BUILT_IN

    if not isinstance(description, Mapping) or "name" not in description:
        raise UnreadableRun(
            f'a model is described as {{"name": …, "arguments": {{…}}}}, not {description!r}'
        )
    name, arguments = description["name"], description.get("arguments")
    # A user's own model has no arguments, whatever its name.
    if (
        not isinstance(name, str)
        or name not in BUILT_IN
        or (arguments is None and "arguments" in description)
    ):
        called = f"the model {name!r}" if name else "this run's model"
        raise UnreadableRun(
            f"{called} is not built in ({', '.join(BUILT_IN)}), and stored code is never run. "
            "Pass the model itself as model=."
        )
    if not isinstance(arguments, Mapping):
        raise UnreadableRun(f"the description of {name} lacks its arguments")
    try:
        return BUILT_IN[name](**plain(arguments))
    except (TypeError, ValueError) as error:
        raise UnreadableRun(f"cannot build {name} from these arguments: {error}") from error


def build_header(
    model: Model,
    fields: Mapping[str, str],
    exposures_per_shot: int = 1,
    continues: str | None = None,
    earlier: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """The `symbayes` key of a start document.

    `fields` maps "outcome", each control and perhaps "valid" to keys of the primary stream.
    `earlier` holds the exposures of the run that this one `continues`, a column for each role.
    """
    units = {name: model.unit(name) for name in model.reported}
    units |= {name: getattr(control, "unit", "") for name, control in model.controls.items()}
    header = {
        "format": FORMAT,
        "model": describe_model(model),
        "fields": dict(fields),
        "headline": model.headline,
        "units": units,
        "exposures_per_shot": exposures_per_shot,
    }
    if periods := {name: s.period for name, s in model.parameters.items() if s.period}:
        header["periods"] = periods
    if continues is not None:
        header |= {"continues": continues, "earlier": plain(earlier)}
    return header


def refuse_reserved(md: Mapping[str, Any]) -> None:
    """Refuse a user's metadata that would replace keys which readers of the run rely on."""
    if taken := [key for key in ("symbayes", "strategy", "shots", "precision") if key in md]:
        raise ValueError(f"md cannot set {', '.join(taken)}, which the run records itself")


def describe_data(data: Mapping[str, Any], units: Mapping[str, str], source: str) -> dict[str, Any]:
    """The data keys of a stream whose rows are like `data`."""
    dtypes = {float: "number", int: "integer", str: "string", bool: "boolean"}
    return {
        key: {"source": source, "dtype": dtypes[type(value)], "shape": []}
        | ({"units": unit} if (unit := units.get(key.removesuffix("_error"))) else {})
        for key, value in data.items()
    }


def read_header(start: Mapping[str, Any]) -> Mapping[str, Any]:
    """The `symbayes` key of a start document, once it is known to be in our format."""
    run = f"run {str(start.get('uid', '?'))[:8]}"
    if "symbayes" not in start:
        raise ForeignRun(
            f"{run} ({start.get('plan_name', 'no plan name')}) was not taken by bluesky-symbayes: "
            "its start document has no 'symbayes' key"
        )
    header = start["symbayes"]
    if not isinstance(header, Mapping) or "format" not in header:
        raise UnreadableRun(f"{run} lacks symbayes.format in its start document")
    if header["format"] != FORMAT:
        raise UnreadableRun(
            f"{run} is stored in format {header['format']!r}, and this version of "
            f"bluesky-symbayes reads format {FORMAT}. A newer version may open it."
        )
    for key in ("model", "fields"):
        if not isinstance(header.get(key), Mapping):
            raise UnreadableRun(f"{run} lacks symbayes.{key} in its start document")
    return header


def check_fields(fields: Mapping[str, Any], model: Model) -> None:
    """Refuse `fields` that do not name a key for the outcome and for each control."""
    if lacking := [r for r in (OUTCOME, *model.controls) if not isinstance(fields.get(r), str)]:
        raise UnreadableRun(
            f"the run's fields name no key for {', '.join(lacking)}; they are {dict(fields)}"
        )


def earlier_exposures(header: Mapping[str, Any], model: Model) -> list[dict[str, Any]]:
    """The exposures that a continued run starts from, each as {role: value}."""
    if header.get("continues") is None:
        return []
    roles = (OUTCOME, *model.controls)
    try:
        columns = [header["earlier"][role] for role in roles]
        return [dict(zip(roles, row, strict=True)) for row in zip(*columns, strict=True)]
    except (KeyError, TypeError, ValueError):
        raise UnreadableRun(
            f"this run continues {header['continues']}, but symbayes.earlier lacks whole columns "
            f"for {', '.join(roles)}"
        ) from None


def findings_to_text(findings: Iterable[Finding]) -> str:
    """The `findings` field of an estimate event: a line of "kind: message" for each."""
    return "\n".join(f"{found.kind}: {' '.join(found.message.split())}" for found in findings)


def findings_from_text(text: str) -> list[Finding]:
    return [Finding(*line.partition(": ")[::2]) for line in str(text).splitlines()]


def result_of_estimate(data: Mapping[str, Any]) -> dict[str, Any]:
    """An estimate event's data as a result: `findings` lists kinds, `messages` their words."""
    findings = findings_from_text(data.get("findings", ""))
    return {
        **data,
        "findings": [found.kind for found in findings],
        "messages": [found.message for found in findings],
    }


def estimate_data(estimator: Any, findings: Iterable[Finding]) -> dict[str, Any]:
    """The data of an `estimate` event."""
    data: dict[str, Any] = {}
    for name in estimator.model.reported:
        estimate = estimator.estimate(name)
        data |= {name: float(estimate.value), f"{name}_error": float(estimate.error)}
    return data | {"exposures": len(estimator.history), "findings": findings_to_text(findings)}


def result_of_estimator(estimator: Any, findings: Iterable[Finding]) -> dict[str, Any]:
    """Each quantity with its `_error`, split where part is systematic, and the findings."""
    result = result_of_estimate(estimate_data(estimator, findings))
    for estimate in map(estimator.estimate, estimator.model.reported):
        if estimate.systematic_error:
            result[f"{estimate.name}_statistical_error"] = float(estimate.statistical_error)
            result[f"{estimate.name}_systematic_error"] = float(estimate.systematic_error)
    return result


def summary_data(result: Mapping[str, Any], stopped: str) -> dict[str, str]:
    """The data of the one summary event."""
    return {"result": json.dumps(plain({**result, "stopped": stopped}))}


def result_of_summary(data: Mapping[str, Any]) -> dict[str, Any]:
    return dict(json.loads(data["result"]))
