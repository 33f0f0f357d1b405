"""One run as a self-contained page for the lab book."""

import base64
import io
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from .._documents import Result, UnreadableRun, rebuild_model, user_metadata, with_errors
from ..callbacks import BayesianCallback
from ..figures._axes import axis_label
from ..figures._layout import draw, draw_scan
from ..figures._run_scenes import RunScenes
from ..figures._scene import FigureOptions
from ..inference import Choice, Model, Outcome, Range, Symmetry
from ..runs import Run
from ._exposures import exposures
from ._table import flat_metadata, local_time, summary_row

MOST_ROWS = 5000  # of exposures; a browser crawls on more
NOT_WRITTEN = "a Python function, which could not be written out"


def write_report(
    run: Any,
    path: str | PathLike[str] | None = None,
    model: Model | None = None,
    *,
    against: str | None = None,
    joint: Sequence[str] | None = None,
) -> Path:
    """Write a run's result, findings, figure, model and exposures as one HTML file.

    Parameters
    ----------
    run
        A run of any kind, such as ``db[-1]``. Another plan's run gets a page that says so.
    path
        By default a name made from the run's uid, in the working folder.
    model
        Analyse the run under this model: every number on the page is then its. A run needs one
        only if its own model could not be written out.
    against, joint
        As for `callbacks.draw_fit`: the control on the figure's x axis, and the two quantities of
        its joint posterior.

    Returns
    -------
    pathlib.Path
        The file that was written. It needs no network.
    """
    run = Run.of(run)
    path = Path(path or f"symbayes-{''.join(filter(str.isalnum, run.uid))[:8]}.html")
    row = summary_row(run)
    page = _result(run.result)
    try:
        if run.per_step:
            page |= _scan_page(run, model)
        elif not run.problem:
            page |= _run_page(run, model, FigureOptions(against, joint))
    except UnreadableRun as error:
        page["problem"] = str(error)
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    html = jinja2.Template(template, autoescape=True, trim_blocks=True, lstrip_blocks=True).render(
        **page,
        row=row,
        time=local_time(pd.Series([row["time"]]))[0].isoformat(" ", "seconds"),
        notes=[not run.per_step and run.problem, run.stop.get("reason")],
        continues=run.continues,
        stopped=run.result.get("stopped"),
        metadata=_pairs(user_metadata(run.start)),
        most_rows=MOST_ROWS,
    )
    path.expanduser().write_text(html, encoding="utf-8", errors="replace")
    return path


def _run_page(run: Run, given: Model | None, options: FigureOptions) -> dict[str, Any]:
    """The figure's numbers are the page's numbers, so the two cannot disagree."""
    table, scenes = exposures(run), RunScenes.checked(run, given, options)
    scene = scenes.scene()
    page = {"figure": _png(draw(scene)), **_model(scenes.model, run.header)}
    if scenes.model is None:
        return page | {"problem": scene.why_blank, "table": _shown("Exposures", table)}
    if given:
        table = table.loc[:, :"valid"]  # the columns after that are the stored model's estimates
        was = _result(run.result)["headline"]
        kinds = ", ".join(run.result.kinds)
        flags = kinds and f", with the findings: {kinds}"
        page["afresh"] = f"The run itself stored {was or 'no result'}{flags}."
    page |= _result(scene.result or run.result)
    return page | {"table": _shown("Exposures", table)}


def _scan_page(run: Run, given: Model | None) -> dict[str, Any]:
    header, rows = run.per_step["symbayes"], run.point_results
    name, unit, model = header["headline"], header["units"][header["headline"]], given
    points = list(rows.values())
    if given:
        name, unit = given.headline, given.unit(given.headline)
        replays = (BayesianCallback(given).replay(run.point(n).documents()) for n in rows)
        points = [Result(replay.result()) for replay in replays]
    else:
        with suppress(UnreadableRun):
            model = rebuild_model(header["model"])
    index = pd.Index(list(rows), name="point")
    motors = pd.DataFrame(list(rows.values()), index, list(run.motors))
    results = pd.DataFrame(points, index, [*with_errors([name]), "exposures"])
    results["findings"] = [", ".join(point.kinds) for point in points]
    page = _model(model, header) | {
        "headline": f"{axis_label(name)} at {len(points)} points",
        "afresh": given and "The run's own numbers are in its primary stream.",
        "checked": True,
        "findings": [
            (f"point {number}, {finding.kind}", finding.message)
            for number, point in zip(index, points, strict=True)
            for finding in point.findings
        ],
        "table": _shown("Points", pd.concat([motors, results], axis=1)),
    }
    if points:
        moved = {
            axis_label(k, run.motors[k]): motors[k].to_numpy()
            for k in motors.select_dtypes("number")
        }
        estimates, flagged = (
            results.iloc[:, :2].to_numpy(float).T,
            results["findings"].to_numpy() != "",
        )
        page["figure"] = _png(draw_scan(moved, axis_label(name, unit), estimates, flagged))
    return page


