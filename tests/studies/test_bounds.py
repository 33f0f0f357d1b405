"""The general Cramér–Rao bound against the absorption model's, which was worked out by hand."""

import math

import numpy as np
import pytest
from scipy import optimize

from bluesky_symbayes.analysis import cramer_rao_bound
from bluesky_symbayes.inference import Binomial, Model, Range, Scale
from bluesky_symbayes.models import Absorption, TrapLifetime
from bluesky_symbayes.strategies import Strategy

DEPTHS = [1, 2, 3.04, 4, 5, 6, 7]
PERCENT = {
    "resonant": [0.775, 0.531, 0.927, 2.56, 10.2, 48.6, 257],
    "adaptive": [0.775] + [0.522] * 6,
    "adaptive-split": [0.724] + [0.419] * 6,
}


@pytest.mark.parametrize("strategy", PERCENT)
def test_reference_bounds(strategy):
    model = Absorption(dark=1)
    found = [cramer_rao_bound(model, {"optical_depth": d, "photons": 18}, strategy) for d in DEPTHS]
    assert 100 * np.array(found) == pytest.approx(PERCENT[strategy], rel=0.004)


def test_the_papers_result_lies_below_the_bound_even_with_no_dark_count():
    bound = cramer_rao_bound(Absorption(), {"optical_depth": 3.04, "photons": 18}, "adaptive")
    assert bound == pytest.approx(0.0038, abs=5e-5)


def decay(waits):
    outcome = Binomial("exp(-wait / lifetime)", trials=50)
    return Model({"lifetime": Scale(1e-3, 100)}, {"wait": waits}, outcome)


@pytest.mark.parametrize(
    ("waits", "lifetime"),
    [(Range(0.1, 20), 3), (Range(0, 20), 0.03), (Range(1e-4, 1e4, log=True), 0.003)],
)
def test_a_lifetime_is_best_measured_at_1_59_lifetimes(waits, lifetime):
    expected = math.expm1(1.5936) / 1.5936**2 / (50 * 10)
    found = cramer_rao_bound(decay(waits), {"lifetime": lifetime}, shots=10)
    assert found == pytest.approx(expected, rel=0.002)


def test_with_a_cost_the_bound_is_that_of_the_most_information_for_it():
    def variance(wait):
        return math.expm1(wait / 3) / (wait / 3) ** 2 / 50 * (0.5 + wait) / 100

    expected = optimize.minimize_scalar(variance, bounds=(0.1, 20)).fun
    found = cramer_rao_bound(decay(Range(0.1, 20)), {"lifetime": 3}, cost="0.5 + wait", budget=100)
    assert found == pytest.approx(expected, rel=0.002)
    with pytest.raises(ValueError, match="needs the budget"):
        cramer_rao_bound(decay(Range(0.1, 20)), {"lifetime": 3}, cost="0.5 + wait")


@pytest.mark.parametrize(("ratio", "saving"), [(1, 2.0), (10, 2.25)])
def test_a_monitor_halves_the_exposures(ratio, saving):
    truth = {"optical_depth": 3.04, "photons": 18}
    without = cramer_rao_bound(Absorption(dark=1), truth, "adaptive", shots=30)
    watched = cramer_rao_bound(Absorption(dark=1, monitor=ratio), truth, "adaptive", shots=60)
    assert without / watched == pytest.approx(saving, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("depth", "best", "scans"), [(3.04, 0.469, [1.45, 2.81]), (6, 0.213, [1.54, 5.18])]
)
def test_reference_bounds_on_a_traps_lifetime(depth, best, scans):
    def scan(longest):
        holds = np.linspace(0, longest, 8)
        shot = [{"detuning": 0, "atoms": a, "hold": h} for h in holds for a in (True, False)]
        return Strategy("scan", lambda estimator: {}, 16, pinned=lambda model: shot)

    model = TrapLifetime(photons=(5, 40), dark=1)
    truth = {"loaded": 84.9 * depth, "lifetime": 3, "photons": 18}
    assert cramer_rao_bound(model, truth, shots=1) == pytest.approx(best, rel=0.003)
    found = [16 * cramer_rao_bound(model, truth, scan(longest), shots=1) for longest in (9, 30)]
    assert found == pytest.approx(scans, rel=0.004)


def test_there_is_no_bound_when_the_settings_cannot_tell_the_unknowns_apart():
    model, truth = Absorption(dark=(0.1, 3)), {"optical_depth": 3, "photons": 18, "dark": 1}
    assert cramer_rao_bound(model, truth, "resonant-bayes") == math.inf
    assert 0.00522 < cramer_rao_bound(model, truth, "adaptive") < 0.1


def test_a_truth_with_a_parameter_missing_is_refused():
    with pytest.raises(ValueError, match="photons"):
        cramer_rao_bound(Absorption(), {"optical_depth": 3})
