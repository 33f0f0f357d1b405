"""Runs composed by hand, so that a test decides when each document is written."""

import subprocess
import sys
import time

from event_model import compose_run

from tests.processes import ROOT


def counting_run(counts, stop=True, **metadata):
    """The documents of a run with one reading, `count`, in each event."""
    return stream_run(
        {"count": {"dtype": "integer"}}, [{"count": n} for n in counts], stop, metadata
    )


def stream_run(keys, rows, stop=True, metadata=None):
    run = compose_run(metadata=metadata or {})
    keys = {name: {"source": "test", "shape": [], **key} for name, key in keys.items()}
    stream = run.compose_descriptor(name="primary", data_keys=keys)
    documents = [("start", run.start_doc), ("descriptor", stream.descriptor_doc)]
    for row in rows:
        stamps = dict.fromkeys(row, time.time())
        documents.append(("event", stream.compose_event(data=row, timestamps=stamps)))
    return [*documents, ("stop", run.compose_stop())] if stop else documents


def write(writer, documents):
    for name, document in documents:
        writer(name, document)
    return documents[0][1]["uid"]


def stored_counts(catalog, uid):
    """As plain databroker reads them, so that a doubled row would show."""
    return catalog[uid]["primary"].read()["count"].values.tolist()


def python(script, *arguments, **options):
    """Start a script in a new process, with pipes for its standard streams."""
    return subprocess.Popen(
        [sys.executable, "-c", script, *map(str, arguments)],
        cwd=ROOT,
        text=True,
        **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
        **options,
    )
