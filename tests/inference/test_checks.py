"""Findings name the right cause, and say what can be typed to mend it."""

import re

import numpy as np
import pytest
from scipy import optimize, stats

from bluesky_symbayes import (
    Binomial,
    Categorical,
    Choice,
    Distribution,
    Estimator,
    Gaussian,
    Location,
    Model,
    Phase,
    Poisson,
    Range,
    ReadNoise,
    Scale,
    Tracking,
    Weight,
)

X = np.linspace(0, 10, 60)
DECAY = {"tau": Scale(0.2, 20), "n": Scale(20, 500)}
LAWS = {
    "poisson": lambda mean: Poisson(mean),
    "binomial": lambda mean: Binomial(f"({mean}) / 600", 600),
    "unknown noise": lambda mean: Gaussian(mean, "sigma"),
    "read noise": lambda mean: ReadNoise(mean, 2),
    "distribution": lambda mean: Distribution(f"stats.laplace({mean}, 2)"),
}


def decay(law="poisson", mean="n * exp(-x / tau)", **options):
    noise = {"sigma": Scale(0.5, 50)} if law == "unknown noise" else {}
    return Model(DECAY | noise, {"x": Range(0, 10, "s")}, LAWS[law](mean), "tau", **options)


def drawn(law="poisson", mean="n * exp(-x / tau)", seed=0, x=X):
    model = decay(law, mean)
    truth = {"tau": 2.0, "n": 200, "sigma": 3}
    return model.simulate({name: truth[name] for name in model.parameters}, seed, x=x)


def findings(model, outcomes, **controls):
    estimator = Estimator(model)
    estimator.update_many(outcomes, **controls)
    return estimator.check()


def number_after(words, message):
    return float(re.search(f"{words} ([-+.e\\d]*\\d)", message)[1])


@pytest.mark.parametrize("law", LAWS)
def test_a_floor_in_an_even_scan_is_a_wrong_shape_under_every_law(law):
    assert findings(decay(law), drawn(law), x=X) == []
    (found,) = findings(decay(law), drawn(law, "n * exp(-x / tau) + 12"), x=X)
    assert found.kind == "shape" and "above" in found.message
    assert number_after("A floor of", found.message) == pytest.approx(12, abs=2.5)
    assert number_after("with tau =", found.message) == pytest.approx(2, abs=0.2)
    assert found.departure["outcome"][-1] > 1


def test_the_value_with_the_added_term_is_that_of_a_fit_which_has_it():
    line = Model(
        {"c": Location(2, 8), "b": Location(-1, 1)},
        {"x": Range(0, 10)},
        Gaussian("b + 1 / (1 + (x - c)**2)", 0.03),
        "c",
    )

    def sloping(x, c, b, slope):
        return b + slope * x + 1 / (1 + (x - c) ** 2)

    readings = np.random.default_rng(1).normal(sloping(X, 5, 0, 0.03), 0.03)
    fit, covariance = optimize.curve_fit(sloping, X, readings, [5, 0, 0], 0.03, True)
    (found,) = findings(line, readings, x=X)
    assert "A slope" in found.message
    assert number_after("with c =", found.message) == pytest.approx(fit[0], abs=1e-3)
    assert number_after("±", found.message) == pytest.approx(covariance[0, 0] ** 0.5, rel=0.06)


def test_a_wrong_shape_is_found_in_one_of_two_readings_and_along_one_of_two_controls():
    def model(extra):
        laws = {"counts": Poisson("n * power"), "volts": Gaussian(f"exp(-x / tau){extra}", 0.02)}
        return Model(DECAY, {"power": Range(1, 2), "x": Range(0, 10)}, laws, "tau")

    controls = dict(
        zip(
            ("power", "x"),
            np.random.default_rng(2).uniform([1, 0], [2, 10], (60, 2)).T,
            strict=True,
        )
    )
    readings = model(" + 0.1").simulate({"tau": 2, "n": 200}, 3, **controls)
    (found,) = findings(model(""), readings, **controls)
    assert re.match(r"For x = .* volts lies above.*A floor of 0.\d+ in volts", found.message)


def test_a_wrong_shape_is_found_among_named_settings_and_single_categories():
    def model(leak):
        up = f"(p * where(beam == 'on', 1 - {leak}, 1))"
        law = Categorical(f"[{up}, (1 - {up}) / 2, (1 - {up}) / 2]")
        return Model({"p": Weight(0.05, 0.95)}, {"beam": Choice("on", "off")}, law)

    beam = np.tile(["on", "off"], 100)
    (found,) = findings(model(0), model(0.6).simulate({"p": 0.8}, 4, beam=beam), beam=beam)
    assert found.kind == "shape" and "With beam =" in found.message


SHUFFLED = np.random.default_rng(5).permutation(X)


