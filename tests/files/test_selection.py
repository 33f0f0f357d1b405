"""Leaving exposures out and holding a parameter: each against a file that was cut up by hand."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest

from bluesky_symbayes import Campaign, Choice, Model, Poisson, Scale, analysis
from bluesky_symbayes.analysis import analyze_file, read_counts, read_exposures
from bluesky_symbayes.cli import main
from bluesky_symbayes.files import _analysis
from bluesky_symbayes.files._findings import with_line
from bluesky_symbayes.inference import Finding
from bluesky_symbayes.models import Lifetime
from bluesky_symbayes.storage import open_catalog

MODEL = Lifetime(trials=50)
WAITS = [0, 0.5, 1, 2, 3, 4, 6, 8]
LEFT = [45, 37, 29, 20, 12, 9, 4, 1]
T1 = "# T1\nwait (ms),outcome,kind,Fridge T (mK)\n" + "".join(
    f"{1000 * wait:g},{left},data,{20 + wait}\n" for wait, left in zip(WAITS, LEFT, strict=True)
)
CALIBRATION = "cal0,2,cal,20\n,49.5,cal,20\n"


def by_hand(numbers, model=MODEL):
    rows = np.array(numbers) - 1
    return analyze_file({"wait": np.array(WAITS)[rows], "outcome": np.array(LEFT)[rows]}, model)


def stated(estimate):
    return estimate.value, estimate.error


@pytest.mark.parametrize(
    "choice, numbers",
    [
        ({"exclude": "2, 9 - 10"}, [1, 3, 4, 5, 6, 7, 8]),
        ({"exclude": [np.int64(1), range(7, 11), "3"]}, [2, 4, 5, 6]),
        ({"exclude": range(10, 4, -1)}, [1, 2, 3, 4]),
        ({"keep": "0.7 < wait and wait < 5"}, [3, 4, 5, 6]),  # in the model's seconds
        ({"keep": "kind != 'cal'", "exclude": 4}, [1, 2, 3, 5, 6, 7, 8]),
        ({"keep": "20 < fridge_t < 23 and outcome > 25"}, [2, 3]),
    ],
)
def test_the_rest_keep_their_numbers_and_odd_rows_stop_nothing(saved, choice, numbers):
    found = analyze_file(saved(T1 + CALIBRATION), MODEL, **choice)
    assert stated(found.estimate) == stated(by_hand(numbers).estimate)
    assert found.estimator.history.numbers.tolist() == numbers
    assert found.data.lines.tolist() == [number + 2 for number in numbers]
    assert (found.result()["excluded"], found.findings) == (10 - len(numbers), [])
    again = read_exposures(saved(T1 + CALIBRATION), MODEL, exclude=found.result()["left_out"])
    assert again.numbers.tolist() == numbers


@pytest.mark.parametrize(
    "choice, words",
    [
        ({"exclude": "9-11"}, "cannot exclude exposure 11: they are numbered from 1 to 10"),
        ({"exclude": range(4)}, "cannot exclude exposure 0"),
        ({"exclude": range(1, 10**12)}, "cannot exclude exposure 999999999999"),
        ({"exclude": "1-10"}, "leaves none of the 10"),
        ({"exclude": "5-3"}, "such as 3,62-65, not '5-3'"),
        ({"exclude": [True, False]}, "whole numbers"),
        ({"exclude": [2.5]}, "whole numbers"),
        ({"exclude": 9}, "line 12: '' under 'wait .ms.' is empty"),
        ({"keep": "wait > 500"}, "keeps none of the 10 exposures; wait runs from 0 to 8"),
        ({"keep": "wiat > 5"}, "keep takes 'wiat', which is not a control.*wait"),
        ({"keep": "kind != 'call'"}, "which it never is"),
        ({"keep": "wait.real"}, "attribute is not allowed"),
        ({"keep": len}, "as text"),
        ({"fixed": {"surival": 0.9}}, r"or the parameters \['lifetime', 'survival'\]"),
        ({"fixed": {"lifetime": 2}, "exclude": "9-10"}, "would fix the target"),
    ],
)
def test_a_mistake_is_named(saved, choice, words):
    with pytest.raises(ValueError, match=words):
        analyze_file(saved(T1 + CALIBRATION), MODEL, **choice)


def test_a_row_whose_cells_may_have_slid_goes_by_its_number_and_never_by_a_formula(saved):
    path = saved("wait outcome\n0 45\n1 29\n2 20\n49\n")
    assert read_exposures(path, MODEL, exclude=4).outcomes.tolist() == [45, 29, 20]
    with pytest.raises(ValueError, match="line 5: 1 values"):
        read_exposures(path, MODEL, keep="wait < 5")


def test_numbers_run_through_pairs_scans_and_missing_rows(saved):
    scan = "detuning,with_atoms,without_atoms\n-2,7,21\n-2,{},17\n-2,6,19\n"
    path = saved(scan.format("?") + "\n" + scan.format(""))
    data = read_counts(path, scan="all", exclude=[3, 12], skip_missing=True)
    assert data.numbers.tolist() == [1, 2, 4, 5, 6, 7, 8, 11]
    assert data.outcomes.tolist() == [7, 21, 17, 6, 19, 7, 21, 6]
    assert (data.skipped, data.left_out.numbers.tolist()) == ((8,), [3, 9, 10, 12])
    assert read_counts(path, scan=1, keep="with_atoms == 6").numbers.tolist() == [5, 6]
    assert read_counts(path, scan=1, keep="counts > 18").numbers.tolist() == [2, 6]


def test_keep_takes_another_array_of_a_file(tmp_path):
    with h5py.File(tmp_path / "t1.h5", "w") as file:
        file["scan/wait"], file["scan/outcome"] = WAITS, LEFT
        file["scan/log/locked"] = [True, False] * 4
    data = read_exposures(tmp_path / "t1.h5", MODEL, keep="locked and wait > 0")
    assert data.numbers.tolist() == [3, 5, 7]


def test_exposures_that_go_in_at_once_keep_their_numbers_too(saved, monkeypatch):
    monkeypatch.setattr(_analysis, "MOST_EXPOSURES_ONE_BY_ONE", 2)
    found = analyze_file(saved(T1), MODEL, exclude="1,4-5")
    assert found.estimator.history.numbers.tolist() == [2, 3, 6, 7, 8]
    assert found.estimator.history.outcomes.tolist() == [37, 29, 9, 4, 1]
    table = analysis.exposures(found)
    assert table["outcome"].tolist() == LEFT
    assert table["lifetime"].dropna().index.tolist() == [2, 7, 8]


def test_a_finding_gets_the_lines_of_its_exposures_and_keeps_the_rest(saved):
    data = read_exposures(saved(T1), MODEL, exclude=[1, 2])
    finding = Finding("outlier", "Odd.", "bad shot", (5,), {"outcome": [0] * 6})
    placed = replace(finding, message="Odd. (Exposure 5 is on line 7.)")
    assert vars(with_line(data, finding)) == vars(placed)
    assert "lines 5-6, 10.)" in with_line(data, replace(finding, exposures=(3, 4, 8))).message


def test_odd_settings_of_every_kind_are_stored_and_left_out():
    controls = {"lamp": Choice([True, False]), "coil": Choice(["large", "small"])}
    law = Poisson("rate * (1 + lamp + (coil == 'large'))")
    model = Model({"rate": Scale(1, 100)}, controls, law)
    table = {"lamp": ["on", "?", "off"], "coil": ["small", "-", "large"], "outcome": [21, None, 18]}
    found = analyze_file(table, model, keep="coil == 'small' or outcome < 20")
    assert analysis.exposures(found)["valid"].tolist() == [True, False, True]
    assert stated(analysis.replay(found).estimate()) == stated(found.estimate)


@pytest.mark.slow
def test_the_command_records_each_and_its_stored_run_replays(saved, tmp_path, capsys):
    model = saved('[model]\nname = "Lifetime"\ntrials = 50\n', "t1.toml")
    flags = ["--exclude", "1-2", "--exclude", "5", "--keep", "wait < 7", "--fixed", "survival=0.9"]
    command = ["analyze", str(saved(T1 + CALIBRATION)), "--model", str(model), *flags]
    assert main(command) == 0
    words = "left out exposures 1-2, 5, 8-10\n  kept where wait < 7\n  fixed survival = 0.9\n"
    assert words in capsys.readouterr().out
    assert main([*command, "--json", "--store", str(tmp_path / "runs")]) == 0
    result, run = json.loads(capsys.readouterr().out), open_catalog(tmp_path / "runs")[-1]
    record = {"excluded": 6, "left_out": "1-2,5,8-10", "keep": "wait < 7"}
    record["fixed"] = {"survival": 0.9}
    assert record.items() <= result.items() and record.items() <= run.stop["result"].items()
    expected = stated(by_hand([3, 4, 6, 7], MODEL.fix(survival=0.9)).estimate)
    assert (result["lifetime"], result["lifetime_error"]) == expected
    assert stated(analysis.replay(run).estimate()) == expected
    table = analysis.exposures(run)
    np.testing.assert_equal(table["wait"].tolist(), [*WAITS, np.nan, np.nan])
    assert table["outcome"].tolist() == [*LEFT, 2, 49.5]
    assert table.index[table["valid"]].tolist() == [3, 4, 6, 7]


def test_bad_shots_are_allowed_for_in_a_file_and_in_a_replay(saved, capsys):
    rows = ["-2,7,41", "-2,9,37", "-2,900,44", "-2,6,39", "-2,8,40", "-2,10,35"]
    path = saved("\n".join(["detuning,with_atoms,without_atoms", *rows]))
    flags = ["--photons", "20", "80", "--exclude", "1-2", "--bad-shots", "0.001", "0.3"]
    assert main(["analyze", *flags, str(path), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["suspects"], result["allowed_bad_shots"]) == ([5], [0.001, 0.3])
    clean = analyze_file(path, {"photons": (20, 80)}, exclude="1-2,5")
    assert result["atom_number"] == pytest.approx(clean.estimate.value, rel=0.02)
    run = analyze_file(path, {"photons": (20, 80)}, exclude="1-2")
    estimator = analysis.replay(run, bad_shots=(0.001, 0.3))
    assert estimator.suspects() == [5]
    assert estimator.estimate("atom_number").value == pytest.approx(result["atom_number"])


@pytest.fixture(scope="module")
def continued():
    """The first three exposures are inherited, and the fifth was marked as not valid."""
    rows = [{"wait": wait, "outcome": left} for wait, left in zip(WAITS, LEFT, strict=True)]
    rows[4]["valid"] = False
    with Campaign(MODEL) as first:
        first.ingest(rows[:3])
    with Campaign(continues=first) as second:
        second.ingest(rows[3:])
    return second


def test_a_replay_leaves_out_and_holds_and_says_so(continued):
    choice = {"exclude": [2, 6], "keep": "outcome > 2", "fixed": {"survival": 0.9}}
    estimator = analysis.replay(continued, **choice)
    expected = by_hand([1, 3, 4, 7], MODEL.fix(survival=0.9)).estimate
    assert stated(estimator.estimate()) == stated(expected)
    assert estimator.history.numbers.tolist() == [1, 3, 4, 7]
    del choice["exclude"]
    assert estimator.adjustments == {"excluded": 4, "left_out": "2,5-6,8", **choice}


@pytest.mark.parametrize(
    "choice, words",
    [
        ({"exclude": [9]}, "numbered from 1 to 8"),
        ({"keep": "wait == 3"}, "all marked as not valid"),
        ({"keep": "hold < 3"}, "keep takes 'hold'"),
        ({"fixed": {"wait": 3}}, "cannot fix 'wait'"),
    ],
)
def test_a_replay_names_a_mistake(continued, choice, words):
    with pytest.raises(ValueError, match=words):
        analysis.replay(continued, **choice)
