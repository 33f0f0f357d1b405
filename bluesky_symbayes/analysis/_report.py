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

from .._documents import UnreadableRun, rebuild_model, user_metadata
from ..callbacks import BayesianCallback
from ..figures import RunRecord, Wishes, axis_label, draw, draw_scan
from ..inference import Model, plus_minus
from ._exposures import exposures
from ._model_words import model_in_words
from ._scan import Scan
from ._stored import StoredRun, number, quantities_in
from ._table import flat_metadata, local_time, summary_row

MOST_ROWS = 5000  # of exposures; a browser crawls on more


def write_report(
    run: Any,
    path: str | PathLike[str] | None = None,
    model: Model | None = None,
    *,
    against: str | None = None,
    joint: Sequence[str] | None = None,
) -> Path:
    """Write a stored run's result, findings, figure, model and exposures as one HTML file.

    Parameters
    ----------
    run
        A stored run, such as ``db[-1]``. Another plan's run gets a page that says so.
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
    stored = StoredRun.of(run)
    path = Path(path or f"symbayes-{''.join(filter(str.isalnum, stored.key))[:8]}.html")
    row = summary_row(stored)
    page = _result(stored.result, stored.headline, stored.header.get("units", {}))
    try:
        if stored.scan:
            page |= _scan_page(stored, stored.scan, model)
        elif not stored.problem:
            page |= _run_page(stored, model, Wishes(against, joint))
    except UnreadableRun as error:
        page["problem"] = str(error)
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    html = jinja2.Template(template, autoescape=True, trim_blocks=True, lstrip_blocks=True).render(
        **page,
        row=row,
        time=local_time(pd.Series([row["time"]]))[0].isoformat(" ", "seconds"),
        notes=[not stored.scan and stored.problem, stored.stop.get("reason")],
        continues=stored.continues,
        stopped=stored.result.get("stopped"),
        metadata=_pairs(user_metadata(stored.start)),
        most_rows=MOST_ROWS,
    )
    path.expanduser().write_text(html, encoding="utf-8", errors="replace")
    return path


def _run_page(stored: StoredRun, given: Model | None, wishes: Wishes) -> dict[str, Any]:
    """The figure's numbers are the page's numbers, so the two cannot disagree."""
    table, record = exposures(stored), RunRecord.of(stored.documents, given, wishes)
    scene = record.scene()
    page = {"figure": _png(draw(scene)), **_model(record.model, stored.header)}
    if (model := record.model) is None:
        return page | {"problem": scene.why_blank, "table": _shown("Exposures", table)}
    if given:
        table = table.loc[:, :"valid"]  # the columns after that are the stored model's estimates
        was = _result(stored.result, stored.headline, stored.header.get("units", {}))["headline"]
        flags = f", with the findings: {', '.join(stored.findings)}" if stored.findings else ""
        page["afresh"] = f"The run itself stored {was or 'no result'}{flags}."
    units = {name: model.unit(name) for name in model.reported}
    page |= _result(scene.result or stored.result, model.headline, units)
    return page | {"table": _shown("Exposures", table)}


def _scan_page(stored: StoredRun, scan: Scan, given: Model | None) -> dict[str, Any]:
    name, units, points = scan.header["headline"], scan.header["units"], scan.points
    model = given
    if given:
        from ..plans import scan_point

        name, units = given.headline, {key: given.unit(key) for key in given.reported}
        points = [
            BayesianCallback(given).replay(scan_point(stored.documents, point["seq_num"])).result()
            for point in points
        ]
    else:
        with suppress(UnreadableRun):
            model = rebuild_model(scan.header["model"])
    index = pd.Index([point["seq_num"] for point in scan.points], name="point")
    motors = pd.DataFrame(scan.points, index, list(scan.motors))
    results = pd.DataFrame(points, index, [name, f"{name}_error", "exposures", "findings"])
    results["findings"] = results["findings"].map(", ".join)
    page = _model(model, scan.header) | {
        "headline": f"{axis_label(name)} at {len(points)} points",
        "afresh": given and "The run's own numbers are in its primary stream.",
        "checked": True,
        "findings": [
            (f"point {number}, {kind}", message)
            for number, point in zip(index, points, strict=True)
            for kind, message in zip(point["findings"], point["messages"], strict=True)
        ],
        "table": _shown("Points", pd.concat([motors, results], axis=1)),
    }
    if points:
        moved = {
            axis_label(k, scan.motors[k]): motors[k].to_numpy()
            for k in motors.select_dtypes("number")
        }
        estimates, flagged = (
            results.iloc[:, :2].to_numpy(float).T,
            results["findings"].to_numpy() != "",
        )
        page["figure"] = _png(draw_scan(moved, axis_label(name, units[name]), estimates, flagged))
    return page


def _model(model: Model | None, header: Mapping[str, Any]) -> dict[str, Any]:
    if model is None:
        return {"arguments": _pairs(header["model"])}
    return {
        "model": model_in_words(model),
        "model_name": model.name,
        "arguments": _pairs(model.arguments or {}),
        "assumptions": model.assumptions,
    }


def _png(figure: Any) -> str:
    figure.savefig(picture := io.BytesIO(), format="png")
    return base64.b64encode(picture.getvalue()).decode()


def _result(result: Mapping[str, Any], headline: str, units: Mapping[str, Any]) -> dict[str, Any]:
    names = quantities_in(result) if result.get("exposures", 1) else []
    amounts = {name: _amount(result, name, units.get(name) or "") for name in names}
    return {
        "headline": headline in amounts and f"{headline.replace('_', ' ')} = {amounts[headline]}",
        "results": amounts,
        "checked": bool(amounts),
        "findings": list(
            zip(result.get("findings") or (), result.get("messages") or (), strict=False)
        ),
    }


def _amount(result: Mapping[str, Any], name: str, unit: str) -> str:
    amount = plus_minus(number(result[name]), number(result[f"{name}_error"]))
    amount = f"{amount} {unit}".rstrip()
    if f"{name}_systematic_error" not in result:
        return amount
    parts = (
        f"± {number(result.get(f'{name}_{kind}_error')):.3g} {kind}"
        for kind in ("statistical", "systematic")
    )
    return f"{amount} ({', '.join(parts)})"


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
