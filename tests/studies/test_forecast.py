"""Forecasts, on experiments where the answer is known."""

import numpy as np
import pytest

from bluesky_symbayes.analysis import forecast
from bluesky_symbayes.inference import Binomial, Gaussian, Location, Measured, Model, Range, Scale
from bluesky_symbayes.models import Absorption

# The greatest drive is the best whatever the slope, so there is nothing to adapt to.
LINEAR = Model(
    parameters={"slope": Location(-20, 20)},
    controls={"drive": Range(0, 2)},
    outcome=Gaussian(lambda slope, drive: slope * drive, sigma=1),
    target="slope",
)
DECAY = Model(
    parameters={"lifetime": Scale(0.3, 10)},
    controls={"wait": Range(0.05, 20)},
    outcome=Binomial(lambda lifetime, wait: np.exp(-wait / lifetime), trials=50),
    target="lifetime",
)


def test_nothing_is_saved_when_one_setting_is_always_best():
    result = forecast(LINEAR, shots=10, repeats=10, audit=0)
    assert result.quick.penalty == pytest.approx(1, abs=0.01)
    assert result.quick.shots_saved == pytest.approx(0, abs=0.1)
    assert result.rival == "best fixed"
    assert result.shots_saved.value == pytest.approx(0, abs=0.2)
    assert result.expected_loss["greatest-gain"][-1].value == pytest.approx(1 / 40, rel=0.05)


@pytest.mark.slow
def test_audits_count_against_what_adapting_saves():
    # One shot in ten is an audit, which tells less than the greatest drive would.
    result = forecast(LINEAR, shots=10, against={"drive": 2}, repeats=4)
    assert -1.1 < result.shots_saved.value < -0.3


def test_half_the_drive_takes_four_times_the_shots():
    result = forecast(LINEAR, shots=12, against={"drive": 1}, repeats=10)
    assert result.shots_saved.value == pytest.approx(9, abs=0.3)


def test_with_a_cost_strategies_meet_at_equal_cost():
    # Twice the drive gives four times the information, here for half the cost.
    options = {"against": {"drive": 1}, "cost": "3 - drive", "audit": 0}
    result = forecast(LINEAR, shots=12, repeats=10, **options)
    assert result.spent["greatest-gain"][-1] == pytest.approx(12, rel=0.01)
    assert result.shots_saved.value == pytest.approx(12 * (1 - 1 / 8), abs=0.2)
    assert "saves the cost of" in str(result)
    assert result.plot().axes[0].get_xlabel() == "cost"


def test_the_quick_check_of_a_target_made_of_two_parameters():
    model = Model(
        parameters={"first": Location(0, 10), "second": Location(0, 10)},
        controls={"mix": Range(0, 1), "error": Measured(0.5)},
        outcome=Gaussian("mix * first + (1 - mix) * second", sigma="error"),
        derived={"total": "first + second"},
        target="total",
    )
    quick = forecast(model, repeats=0).quick
    assert quick.hypotheses == pytest.approx([4.5, 7.7, 10, 12.3, 15.5], abs=1)
    assert quick.penalty == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_the_quick_check_follows_the_fisher_information():
    quick = forecast(DECAY, repeats=0).quick
    lifetimes = 0.3 * (10 / 0.3) ** np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    assert quick.hypotheses == pytest.approx(lifetimes, rel=0.01)

    def information(x):  # on log(lifetime) from the prior and 30 waits of x lifetimes
        return 12 / np.log(10 / 0.3) ** 2 + 30 * 50 * x**2 / np.expm1(x)

    expected = information(1.5936) / information(1.5936 * lifetimes[2:, None] / lifetimes[2:])
    assert quick.penalty[2:, 2:] == pytest.approx(expected, rel=0.1)


@pytest.mark.slow
def test_the_two_ways_agree_when_the_truth_is_learnt_quickly():
    result = forecast(DECAY, repeats=50, audit=0)  # the quick check has none
    assert result.quick.shots_saved > 8
    assert result.shots_saved.value == pytest.approx(result.quick.shots_saved, abs=2.5)
    assert f"saves {result.shots_saved} of 30 shots" in str(result)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (Absorption(), {"against": "resonant"}, "no posterior"),
        (Absorption(), {"against": "greatest-gain"}, "not as long"),
        (Absorption(), {"shots": 0}, "shots"),
        (DECAY, {"against": {"delay": 1}}, "delay|wait"),
        (DECAY, {"strategy": "adaptive"}, "greatest-gain"),
    ],
)
def test_mistakes_are_named(model, options, cause):
    with pytest.raises(ValueError, match=cause):
        forecast(model, **options)
