"""Whatever is handed out as a run is taken wherever a run is asked for."""

import csv
import io
from types import SimpleNamespace

import event_model
import pytest

from bluesky_symbayes import Campaign, analysis
from bluesky_symbayes.callbacks import draw_run
from bluesky_symbayes.devices import soft_devices
from bluesky_symbayes.models import Efficiency, Lifetime
from bluesky_symbayes.plans import adaptive_estimate
from bluesky_symbayes.runs import Run
from bluesky_symbayes.storage import attach, browse_catalog, catalog_address, open_catalog
from tests.plans.bench import engine

SHOTS = 6


def paged(record):
    return [
        ("event_page", event_model.pack_event_page(doc)) if name == "event" else (name, doc)
        for name, doc in record
    ]


KINDS = {
    "opened": lambda db, record: db[record.start["uid"]],
    "browsed": lambda db, record: browse_catalog(catalog_address(db))[record.start["uid"]],
    "pairs": lambda db, record: list(record),
    "pages, once": lambda db, record: iter(paged(record)),
    "documents()": lambda db, record: SimpleNamespace(documents=lambda: iter(record)),
    "Run": lambda db, record: Run.of(record),
}


@pytest.fixture(scope="module")
def taken(tmp_path_factory):
    """A catalog, and the documents of each of its runs."""
    db, (RE, record), records = open_catalog(tmp_path_factory.mktemp("kinds")), engine(), []
    with attach(RE, db):
        for seed in range(len(KINDS)):
            devices = soft_devices(Efficiency(), {"efficiency": 0.3}, seed=seed)
            RE(adaptive_estimate(Efficiency(), *devices, shots=SHOTS))
            records.append(type(record)(record))
            record.clear()
    return db, records


@pytest.mark.parametrize("kind", KINDS)
def test_each_use_of_one_run(taken, kind, tmp_path):
    db, (record, *_) = taken
    value, uid = record.column("efficiency", "estimate")[-1], record.start["uid"]

    def run():
        return KINDS[kind](db, record)

    assert analysis.replay(run()).estimate().value == pytest.approx(value)
    assert analysis.posterior(run()).equals(analysis.posterior(list(record)))
    table = analysis.exposures(run())
    assert list(table["outcome"]) == record.column(record.start["symbayes"]["fields"]["outcome"])
    assert list(table["efficiency"]) == record.column("efficiency", "estimate")
    title = draw_run(run()).get_suptitle().strip()
    assert float(title.split()[2]) == pytest.approx(value, abs=0.005)
    assert title in analysis.write_report(run(), tmp_path / "run.html").read_text()
    assert analysis.runs_table(run())[["uid", "estimate"]].values.tolist() == [[uid, value]]
    assert analysis.pool(run()).value == pytest.approx(value)
    assert analysis.by_strategy(run())["mean"].item() == pytest.approx(value)
    assert next(csv.DictReader(io.StringIO(analysis.to_csv(run()))))["uid"] == uid


def test_a_list_may_mix_them(taken):
    db, records = taken

    def mixed():
        return [kind(db, record) for kind, record in zip(KINDS.values(), records, strict=True)]

    assert analysis.to_csv(mixed()) == analysis.to_csv(analysis.runs_table(db))
    assert analysis.pool(mixed()) == analysis.pool(db)
    assert analysis.by_strategy(mixed()).equals(analysis.by_strategy(db))


def test_a_campaign_and_a_file_are_runs_too(tmp_path):
    columns = {"wait": [0.0, 1.0, 4.0], "outcome": [44, 28, 9]}
    with Campaign(Lifetime()) as campaign:
        campaign.ingest([{"wait": w, "outcome": n} for w, n in zip(*columns.values(), strict=True)])
    both, result = [campaign, analysis.analyze_file(columns, Lifetime())], campaign.result()
    for run in both:
        assert analysis.replay(run).estimate().value == pytest.approx(result["lifetime"], rel=1e-3)
        assert analysis.exposures(run)[list(columns)].to_dict("list") == columns
        assert result.title() in analysis.write_report(run, tmp_path / "run.html").read_text()
    assert list(analysis.runs_table(both)["shots"]) == [3, 3]
