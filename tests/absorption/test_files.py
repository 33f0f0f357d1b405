"""From a file of absorption counts to an atom number."""

import json

import numpy as np
import pytest

from bluesky_symbayes import Absorption, analysis, models
from bluesky_symbayes.analysis import analyze_file, read_exposures
from bluesky_symbayes.cli import main
from bluesky_symbayes.storage import open_catalog
from tests.files import conftest
from tests.files.shots import CLEAN, IN_KHZ, SHOTS

saved = conftest.saved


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


@pytest.mark.slow
def test_the_command_gives_the_reference_value_and_stores_a_run(saved, tmp_path, capsys):
    runs = tmp_path / "runs"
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


def test_a_detuning_is_given_only_for_a_file_that_has_none():
    with pytest.raises(ValueError, match="has a detuning column, so leave out --detuning"):
        analyze_file(SHOTS, detuning=0)


def test_counts_make_a_run_of_shots():
    (_, start), *_ = analyze_file(SHOTS).documents()
    assert (start["shots"], start["symbayes"]["fields"]["outcome"]) == (3, "counts")
