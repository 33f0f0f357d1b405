"""A model's estimate from a file of data."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import models
from .._documents import OUTCOME, result_of_estimator
from ..inference import Estimate, Estimator, Finding, Model
from ..strategies import StandardEstimate
from ._absorption import model_for, standard_estimate
from ._exposures import Exposures
from ._findings import data_findings, unit_findings, with_line
from ._reader import COUNTS, Reader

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
    standard: StandardEstimate | None = None
    why_no_standard: str = ""

    def __repr__(self) -> str:
        model = self.estimator.model
        estimate, *others = (  # the findings follow in full
            replace(self.estimator.estimate(name), findings=())
            for name in dict.fromkeys([model.headline, *model.reported])
        )
        lines = [f"{estimate} from {len(self.data):,} exposures in {self.data.source}"]
        if estimate.systematic_error:
            lines.append(
                f"  of which ± {estimate.statistical_error:.3g} is statistical "
                f"and ± {estimate.systematic_error:.3g} systematic"
            )
        lines += [f"  {other}" for other in others]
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

    def result(self) -> dict[str, Any]:
        """Each quantity with its `_error`, `log_evidence`, `findings` and their `messages`.

        An atom number also has `standard_atom_number` and its error, which may be None.
        """
        result = result_of_estimator(self.estimator, self.findings)
        result["log_evidence"] = self.log_evidence
        if self.standard or self.why_no_standard:
            result["standard_atom_number"] = self.standard and self.standard.value
            result["standard_atom_number_error"] = self.standard and self.standard.error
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
        from ._storing import store_analysis

        progress = _progress(self.data, self.estimator.model)
        ending = self.estimator, self.findings, self.result()
        return store_analysis(self.data, progress, *ending, catalog, md or {})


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
    described, arguments = _model_and_arguments(model)
    data = Reader(described, COUNTS if described.reference else OUTCOME, **reading).read(path)
    findings = [*unit_findings(data, described)]
    estimator = Estimator(described if arguments is None else model_for(data, arguments))
    model = estimator.model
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
    standard = standard_estimate(data, model) if "atom_number" in model.reported else (None, "")
    estimate = replace(estimator.estimate(model.headline), findings=tuple(findings))
    return FileAnalysis(data, estimator, estimate, findings, *standard)


def _model_and_arguments(model: Any) -> tuple[Model, Mapping[str, Any] | None]:
    """The model, and the arguments of `Absorption` if the data are to complete them."""
    if isinstance(model, Model):
        return model, None
    if isinstance(model, str | PathLike):
        model = models.model_table(model)
    if not isinstance(model, Mapping | None):
        raise ValueError(f"model must be a Model, a model file's path or a dict, not {model!r}")
    if model and not models.is_absorption_table(model):
        return models.rebuild_model(model), None
    arguments = dict(model or {})
    width = 2 * arguments.get("linewidth", 5.0)
    with warnings.catch_warnings(action="ignore"):  # advice comes with the final model
        return models.Absorption(**{"detuning": (-width, width), **arguments}), arguments


def _one_by_one(data: Exposures, model: Model) -> bool:
    few_unknowns = len(model.parameters) <= MOST_UNKNOWNS_ONE_BY_ONE
    return few_unknowns and len(data) <= MOST_EXPOSURES_ONE_BY_ONE


def _progress(data: Exposures, model: Model) -> Iterator[Estimator]:
    """An estimator on its way to the last exposure: after each, or after 1, 4, 16 and so on."""
    estimator, stepwise = Estimator(model), _one_by_one(data, model)
    while (stop := (taken := len(estimator.history)) + (1 if stepwise else 3 * taken or 1)) < len(
        data
    ):
        outcomes, controls = data.rows(taken if stepwise else slice(taken, stop))
        (estimator.update if stepwise else estimator.update_many)(outcomes, **controls)
        yield estimator