def _model(model: Model | None, header: Mapping[str, Any]) -> dict[str, Any]:
    if model is None:
        return {"arguments": _pairs(header["model"])}
    return {
        "model": _model_in_words(model),
        "model_name": model.name,
        "arguments": _pairs(model.arguments or {}),
        "assumptions": model.assumptions,
    }


def _model_in_words(model: Model) -> dict[str, dict[str, str]]:
    """For each heading, a line by name. A heading with no lines is left out."""
    drifts = {
        name: f"steps of {drift.rate if isinstance(drift.rate, str) else format(drift.rate, 'g')}"
        + " of its value" * drift.relative
        for name, drift in model.drift.items()
    }
    curves = model.curve.formulas if model.curve else {}
    sections = {
        "Curve": {name: _written(formula) for name, formula in curves.items()},
        "Outcome": {name: _written(law) for name, law in model.outcome.parts.items()},
        "Unknowns": {name: _unknown(symmetry) for name, symmetry in model.parameters.items()},
        "Drift": drifts,
        "Controls": {name: _control(control) for name, control in model.controls.items()},
        "Derived": {name: _written(formula) for name, formula in model.formulas.items()},
    }
    return {heading: lines for heading, lines in sections.items() if lines}


def _written(part: Any) -> str:
    """A law with its arguments, a formula, or a constant."""
    if isinstance(part, Outcome):
        arguments = (
            f"{name} = {_written(value)}" for name, value in part.arguments.items() if value
        )
        return f"{type(part).__name__}({', '.join(arguments)})"
    return str(getattr(part, "text", part) or NOT_WRITTEN)


def _unknown(symmetry: Symmetry) -> str:
    kind = type(symmetry).__name__.lower()
    words = [f"a {kind} from {symmetry.low:g} to {symmetry.high:g} {symmetry.unit}".rstrip()]
    if earlier := getattr(symmetry.prior, "estimate", ""):
        words.append(f"with the earlier estimate {earlier} as its prior")
    elif symmetry.prior is not None:
        words.append("with a prior of its own")
    return ", ".join(words + ["shared by all runs"] * symmetry.systematic)


def _control(control: Any) -> str:
    if isinstance(control, Range):
        words = f"from {control.low:g} to {control.high:g}"
    elif isinstance(control, Choice):
        words = f"one of {', '.join(map(str, control.values))}"
    else:
        words = f"measured with each exposure, typically {control.typical:g}"
    return f"{words} {control.unit}".rstrip()


def _png(figure: Any) -> str:
    figure.savefig(picture := io.BytesIO(), format="png")
    return base64.b64encode(picture.getvalue()).decode()


def _result(result: Result) -> dict[str, Any]:
    return {
        "headline": result.headline in result.estimated and result.title(parts=True),
        "results": {name: result.amount(name, parts=True) for name in result.estimated},
        "budgets": [
            result.budget(name)
            for name in result.estimated
            if result.error_sources(name) and name not in result.get("systematics", ())
        ],
        "checked": bool(result.estimated),
        "findings": [(finding.kind, finding.message) for finding in result.findings],
    }


def _pairs(nested: Mapping[str, Any]) -> dict[str, str]:
    return {
        key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
        for key, value in flat_metadata(nested)
        if value is not None
    }


def _shown(title: str, table: pd.DataFrame) -> dict[str, Any]:
    def cell(value: Any) -> str:
        if pd.isna(value) is True:
            return ""
        if isinstance(value, pd.Timestamp):
            return value.strftime("%H:%M:%S")
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    table = table.reset_index()
    rows = [list(map(cell, row)) for row in table.head(MOST_ROWS).itertuples(index=False)]
    return {"title": title, "columns": list(table), "rows": rows, "count": len(table)}
