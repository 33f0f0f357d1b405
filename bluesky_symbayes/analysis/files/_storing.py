"""Keep a file's exposures as a run, in the documents that a plan would have made."""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

from event_model import compose_run

from ... import _documents as documents
from ..._documents import ESTIMATE, OUTCOME, PRIMARY, SUMMARY
from ...callbacks import BayesianCallback
from ...inference import Model
from ...storage import CatalogWriter, highest_scan_id
from ._exposures import Exposures

FIELDS = {OUTCOME: "counts", "detuning": "detuning", "atoms": "atoms"}
MOST_ESTIMATES = 2000  # rows of the estimate stream; a longer file has one for every few shots


def store_exposures(data: Exposures, model: Model, catalog: Any, md: Mapping[str, Any]) -> str:
    documents.refuse_reserved(md)
    start = {
        "plan_name": "analyze_file",
        "scan_id": highest_scan_id(catalog) + 1,
        "file": data.source,
        **md,
        "strategy": "file",
        "shots": len(data) // 2,
        "symbayes": documents.build_header(model, FIELDS, exposures_per_shot=2),
    }
    callback = BayesianCallback(model)
    with CatalogWriter(catalog) as writer:
        for name, document in _documents(data, start, callback):
            callback(name, document)
            writer(name, document)
    return str(callback.start_document["uid"])


def _documents(
    data: Exposures, start: dict[str, Any], callback: BayesianCallback
) -> Iterator[tuple[str, Any]]:
    run, streams = compose_run(metadata=start), {}
    yield "start", run.start_doc

    def record(stream: str, row: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        if stream not in streams:
            keys = documents.describe_data(row, start["symbayes"]["units"], "file")
            streams[stream] = run.compose_descriptor(stream, keys)
            yield "descriptor", streams[stream].descriptor_doc
        stamps = dict.fromkeys(row, time.time())
        yield "event", streams[stream].compose_event(row, stamps, validate=False)

    stride = 1 if len(data) <= MOST_ESTIMATES else 2 * math.ceil(len(data) / MOST_ESTIMATES / 2)
    columns = [data.outcomes.astype(int), data.controls["detuning"], data.controls["atoms"]]
    for taken, row in enumerate(zip(*(column.tolist() for column in columns), strict=True), 1):
        yield from record(PRIMARY, dict(zip(FIELDS.values(), row, strict=True)))
        if taken % stride == 0 or taken == len(data):
            yield from record(ESTIMATE, callback.estimate_data())
    yield from record(SUMMARY, documents.summary_data(callback.result(), "shots"))
    yield "stop", run.compose_stop()
