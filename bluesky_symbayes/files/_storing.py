"""Keep a file's analysis as a run, in the documents that a plan would have made."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from event_model import compose_run

from .. import _documents as documents
from .. import storage
from .._documents import ESTIMATE, OUTCOME, PRIMARY, SUMMARY
from ..inference import Estimator, Finding, Model
from ._exposures import Exposures
from ._reader import COUNTS

TAKEN_KEYS = ("time", "seq_num")  # every stream has these columns of its own


def store_analysis(
    data: Exposures,
    progress: Iterable[Estimator],
    final: Estimator,
    findings: Sequence[Finding],
    result: Mapping[str, Any],
    catalog: Any,
    md: Mapping[str, Any],
) -> str:
    """`progress` gives the estimator at each point before the `final` that gets an estimate row."""
    documents.refuse_reserved(md)
    model = final.model
    fields = {
        n: f"{n}_setting" if n in TAKEN_KEYS else n for n in (*model.readings, *model.controls)
    }
    if model.reference and OUTCOME in fields:
        fields[OUTCOME] = COUNTS
    per_shot = 2 if model.needs_reference else 1
    start = {
        "plan_name": "analyze_file",
        "file": data.source,
        **md,
        "strategy": "file",
        "shots": len(data) // per_shot,
        "symbayes": documents.build_header(model, fields, exposures_per_shot=per_shot),
    }
    run = compose_run(metadata={"scan_id": storage.next_scan_id(catalog), **start})
    units = {fields.get(name, name): unit for name, unit in start["symbayes"]["units"].items()}
    ending = [
        (ESTIMATE, documents.estimate_data(final, findings)),
        (SUMMARY, documents.summary_data({**result, "excluded": 0}, "shots")),
    ]
    streams = {}
    with storage.CatalogWriter(catalog) as writer:
        writer("start", run.start_doc)
        for name, row in chain(_rows(data, model, progress, fields), ending):
            if name not in streams:
                keys = documents.describe_data(row, units, "file")
                streams[name] = run.compose_descriptor(name, keys)
                writer("descriptor", streams[name].descriptor_doc)
            stamps = dict.fromkeys(row, time.time())
            writer("event", streams[name].compose_event(row, stamps, validate=False))
        writer("stop", run.compose_stop())
    return str(run.start_doc["uid"])


def _rows(
    data: Exposures, model: Model, progress: Iterable[Estimator], fields: Mapping[str, str]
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
    for estimator in progress:
        yield from islice(exposures, len(estimator.history) - stored)
        stored = len(estimator.history)
        yield ESTIMATE, documents.estimate_data(estimator, estimator.check())
    yield from exposures
