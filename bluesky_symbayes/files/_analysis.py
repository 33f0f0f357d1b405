"""A model's estimate from a file of data."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from .. import models
from .._documents import (
    ESTIMATE,
    OUTCOME,
    PRIMARY,
    SUMMARY,
    Result,
    RunComposer,
    build_header,
    estimate_data,
    own_fields,
    refuse_reserved,
    result_of_estimator,
    summary_data,
)
from ..inference import Estimate, Estimator, Finding, Model, ValueWithError
from ._conventions import FileConventions
from ._exposures import Exposures
from ._findings import data_findings, unit_findings, with_line
from ._reader import Reader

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
    """

    data: Exposures
    estimator: Estimator
    estimate: Estimate
    findings: list[Finding]
    standard: ValueWithError | None = None
    why_no_standard: str = ""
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

        An atom number also has `standard_atom_number` and its error, which may be None.
        """
        result = result_of_estimator(self.estimator, self.findings)
        result["log_evidence"] = self.log_evidence
        if self.standard or self.why_no_standard:
            name = f"standard_{FileConventions.of(self.estimator.model).standard_quantity}"
            result[name] = self.standard and self.standard.value
            result[f"{name}_error"] = self.standard and self.standard.error
        return result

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
        options.setdefault("caption", Path(self.data.source).name)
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
            (SUMMARY, summary_data(self.result() | {"excluded": 0}, "shots")),
        ]
        run = RunComposer(start, "file", uid)
        yield run.start
        for stream, row in chain(_rows(self.data, self.estimator.model, fields), ending):
            yield from run.row(stream, row)
        yield run.stop()


def analyze_file(
    path: Any, model: Model | Mapping[str, Any] | str | PathLike[str] | None = None, **reading: Any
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
    for experiment in FileConventions.of_experiments():  # their short forms serve any model
        reading = experiment.reader_keywords(reading)
    data = Reader(model, conventions.lone_reading(model), **reading).read(path)
    findings = [*unit_findings(data, model)]
    if arguments is not None:
        model = models.default_model(**arguments | conventions.ranges_from(data, arguments))
    estimator = Estimator(model)
    if _one_by_one(data, model):
        for row in range(len(data)):
            outcome, controls = data.rows(row)
            estimator.update(outcome, **controls)
    else:
        estimator.update_many(data.outcomes, **data.controls)
    findings += [
        *(with_line(data, found) for found in estimator.check()),
        *data_findings(data, estimator),
    ]
    standard = conventions.standard_estimate(data, model)
    estimate = replace(estimator.estimate(model.headline), findings=tuple(findings))
    return FileAnalysis(data, estimator, estimate, findings, *standard)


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


def _start_metadata(data: Exposures, model: Model, md: Mapping[str, Any]) -> dict[str, Any]:
    refuse_reserved(md)
    conventions = FileConventions.of(model)
    fields = own_fields(model)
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
    laws = model.outcome.parts
    readings = {n: c.astype(int) if laws[n].discrete else c for n, c in data.readings.items()}
    columns = {fields[name]: c.tolist() for name, c in (readings | data.controls).items()}
    exposures = (
        (PRIMARY, dict(zip(columns, row, strict=True)))
        for row in zip(*columns.values(), strict=True)
    )
    stored = 0
    for estimator in _progress(data, model):
        yield from islice(exposures, len(estimator.history) - stored)
        stored = len(estimator.history)
        yield ESTIMATE, estimate_data(estimator, estimator.check())
    yield from exposures


def _progress(data: Exposures, model: Model) -> Iterator[Estimator]:
    """An estimator on its way to the last exposure: after each, or after 1, 4, 16 and so on."""
    estimator, stepwise = Estimator(model), _one_by_one(data, model)
    taken, stop = 0, 1
    while stop < len(data):
        outcomes, controls = data.rows(taken if stepwise else slice(taken, stop))
        (estimator.update if stepwise else estimator.update_many)(outcomes, **controls)
        yield estimator
        taken, stop = stop, stop + 1 if stepwise else 4 * stop
