"""Studies: their figures against theory, for models of every kind."""

import json
import re
from functools import partial

import numpy as np
import pytest
from scipy import stats

from bluesky_symbayes.analysis import study
from bluesky_symbayes.inference import (
    Binomial,
    Estimator,
    Finding,
    Gaussian,
    Location,
    Measured,
    Model,
    Phase,
    Range,
)
from bluesky_symbayes.models import Absorption
from bluesky_symbayes.sim import Apparatus

MODEL = Absorption(optical_depth=(0, 10), photons=(5, 60), dark=1)
TRUTH = {"optical_depth": 258 / 84.9, "photons": 18}


def agrees(measured, expected, slack=0.0):
    return abs(measured.value - expected) <= 3.5 * measured.error + slack


@pytest.fixture(scope="module")
def paper():
    strategies = ["resonant", "detuned", "a-priori", "adaptive", "adaptive-split"]
    return study(MODEL, TRUTH, apparatus=Apparatus, strategies=strategies, repeats=200, workers=1)


@pytest.mark.slow
def test_every_strategy_is_near_its_bound(paper):
    for name in ("detuned", "a-priori", "adaptive", "adaptive-split"):
        figures = paper.figures[name]
        bound = figures["bound"].value
        assert agrees(figures["mse"], bound, slack=0.05 * bound), name
        assert agrees(figures["bias"], 0, slack=0.01), name
        assert agrees(figures["coverage_68"], 0.68), name
        assert agrees(figures["coverage_95"], 0.95), name
        assert agrees(figures["spread"], figures["error_bar"].value), name


@pytest.mark.slow
def test_adapting_matches_the_standard_thirty_shots_in_fewer(paper):
    needed = {name: figures["shots_to_match"] for name, figures in paper.figures.items()}
    assert needed["resonant"].value == pytest.approx(30)
    assert 8 < needed["adaptive"].value < 20
    assert needed["detuned"].value > 30


def test_undefined_runs_are_counted():
    dense = partial(Apparatus, atoms=5 * 84.9)
    result = study(MODEL, apparatus=dense, strategies="resonant", shots=4, repeats=600)
    figures = result.figures["resonant"]
    assert agrees(figures["undefined"], stats.poisson.cdf(4, 4 * (18 * np.exp(-5) + 1)))
    assert len(result.runs["resonant"].value) == 600
    assert figures["coverage_95"].value <= 1 - figures["undefined"].value


@pytest.mark.slow
def test_intervals_cover_under_the_stopping_rule():
    options = {"strategies": "adaptive", "precision": 0.1, "shots": 60, "repeats": 300}
    result = study(MODEL, apparatus=Apparatus, **options)
    runs, figures = result.runs["adaptive"], result.figures["adaptive"]
    for errors, values, shots in zip(runs.errors, runs.values, runs.shots, strict=True):
        assert np.argmax(errors / values <= 0.1) + 1 == shots
    assert figures["shots"].value == pytest.approx(30 * 0.00522 / 0.1**2, rel=0.15)
    assert agrees(figures["coverage_68"], 0.68)
    assert agrees(figures["coverage_95"], 0.95)


def test_a_users_model_with_truths_from_the_prior():
    model = Model(
        parameters={"offset": Location(-50, 50)},
        controls={},
        outcome=Gaussian(lambda offset: offset, sigma=1),
        target="offset",
    )
    (runs,) = study(model, shots=4, repeats=200).runs.values()
    assert np.median(runs.error) == pytest.approx(0.5, rel=0.01)
    assert stats.kstest(runs.truth, stats.uniform(-50, 100).cdf).pvalue > 0.001
    assert stats.kstest(runs.rank, "uniform").pvalue > 0.001


def test_a_phase_is_judged_across_the_wrap():
    model = Model(
        parameters={"phase": Phase()},
        controls={"shift": Range(-np.pi, np.pi)},
        outcome=Binomial(lambda phase, shift: 0.5 + 0.45 * np.cos(phase - shift), trials=10),
        target="phase",
    )
    (figures,) = study(model, {"phase": 3.13}, shots=8, repeats=60).figures.values()
    assert agrees(figures["mse"], figures["bound"].value, slack=0.3 * figures["bound"].value)
    assert figures["coverage_95"].value > 0.8


