"""Taking in a run's documents."""

import sys

import event_model
import numpy as np
import pytest

from bluesky_symbayes.devices import soft_devices
from bluesky_symbayes.models import Lifetime
from bluesky_symbayes.plans import adaptive_estimate
from bluesky_symbayes.runs import Run
from tests.plans.bench import run
from tests.processes import output_of


def measured(seed):
    devices = soft_devices(Lifetime(), {"lifetime": 2.4, "survival": 0.9}, seed=seed)
    return run(adaptive_estimate(Lifetime(), *devices, shots=4))[1]


@pytest.fixture(scope="module")
def record():
    return measured(0)


def fed(start, pairs, **options):
    live = Run(start, **options)
    for pair in pairs:
        live(*pair)
    return live


def test_pages_and_another_runs_documents_change_nothing(record):
    paged = [
        ("event_page", event_model.pack_event_page(document))
        if name == "event"
        else (name, document)
        for name, document in record
    ]
    live = fed(record.start, [*paged[:5], *measured(1), *paged[5:]])
    for stream in ("primary", "estimate", "summary"):
        assert live.events(stream) == record.events(stream)
    assert live.stop["run_start"] == live.uid == record.start["uid"]
    assert live.result["lifetime"] == record.events("estimate")[-1]["data"]["lifetime"]
    assert (live.result.headline, live.result.units["lifetime"]) == ("lifetime", "s")


def test_a_retaken_row_replaces_the_first(record):
    first, second, *rest = record.events("primary")
    again = {**second, "uid": "again"}
    live = fed(record.start, [*record[:-1], ("event", again)])
    assert live.events("primary") == [first, again, *rest]
    assert Run.of(live.documents()).events("primary") == [first, again, *rest]
    assert live.exit_status == "unfinished"


def test_only_the_keys_that_are_asked_for_are_kept(record):
    key = record.start["symbayes"]["fields"]["outcome"]
    live = fed(record.start, record, keys=[key, "absent"])
    kept = [document["data"] for name, document in live.documents() if name == "event"]
    assert kept == [{key: event["data"][key]} for event in record.events("primary")]


def test_documents_of_several_runs(record):
    other = measured(1)
    assert Run.of([*record, *other]).uid == other.start["uid"]
    assert [len(each.events("primary")) for each in Run.each([*record, *other])] == [4, 4]


@pytest.mark.parametrize(
    "wrong",
    [None, "x" * 9999, {"uid": "x" * 9999}, np.zeros(9999), [], [("event", {})] * 9999],
    ids=lambda wrong: type(wrong).__name__,
)
def test_what_is_no_run_is_refused_in_a_line(wrong):
    with pytest.raises(ValueError, match=r"^.{20,120}$"):
        Run.of(wrong)


def test_importing_it_loads_nothing_heavy():
    heavy = (
        "{'bluesky', 'event_model', 'tiled', 'pandas', 'matplotlib', 'bluesky_symbayes.storage'}"
    )
    script = f"import sys, bluesky_symbayes.runs; print({heavy} & set(sys.modules))"
    assert output_of(sys.executable, "-c", script).strip() == "set()"