@pytest.mark.parametrize("wild", [0, 600, 10**6])
def test_one_glitch_is_named_by_its_stored_number(wild):
    counts, estimator = drawn(x=SHUFFLED), Estimator(decay())
    counts[row := int(np.argmin(SHUFFLED))] = wild
    estimator.history.skip()
    estimator.update_many(counts, x=SHUFFLED)
    (found,) = estimator.check()
    assert (found.kind, found.cause, estimator.suspects()) == ("outlier", "bad shot", [row + 2])
    assert f"exclude=[{row + 2}]" in found.message


@pytest.mark.slow
def test_many_bad_shots_are_not_called_scatter_and_the_advice_mends_them():
    counts = drawn(x=SHUFFLED)
    counts[5::11] += 90
    (found,) = findings(decay(), counts, x=SHUFFLED)
    assert (found.cause, found.exposures) == ("bad shots", (6, 17, 28, 39, 50))
    assert "bad_shots=(0.001, 0.3)" in found.message
    assert findings(decay(bad_shots=(0.001, 0.3)), counts, x=SHUFFLED) == []


def test_neither_a_wrong_shape_nor_bad_shots_hide_the_other():
    counts = drawn(mean="n * exp(-x / tau) + 12", x=SHUFFLED)
    counts[[7, 30]] += 400
    shape, outlier = findings(decay(), counts, x=SHUFFLED)
    assert (shape.kind, outlier.exposures) == ("shape", (8, 31))
    assert [f.kind for f in findings(decay(bad_shots=(0.001, 0.3)), counts, x=SHUFFLED)] == [
        "shape"
    ]


LEVEL = Model({"level": Location(0, 1)}, {}, Gaussian("level", 0.03))
NOISE = np.random.default_rng(6).normal(0, 0.03, 80)


@pytest.mark.parametrize(("before", "after"), [(0.2, 0.3), (0.8, 0.7), (0.7, 0.8)])
@pytest.mark.parametrize(("start", "shorter"), [(6, "1-6"), (60, "61-80")])
def test_a_step_has_its_direction_and_its_shorter_side(before, after, start, shorter):
    (found,) = findings(LEVEL, np.where(np.arange(80) < start, before, after) + 0.7 * NOISE)
    assert found.cause == "step" and f"From exposure {start + 1} on" in found.message
    assert ("higher" in found.message) == (after > before)
    assert f"--exclude {shorter}." in found.message


def test_a_drift_is_not_a_step_and_its_advice_mends_it():
    readings = np.linspace(0.4, 0.6, 80) + NOISE
    (found,) = findings(LEVEL, readings)
    assert (found.kind, found.cause) == ("change", "drift")
    rates = tuple(map(float, re.search(r"'level': \((.*), (.*?)\)}", found.message).groups()))
    assert findings(Tracking(LEVEL, {"level": rates}), readings) == []


def test_a_drift_rate_past_its_range_is_a_range_finding():
    walk = 0.5 + np.cumsum(np.random.default_rng(7).normal(0, 0.03, 80))
    (found,) = findings(Tracking(LEVEL, {"level": (1e-4, 3e-3)}), walk + NOISE)
    assert found.kind == "range" and "level_drift above" in found.message


def test_extra_scatter_has_its_size():
    (found,) = findings(LEVEL, 0.5 + 2.5 * NOISE)
    assert found.kind == "scatter"
    assert number_after("about", found.message) == pytest.approx(2.5 * NOISE.std() / 0.03, rel=0.1)


def test_a_lone_wild_setting_cannot_be_told_from_a_wrong_shape():
    x = np.r_[np.tile([0.0, 2.0], 20), 9.0]
    counts = drawn(x=x)
    counts[-1] = 15
    (found,) = findings(decay(), counts, x=x)
    assert "cannot yet tell this from" in found.message


@pytest.mark.parametrize("width", [0.002, 0.01])
def test_a_prior_that_the_data_contradict_has_its_distance(width):
    def model(centre):
        prior = stats.norm(centre, width)
        return LEVEL.replace(parameters={"level": Location(0, 1, prior=prior)})

    readings = 0.5 + NOISE[:20]
    assert findings(model(0.5), readings) == []
    (found,) = findings(model(0.44), readings)
    sigmas = (readings.mean() - 0.44) / np.hypot(width, 0.03 / 20**0.5)
    assert found.kind == "prior"
    assert number_after("which is", found.message) == pytest.approx(sigmas, rel=0.1)


def test_separate_modes_are_named_with_their_weights():
    root = Location(-5, 5, prior="where(x > 0, 3, 1)")
    (found,) = findings(Model({"root": root}, {}, Gaussian("root**2", 0.3)), 9 + 10 * NOISE)
    assert found.kind == "ambiguous"
    assert re.search(r": 3\.0.* 75%, and -3\.0.* 25%", found.message)


def test_a_phase_has_two_answers_or_one_across_its_seam():
    def model(mean):
        return Model({"phi": Phase()}, {}, Gaussian(mean, 0.03))

    assert [found.kind for found in findings(model("cos(phi)"), 0.3 + NOISE)] == ["ambiguous"]
    assert findings(model("cos(phi)"), 1 + NOISE) == []
