"""`bad_shots`: the mixed law, held against dense sums, and what it is for."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

from benchmarks import bad_shots as benchmark
from bluesky_symbayes import (
    Absorption,
    Binomial,
    Categorical,
    Choice,
    Curve,
    Distribution,
    Estimator,
    Gaussian,
    Latent,
    Location,
    Model,
    Phase,
    Poisson,
    Range,
    ReadNoise,
    Scale,
    Tracking,
    models,
)  # fmt: skip
from bluesky_symbayes.inference import Outcome
from bluesky_symbayes.inference._formulas import Formula
from bluesky_symbayes.inference._posteriors._bad_shots import log_broad

RANGE = (0.001, 0.3)


class Laplace(Outcome):
    """A user's own law, with a kernel that knows nothing of bad shots."""

    discrete = False

    def __init__(self, mean):
        self.formulas = (Formula("the mean", mean),)

    def log_likelihood(self, outcomes, values):
        return stats.laplace.logpdf(outcomes, self.formulas[0](values))

    def cdf(self, outcomes, values):
        return stats.laplace.cdf(outcomes, self.formulas[0](values))

    def moments(self, values):
        return self.formulas[0](values), 2.0

    def sample(self, values, rng):
        return rng.laplace(self.formulas[0](values))

    def gains(self, values, focus, settings):
        return np.zeros(settings)


COUNTS, REALS = np.arange(3000.0), np.arange(-60, 120, 0.05)
PAIRS = np.stack(np.meshgrid(np.arange(70.0), np.arange(6.0)), axis=-1).reshape(-1, 2)
# Each law, the outcomes that a good shot can give, and the width that each of those stands for.
LAWS = {
    "few counts": (Poisson("3 * a * x"), COUNTS, 1),
    "many counts": (Poisson("900 + 40 * a * x"), COUNTS, 1),
    "dead time": (Poisson("3 * a * x", dead_time=0.01), COUNTS[:100], 1),
    "one trial": (Binomial("a * x / 10"), COUNTS[:2], 1),
    "trials that are set": (Binomial("a / 10", "20 * x"), COUNTS[:21], 1),
    "normal": (Gaussian("3 * a * x", 2), REALS, 0.05),
    "unknown width": (Gaussian("3 * a * x", "1 + a / 4"), REALS, 0.05),
    "categories": (Categorical("[a * x / 20, 0.5 - a * x / 20, 0.5]"), COUNTS[:3], 1),
    "read noise": (ReadNoise("20 + 3 * a * x", 2), REALS, 0.05),
    "latent": (Latent(Poisson("3 * a * x * exp(0.1 * noise)")), COUNTS[:200], 1),
    "scipy, real": (Distribution("stats.logistic(3 * a * x, 1)"), REALS, 0.05),
    "scipy, whole": (Distribution("stats.nbinom(3 * a * x, 0.5)"), COUNTS[:200], 1),
    "two readings": ({"n": Poisson("2 * a * x"), "k": Binomial("a / 10", 5)}, PAIRS, 1),
    "a user's": (Laplace("3 * a * x"), REALS, 0.05),
}


def model_of(name, bad_shots=0.2):
    return Model({"a": Location(1, 9)}, {"x": Range(0.1, 1)}, LAWS[name][0], bad_shots=bad_shots)


@pytest.mark.parametrize("name", LAWS)
def test_the_gain_is_that_of_the_mixed_law(name):
    model, (_, outcomes, width) = model_of(name), LAWS[name]
    a = 1 + 8 * (np.arange(200) + 0.5) / 200
    values, outcomes = {"a": a, "x": 1.0}, outcomes[:, None]
    chances = 0.8 * np.exp(model.outcome.log_likelihood(outcomes, values))
    chances = (chances + 0.2 * np.exp(log_broad(model, outcomes, values))) * width
    exact = np.sum((chances @ (a - 5) / 200) ** 2 / chances.mean(axis=1))
    assert Estimator(model).gain(x=1.0) == pytest.approx(exact, rel=0.015)


def test_the_gain_of_a_phase_is_that_of_the_mixed_law():
    model = Model({"phase": Phase()}, {}, Binomial("(1 + cos(phase)) / 2", 10), bad_shots=0.2)
    phase = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    chances = 0.8 * stats.binom.pmf(COUNTS[:11, None], 10, (1 + np.cos(phase)) / 2)
    chances += 0.2 * np.exp(log_broad(model, COUNTS[:11, None], {}))
    exact = 2 * np.abs(chances @ np.exp(1j * phase)).sum() / 400
    assert Estimator(model).gain() == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("name", [n for n in LAWS if n != "two readings"])
