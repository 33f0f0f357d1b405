"""What the release that wrote format 2 stored opens whole, from a catalog or from documents."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from bluesky_symbayes import Campaign, analysis
from bluesky_symbayes.plans import scan_point
from bluesky_symbayes.runs import Run
from bluesky_symbayes.storage import browse_catalog

pytestmark = pytest.mark.slow

# How many exposures each run's result rests on.
CASES = {
    "absorption": 8, "continued": 12, "another": 8, "two readings": 4, "curve": 6, "tracking": 4,
    "file": 3,
}  # fmt: skip


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format_2")
    shutil.unpack_archive(Path(__file__).with_name("format_2") / "catalog.zip", folder)
    return folder


def by_case(runs):
    return {run.start["case"]: run for run in Run.each(runs)}


@pytest.fixture(scope="module")
def stored(folder):
    return by_case(browse_catalog(folder / "runs"))


@pytest.fixture(scope="module")
def emitted(folder):
    return by_case(json.loads((folder / "documents.json").read_text()))


def assert_agrees(estimator, result):
    for name in result.quantities:
        if name in estimator.model.reported:
            estimate = estimator.estimate(name)
            assert estimate.value == pytest.approx(result[name], abs=0.1 * result.error(name))
            assert estimate.error == pytest.approx(result.error(name), rel=0.1)


def test_the_table_lists_every_run_with_its_result(stored, emitted):
    table = analysis.runs_table(list(stored.values())).set_index("case")
    assert table["exit_status"].to_dict() == dict.fromkeys([*CASES, "scan"], "success")
    for case in CASES:
        assert emitted[case].header["format"] == 2
        assert table["estimate"][case] == emitted[case].result.value()


@pytest.mark.parametrize("case", CASES)
def test_a_run_is_read_replayed_and_continued(stored, emitted, case):
    run, table = stored[case], analysis.exposures(stored[case])
    assert len(table) == CASES[case] and {"audit", "suspect"}.isdisjoint(table)
    for role, key in run.header["fields"].items():
        rows = [event["data"][key] for event in emitted[case].events("primary")]
        assert table[role].tolist()[run.inherited :] == rows
    assert_agrees(analysis.replay(run), emitted[case].result)

    with Campaign(continues=emitted[case]) as campaign:
        assert_agrees(campaign.estimator, run.result)
        (row,) = campaign.suggest()
        campaign.ingest([row | {name: table[name].iloc[-1] for name in campaign.model.readings}])
    assert len(analysis.replay(campaign).history) == CASES[case] + 1


def test_each_point_of_a_scan_replays(stored):
    results = stored["scan"].point_results
    assert list(results) == [1, 2]
    for number, result in results.items():
        assert_agrees(analysis.replay(scan_point(stored["scan"], number)), result)


def test_the_pool_is_the_releases(folder, stored):
    then = json.loads((folder / "pool.json").read_text())
    now = analysis.pool([stored[case] for case in ("absorption", "continued", "another")])
    np.testing.assert_allclose([now.value, now.error], [then["value"], then["error"]], rtol=0.02)


@pytest.mark.parametrize("case", ["continued", "two readings", "curve", "tracking", "scan"])
def test_a_report_has_the_result_and_its_figure(stored, case, tmp_path):
    page = analysis.write_report(stored[case], tmp_path / "run.html").read_text()
    assert "data:image/png" in page and "Not drawn" not in page and "give today" not in page
    assert ("lifetime at 2 points" if case == "scan" else stored[case].result.amount()) in page
