"""From a file to an estimate, in Python and on the command line."""

import json
import re
import sys

import numpy as np
import pytest
from scipy import stats

from bluesky_symbayes import Absorption, Choice, Gaussian, Location, Model, analysis, models
from bluesky_symbayes.analysis import analyze_file, read_exposures
from bluesky_symbayes.cli import main
from bluesky_symbayes.storage import open_catalog
from tests.files.shots import CLEAN, IN_KHZ, SHOTS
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


def test_a_monitor_is_a_second_reading_and_needs_no_reference():
    counts = {"detuning": [2.617] * 3, "counts": [370, 360, 374], "monitor": [10020, 9950, 10030]}
    found = analyze_file(counts, {"monitor": 10})
    assert found.estimator.estimate("optical_depth").value == pytest.approx(2, abs=0.01)
    assert found.data.readings.keys() == {"counts", "monitor"} and not found.findings
    paired = SHOTS | {"monitor_with_atoms": [190, 180, 185], "monitor_without_atoms": [1, 2, 3]}
    data = read_exposures(paired, Absorption(monitor=10))
    assert data.readings["monitor"].tolist() == [190, 1, 180, 2, 185, 3]


def test_a_photodiode_may_read_below_zero_and_a_strong_probe_sees_fewer_atoms():
    readings = {"with_atoms": [-1.5, 4.2, 2.7], "without_atoms": [98.2, 103.5, 99.1]}
    with pytest.raises(ValueError, match="--read-noise"):
        analyze_file(readings, detuning=0)
    assert analyze_file(readings, {"read_noise": 3}, detuning=0).estimate.value > 250
    counts = {"with_atoms": [23153], "without_atoms": [100_000]}  # a depth of 3, at I = 2 I_sat
    found = analyze_file(counts, {"saturation": 2}, detuning=0)
    assert found.estimator.estimate("optical_depth").value == pytest.approx(3, abs=0.005)
    assert "saturation" in repr(analyze_file(counts, detuning=0))


def test_a_curve_is_read_from_shots_with_their_hold_times():
    holds = np.array([0, 1000, 2000, 4000])
    counts = np.round(1e4 * np.exp(-3 * np.exp(-holds / 2500)))
    table = {"hold (ms)": holds, "with_atoms": counts, "without_atoms": 10_000}
    model = models.TrapLifetime(photons=(5e3, 2e4))
    found = analyze_file(table, model, detuning=0).estimate
    assert found.value == pytest.approx(2.5, abs=0.3 * found.error) and found.error < 0.1


def test_a_slip_of_unit_never_passes_in_silence(saved):
    path = saved(f"detuning with_atoms without_atoms\n{IN_KHZ}")
    with pytest.raises(ValueError, match="--unit detuning=UNIT"):
        analyze_file(path)
    assert analyze_file(path, detuning_unit="kHz").findings == []
    assert "uninformed" in analyze_file(path, detuning_unit="MHz").result()["findings"]
    in_ghz = SHOTS | {"detuning": [-0.0026, -0.002, -0.0024]}
    assert analyze_file(in_ghz).result()["findings"] == ["unit"]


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


@pytest.mark.slow
def test_the_command_gives_the_reference_value_and_stores_a_run(saved, runs, capsys):
    flags = ["--photons", "5", "20", "--json", "--store", str(runs), "--dark", "1"]
    assert main(["analyze", *flags, str(saved(CLEAN))]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["atom_number"] == pytest.approx(84.9 * 2.46117, abs=0.1)
    assert result["atom_number_error"] == pytest.approx(84.9 * 0.60291, abs=0.1)
    assert (result["exposures"], result["findings"]) == (6, [])
    run = open_catalog(runs)[result["uid"]]
    assert analysis.replay(run).estimate("atom_number").value == result["atom_number"]
    assert run.stop["result"]["atom_number"] == result["atom_number"]


def test_flags_map_columns_and_give_the_detuning_and_the_standard_estimate(saved, capsys):
    rows = "".join(f"{(21 + k) // 30};{(543 + k) // 30}\n" for k in range(30))
    flags = ["--with-atoms-column", "Signal", "--without-atoms-column", "2", "--detuning", "0"]
    assert main(["analyze", str(saved("signal;ref\n" + rows)), *flags, "--photons", "5", "20"]) == 0
    printed = capsys.readouterr().out
    assert "278 ± 19" in printed and "standard method, atom_number = 276" in printed


@pytest.mark.parametrize(("photons", "shots"), [(0.5, 300), (18, 1), (18, 4000), (2e5, 20)])
def test_without_a_range_the_references_decide(saved, photons, shots):
    counts = np.random.default_rng(0).poisson([photons / np.e, photons], (shots, 2))
    path = saved("with_atoms,without_atoms\n" + "".join(f"{a},{b}\n" for a, b in counts))
    found = analyze_file(path, detuning=0)
    wider = analyze_file(path, {"photons": (1e-3, 1e8)}, detuning=0).estimate
    assert found.estimate.value == pytest.approx(wider.value, abs=0.01 * wider.error)
    assert found.findings == []
