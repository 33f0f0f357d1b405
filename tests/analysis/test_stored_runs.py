"""Questions to a catalog that holds sound, failed and foreign runs."""

import csv
import io
import json
import shutil

import numpy as np
import pytest
from bluesky_tiled_plugins.clients.bluesky_run import BlueskyRunV3
from databroker.queries import Contains, Key
from markupsafe import escape
from scipy import stats

from bluesky_symbayes import Absorption, analysis
from bluesky_symbayes.cli import main
from bluesky_symbayes.inference import plus_minus
from bluesky_symbayes.storage import catalog_address
from tests.analysis.conftest import AWKWARD
from tests.inference.dense_grid import DenseGrid

pytestmark = pytest.mark.slow


@pytest.fixture
def symbayes(catalog, capsys):
    def run(*words, status=0):
        assert main([*map(str, words), "--store", catalog_address(catalog)]) == status
        return capsys.readouterr()[status]

    return run


def test_every_run_has_a_row_that_shows_what_it_is(catalog):
    table = analysis.runs_table(catalog).set_index("scan_id")
    assert table["exit_status"].tolist() == ["success"] * 5 + ["fail", "success"]
    assert table["shots"].dropna().tolist() == [12] * 5 + [2]
    assert table.loc[1, "estimate"] == catalog[1].stop["result"]["atom_number"]
    assert (table.loc[5, "sample"], table.loc[1, "findings"]) == (AWKWARD, "")
    assert "range" in table.loc[5, "findings"] and "division by zero" in table.loc[6, "note"]
    assert table.loc[7, "note"] == "not taken by bluesky-symbayes"
    flagged = catalog.search(Key("stop.result.atom_number") > 400)
    assert 5 in analysis.runs_table(flagged)["scan_id"].tolist()


def test_analysis_leaves_the_catalogs_interface_as_it_was(catalog):
    analysis.runs_table(catalog)
    analysis.pool([catalog[1], catalog[2]])
    assert isinstance(catalog[1], BlueskyRunV3)


def test_a_query_finds_a_finding(catalog):
    (run,) = catalog.search(Contains("stop.result.findings", "range")).values()
    assert run.start["scan_id"] == 5


def test_findings_stay_with_each_table(folder):
    flagged = folder[5]
    assert analysis.by_strategy([folder[1], flagged])["with_findings"].tolist() == [1]
    for table in (analysis.exposures(flagged), analysis.posterior(flagged)):
        assert any(words.startswith("range: ") for words in table.attrs["findings"])


def test_a_report_under_another_model_has_only_that_models_numbers(folder, tmp_path):
    model, run = Absorption(photons=(5, 90), atoms_per_depth=200), folder[5]
    page = analysis.write_report(run, tmp_path / "new.html", model).read_text()
    estimates = (analysis.replay(run, m).estimate("atom_number") for m in (model, None))
    new, old = (plus_minus(estimate.value, estimate.error) for estimate in estimates)
    assert f"atom number = {new}" in page.split("<h1>")[1].split("</h1>")[0]
    assert page.count(old) == 1 and "with the findings: range" in page
    assert "<b>range" not in page and "atom number error" not in page and "<td>200</td>" in page
    assert model.assumptions and all(escape(sentence) in page for sentence in model.assumptions)


def test_one_runs_exposures_posterior_and_new_analyses(catalog, folder):
    run = catalog[1]
    table = analysis.exposures(run)
    assert table["shot"].tolist() == sorted([*range(1, 13)] * 2)
    assert analysis.replay(run).estimate("atom_number").value == table["atom_number"].iloc[-1]
    density = analysis.posterior(folder[1])
    mean = np.trapezoid(density * density.index, density.index)
    assert mean == pytest.approx(run.stop["result"]["atom_number"], rel=1e-3)

    grid = DenseGrid(
        table[["outcome", "detuning", "atoms"]].values.tolist(), photons=(5, 40), dark=0.5
    )
    for again in (
        analysis.replay(folder[1], dark=0.5),
        analysis.replay(folder[1], Absorption(photons=(5, 40), dark=0.5)),
    ):
        assert again.estimate().value == pytest.approx(grid.value, abs=0.01 * grid.error)
    standard, bayesian = (
        analysis.replay(folder[3], strategy=s).estimate() for s in (None, "adaptive")
    )
    assert standard.value != bayesian.value == pytest.approx(standard.value, abs=standard.error)
    with pytest.raises(ValueError, match="not taken by bluesky-symbayes"):
        analysis.replay(folder[7])


