"""A drifting parameter, against the Kalman filter."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

from benchmarks import drift
from bluesky_symbayes import (
    Absorption,
    Choice,
    Curve,
    Estimator,
    Gaussian,
    Location,
    Model,
    Phase,
    Scale,
    Tracking,
)
from bluesky_symbayes.models import Lifetime, describe_model, rebuild_model

MODEL = Model(
    {"level": Location(-20, 20), "offset": Location(-20, 20)},
    {"on": Choice(True, False)},
    Gaussian(lambda level, offset, on: offset + on * level, 0.5),
    "level",
)


@pytest.mark.parametrize("rate", [0.01, 0.3, 1.0])
def test_it_is_the_kalman_filter_where_that_applies(rate):
    estimator = Estimator(Tracking(MODEL, {"level": rate}, when=lambda on: on))
    rng, level = np.random.default_rng(0), 1.0
    mean, covariance = np.zeros(2), 1e8 * np.eye(2)
    for exposure in range(80):
        on = exposure % 2 == 1
        level += on * rng.normal(0, rate)
        reading = MODEL.simulate({"level": level, "offset": -3.0}, rng, on=on)
        estimator.update(reading, on=on)
        covariance[0, 0] += on * rate**2
        pull = covariance @ [on, 1]
        spread = 0.25 + pull @ [on, 1]
        mean += pull * (reading - mean @ [on, 1]) / spread
        covariance -= np.outer(pull, pull) / spread
        for k, name in enumerate(MODEL.parameters if exposure else ()):
            estimate, error = estimator.estimate(name), np.sqrt(covariance[k, k])
            assert estimate.value == pytest.approx(mean[k], abs=0.02 * error)
            assert estimate.error == pytest.approx(error, rel=0.02)
    ahead = covariance + np.diag([rate**2, 0])
    gain = ahead[0].sum() ** 2 / (0.25 + ahead.sum())
    assert estimator.gain(on=True) == pytest.approx(gain, rel=0.02)


def test_a_phase_is_followed_round_the_turn():
    outcome = Gaussian(lambda angle, axis: np.cos(angle - axis), 0.1)
    model = Model({"angle": Phase()}, {"axis": Choice(0.0, np.pi / 2)}, outcome)
    estimator, rng = Estimator(Tracking(model, {"angle": 0.1})), np.random.default_rng(0)
    for angle in np.arange(2, 5, 0.03):
        setting = estimator.suggest()
        estimator.update(model.simulate({"angle": angle}, rng, **setting), **setting)
    estimate = estimator.estimate()
    assert abs(estimate.value - (angle - 2 * np.pi)) < 3 * estimate.error < 0.5


def kalman(readings, rates, sigma):
    """For each rate: the log evidence from a flat prior of unit density, the mean, the variance."""
    evidence, mean, variance = 0 * rates, readings[0], sigma**2
    for reading in readings[1:]:
        ahead = variance + rates**2
        evidence = evidence + stats.norm.logpdf(reading, mean, np.sqrt(ahead + sigma**2))
        pull = ahead / (ahead + sigma**2)
        mean, variance = mean + pull * (reading - mean), (1 - pull) * ahead
    return evidence, mean, variance


RATES = np.exp(np.log(0.01) + np.log(100) * np.arange(0.5, 2000) / 2000)


def assert_is_the_kalman_mixture(estimator, name, readings, sigma, log_prior=0):
    evidence, means, variances = kalman(readings, RATES, sigma)
    weights = special.softmax(evidence + log_prior)
    mean = weights @ means
    error = np.sqrt(weights @ (variances + (means - mean) ** 2))
    level, rate = estimator.estimate(name), estimator.estimate(f"{name}_drift")
    assert level.value == pytest.approx(mean, abs=0.02 * error)
    assert level.error == pytest.approx(error, rel=0.02)
    middle = weights @ np.log(RATES)
    width = np.sqrt(weights @ (np.log(RATES) - middle) ** 2)
    assert np.log(rate.value) == pytest.approx(middle, abs=0.1 * width)
    assert rate.relative_error == pytest.approx(width, rel=0.1)
    ends = np.interp([0.16, 0.84], np.cumsum(weights), np.log(RATES))
    assert np.log(rate.interval(0.68)) == pytest.approx(ends, abs=0.15 * width)
    assert not level.doubts
    return special.logsumexp(evidence) - np.log(len(RATES))


def wandering(rate, size, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(np.cumsum(rng.normal(0, rate, size)), 1)


@pytest.mark.parametrize("rate", [0.003, 0.1, 0.6])
def test_an_inferred_rate_follows_the_kalman_filters_evidence(rate):
    estimator = Estimator(Tracking(drift.LEVEL, {"level": (0.01, 1)}))
    readings = wandering(rate, 200)
    for taken, reading in enumerate(readings, 1):
        estimator.update(reading)
        if taken in (10, 200):
            evidence = assert_is_the_kalman_mixture(estimator, "level", readings[:taken], 1)
            # A step on a grid is not quite normal, so with any rate an error builds up slowly.
            assert estimator.log_evidence == pytest.approx(evidence - np.log(40), abs=taken / 1000)


def test_a_rate_may_have_a_prior_and_any_place_among_the_parameters():
    rate = Scale(0.01, 1, prior=stats.lognorm(0.7, scale=0.05))
    model = Tracking(drift.LEVEL, {"level": (0.01, 1)})
    estimator = Estimator(model.replace(parameters={"level_drift": rate} | drift.LEVEL.parameters))
    estimator.update_many(readings := wandering(0.2, 60))
    log_prior = stats.norm.logpdf(np.log(RATES / 0.05), 0, 0.7)
    assert_is_the_kalman_mixture(estimator, "level", readings, 1, log_prior)


def test_two_rates_are_told_apart():
    ranges = {"a": Location(-9, 9), "b": Location(-9, 9)}
    model = Model(ranges, {"on": Choice(True, False)}, Gaussian("where(on, a, b)", 1.0), "a")
    model = Tracking(Tracking(model, {"a": (0.01, 1)}, when="on"), {"b": (0.01, 1)}, when="not on")
    estimator, readings = Estimator(model), {"a": wandering(0.4, 20), "b": wandering(0.02, 20, 1)}
    estimator.update_many(np.ravel([*readings.values()], "F"), on=[True, False] * 20)
    for name, each in readings.items():
        assert_is_the_kalman_mixture(estimator, name, each, 1)


def test_a_narrow_range_chooses_as_the_known_rate_does():
    known, inferred = Estimator(Absorption(drift=0.1)), Estimator(Absorption(drift=(0.099, 0.101)))
    for each in (known, inferred):
        each.update_many([7, 21, 4, 17], detuning=-2.0, atoms=[True, False] * 2)
    assert inferred.suggest() == pytest.approx(known.suggest(), rel=0.01)
    assert inferred.loss == pytest.approx(known.loss, rel=0.01)


def test_inferring_the_rate_costs_little_and_covers():
    found = drift.figures("level", 0.3, repeats=8, exposures=200)
    assert found["ratio"].value < 1.15
    assert found["coverage"].value == pytest.approx(0.68, abs=3 * found["coverage"].error)


def test_rates_are_not_counted_among_the_unknowns():
    def summed(names):
        model = Model(dict.fromkeys(names, Location(0, 1)), {}, Gaussian("+".join(names), 1.0), "a")
        return Tracking(model, {"a": (0.01, 0.1), "b": (0.01, 0.1)})

    assert len(rebuild_model(describe_model(summed("abcd"))).parameters) == 6
    with pytest.raises(ValueError, match="up to 4 unknowns"):
        summed("abcde")


def test_a_model_keeps_its_inferred_rate_until_that_is_fixed():
    plain = Lifetime()
    model = Tracking(plain, {"lifetime": (0.001, 0.1)}, when="wait > 1")
    known = Tracking(plain, {"lifetime": 0.02}, when="wait > 1")
    assert model.unit("lifetime_drift") == "s"
    assert Tracking(plain, {"lifetime": (0.001, 0.1)}, relative=True).unit("lifetime_drift") == ""
    described = describe_model(model)
    for same in (
        pickle.loads(pickle.dumps(model)),
        rebuild_model(described),
        model.replace(parameters=plain.parameters, typical=plain.typical),
        Tracking(known, {"lifetime": np.array([0.001, 0.1])}, when="wait > 1"),
        Tracking(model, {"lifetime": [0.001, 0.1]}, when="wait > 1"),
    ):
        assert describe_model(same) == described
    for same in (
        model.fix(lifetime_drift=0.02),
        Tracking(model, {"lifetime": 0.02}, when="wait > 1"),
    ):
        assert describe_model(same) == describe_model(known)
    assert model.replace(target="survival").fix(lifetime=2).reported == ("survival",)
    assert model.simulate(plain.typical, 0, wait=1) == plain.simulate(plain.typical, 0, wait=1)
    with pytest.raises(ValueError, match="rate of drift"):
        Curve(model, lifetime_drift="k", parameters={"k": Scale(1, 2)})
    with pytest.raises(ValueError, match="the outcome does not take"):
        model.replace(outcome=Gaussian("lifetime + lifetime_drift", 1.0))


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        ({"levl": 1}, "'levl'"),
        ({"levl": (1, 2)}, "'levl'"),
        ({"level": 0}, "above zero"),
        ({"level": (0, 1)}, "rate of level is a scale, so its range must begin above zero"),
        ({"level": (1, 0.1)}, "rate of level from 1 to 0.1 is upside down"),
        ({"level": (0.1, np.inf)}, "rate of level must be a finite number"),
        ({"level": (1, 2, 3)}, "a number or a range"),
        ({"level": "level_drift"}, "level_drift must be a parameter"),
        (0.1, "as a dict"),
    ],
)
def test_a_mistake_is_named(rates, cause):
    with pytest.raises(ValueError, match=cause):
        Tracking(MODEL, rates)


def test_a_rate_does_not_take_a_name_that_is_in_use():
    with pytest.raises(ValueError, match="'level_drift', which the model already uses"):
        Tracking(MODEL.replace(derived={"level_drift": "2 * level"}), {"level": (0.1, 1)})
