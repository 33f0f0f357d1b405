"""From a file to an estimate, in Python and on the command line."""

import json
import re
import sys

import event_model
import numpy as np
import pytest
from scipy import stats

from bluesky_symbayes import (
    Choice,
    Gaussian,
    Location,
    Model,
    Poisson,
    Range,
    Scale,
    Weight,
    analysis,
    models,
)
from bluesky_symbayes.analysis import analyze_file, read_exposures
from bluesky_symbayes.cli import main
from bluesky_symbayes.storage import open_catalog
from tests.files.shots import CLEAN
from tests.processes import output_of

LIFETIME = """
[model]
target = "lifetime"
outcome = { law = "binomial", probability = "0.9 * exp(-wait / lifetime)", trials = "loaded" }
parameters.lifetime = { scale = [0.1, 100], unit = "s" }
controls.wait = { range = [0, 20], unit = "s" }
controls.loaded = { measured = 100 }
"""
DECAY = "Hold (ms);Before;Left\n0;98;90\n1000;105;61\n4000;96;17\n"
DECAY_FLAGS = ["--outcome-column", "Left", "--column", "wait=Hold", "--column", "loaded=2"]
LEVEL = {
    "outcome": {"law": "gaussian", "mean": "level", "sigma": "error"},
    "parameters": {"level": {"location": [-50, 50], "unit": "V"}},
    "controls": {"error": {"measured": 0.1, "unit": "V"}},
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return tmp_path_factory.mktemp("runs")


def test_the_reader_serves_any_model(saved):
    path = saved("Hold time [min]\tLeft\n0.5\t31\n2\t18\n")
    data = read_exposures(path, models.Lifetime(), outcome="left", columns={"wait": "hold time"})
    assert (data.outcomes.tolist(), data.controls["wait"].tolist()) == ([31, 18], [30, 120])


def test_a_remark_that_names_the_reading_is_no_header(saved):
    text = "# wait left gate\n# left is as counted\n0.5 31 1\n# left early\n2 18 1\n"
    assert read_exposures(saved(text), models.Lifetime(), outcome="left").lines.tolist() == [3, 5]


def test_a_choice_among_names(saved):
    law = Gaussian(lambda level, side: np.where(side == "left", level, -level))
    model = Model({"level": Location(0, 5)}, {"side": Choice("left", "right")}, law)
    data = read_exposures(saved("side,outcome\nLeft,1.5\nright,-1.0\n"), model)
    assert data.controls["side"].tolist() == ["left", "right"]
    with pytest.raises(ValueError, match=r"line 2.*not one of left, right"):
        read_exposures(saved("side,outcome\nup,1.5\n"), model)


@pytest.mark.slow
def test_a_model_file_gives_what_a_dense_grid_does_and_is_stored_whole(
    saved, runs, tmp_path, capsys
):
    flags = ["--model", str(saved(LIFETIME, "model.toml")), *DECAY_FLAGS, "--json"]
    flags += ["--store", str(runs), "--plot", str(tmp_path / "fit.png")]
    assert main(["analyze", str(saved(DECAY)), *flags]) == 0
    result = json.loads(capsys.readouterr().out)

    logs = np.linspace(np.log(0.1), np.log(100), 20001)
    chances = 0.9 * np.exp(-np.array([0, 1, 4]) / np.exp(logs)[:, None])
    likelihood = stats.binom.pmf([90, 61, 17], [98, 105, 96], chances).prod(axis=1)
    lifetime = np.exp(np.average(logs, weights=likelihood))
    assert result["lifetime"] == pytest.approx(lifetime, rel=1e-3)
    assert result["log_evidence"] == pytest.approx(np.log(likelihood.mean()), abs=0.02)
    assert (tmp_path / "fit.png").stat().st_size > 10_000

    run = open_catalog(runs)[result["uid"]]
    assert analysis.replay(run).estimate().value == result["lifetime"]
    assert run.stop["result"]["lifetime"] == result["lifetime"]
    assert analysis.exposures(run)["wait"].tolist() == [0, 1, 4]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (";61", ";161", "line 3.*trials"),
        ("105", "104,5", "line 3.*104.5.*whole"),
        ("(ms)", "(V)", "must be in s"),
        (" (ms)", "", "reaches 4000.*up to 20 s.*--unit wait=UNIT"),
        ("Hold", "Wait time", "no column 'Hold'.*--fixed wait=VALUE"),
    ],
)
def test_what_the_model_rules_out_is_refused(saved, capsys, old, new, words):
    flags = ["--model", str(saved(LIFETIME, "model.toml")), *DECAY_FLAGS]
    assert main(["analyze", str(saved(DECAY.replace(old, new))), *flags]) == 1
    assert re.search(words, capsys.readouterr().err)