def test_a_bad_shots_law_adds_up_to_one(name):
    model = model_of(name)
    if model.outcome.discrete:
        most = min(np.max(model.outcome.support({"a": 5.0, "x": 1.0})[1]), 2e6)
        outcomes, widths = np.arange(-most * (name == "scipy, whole"), most + 1), 1
    else:
        outcomes = np.sinh(np.linspace(-16, 16, 20_001))
        widths = np.gradient(outcomes)
    total = np.sum(np.exp(log_broad(model, outcomes, {"x": 1.0})) * widths)
    assert total == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("bad_shots", [0.05, RANGE])
@pytest.mark.parametrize("at_once", [False, True])
def test_the_posterior_is_that_of_a_dense_grid(bad_shots, at_once):
    model, rng = models.Lifetime(bad_shots=bad_shots), np.random.default_rng(1)
    waits = np.resize([0.0, 4.0], 60)
    counts = rng.binomial(50, 0.87 * np.exp(-waits / 2.4))
    counts[[0, 8, 30]], counts[11] = 0, 45
    estimator = Estimator(model)
    if at_once:
        estimator.update_many(counts, wait=waits)
    else:
        for count, wait in zip(counts, waits, strict=True):
            estimator.update(count, wait=wait)

    logs = np.linspace(0.6, 1.2, 60)[:, None, None, None]
    survival = special.expit(np.linspace(1.3, 2.6, 50))[:, None, None]
    logits = special.logit(np.atleast_1d(bad_shots))
    logits = logits[0] + np.ptp(logits) * (np.arange(60) + 0.5) / 60
    share = special.expit(logits)[:, None]
    good = stats.binom.pmf(counts, 50, survival * np.exp(-waits / np.exp(logs)))
    bad = np.exp(log_broad(model, counts, {}))
    weights = special.softmax(np.log((1 - share) * good + share * bad).sum(axis=-1))
    for name, places, back in (
        ("lifetime", logs[..., 0], np.exp),
        *[("bad_shots", logits, special.expit)] * (bad_shots == RANGE),
    ):
        mean, found = np.sum(weights * places), estimator.estimate(name)
        spread = np.sum(weights * (places - mean) ** 2) ** 0.5
        assert found.value == pytest.approx(back(mean), abs=0.02 * found.error)
        slope = (back(mean + 1e-6) - back(mean)) / 1e-6
        assert found.error == pytest.approx(spread * slope, rel=0.02)
    assert estimator.suspects() == [1, 9, 12, 31]
    assert {type(number) for number in estimator.suspects()} == {int}


@pytest.mark.parametrize("bad_shots", [0.03, RANGE])
@pytest.mark.parametrize(
    ("name", "wild"),
    [
        ("few counts", 10**6),
        ("many counts", 0),
        ("normal", -1e200),
        ("read noise", 1e6),
        ("latent", 10**6),
        ("scipy, real", 1e6),
        ("two readings", {"n": 10**6, "k": 2}),
        ("a user's", 1e6),
    ],
)
def test_a_wild_reading_is_as_good_as_left_out(name, wild, bad_shots):
    model, rng = model_of(name, bad_shots), np.random.default_rng(2)
    spoilt, clean = Estimator(model), Estimator(model)
    spoilt.update(wild, x=1.0)
    for _ in range(12):
        outcome = model.simulate({"a": 4}, rng, x=1.0)
        spoilt.update(outcome, x=1.0)
        clean.update(outcome, x=1.0)
    expected = clean.estimate()
    assert spoilt.estimate().value == pytest.approx(expected.value, abs=0.2 * expected.error)
    assert spoilt.suspects() == [1]


def test_suspects_keep_their_numbers_past_an_exposure_that_was_left_out():
    estimator = Estimator(model_of("few counts", 0.03))
    assert estimator.suspects() == []
    estimator.update_many([12, 10, 13], x=1.0)
    estimator.history.skip()
    estimator.update(900, x=1.0)
    assert estimator.suspects() == [5]


@pytest.mark.parametrize("unknowns", [1, 2, 5])
@pytest.mark.parametrize("at_once", [False, True])
def test_a_peak_far_narrower_than_the_ranges_is_found(unknowns, at_once):
    """Away from it every shot looks bad, so the likelihood has no slope to follow."""
    names = [f"c{k}" for k in range(unknowns)]
    mean = " + ".join(f"{name} * cos({k} * x)" for k, name in enumerate(names))
    parameters = dict.fromkeys(names, Location(-100, 100))
    model = Model(parameters, {"x": Range(0, 3)}, Gaussian(mean, 1e-3), "c0", bad_shots=RANGE)
    rng = np.random.default_rng(3)
    x = rng.uniform(0, 3, 20)
    readings = model.simulate(dict.fromkeys(names, 17.3), rng, x=x)
    readings[[1, 9]] = 0, 250
    estimator = Estimator(model)
    if at_once:
        estimator.update_many(readings, x=x)
    else:
        for reading, setting in zip(readings, x, strict=True):
            estimator.update(reading, x=setting)
    found = estimator.estimate()
    assert found.error < 1e-3
    assert abs(found.value - 17.3) < 4 * found.error
    assert estimator.suspects() == [2, 10]