@pytest.mark.slow
def test_the_truth_is_the_current_one_and_findings_are_kept():
    fading = partial(Apparatus, atom_drift=-0.01, photons=200)
    result = study(MODEL, apparatus=fading, strategies="adaptive", repeats=3, findings=True)
    assert result.runs["adaptive"].truth == pytest.approx(258 * 0.71)
    assert result.figures["adaptive"]["flagged"].value == 1


@pytest.mark.slow
def test_choosing_by_cost_buys_more_precision_for_the_time():
    def seconds(atoms):
        return np.where(atoms, 6.0, 0.1)

    options = {"strategies": ["adaptive", "adaptive-split"], "shots": 200, "repeats": 12}
    options["audit"] = 0  # the designs alone: by default only adaptive-split would pay for audits
    figures = study(MODEL, TRUTH, precision=0.1, cost=seconds, **options).figures
    assert figures["adaptive"]["cost"].value == pytest.approx(6.1 * figures["adaptive"]["shots"][0])
    assert figures["adaptive-split"]["cost"].value < figures["adaptive"]["cost"].value
    assert figures["adaptive-split"]["cost_bound"].value == pytest.approx(0.1**2, rel=0.25)


def test_a_run_ends_with_the_shot_that_spends_its_budget():
    result = study(MODEL, TRUTH, strategies="adaptive", cost="1 + 2 * atoms", budget=18, repeats=2)
    runs = result.runs["adaptive"]
    assert (runs.shots == 5).all() and (runs.cost == 20).all()
    assert result.figures["adaptive"]["cost_to_match"].value == pytest.approx(20, abs=8)
    assert "shots taken" in str(result)


@pytest.mark.slow
def test_several_readings_a_measured_control_a_derived_target_and_a_log_range_together(tmp_path):
    model = Model(
        parameters={"slope": Location(-20, 20), "offset": Location(-20, 20)},
        controls={"drive": Range(0.02, 2, log=True), "error": Measured(0.5)},
        outcome={
            "signal": Gaussian("offset + slope * drive", sigma="error"),
            "blank": Gaussian("offset", sigma=1),
        },
        derived={"top": "offset + 2 * slope"},
        target="top",
    )
    result = study(model, {"slope": 3, "offset": 4}, shots=4, repeats=30)
    (figures,) = result.figures.values()
    assert figures["bound"].value == pytest.approx(0.5**2 / 4 / 10**2, rel=0.002)
    assert figures["error_bar"].value == pytest.approx(0.25, rel=0.05)
    assert agrees(figures["mean"], 10)
    assert result.plots()["gain"].axes[0].get_xscale() == "log"


def test_an_apparatus_gives_its_measured_controls_beside_its_reading():
    class Voltmeter:
        volts = 2.0

        def __init__(self, seed, names=("outcome", "error")):
            self.names = names

        def expose(self):
            return dict(zip(self.names, (self.volts, 0.2), strict=False))

    model = Model({"volts": Location(0, 9)}, {"error": Measured(1)}, Gaussian("volts", "error"))
    (runs,) = study(model, apparatus=Voltmeter, shots=4, repeats=2).runs.values()
    assert runs.error == pytest.approx(0.1, rel=0.01)
    with pytest.raises(ValueError, match="holds error"):
        study(model, apparatus=partial(Voltmeter, names=["outcome"]), repeats=2)


def test_runs_with_a_numerical_finding_are_counted_without_being_asked_for(monkeypatch):
    doubted = iter([[Finding("numerical", "Unresolved.")], [Finding("range", "Past it.")], []])
    monkeypatch.setattr(Estimator, "check", lambda self: next(doubted))
    result = study(MODEL, TRUTH, strategies="adaptive", shots=1, repeats=3)
    assert json.loads(result.to_json())["strategies"]["adaptive"]["numerical"] == 1
    assert re.search(r"numerical findings +1\n", str(result))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"repeats": 1}, "repeats"),
        ({"shots": 0}, "shots"),
        ({"shots": 2.5}, "shots"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"precision": 5}, "precision"),
        ({"budget": 10}, "needs a cost"),
        ({"budget": -1, "cost": "1 + atoms"}, "budget must"),
        ({"cost": "1 + hold"}, "hold"),
        ({"repeats": 10**9}, "limited to"),
        ({"strategies": []}, "one or more"),
        ({"strategies": ["adaptive", "adaptive"]}, "each once"),
        ({"strategies": ["best"]}, "unknown strategy"),
        ({"truth": {"depth": 3}}, "optical_depth"),
        ({"apparatus": lambda seed: object(), "repeats": 2}, "atom_number"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        study(MODEL, **options)
