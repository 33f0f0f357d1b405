"""One stored run's estimate over again, and its posterior."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from inspect import signature
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .. import _documents as documents
from .._documents import PRIMARY, VALID, RowReader, UnreadableRun
from .._readings import scalar
from ..callbacks import BayesianCallback
from ..campaign import GREATEST_GAIN, AnyEstimator, Strategy
from ..files._selection import Numbers, Selection, adjustments
from ..inference import Model
from ..runs import Run

logger = logging.getLogger("bluesky_symbayes.analysis")


def replay(
    run: Any,
    model: Model | None = None,
    strategy: str | Strategy | None = None,
    *,
    fields: Mapping[str, str] | None = None,
    exclude: Numbers | None = None,
    keep: str | None = None,
    fixed: Mapping[str, float] | None = None,
    bad_shots: float | tuple[float, float] | None = None,
    **changes: Any,
) -> AnyEstimator:
    """Feed a stored run's exposures to a new estimator.

    With nothing but the run, this gives the stored estimate again, under the stored model.

    Parameters
    ----------
    run
        A run of any kind, such as ``db[-1]`` or its (name, document) pairs.
    model
        Another model to analyse the exposures with. A run needs one only if its own model could
        not be written out.
    strategy
        One whose kind of estimator to use: "adaptive" gives a Bayesian one for any absorption run.
    fields
        For another plan's run, with `model`: the key of the primary stream for each reading
        ("outcome" if there is one) and each control.
    exclude
        The exposures to leave out, numbered from 1 as findings and `exposures` number them:
        numbers, ranges, or text such as "3,62-65". The others keep their numbers.
    keep
        A formula, such as "wait < 5": an exposure for which it is false is left out. It takes the
        controls, the readings and any key of the primary stream.
    fixed
        The value at which to hold each of some parameters, in its unit.
    bad_shots
        The share of exposures that say nothing, or a range to infer it from.
    **changes
        New values for the stored model's arguments, as `Model.replace` takes them: ``dark=0.8``.

    Returns
    -------
    Estimator
        Or a `StandardEstimator`, for a strategy that uses one. Its ``check()`` gives the findings.
        Its ``adjustments`` say what was left out, fixed or allowed for, as a file's result does.

    Examples
    --------
    >>> from bluesky import RunEngine
    >>> from bluesky_symbayes import devices, models, plans
    >>> model, run = models.Efficiency(), []
    >>> detector, controls = devices.soft_devices(model, {"efficiency": 0.3}, seed=0)
    >>> plan = plans.adaptive_estimate(model, detector, controls, shots=5)
    >>> uids = RunEngine(context_managers=[])(plan, lambda *document: run.append(document))
    >>> len(replay(run).history)
    5
    """
    run = Run.of(run)
    if not fields:
        run.refuse_scan()
    if changes:
        if model is not None:
            raise ValueError(f"Give a model or changes to the stored one ({', '.join(changes)}).")
        model = _changed(documents.read_header(run.start)["model"], changes)
    if fixed or bad_shots is not None:
        model = model or documents.stored_model(run.start)
        model = model if bad_shots is None else model.replace(bad_shots=bad_shots)
        model = model.fix(**fixed or {})
    unwanted = _unwanted(run, Selection(exclude, keep), model, fields)
    callback = BayesianCallback(model, strategy, fields=fields, exclude=unwanted)
    estimator: Any = callback.replay(run.documents()).estimator
    for row, reason in callback.refused.items():
        logger.warning("Row %d of run %.8s is left out: %s", row, run.uid, reason)
    if unwanted and not len(estimator.history):
        raise ValueError("the exposures that are left were all marked as not valid")
    left_out = [row + run.inherited for row in callback.excluded]
    estimator.adjustments = adjustments(left_out, keep, fixed or {}, bad_shots)
    return estimator


def _unwanted(
    run: Run, selection: Selection, model: Model | None, fields: Mapping[str, str] | None
) -> list[int]:
    """The numbers of the exposures that the selection leaves out."""
    if not selection:
        return []
    header = run.header if model and fields else documents.read_header(run.start)
    reader = RowReader({**header, "fields": {**header.get("fields", {}), **(fields or {})}}, model)
    earlier = header["earlier"] if run.inherited else {}
    rows = [dict(zip(earlier, row, strict=True)) for row in zip(*earlier.values(), strict=True)]
    for event in run.events(PRIMARY):
        rows.append(row := dict(event["data"]))
        for role in reader.fields.keys() - {VALID}:
            with suppress(KeyError, ValueError):
                row[role] = reader.value(role, event["data"])
    selection.check_names(list(dict.fromkeys(name for row in rows for name in row)))

    def column(name: str) -> Any:
        values = [scalar(row.get(name, "")) for row in rows]
        if name in selection.worded:
            return np.array([str(value) for value in values])
        return np.array([value if isinstance(value, Real) else np.nan for value in values], float)

    used = selection.used(len(rows), lambda _: {name: column(name) for name in selection.names})
    return (np.flatnonzero(~used) + 1).tolist()


def _changed(described: Mapping[str, Any], changes: Mapping[str, Any]) -> Model:
    model = documents.rebuild_model(described)
    unknown = [name for name in changes if name not in signature(Model).parameters]
    if unknown and not model.arguments:
        raise UnreadableRun(
            f"this run's model is not a built-in one, so it has no argument {unknown[0]} to "
            "change. Pass the changed model as model=."
        )
    try:
        return model.replace(**changes)
    except (TypeError, ValueError) as error:
        raise UnreadableRun(f"cannot change this run's model: {error}") from error


def posterior(run: Any, name: str | None = None, model: Model | None = None) -> pd.Series:
    """The posterior density of one quantity of a stored run.

    A run that used the standard estimator gets the posterior of its raw counts.

    Parameters
    ----------
    run
        A run of any kind, such as ``db[-1]``.
    name
        A parameter or a derived quantity. By default the run's result.
    model
        As for `replay`.

    Returns
    -------
    pandas.Series
        The density, per unit of the quantity, indexed by its value. ``attrs["findings"]`` lists
        the findings.
    """
    estimator: Any = replay(run, model, GREATEST_GAIN)
    if not len(estimator.history):
        raise ValueError("this run has no exposures, so its posterior would only be the prior")
    name = name or estimator.model.headline
    values, density = estimator.marginal(name)
    series = pd.Series(density, index=pd.Index(values, name=name), name="density")
    series.attrs["findings"] = list(map(str, estimator.check()))
    return series
