"""Errors that all runs share, against the closed form of a linear Gaussian model."""

import json
import logging
import re

import numpy as np
import pytest
from scipy import stats

from bluesky_symbayes import (
    Absorption,
    Campaign,
    Derived,
    Estimator,
    Gaussian,
    Location,
    Model,
    Phase,
    Range,
    Scale,
    Symmetry,
    Tracking,
    Weight,
    models,
)
from bluesky_symbayes._documents import Result
from bluesky_symbayes.analysis import study

NOISE, WIDTHS = 0.5, {"offset": 0.3, "tilt": 0.2, "bow": 0.25}
SHAPES = {"offset": "x", "tilt": "x**2", "bow": "x**3"}
SETTINGS = np.linspace(0.2, 2, 12)


def linear(*names, **options):
    shared = {
        name: Location(-2, 2, prior=stats.norm(0, WIDTHS[name]), systematic=True) for name in names
    }
    mean = " + ".join(["level", *(f"{name} * {SHAPES[name]}" for name in names)])
    parameters = {"level": Location(-4, 6, unit="V")} | shared
    return Model(parameters, {"x": Range(0, 2)}, Gaussian(mean, NOISE), "level", **options)


def measured(model):
    estimator = Estimator(model)
    estimator.update_many(np.random.default_rng(0).normal(1, NOISE, 12), x=SETTINGS)
    return estimator


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("Grid", ["offset"]),
        ("Sample", ["offset", "tilt"]),
        ("Sample", ["offset", "tilt", "bow"]),
        ("Filter", ["offset"]),
    ],
)
def test_the_error_splits_by_the_law_of_total_variance(kind, names):
    model = linear(*names)
    estimator = measured(Tracking(model, {"level": 1e-4}) if kind == "Filter" else model)
    assert type(estimator.posterior).__name__ == f"{kind}Posterior"
    design = SETTINGS[:, None] ** np.arange(len(names) + 1) / NOISE
    whole = np.linalg.inv(design.T @ design + np.diag([0, *(WIDTHS[n] ** -2 for n in names)]))[0, 0]
    estimate, tolerance = estimator.estimate(), 0.02 if kind == "Sample" else 2e-3
    assert estimate.error == pytest.approx(whole**0.5, rel=tolerance)
    assert estimate.statistical_error == pytest.approx(NOISE / 12**0.5, rel=tolerance)
    assert list(estimate.sources) == names
    assert estimate.interval(0.6827) == pytest.approx(
        estimate.value + np.array([-1, 1]) * whole**0.5, abs=0.05 * whole**0.5
    )
    assert estimator.estimate("offset").statistical_error < 1e-6


def test_marking_a_parameter_changes_neither_the_value_nor_the_whole_error():
    def estimate(systematic):
        gain = Scale(0.2, 5, prior=stats.lognorm(0.3), systematic=systematic)
        parameters = {"level": Location(0.1, 9), "gain": gain}
        estimator = Estimator(Model(parameters, {}, Gaussian("level / gain", 0.1), "level"))
        estimator.update_many([1.0] * 25)
        return estimator.estimate()

    plain, marked = estimate(False), estimate(True)
    assert (marked.value, marked.error) == pytest.approx((plain.value, plain.error), rel=1e-12)
    # Given the gain, the error is 0.02 times it; and the gain's posterior is log-normal.
    assert marked.statistical_error == pytest.approx(0.02 * np.exp(2 * 0.3**2), rel=0.02)


def test_the_budget_lists_every_source_and_survives_json():
    power = Derived("2 * level", unit="W", systematic=0.1)
    campaign = Campaign(linear("offset", "tilt", derived={"power": power}))
    campaign.ingest([{"outcome": 1.0, "x": x} for x in SETTINGS])
    result = campaign.result()
    budget = result.budget("power")
    assert budget.keys() == {"statistical", "offset", "tilt", "power_calibration"}
    assert budget["power_calibration"] == pytest.approx(0.1 * result["power"])
    assert budget["offset"] == pytest.approx(2 * result.budget()["offset"])
    assert budget.total == pytest.approx(result["power_error"])
    assert Result(json.loads(result.to_json())).budget("power") == budget
    assert str(budget).splitlines()[-1].split() == ["total", f"{budget.total:.3g}", "100.0%"]
    covariance = campaign.estimator.covariance("power", "level")
    assert np.diag(covariance) == pytest.approx([budget.total**2, result["level_error"] ** 2])
    assert covariance[0, 1] == pytest.approx(2 * result["level_error"] ** 2)
    with pytest.raises(ValueError, match="no estimate of 'pwer'"):
        result.budget("pwer")


def test_any_symmetry_is_stored_as_systematic():
    kinds = [Location(1, 2), Scale(1, 2), Weight(0.1, 0.9), Phase()]
    parameters = {s.kind: type(s)(s.low, s.high, systematic=True) for s in kinds}
    parameters |= {"own": Symmetry(1, 2, "sqrt(x)", systematic=True), "free": Location(0, 1)}
    model = Model(parameters, {}, Gaussian(" + ".join(parameters), 1), "free")
    again = models.rebuild_model(json.loads(json.dumps(models.describe_model(model))))
    assert [s.systematic for s in again.parameters.values()] == [True] * 5 + [False]
    with pytest.raises(ValueError, match=r"true or false, not 0\.1"):
        Location(0, 1, systematic=0.1)


def test_a_curves_calibration_is_systematic_though_format_2_did_not_say_so():
    model = models.TrapLifetime(atoms_per_depth_error=8.49)
    described = models.describe_model(model)
    assert described["parameters"]["atom_number_calibration"].keys() == {"scale", "prior"}
    for stored in (described, described | {"arguments": None}):
        assert models.rebuild_model(stored).parameters["atom_number_calibration"].systematic
    unsplit = {"loaded": 229, "loaded_error": 38, "n_calibration": 1, "n_calibration_error": 0.1}
    assert Result(unsplit).budget() == {"statistical and n_calibration": 38}


def gain_model(mean):
    gain = Scale(0.5, 2, prior=stats.lognorm(0.1), systematic=True)
    parameters = {"level": Scale(1, 9), "gain": gain}
    return Model(parameters, {"x": Range(0, 1)}, Gaussian(mean, 0.1), "level")


@pytest.mark.parametrize(
    ("model", "precision", "warns"),
    [
        (lambda: Absorption(atoms_per_depth_error=8.49), 0.02, True),
        (lambda: Absorption(atoms_per_depth_error=8.49), 0.11, False),
        (lambda: gain_model("gain * level * x"), 0.02, True),
        (lambda: gain_model("gain * level * x"), 0.11, False),
        (lambda: gain_model("gain * (level * x + 5)"), 0.02, False),  # the data measure the gain
        (lambda: models.TrapLifetime(atoms_per_depth_error=8.49), 0.02, False),
    ],
)
def test_a_precision_that_is_out_of_reach_is_said_at_the_start(model, precision, warns, caplog):
    model = model()
    with caplog.at_level(logging.WARNING):
        Campaign(model, precision=precision)
    assert len(caplog.messages) == warns
    for message in caplog.messages:
        numbers = list(map(float, re.findall(r"([\d.]+)%", message)))
        assert "systematic" in message and numbers == pytest.approx([2, 10], rel=0.03)


def test_a_study_says_so_once_for_all_of_its_repeats(caplog):
    with caplog.at_level(logging.WARNING):
        study(
            gain_model("gain * level * x"),
            {"gain": 1, "level": 2},
            precision=0.02,
            shots=2,
            repeats=3,
            workers=1,
        )
    assert ["out of reach" in message for message in caplog.messages] == [True]
