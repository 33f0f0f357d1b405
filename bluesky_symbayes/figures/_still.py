"""The figures that are drawn once: of an estimator, and of a stored run."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from .._documents import result_of_estimator
from .._documents._words import adjustments_in_words
from ..inference import Estimator, Finding, Model
from ..runs import Run
from ._axes import counted
from ._layout import draw, draw_corner
from ._marks import MarkedExposures
from ._posteriors import PosteriorNodes, joint_contours, posterior_density
from ._predictions import RunningEstimate
from ._run_scenes import RunScenes
from ._scene import FigureOptions, Scene


def draw_fit(
    estimator: Estimator,
    path: str | PathLike[str] | None = None,
    *,
    against: str | None = None,
    joint: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    caption: str = "",
    findings: Iterable[Finding] | None = None,
) -> Figure:
    """Draw an estimator's data with the fit, the residuals, the posterior and the findings.

    Parameters
    ----------
    estimator
        Of any model. `analysis.replay(run)` gives that of a stored run.
    path
        Save the figure here too. The name's ending, such as .png, .svg or .pdf, sets the format.
    against
        The control for the x axis, or "exposure" for the order in which the data were taken.
        By default it is the control that varied most, and two such controls make a map.
    joint
        The names of two quantities, whose joint posterior is drawn. By default they are the result
        and another target, or else the unknown that is most correlated with it.
    labels
        Text for the axes, by the name of a control or a reading. A single reading is "outcome".
    caption
        A line to go under the result, such as the name of the data's file.
    findings
        Those of ``estimator.check()``, if you have them already.

    Returns
    -------
    matplotlib.figure.Figure
        It opens no window. A notebook shows it, and its `savefig` writes it.

    Examples
    --------
    >>> from bluesky_symbayes import Estimator, models
    >>> estimator = Estimator(models.Lifetime(trials=50))
    >>> estimator.update_many([44, 28, 9], wait=[0, 1, 4])
    >>> figure = draw_fit(estimator, labels={"outcome": "atoms left"})
    >>> figure.get_suptitle().startswith("lifetime = 2.")
    True
    """
    path = None if path is None else check_figure_path(path)
    estimator = _bayesian(estimator)
    findings = list(estimator.check() if findings is None else findings)
    scene, running = _scene(estimator, caption, findings), RunningEstimate(estimator.model)
    marked = MarkedExposures.of(estimator.history, findings, scene.result["suspects"])
    scene.add_posterior(estimator, FigureOptions(against, joint, labels or {}), running, marked)
    if estimator.model.drift:
        running.catch_up(estimator.history)
        scene.trace = running.trace
    return _saved(draw(scene), path)


def draw_joint(
    estimator: Estimator, *names: str, path: str | PathLike[str] | None = None
) -> Figure:
    """Draw the joint posterior of each pair of some quantities, as a corner plot.

    The two shades hold 68% and 95% of the probability.

    Parameters
    ----------
    estimator
        Of any model.
    *names
        Two or more parameters or derived quantities. By default all of the parameters.
    path
        Save the figure here too.

    Returns
    -------
    matplotlib.figure.Figure
    """
    path = None if path is None else check_figure_path(path)
    estimator = _bayesian(estimator)
    names = tuple(dict.fromkeys(names or estimator.model.parameters))
    if len(names) < 2:
        raise ValueError(f"a joint posterior needs two of {list(estimator.model.reported)}")
    nodes = PosteriorNodes(estimator)
    with np.errstate(all="ignore"):
        pairs = {
            (column, row): joint_contours(nodes, names[column], names[row])
            for column, row in itertools.combinations(range(len(names)), 2)
        }
        logs = [
            pairs[0, 1].logarithmic[0],
            *(pairs[0, k].logarithmic[1] for k in range(1, len(names))),
        ]
        densities = list(map(partial(posterior_density, estimator), names, logs))
    return _saved(draw_corner(_scene(estimator, "", estimator.check()), densities, pairs), path)


def draw_run(
    documents: Any,
    model: Model | None = None,
    findings: bool = True,
    *,
    against: str | None = None,
    joint: Sequence[str] | None = None,
) -> Figure:
    """Draw a run: what `draw_fit` shows, with the estimate's course, gain and raw outcomes.

    Parameters
    ----------
    documents
        A run of any kind, such as ``db[-1]`` or its (name, document) pairs.
    model
        Analyse the run under this model: the result, the findings and every curve are then its.
        A run needs one only if its own model could not be written out.
    findings
        Whether to write the findings under the figure.
    against, joint
        As for `draw_fit`.

    Returns
    -------
    matplotlib.figure.Figure
        It opens no window.
    """
    scene = RunScenes.checked(Run.of(documents), model, FigureOptions(against, joint)).scene()
    scene.show_findings = findings
    return draw(scene)


def check_figure_path(path: str | PathLike[str]) -> Path:
    """Refuse a name under which no figure can be saved, before the work of making one.

    Parameters
    ----------
    path
        Where the figure is to go.

    Returns
    -------
    pathlib.Path
        The same, made absolute.
    """
    path = Path(path).expanduser()
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot save the figure as {path.name!r}: end it in .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise ValueError(f"cannot save the figure: there is no folder {path.parent}")
    return path.absolute()


def _bayesian(estimator: Any) -> Estimator:
    if isinstance(estimator, Estimator):
        if not len(estimator.history):
            raise ValueError("this estimator has no exposures yet, so there is no fit to draw")
        return estimator
    if hasattr(estimator, "history"):
        raise ValueError(
            "the standard estimator has no posterior to draw. For a stored run, use "
            "analysis.replay(run, strategy='adaptive')."
        )
    raise ValueError(
        f"give an Estimator, such as analysis.replay(run), not a {type(estimator).__name__}"
    )


def _scene(estimator: Estimator, caption: str, findings: Iterable[Finding]) -> Scene:
    parts = [caption, counted(len(estimator.history), "exposure")]
    parts += adjustments_in_words(getattr(estimator, "adjustments", {}))  # a replay's
    return Scene(result_of_estimator(estimator, findings), "  ·  ".join(filter(None, parts)))


def _saved(figure: Figure, path: Path | None) -> Figure:
    if path is not None:
        figure.savefig(path)
    return figure
