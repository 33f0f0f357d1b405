"""`symbayes study` and `symbayes forecast`."""

import json

import pandas as pd
import pytest

from bluesky_symbayes.cli import main

LIFETIME = """
[model]
target = "rate"
outcome = { law = "binomial", probability = "survival * exp(-wait / lifetime)", trials = 50 }
derived = { rate = "1 / lifetime", product = "survival * lifetime" }

[model.parameters]
lifetime = { scale = [0.1, 100], unit = "s" }
survival = { weight = [0.05, 0.99] }

[model.controls]
wait = { range = [0, 20], unit = "s" }
"""


@pytest.fixture
def model_file(tmp_path):
    (path := tmp_path / "lifetime.toml").write_text(LIFETIME)
    return str(path)


@pytest.fixture
def answer(capsys):
    def run(*words):
        assert main([*words, "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


@pytest.mark.slow
def test_the_command_writes_the_same_table_everywhere(tmp_path, capsys):
    words = ["study", "--repeats", "8", "--shots", "6", "--atoms", "400", "--seed", "3"]
    assert main([*words, "--json", "--output", str(tmp_path)]) == 0
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert printed == json.loads((tmp_path / "study.json").read_text())
    table = pd.read_csv(tmp_path / "table.csv", index_col="strategy")
    assert dict(table.loc["adaptive"]) == pytest.approx(printed["strategies"]["adaptive"])
    assert table.loc["adaptive", "mean"] == pytest.approx(400, rel=0.15)
    assert all(f"{name}_error" in table for name in table if not name.endswith("_error"))
    curves = pd.read_csv(tmp_path / "curves.csv", index_col=["strategy", "shot"])
    assert curves.loc[("adaptive", 6), "nsr"] == pytest.approx(table.loc["adaptive", "nsr"])
    plots = {path.stem for path in tmp_path.glob("*.png") if path.stat().st_size > 10_000}
    assert plots == {"estimates", "convergence", "settings", "gain"}

    assert main(words) == 0
    assert f"{table.loc['adaptive', 'mean']:.0f}" in capsys.readouterr().out


@pytest.mark.slow
def test_the_command_passes_imperfections_to_the_apparatus_and_not_the_model(capsys):
    words = ["study", "--strategy", "adaptive", "--repeats", "40", "--resonance", "0.4", "--json"]
    biases = []
    for more in ([], ["--model-resonance", "0.4"]):
        assert main(words + more) == 0
        biases.append(json.loads(capsys.readouterr().out)["strategies"]["adaptive"]["bias"])
    assert biases == pytest.approx([-0.13, 0], abs=0.04)


@pytest.mark.parametrize("atoms", ["0", "5000"])
@pytest.mark.slow
def test_the_command_survives_an_empty_trap_and_an_opaque_cloud(atoms, tmp_path):
    words = ["study", "--repeats", "2", "--shots", "1", "--dark", "0", "--atoms", atoms]
    assert main([*words, "--output", str(tmp_path)]) == 0


@pytest.mark.slow
def test_a_study_of_a_real_probe_tells_the_model_unless_a_flag_says_otherwise(answer):
    words = ["study", "--strategy", "adaptive", "--repeats", "8", "--shots", "20", "--atoms", "400"]
    words += ["--saturation", "2", "--monitor", "10"]
    told = answer(*words, "--read-noise", "1")["strategies"]["adaptive"]
    untold = answer(*words, "--model-saturation", "0", "--model-monitor", "0")["strategies"]
    assert told["mean"] == pytest.approx(400, abs=35)
    assert untold["adaptive"]["mean"] == pytest.approx(268, abs=35)


@pytest.mark.slow
def test_a_study_of_a_curve_is_of_its_target(answer):
    words = ["--measure", "lifetime", "--lifetime", "2", "--photons", "30", "--shots", "12"]
    found = answer("study", *words, "--strategy", "adaptive-split", "--repeats", "2")
    assert (found["quantity"], found["truth"]["loaded"]) == ("lifetime", 258)
    assert found["strategies"]["adaptive-split"]["mean"] == pytest.approx(2, rel=0.35)


def test_a_study_of_a_model_file_takes_its_truth_through_a_derived_quantity(answer, model_file):
    words = ["--model", model_file, "--truth", "rate=0.4", "survival=0.87", "--shots", "10"]
    found = answer("study", *words, "--repeats", "4")
    assert found["truth"] == pytest.approx({"lifetime": 2.5, "survival": 0.87})
    assert found["strategies"]["greatest-gain"]["mean"] == pytest.approx(0.4, rel=0.15)


@pytest.mark.slow
def test_a_forecast_of_a_model_file_counts_the_cost_of_waiting(answer, model_file):
    words = ["--model", model_file, "--truth", "lifetime=1", "--cost", "1 + wait", "--shots", "8"]
    found = answer("forecast", *words, "--against", "wait=19", "--repeats", "4")
    assert found["spent"]["your setting"] == pytest.approx([20 * shot for shot in range(1, 9)])
    assert found["spent"]["greatest-gain"][-1] < 30
    assert found["shots_saved"] > 7.5


@pytest.mark.slow
def test_a_forecast_finds_a_wide_range_worth_more_than_a_narrow_one(answer, tmp_path):
    words = ["forecast", "--against", "-2", "--repeats", "12", "--optical-depth"]
    assert answer(*words, "2.5", "3.5")["shots_saved"] < 4
    assert answer(*words, "0", "30", "--plot", str(tmp_path / "loss.png"))["shots_saved"] > 20
    assert (tmp_path / "loss.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("study --model FILE --atoms 400", "atoms cannot be given by a flag"),
        ("forecast --model FILE --dark 1", "dark cannot be given by a flag"),
        ("study --model nowhere.toml", "no model file"),
        ("study --model FILE --truth lifetme=2", "lifetime"),
        ("study --model FILE --truth lifetime=2 lifetime=3", "lifetime twice"),
        ("study --model FILE --truth lifetime=2 rate=3", "lifetime twice"),
        ("study --model FILE --truth product=2", "fixes no one parameter"),
        ("study --model FILE --truth rate=1000", "no lifetime in its range"),
        ("study --model FILE --truth survival=3 --repeats 2", "probability"),
        ("study --truth optical_depth=3", "--atoms"),
        ("study --temperature 30", "needs --measure temperature"),
        ("forecast --model FILE --against -2", "controls"),
        ("forecast --model FILE --against delay=2", "wait"),
    ],
)
def test_a_bad_flag_is_named(words, cause, model_file, capsys):
    assert main([model_file if word == "FILE" else word for word in words.split()]) == 1
    assert cause in capsys.readouterr().err


def test_bad_shots_are_allowed_for_beside_a_model_file(model_file, answer):
    words = ["study", "--model", model_file, "--repeats", "2", "--shots", "3", "--workers", "1"]
    assert answer(*words, "--bad-shots", "0.001", "0.3") != answer(*words)
    assert main([*words, "--bad-shots", "5"]) != 0
