"""Each built-in model recovers a truth through the RunEngine, and is calibrated."""

import pickle

import pytest

from benchmarks import calibration
from bluesky_symbayes import Absorption, Estimator, Model, Poisson, Scale, models
from bluesky_symbayes.devices import soft_devices
from bluesky_symbayes.plans import adaptive_estimate
from tests.plans.bench import run

TRUTHS = {  # and the error bar that 30 exposures should beat
    "Absorption": ({"optical_depth": 3.04, "photons": 15}, 30),
    "Lifetime": ({"lifetime": 2.4, "survival": 0.87}, 0.2),
    "Efficiency": ({"efficiency": 0.31}, 0.025),
    "SpinThermometry": ({"temperature": 4.0}, 0.12),
    "Resonance": ({"centre": -6.2, "photons": 80}, 0.05),
    "Ramsey": ({"phase": 2.9}, 0.08),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTHS)
def test_a_known_truth_is_recovered_and_the_stored_model_replays(name):
    model, (truth, error) = models.BUILT_IN[name](), TRUTHS[name]
    estimate, record = run(adaptive_estimate(model, *soft_devices(model, truth, seed=0)))
    assert (
        abs(estimate.value - model.evaluate(model.headline, truth)) < 3 * estimate.error < 3 * error
    )
    assert record.replayed() == estimate and record.result["findings"] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTHS)
def test_ranks_are_uniform_over_the_prior(name):
    assert calibration.p_value(name, repeats=200, shots=5) > 0.002


def test_an_estimator_can_be_pickled_for_another_process():
    estimator = Estimator(Absorption(dark=1))
    estimator.update(4, detuning=-2, atoms=True)
    assert pickle.loads(pickle.dumps(estimator)).suggest() == estimator.suggest()


def test_a_users_model_is_not_mistaken_for_the_built_in_one_of_its_name():
    model = Model({"rate": Scale(1, 9)}, {}, Poisson(lambda rate: rate), name="Efficiency")
    estimate, record = run(adaptive_estimate(model, *soft_devices(model, {"rate": 3}), shots=1))
    assert record.replayed() == estimate and estimate.name == "rate"


def test_an_uncertain_calibration_widens_the_interval_of_the_atom_number_alone():
    plain, doubted = (Estimator(Absorption(atoms_per_depth_error=e)) for e in (0, 8.49))
    for estimator in (plain, doubted):
        estimator.update_many([3, 17] * 300, detuning=-2, atoms=[True, False] * 300)
    sure, estimate = plain.estimate("atom_number"), doubted.estimate("atom_number")
    assert doubted.estimate() == plain.estimate() and estimate.statistical_error == sure.error
    assert estimate.systematic_error == pytest.approx(0.1 * sure.value)
    ends = (estimate.value - estimate.error, estimate.value + estimate.error)
    assert estimate.interval(0.6827) == pytest.approx(ends, abs=0.02 * estimate.error)


def test_a_table_that_names_no_model_means_the_first_built_in_one():
    assert list(models.BUILT_IN)[:5] == [
        "Absorption", "TrapLifetime", "LoadingCurve", "ReleaseRecapture", "Efficiency",
    ]  # fmt: skip
    assert models.default_model(dark=1).arguments == Absorption(dark=1).arguments
    for asks in (models.names_no_model, models.is_absorption_table):
        assert asks({"dark": 1}) and not asks({"name": "Lifetime"})