def test_a_reading_and_its_error_bar_come_to_one_unit():
    table = {"Signal (mV)": [1000, 1300], "error/µV": [100_000, 200_000]}
    found = analyze_file(table, LEVEL, outcome="signal").estimate
    assert (found.value, found.error) == pytest.approx((1.06, 125**-0.5), rel=1e-3)
    with pytest.raises(ValueError, match=r"row 2.*sigma"):
        analyze_file({"outcome": [1, 2, 3], "error": [0.1, 0, 0.1]}, LEVEL)
    with pytest.raises(ValueError, match="is in %"):
        analyze_file({"outcome": [1, 2], "error (%)": [5, 5]}, LEVEL)


@pytest.mark.parametrize("needs_reference", [True, False])
def test_a_model_with_a_reference_setting_is_read_like_any_other(needs_reference):
    magnetometer = Model(
        {"slope": Scale(0.1, 10), "base": Scale(10, 1000)},
        {"field": Range(0, 5)},
        Poisson("base * (1 + slope * field)"),
        target="slope",
        reference={"field": 0.0},
        needs_reference=needs_reference,
    )
    found = analyze_file({"field": [0, 2, 0, 3], "outcome": [100, 300, 100, 400]}, magnetometer)
    assert found.estimate.value == pytest.approx(1, abs=0.2 * found.estimate.error)
    (_, start), *_ = found.documents()
    assert (start["shots"], start["symbayes"]["fields"]["outcome"]) == (4, "outcome")
    with pytest.raises(ValueError, match=r"no column 'field'.*--fixed field=VALUE"):
        analyze_file({"signal": [300, 400]}, magnetometer, outcome="signal")
    with pytest.raises(ValueError, match="row 2") as refusal:
        analyze_file({"field": [0, 2], "outcome": [100, -3]}, magnetometer)
    assert "--dark" not in str(refusal.value)


def test_an_analysis_gives_the_documents_of_one_run():
    found = analyze_file({"wait": [0, 1, 4], "outcome": [44, 28, 9]}, models.Lifetime())
    documents = list(found.documents())
    for name, document in documents:
        event_model.schema_validators[event_model.DocumentNames(name)].validate(document)
    (_, start), *_, (_, stop) = documents
    assert start["uid"] == stop["run_start"] == next(found.documents())[1]["uid"]
    assert stop["num_events"] == {"primary": 3, "estimate": 3, "summary": 1}
    *rows, summary = (document["data"] for name, document in documents if name == "event")
    assert [row["outcome"] for row in rows if "outcome" in row] == [44, 28, 9]
    assert json.loads(summary["result"])["lifetime"] == found.estimate.value
    assert analysis.replay(found.documents()).estimate().value == found.estimate.value
    assert str(found).startswith(str(found.result()).splitlines()[0])


@pytest.mark.slow
def test_storing_twice_makes_two_runs(runs):
    found = analyze_file({"wait": [0, 1, 4], "outcome": [44, 28, 9]}, models.Lifetime())
    catalog = open_catalog(runs)
    uids = [found.store(catalog, {"sample": sample}) for sample in "ab"]
    assert uids[0] == next(found.documents())[1]["uid"]
    first, second = (catalog[uid].start for uid in uids)
    assert (first["sample"], second["sample"]) == ("a", "b")
    assert second["scan_id"] == first["scan_id"] + 1


def test_findings_are_shown_beside_json(saved, capsys):
    assert main(["analyze", str(saved(CLEAN + "-2,,20\n")), "--skip-missing", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["findings"] == ["missing"] and "line 5" in printed.err


@pytest.mark.server
def test_the_command_loads_only_what_it_needs(saved):
    script = (
        "import sys; from bluesky_symbayes.cli import main; main(['analyze', sys.argv[1]]); "
        "print({'bluesky', 'ophyd', 'tiled', 'matplotlib', 'pandas', 'h5py'} & set(sys.modules))"
    )
    assert output_of(sys.executable, "-c", script, saved(CLEAN)).endswith("set()\n")


def test_any_reference_that_is_off_may_share_a_row_with_its_exposure():
    model = Model(
        {"passed": Weight(0.01, 0.99), "light": Scale(10, 1000)},
        {"sample": Choice(True, False)},
        Poisson("light * passed**sample"),
        target="passed",
        reference={"sample": False},
    )
    by_exposure = analyze_file({"sample": [1, 0, 1, 0], "counts": [31, 99, 28, 104]}, model)
    by_pair = analyze_file({"with_sample": [31, 28], "without_sample": [99, 104]}, model)
    assert by_pair.result() == by_exposure.result()
    assert by_pair.estimate.value == pytest.approx(59 / 203, abs=0.01)
