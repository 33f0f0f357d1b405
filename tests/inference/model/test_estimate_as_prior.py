"""An earlier estimate is a prior with its whole marginal, and is stored as data."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy import stats

from bluesky_symbayes import (
    Campaign,
    Derived,
    Estimator,
    Gaussian,
    Location,
    Model,
    Phase,
    Poisson,
    Range,
    Scale,
    Symmetry,
    Weight,
    models,
)
from bluesky_symbayes.absorption._standard import StandardEstimate


def fitted(symmetry, law, outcomes, others=None, **controls):
    ranges = dict.fromkeys(controls, Range(-9, 9))
    estimator = Estimator(Model({"a": symmetry} | (others or {}), ranges, law, "a"))
    estimator.update_many(outcomes, **controls)
    return estimator


NOISE = np.random.default_rng(1).normal(size=8)
CASES = {
    "skewed": (lambda **k: Scale(0.01, 100, **k), Poisson("a"), [0, 1, 0, 1, 2, 0, 1, 0]),
    "two modes": (lambda **k: Location(-5, 5, **k), Gaussian("a**2", 0.5), 9 + 0.5 * NOISE),
    "thin modes": (lambda **k: Location(-5, 6, **k), Gaussian("a**2", 0.02), 9 + 0.02 * NOISE),
    "a phase at its seam": (Phase, Gaussian("cos(a - 3) + sin(a - 3)", 0.2), 1.1 + 0.2 * NOISE),
    "against an end": (lambda **k: Location(0, 9, **k), Gaussian("a", 1), NOISE - 0.5),
    "a weight": (lambda **k: Weight(0.01, 0.99, **k), Poisson("9 * a"), [7, 9, 6, 8] * 2),
    "any f": (lambda **k: Symmetry(0.1, 50, "sqrt(x)", **k), Poisson("a"), [3, 5, 2, 4] * 2),
    "narrow": (lambda **k: Location(0, 1e4, **k), Gaussian("a", 0.01), 2870 + 0.01 * NOISE),
}


@pytest.mark.parametrize("case", CASES)
def test_a_run_split_in_two_gives_the_whole_runs_result(case):
    kind, law, outcomes = CASES[case]
    whole = fitted(kind(), law, outcomes)
    second = fitted(
        kind(prior=(first := fitted(kind(), law, outcomes[:4])).estimate()), law, outcomes[4:]
    )
    wanted, found = whole.estimate(), second.estimate()
    assert found.value == pytest.approx(wanted.value, abs=0.02 * wanted.error)
    assert found.error == pytest.approx(wanted.error, rel=0.01)
    levels = [0.025, 0.16, 0.4, 0.6, 0.84, 0.975]
    assert found.cdf(wanted.quantile(levels)) == pytest.approx(levels, abs=0.01)
    assert first.log_evidence + second.log_evidence == pytest.approx(whole.log_evidence, abs=0.03)


def test_a_samples_marginal_is_a_prior_too():
    others = {name: Location(-3, 3, prior=stats.norm(0, 0.3)) for name in "bcd"}
    first = fitted(Location(-9, 9), Gaussian("a + b + c + d", 1), NOISE, others)
    assert type(first.posterior).__name__ == "SamplePosterior"
    found = fitted(Location(-9, 9, prior=first.estimate()), Gaussian("a", 0.6), [1.0]).estimate()
    weights = np.array([1 / (1 / 8 + 3 * 0.3**2), 1 / 0.6**2])
    assert found.error == pytest.approx(weights.sum() ** -0.5, rel=0.03)
    assert found.value == pytest.approx(np.average([NOISE.mean(), 1], weights=weights), abs=0.02)


def test_the_prior_holds_the_systematic_part_and_follows_a_phase_round_the_turn():
    power = {"power": Derived("2 * a", systematic=0.1)}
    estimator = Estimator(Model({"a": Location(0, 9)}, {}, Gaussian("a", 0.1), derived=power))
    estimator.update(5.0)
    ends = Scale(1, 99, prior=estimator.estimate("power")).quantile(stats.norm.cdf([-1, 1]))
    assert ends == pytest.approx(10 + np.array([-1, 1]) * math.hypot(0.2, 1), abs=0.02)
    angle = StandardEstimate("angle", "rad", -1.0, 0.1)
    assert Phase(0, math.tau, prior=angle).quantile(0.5) == pytest.approx(math.tau - 1, abs=1e-3)


def test_it_is_stored_as_data_and_data_can_outweigh_it():
    symmetry = Location(-5, 5, prior=StandardEstimate("a", "MHz", 0.0, 0.01), unit="MHz")
    assert np.isfinite(symmetry.log_prior(np.linspace(-5, 5, 99))).all()
    estimator = fitted(symmetry, Gaussian("a", 0.1), [3.0] * 9)
    assert estimator.estimate().value == pytest.approx(3, abs=0.03)
    text = json.dumps(models.describe_model(estimator.model), allow_nan=False)
    assert len(text) < 1500
    for model in (
        models.rebuild_model(json.loads(text)),
        pickle.loads(pickle.dumps(estimator.model)),
    ):
        (again := Estimator(model)).update_many([3.0] * 9)
        assert again.estimate() == estimator.estimate()


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        (StandardEstimate("a", "kHz", 1.0, 0.1), "is in kHz and the parameter is in MHz"),
        (StandardEstimate("a", "MHz", math.nan, math.nan), "undefined"),
        (StandardEstimate("a", "MHz", 6.0, 0.1), r"misses the prior \(a = 6.00 ± 0.10 MHz"),
        ({"values": [2, 1], "log_density": [0, 0]}, "rising"),
    ],
)
def test_a_prior_that_cannot_be_meant_is_refused(prior, cause):
    with pytest.raises(ValueError, match=cause):
        Location(-5, 5, prior=prior, unit="MHz")


def test_a_calibration_that_is_in_the_prior_and_the_model_is_warned_of(caplog):
    shared = {"b": Location(-3, 3, prior=stats.norm(0, 0.3), systematic=True)}
    first = fitted(Location(-9, 9), Gaussian("a + b", 1), NOISE, shared)
    Campaign(
        first.model.replace(parameters={"a": Location(-9, 9, prior=first.estimate())} | shared)
    )
    assert "already holds the systematic error from b" in caplog.text
