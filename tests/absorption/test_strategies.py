"""What each strategy asks for, and when a run may stop."""

import numpy as np
import pytest

from bluesky_symbayes.inference import Binomial, Estimator, Model, Range, Scale
from bluesky_symbayes.models import Absorption
from bluesky_symbayes.sim import Apparatus
from bluesky_symbayes.strategies import (
    GREATEST_GAIN,
    STRATEGIES,
    check_precision,
    get_strategy,
    precise_enough,
)

MODEL = Absorption(dark=1)


def run(name, exposures=20, cost=None, model=MODEL):
    strategy, apparatus = get_strategy(name), Apparatus(seed=1)
    estimator = strategy.estimator(model, cost)
    for _ in range(exposures):
        controls = strategy.choose(estimator)
        estimator.update(apparatus.expose(**controls), **controls)
    return estimator


@pytest.mark.parametrize(
    ("name", "detuning"),
    [("resonant", 0), ("detuned", -5), ("resonant-bayes", 0), ("a-priori", -2.632)],
)
def test_fixed_strategies_alternate_at_one_detuning(name, detuning):
    controls = run(name).history.controls
    assert list(controls["atoms"]) == [True, False] * 10
    assert np.ptp(controls["detuning"]) == 0
    assert controls["detuning"][0] == pytest.approx(detuning, abs=0.1)


def test_a_priori_follows_the_model():
    first = run("a-priori", 1, model=Absorption()).history.controls["detuning"][0]
    assert first == pytest.approx(-1.938, abs=0.1)


def test_adaptive_takes_the_greatest_gain_then_a_reference_at_the_same_detuning():
    history = run("adaptive").history
    detunings, grid = history.controls["detuning"], np.linspace(-10, 0, 201)
    assert list(history.controls["atoms"]) == [True, False] * 10
    assert list(detunings[1::2]) == list(detunings[::2])
    replay = Estimator(MODEL)
    for count, detuning, atoms in zip(history.outcomes, detunings, [True, False] * 10, strict=True):
        if atoms:
            best = replay.gain(detuning=grid, atoms=True).max()
            assert replay.gain(detuning=detuning, atoms=True) >= 0.995 * best
        replay.update(count, detuning=detuning, atoms=atoms)


def test_a_reference_is_not_sent_after_a_readback_outside_the_range():
    estimator = Estimator(MODEL)
    estimator.update(3, detuning=0.02, atoms=True)
    assert STRATEGIES["adaptive"].choose(estimator) == {"detuning": 0, "atoms": False}


@pytest.mark.slow
def test_split_spends_about_a_quarter_on_references():
    # The variance a/n_a + b/n_b is least when n ∝ √a, √b: 26% references here.
    assert 1 - run("adaptive-split", 400).history.controls["atoms"].mean() == pytest.approx(
        0.26, abs=0.04
    )


@pytest.mark.slow
def test_cheap_references_are_taken_more_often():
    # With costs c it is least when n ∝ √(a/c_a), √(b/c_b): 73% references here.
    estimator = run("adaptive-split", 400, cost=lambda atoms: np.where(atoms, 6.0, 0.1))
    assert 1 - estimator.history.controls["atoms"].mean() == pytest.approx(0.73, abs=0.05)


@pytest.mark.parametrize("name", STRATEGIES)
def test_the_choice_depends_on_the_history_alone(name):
    strategy, live = STRATEGIES[name], run(name, 7)
    replayed = strategy.estimator(MODEL)
    replayed.update_many(live.history.outcomes, **live.history.controls)
    assert strategy.choose(replayed) == pytest.approx(strategy.choose(live), abs=0.1)


def test_only_greatest_gain_suits_another_experiment():
    model = Model(
        parameters={"lifetime": Scale(0.1, 100)},
        controls={"wait": Range(0, 20)},
        outcome=Binomial(lambda lifetime, wait: np.exp(-wait / lifetime), trials=50),
        target="lifetime",
    )
    assert GREATEST_GAIN.choose(GREATEST_GAIN.estimator(model)).keys() == {"wait"}
    with pytest.raises(ValueError, match=r"detuning and atoms.*greatest-gain"):
        STRATEGIES["adaptive"].estimator(model)


@pytest.mark.parametrize("name", ["Adaptive", "", None, ["adaptive"]])
def test_an_unknown_strategy_is_refused_with_the_known_ones(name):
    with pytest.raises(ValueError, match="adaptive-split"):
        get_strategy(name)


@pytest.mark.parametrize("name", ["adaptive", "resonant"])
def test_precise_enough_turns_at_the_relative_error(name):
    estimator = run(name, 60)
    estimate = estimator.estimate("atom_number")
    assert precise_enough(estimator, 1.001 * estimate.error / estimate.value)
    assert not precise_enough(estimator, 0.999 * estimate.error / estimate.value)
    assert not precise_enough(estimator, None)


def test_no_data_and_no_estimate_are_never_precise_enough():
    assert not precise_enough(Estimator(MODEL), 0.9)
    assert not precise_enough(run("resonant", 1), 0.9)


@pytest.mark.parametrize("precision", [0, -0.05, 5, float("nan"), "0.05", True])
def test_a_precision_that_is_no_relative_error_is_refused(precision):
    with pytest.raises(ValueError, match=r"0\.05 for 5%"):
        check_precision(precision)