def test_pooling_is_the_weighted_mean_and_sees_a_disagreement(catalog):
    repeats = catalog.search(Key("sample") == "a")
    table, pooled = analysis.runs_table(repeats), analysis.pool(repeats)
    (value,), variance = np.polyfit(
        range(4), table["estimate"], 0, w=1 / table["error"], cov="unscaled"
    )
    assert (pooled.value, pooled.error) == pytest.approx((value, variance.item() ** 0.5))
    assert pooled.p_value == pytest.approx(
        stats.chi2.sf((((table["estimate"] - value) / table["error"]) ** 2).sum(), 3)
    )
    everything = analysis.pool(catalog)
    assert pooled.agree and not everything.agree and "DISAGREE" in repr(everything)
    assert list(everything.left_out) == [catalog[7].start["uid"]]
    assert "range" in everything.findings[catalog[5].start["uid"]] and not pooled.findings
    assert "FINDINGS" in repr(everything) and "FINDINGS" not in repr(pooled)


def test_the_papers_figures_by_strategy(folder):
    table = analysis.by_strategy([folder[n] for n in (1, 2, 3, 4, 6, 7)])
    assert table[["runs", "incomplete"]].values.tolist() == [[3, 1], [2, 0]]
    traces = [analysis.exposures(folder[n])["atom_number"].values[1::2] for n in (1, 2)]
    ends = [trace[-1] for trace in traces]
    assert table.loc["adaptive", "nsr_percent"] == pytest.approx(
        100 * np.var(ends, ddof=1) / np.mean(ends) ** 2
    )
    settled = [
        min(k for k in range(1, 13) if (abs(t[k - 1 :] / t[-1] - 1) <= 0.1).all()) for t in traces
    ]
    assert table.loc["adaptive", "k_min"] == np.mean(settled)


@pytest.mark.parametrize(
    ("flags", "scan_ids"),
    [
        ([], [1, 2, 3, 4, 5, 6, 7]),
        (["--where", "sample=a", "--where", "strategy!=adaptive"], [3, 4]),
        (["--where", "atom_number>500"], [5]),
        (["--where", "findings~range", "--since", "1h"], [5]),
        (["--until", "2020-01-01"], []),
        (["--last", "2"], [6, 7]),
    ],
)
def test_runs_filters(symbayes, flags, scan_ids):
    assert [
        row["scan_id"] for row in json.loads(symbayes("runs", "--json", *flags))["runs"]
    ] == scan_ids


def test_a_users_text_stays_text_in_a_terminal_and_a_spreadsheet(symbayes):
    printed = symbayes("runs")
    assert len(printed.splitlines()) == 8 and "\x1b" not in printed
    rows = list(csv.DictReader(io.StringIO(symbayes("runs", "--csv"))))
    assert rows[4]["sample"] == f"'{AWKWARD}" and float(rows[0]["estimate"]) > 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["runs", "--where", "smaple=a"], "no run has 'smaple'"),
        (["runs", "--where", "sample"], "not a test"),
        (["runs", "--since", "lately"], "not a time"),
        (["report", "99999"], "no single run"),
    ],
)
def test_a_mistake_is_named(symbayes, words, cause):
    assert cause in symbayes(*words, status=1)


@pytest.mark.server
def test_reports_in_a_real_browser(symbayes, catalog, require, tmp_path):
    browser = require(shutil.which("chromium"), "Chromium is not installed")
    from playwright.sync_api import sync_playwright

    for name, run in {"awkward": 5, "failed": catalog[6].start["uid"][:8], "foreign": -1}.items():
        symbayes("report", run, "-o", tmp_path / f"{name}.html")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page(offline=True)
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto((tmp_path / "awkward.html").as_uri())
        assert page.title().startswith("Run ") and "atom number =" in page.inner_text("h1")
        assert AWKWARD[:-4] in page.inner_text("#run") and page.locator("script").count() == 0
        assert page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth)") == [1485]
        assert page.locator("#exposures tbody tr").count() == 24
        assert "range" in page.inner_text("#findings") and "linewidth" in page.inner_text("#model")
        assert all(url.startswith(("file:", "data:")) for url in asked)
        for name, words in {"failed": "did not finish", "foreign": "not taken by"}.items():
            page.goto((tmp_path / f"{name}.html").as_uri())
            assert words in page.inner_text("body")
