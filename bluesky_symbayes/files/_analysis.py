"""A model's estimate from a file of data."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, islice, pairwise
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np

from .. import models
from .._documents import (
    ESTIMATE,
    OUTCOME,
    PRIMARY,
    SUMMARY,
    VALID,
    Result,
    RunComposer,
    build_header,
    estimate_data,
    own_fields,
    refuse_reserved,
    result_of_estimator,
    summary_data,
)
from .._documents._words import adjustments_in_words
from ..inference import Estimate, Estimator, Finding, History, Model, ValueWithError
from ._conventions import FileConventions
from ._exposures import Exposures, in_order
from ._findings import data_findings, unit_findings, with_line
from ._reader import Reader
from ._selection import Numbers, adjustments

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Up to this many exposures and unknowns go in one by one, as in a run, so that a replay gives the
# same digits. Past either, taking them all at once is many times faster.
MOST_EXPOSURES_ONE_BY_ONE, MOST_UNKNOWNS_ONE_BY_ONE = 5000, 3


@dataclass(frozen=True, repr=False)
class FileAnalysis:
    """What `analyze_file` found.

    Parameters
    ----------
    data
        The exposures that were read.
    estimator
        Holds the posterior, and gives any other quantity's estimate.
    estimate
        Of the model's headline quantity, such as the atom number.
    findings
        Reasons to doubt it.
    standard, why_no_standard
        For an atom number, the estimate by the field's standard method, or why there is none.
    adjustments
        What was left out, fixed or allowed for, under the keys that `result` has for it.
    """

    data: Exposures
    estimator: Estimator
    estimate: Estimate
    findings: list[Finding]
    standard: ValueWithError | None = None
    why_no_standard: str = ""
    adjustments: Mapping[str, Any] = field(default_factory=dict)
    _uid: str = field(default_factory=lambda: str(uuid4()), init=False, compare=False)
    _stored: set[str] = field(default_factory=set, init=False, compare=False)

    def __repr__(self) -> str:
        result, model = self.result(), self.estimator.model
        stated = {name: f"{name} = {result.amount(name)}" for name in model.reported}
        lines = [
            f"{stated.pop(model.headline)} from {len(self.data):,} exposures in {self.data.source}"
        ]
        lines += (result | {"findings": []}).details()  # the findings follow the other quantities
        lines += [f"  {other}" for other in stated.values()]
        lines += [f"  {phrase}" for phrase in adjustments_in_words(self.adjustments)]
        lines.append(f"  log evidence = {self.log_evidence:.2f}")
        lines += [f"  ! {finding}" for finding in self.findings] or ["  No findings."]
        lines.append(
            f"By the standard method, {self.standard}" if self.standard else self.why_no_standard
        )
        return "\n".join(filter(None, [*lines, *model.assumptions]))

    @property
    def log_evidence(self) -> float:
        """log p(data | model). Of two models of the same data, the greater is the better."""
        return float(self.estimator.log_evidence)

    def result(self) -> Result:
        """Each quantity with its `_error`, `log_evidence`, `findings` and their `messages`.

        An atom number also has `standard_atom_number` and its error, which may be None. If
        exposures were left out, `excluded` counts them and `left_out` numbers them, as in
        "3,62-65". `keep`, `fixed` and `allowed_bad_shots` are there if they were given.
        """
        result = result_of_estimator(self.estimator, self.findings)
        result["log_evidence"] = self.log_evidence
        if self.standard or self.why_no_standard:
            name = f"standard_{FileConventions.of(self.estimator.model).standard_quantity}"
            result[name] = self.standard and self.standard.value
            result[f"{name}_error"] = self.standard and self.standard.error
        return result | self.adjustments

    def plot(self, path: str | PathLike[str] | None = None, **options: Any) -> "Figure":
        """Draw the data with the fit, its residuals and the posterior.

        Parameters
        ----------
        path
            Where to save the figure: a .png, .pdf or .svg file.
        **options
            Those of `callbacks.draw_fit`, such as `against=` or `labels=`.

        Returns
        -------
        Figure
            Matplotlib's figure. No window is opened.
        """
        from ..callbacks import draw_fit

        labels = {
            name: text for name in self.data.readings if (text := self.data.headings.get(name))
        }
        options["labels"] = labels | dict(options.get("labels") or {})
        caption = [Path(self.data.source).name, *adjustments_in_words(self.adjustments)]
        options.setdefault("caption", "  ·  ".join(caption))
        return draw_fit(self.estimator, path, findings=self.findings, **options)

    def store(self, catalog: Any, md: Mapping[str, Any] | None = None) -> str:
        """Keep the data, the model and the result as a run.

        Parameters
        ----------
        catalog
            From `storage.open_catalog`.
        md
            Metadata for the start document.

        Returns
        -------
        str
            The run's uid.
        """
        from .. import storage

        # To store it again, as with other metadata, makes another run.
        uid = str(uuid4()) if self._uid in self._stored else self._uid
        documents = self._documents(uid, md or {})
        _, start = next(documents)
        with storage.CatalogWriter(catalog) as writer:
            writer("start", {"scan_id": storage.next_scan_id(catalog), **start})
            self._stored.add(uid)
            for name, document in documents:
                writer(name, document)
        return uid

    def documents(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """The analysis as a run, in the documents that a plan would have made.

        Returns
        -------
        Each document's name and the document, as `store` writes them, but with no `scan_id`.
        The run has the same uid at every call, and when it is first stored.
        """
        return self._documents(self._uid, {})

    def _documents(self, uid: str, md: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
        start = _start_metadata(self.data, self.estimator.model, md)
        fields = start["symbayes"]["fields"]
        ending = [
            (ESTIMATE, estimate_data(self.estimator, self.findings)),
            (SUMMARY, summary_data({"excluded": 0} | self.result(), "shots")),
        ]
        run = RunComposer(start, "file", uid)
        yield run.start
        for stream, row in chain(_rows(self.data, self.estimator.model, fields), ending):
            yield from run.row(stream, row)
        yield run.stop()


def analyze_file(
    path: Any,
    model: Model | Mapping[str, Any] | str | PathLike[str] | None = None,
    *,
    exclude: Numbers | None = None,
    keep: str | None = None,
    fixed: Mapping[str, Any] | None = None,
    bad_shots: float | tuple[float, float] | None = None,
    **reading: Any,
) -> FileAnalysis:
    """Estimate a model's unknowns from a file of data; by default, an atom number from counts.

    Parameters
    ----------
    path
        A file, a DataFrame or a dict of arrays, as `read_exposures` takes it.
    model
        A `Model`, the path of a model file, or its [model] table as a dict. A dict may also hold
        just some arguments of `Absorption`; if `photons` is not among them, its range is made wide
        enough for the file's references to decide.
    exclude, keep
        The exposures to leave out, as in "3,62-65", and a formula that is true for those to keep,
        as in "37 < time < 60". See `read_exposures`.
    fixed
        The value at which to hold a parameter, or the setting of a control that has no column,
        each in its unit.
    bad_shots
        The share of exposures that say nothing, or a range to infer it from.
    **reading
        How the file is laid out: the keywords of `read_exposures` and `read_counts`, such as
        `outcome="Left"`, `columns={"wait": "Hold"}` or `scan=2`.

    Returns
    -------
    FileAnalysis
        The estimate and its findings. It can be printed, plotted and stored.

    Examples
    --------
    >>> counts = {"with_atoms": [7, 4, 6], "without_atoms": [21, 17, 19]}
    >>> print(analyze_file(counts, {"dark": 1}, detuning=-2).estimate)
    atom_number = 189 ± 46
    """
    model, arguments = _model_and_arguments(model)
    conventions = FileConventions.of(model)
    settings, held = _controls_and_parameters(fixed or {}, model)
    reading |= {"exclude": exclude, "keep": keep, "fixed": settings}
    for experiment in FileConventions.of_experiments():  # their short forms serve any model
        reading = experiment.reader_keywords(reading)
    data = Reader(model, conventions.lone_reading(model), **reading).read(path)
    findings = [*unit_findings(data, model)]
    if arguments is not None:
        model = models.default_model(**arguments | conventions.ranges_from(data, arguments | held))
    standard = conventions.standard_estimate(data, model)
    if bad_shots is not None:
        model = model.replace(bad_shots=bad_shots)
    estimator = Estimator(model := model.fix(**held))
    _take_in(estimator, data, len(data))
    findings += [
        *(with_line(data, found) for found in estimator.check()),
        *data_findings(data, estimator),
    ]
    estimate = replace(estimator.estimate(model.headline), findings=tuple(findings))
    left_out = data.left_out.numbers.tolist() if data.left_out else []
    record = adjustments(left_out, keep, held, bad_shots)
    return FileAnalysis(data, estimator, estimate, findings, *standard, record)


def _controls_and_parameters(
    fixed: Mapping[str, Any], model: Model
) -> tuple[dict[str, Any], dict[str, Any]]:
    for name in fixed:
        if name not in (*model.controls, *model.parameters):
            raise ValueError(
                f"fixed names {name!r}, which is not one of the controls {list(model.controls)} "
                f"or the parameters {list(model.parameters)}"
            )
    settings = {name: value for name, value in fixed.items() if name in model.controls}
    return settings, {name: value for name, value in fixed.items() if name not in settings}


def _model_and_arguments(model: Any) -> tuple[Model, dict[str, Any] | None]:
    """The model, and its arguments if it is the default one, whose ranges come from the data."""
    if isinstance(model, Model):
        return model, None
    if isinstance(model, str | PathLike):
        model = models.model_table(model)
    if not isinstance(model, Mapping | None):
        raise ValueError(f"model must be a Model, a model file's path or a dict, not {model!r}")
    if model and not models.names_no_model(model):
        return models.rebuild_model(model), None
    arguments = dict(model or {})
    ranges = FileConventions.of_experiments()[0].expected_ranges(arguments)
    with warnings.catch_warnings(action="ignore"):  # advice comes with the final model
        return models.default_model(**ranges | arguments), arguments


def _one_by_one(data: Exposures, model: Model) -> bool:
    few_unknowns = len(model.parameters) <= MOST_UNKNOWNS_ONE_BY_ONE
    return few_unknowns and len(data) <= MOST_EXPOSURES_ONE_BY_ONE


def _take_in(estimator: Estimator, data: Exposures, stop: int) -> None:
    """Bring an estimator up to the first `stop` exposures, each under its number."""
    history, model = estimator.history, estimator.model
    if _one_by_one(data, model):
        for row in range(len(history), stop):
            for _ in range(data.numbers[row] - (data.numbers[row - 1] if row else 0) - 1):
                history.skip()
            outcome, controls = data.rows(row)
            estimator.update(outcome, **controls)
    else:
        outcomes, controls = data.rows(slice(len(history), stop))
        estimator.update_many(outcomes, **controls)
        estimator.history = _numbered(history, model, data.numbers[:stop])


def _numbered(history: History, model: Model, numbers: Any) -> History:
    """The same exposures, with a gap wherever their `numbers` have one."""
    gaps, numbered = np.diff(numbers, prepend=0) - 1, History(model)
    for start, stop in pairwise(np.union1d(np.flatnonzero(gaps), [0, len(history)]).tolist()):
        for _ in range(gaps[start]):
            numbered.skip()
        settings = {name: column[start:stop] for name, column in history.controls.items()}
        numbered.append(history.outcomes[start:stop], settings, stop - start)
    return numbered


def _start_metadata(data: Exposures, model: Model, md: Mapping[str, Any]) -> dict[str, Any]:
    refuse_reserved(md)
    conventions = FileConventions.of(model)
    fields = own_fields(model) | ({VALID: VALID} if data.left_out else {})
    if OUTCOME in fields:
        fields[OUTCOME] = conventions.lone_reading(model)
    per_shot = conventions.exposures_per_shot(model)
    return {
        "plan_name": "analyze_file",
        "file": data.source,
        **md,
        "strategy": "file",
        "shots": len(data) // per_shot,
        "symbayes": build_header(model, fields, exposures_per_shot=per_shot),
    }


def _rows(
    data: Exposures, model: Model, fields: Mapping[str, str]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """The exposures and the estimates on the way, in order, each with its stream's name."""
    every = in_order([data, data.left_out], data.source) if data.left_out else data
    by_role: dict[str, Any] = (
        every.readings | every.controls | {VALID: np.isin(every.numbers, data.numbers)}
    )
    for name, law in model.outcome.parts.items():
        # A row that was left out may hold anything.
        if law.discrete and ((by_role[name] % 1 == 0) & (abs(by_role[name]) < 2**63)).all():
            by_role[name] = by_role[name].astype(int)
    columns = {key: by_role[role].tolist() for role, key in fields.items()}
    exposures = (
        (PRIMARY, dict(zip(columns, row, strict=True)))
        for row in zip(*columns.values(), strict=True)
    )
    stored = 0
    for estimator in _progress(data, model):
        number = int(data.numbers[len(estimator.history) - 1])
        yield from islice(exposures, number - stored)
        stored = number
        yield ESTIMATE, estimate_data(estimator, estimator.check())
    yield from exposures


def _progress(data: Exposures, model: Model) -> Iterator[Estimator]:
    """An estimator on its way to the last exposure: after each, or after 1, 4, 16 and so on."""
    estimator, stepwise = Estimator(model), _one_by_one(data, model)
    stop = 1
    while stop < len(data):
        _take_in(estimator, data, stop)
        yield estimator
        stop = stop + 1 if stepwise else 4 * stop