def test_an_early_flash_does_not_send_the_search_for_a_line_astray():
    model, truth = models.Resonance(bad_shots=RANGE), {"centre": -7.0, "photons": 80.0}
    for seed in range(3):
        estimator, rng = Estimator(model), np.random.default_rng(seed)
        for exposure in range(20):
            setting = estimator.suggest()
            estimator.update(
                model.simulate(truth, rng, **setting) + 200 * (not exposure), **setting
            )
        found = estimator.estimate()
        assert abs(found.value + 7) < 4 * found.error < 0.3
        assert estimator.suspects() == [1]


def test_failed_loads_spoil_the_atom_number_only_without_the_allowance():
    figures = benchmark.measure("atom number", repeats=12)
    assert figures["unguarded"]["squared error"][0] > 2
    assert figures["spoilt"]["squared error"][0] < 1.5
    assert figures["clean"]["variance"][0] < 1.15


def test_a_replay_of_a_sample_is_exact_whatever_was_asked_on_the_way():
    model, rng = models.TrapLifetime(dark=(0.1, 3), bad_shots=RANGE), np.random.default_rng(5)
    live, replayed = Estimator(model), Estimator(model)
    for _ in range(10):
        setting = live.suggest()
        count = model.simulate(model.typical, rng, **setting)
        live.update(count, **setting)
        live.posterior.missed_mode(live.history)
        replayed.update(count, **setting)
    assert live.estimate().value == replayed.estimate().value


def test_a_drifting_value_is_followed_through_bad_shots():
    base = Model({"level": Location(0, 20)}, {}, Gaussian("level", 0.3), bad_shots=RANGE)
    model, rng = Tracking(base, {"level": 0.1}), np.random.default_rng(4)
    levels = 8 + np.cumsum(rng.normal(0, 0.1, 80))
    readings = rng.normal(levels, 0.3)
    readings[[10, 40, 41, 79]] = 0, 1e6, 15, 0
    live, replayed = Estimator(model), Estimator(model)
    for reading in readings:
        live.update(reading)
    replayed.update_many(readings)
    assert abs(live.estimate().value - levels[-1]) < 3 * live.estimate().error < 0.7
    assert live.suspects() == replayed.suspects() == [11, 41, 42, 80]
    assert live.estimate("bad_shots").value == replayed.estimate("bad_shots").value
    assert live.estimate("bad_shots").value == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize("name", models.BUILT_IN)
@pytest.mark.parametrize("bad_shots", [0.03, RANGE])
def test_a_built_in_model_stays_built_in(name, bad_shots):
    plain, model = models.BUILT_IN[name](), models.BUILT_IN[name](bad_shots=bad_shots)
    described = models.describe_model(model)
    for same in (
        plain.replace(bad_shots=bad_shots),
        models.rebuild_model(described),
        models.rebuild_model({"name": name, "bad_shots": described["bad_shots"]}),
        pickle.loads(pickle.dumps(model)),
    ):
        assert (same.name, same.bad_shots) == (name, bad_shots)
        assert models.describe_model(same) == described
    assert ("bad_shots" in model.reported) == (bad_shots == RANGE)
    assert "bad_shots" not in str(models.describe_model(plain))
    assert models.describe_model(model.replace(bad_shots=0)) == models.describe_model(plain)


def test_a_model_made_from_another_keeps_the_allowance():
    base = Absorption(bad_shots=RANGE)
    curve = Curve(
        base,
        atom_number="300 * exp(-hold / lifetime)",
        parameters={"lifetime": Scale(1, 9)},
        controls={"hold": Choice(0, 3)},
    )
    tracked = Tracking(base, {"photons": 0.1})
    for model in (curve, tracked, base.fix(photons=18), base.replace(dark=1.0)):
        assert models.rebuild_model(models.describe_model(model)).bad_shots == RANGE
    for other in (None, 0.1):
        described = models.describe_model(curve.replace(bad_shots=other))
        assert models.rebuild_model(described).bad_shots == other


@pytest.mark.parametrize(
    "wrong", [5, 1, -0.1, True, "0.03", float("nan"), (0, 0.3), (0.3, 0.1), [0.1], (0.1, 0.2, 0.3)]
)
def test_a_wrong_share_is_refused_by_name(wrong):
    for make in (Absorption, Absorption().replace, lambda **given: model_of("normal", **given)):
        with pytest.raises(ValueError, match="bad_shots"):
            make(bad_shots=wrong)
