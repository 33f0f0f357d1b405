"""The general plan, on soft devices that simulate the model."""

import numpy as np
import pytest
from scipy import stats

from bluesky_symbayes.callbacks import LiveEstimateTable
from bluesky_symbayes.devices import soft_devices
from bluesky_symbayes.inference import (
    Binomial,
    Choice,
    Gaussian,
    Location,
    Model,
    Poisson,
    Range,
    Scale,
    Weight,
)
from bluesky_symbayes.plans import adaptive_estimate
from bluesky_symbayes.strategies import Strategy
from tests.plans.bench import run

DECAY = Model(
    parameters={"lifetime": Scale(0.1, 100, unit="s"), "survival": Weight(0.05, 0.99)},
    controls={"wait": Range(0, 20, unit="s")},
    outcome=Binomial(
        lambda lifetime, survival, wait: survival * np.exp(-wait / lifetime), trials=50
    ),
    target="lifetime",
)
TRUTH = {"lifetime": 2.4, "survival": 0.87}


def measure(model=DECAY, truth=TRUTH, views=(), **options):
    return run(adaptive_estimate(model, *soft_devices(model, truth, seed=1), **options), *views)


def test_a_users_model_is_measured_shown_and_replayed():
    lines = []
    estimate, record = measure(views=[LiveEstimateTable(lines.append)])
    assert abs(estimate.value - 2.4) < 3 * estimate.error < 0.6
    assert (record.start["plan_name"], len(record.rows())) == ("adaptive_estimate", 30)
    assert record.start["symbayes"]["fields"] == {"outcome": "outcome", "wait": "wait"}
    assert {"lifetime", "lifetime_error", "survival"} <= record.rows("estimate")[0].keys()
    assert lines[0].split() == ["shot", "wait/s", "outcome", "lifetime/s", "progress"]
    assert record.replayed().value == estimate.value


def test_a_model_with_no_controls_gives_the_gamma_posterior():
    model = Model({"rate": Scale(0.01, 1e4)}, {}, Poisson(lambda rate: rate), "rate")
    detector, _ = soft_devices(model, {"rate": 12}, seed=0)
    estimate, record = run(adaptive_estimate(model, detector, shots=10))
    exact = stats.gamma(sum(record.column("outcome")), scale=1 / 10)
    assert estimate.value == pytest.approx(np.exp(exact.expect(np.log)), rel=1e-3)
    assert estimate.interval(0.95) == pytest.approx(exact.interval(0.95), rel=0.01)


def test_continuous_and_discrete_controls_together_are_parked_at_the_end():
    model = Model(
        {"slope": Location(-5, 5)},
        {"lever": Range(0, 2), "gain": Choice(1, 10)},
        Gaussian(lambda slope, lever, gain: slope * lever * gain, sigma=4),
        "slope",
    )
    detector, controls = soft_devices(model, {"slope": 1.5}, seed=0)
    plan = adaptive_estimate(model, detector, controls, shots=9, park={"gain": 1}, audit=0)
    estimate, record = run(plan)
    assert set(record.column("gain")) == {10} and controls["gain"].get() == 1
    assert record.column("lever") == pytest.approx([2] * 9, abs=0.02)
    assert estimate.error == pytest.approx(4 / 20 / 3, rel=0.02)


def test_a_cost_shortens_the_waits():
    _, free = measure(shots=15)
    _, priced = measure(shots=15, cost=lambda wait: 0.05 + wait)
    assert sum(priced.column("wait")) < 0.7 * sum(free.column("wait"))


def test_a_users_own_strategy_runs_and_replays():
    sweep = Strategy("sweep", lambda estimator: {"wait": 0.5 * len(estimator.history)})
    estimate, record = measure(shots=6, strategy=sweep)
    assert record.column("wait") == [0, 0.5, 1, 1.5, 2, 2.5]
    assert record.replayed(DECAY).value == estimate.value


def test_devices_that_do_not_fit_the_model_are_named():
    detector, controls = soft_devices(DECAY, TRUTH)
    for arguments, cause in [
        ((detector, {"delay": controls["wait"]}), r"\['wait'\].*\['delay'\]"),
        ((detector, {"wait": 3}), "wait needs a device"),
        (([detector, "pmt"], controls), "one readable device"),
    ]:
        with pytest.raises(ValueError, match=cause):
            run(adaptive_estimate(DECAY, *arguments))
    with pytest.raises(ValueError, match="park names"):
        run(adaptive_estimate(DECAY, detector, controls, park={"delay": 0}))


def test_soft_devices_follow_the_model_and_their_seed():
    def draws(seed):
        detector, controls = soft_devices(DECAY, TRUTH, seed=seed)
        controls["wait"].set(2.4)
        return [(detector.trigger(), detector.get())[1] for _ in range(200)]

    assert draws(0) == draws(0) != draws(1)
    assert np.mean(draws(0)) == pytest.approx(50 * 0.87 / np.e, abs=0.8)
    with pytest.raises(ValueError, match="survival"):
        soft_devices(DECAY, {"lifetime": 2})
