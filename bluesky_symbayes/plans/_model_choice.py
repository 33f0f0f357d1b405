"""Which model a plan measures under: the one given, the continued run's, or the lab file's.

Devices that were built from a lab file carry its model, as `lab_model`.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from .. import models
from .._documents import plain, stored_model
from ..inference import Model
from ..runs import Run
from ._stubs import logger


def choose_model(
    given: Any, devices: Iterable[Any], continues: Any = None, default: Any = None
) -> tuple[Model, Run | None]:
    """The model, and the run that is continued, if any. `default` is the last resort."""
    lab_model = _lab_model(devices)
    if given is None and continues is None:
        given = lab_model or default
    if isinstance(given, Mapping):
        if lab_model is not None and models.names_no_model(given):
            given = lab_model = _with_arguments(lab_model, given)
        else:
            given = models.rebuild_model(plain(given))
    if not (isinstance(given, Model) or (given is None and continues is not None)):
        raise ValueError(f"model must be a Model or the description of one, not {given!r}")
    earlier = None if continues is None else Run.of(continues)
    model: Any = stored_model(earlier.start) if earlier is not None and given is None else given
    if lab_model is not None and (differences := _differences(model, lab_model)):
        logger.warning(
            "These devices come from a lab file, and this run's model is not that file's: %s. %s",
            differences,
            "It is the continued run's." if given is None else "To use the file's, omit model=.",
        )
    return model, earlier


def _lab_model(devices: Iterable[Any]) -> Model | None:
    carried = (getattr(device, "lab_model", None) for device in devices)
    found = [model for model in carried if isinstance(model, Model)]
    for other in found[1:]:
        if differences := _differences(other, found[0]):
            raise ValueError(f"the devices come from lab files whose models differ: {differences}")
    return found[0] if found else None


def _with_arguments(model: Model, changes: Mapping[str, Any]) -> Model:
    if not changes:
        return model
    if not model.arguments:
        raise ValueError(
            f"the lab file's model is not a built-in one, so it has no {next(iter(changes))!r} "
            "to change: give a whole model"
        )
    return models.rebuild_model(
        {"name": model.name, "arguments": plain({**model.arguments, **changes})}
    )


def _differences(model: Model, lab_model: Model) -> str:
    """In words; empty if there are none. A curve over the lab's model does not differ from it."""
    if model is lab_model:
        return ""
    ours, labs = _base(model), _base(lab_model)
    if not (ours.arguments and ours.name == labs.name):
        same = models.describe_model(ours) == models.describe_model(labs)
        return "" if same else f"it is {ours!r}"
    replaced = {each.curve.parameter for each in (model, lab_model) if each.curve}
    return ", ".join(
        f"{key} is {value!r} and not {labs.arguments.get(key)!r}"
        for key, value in ours.arguments.items()
        if value != labs.arguments.get(key) and key not in replaced
    )


def _base(model: Model) -> Model:
    return _base(model.curve.base) if model.curve else model
