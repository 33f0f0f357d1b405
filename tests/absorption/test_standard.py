"""The standard estimator against its formula, worked out separately."""

import math

import numpy as np
import pytest
from scipy import stats

from bluesky_symbayes.models import Absorption
from bluesky_symbayes.strategies import StandardEstimator, precise_enough


def estimator_of(with_atoms, without, detuning=0.0, **arguments):
    estimator = StandardEstimator(Absorption(**arguments))
    estimator.update_many(with_atoms, detuning=detuning, atoms=True)
    for count in without:
        estimator.update(count, detuning=0.0, atoms=False)
    return estimator


@pytest.mark.parametrize("dark", [0, 1])
def test_the_papers_example(dark):
    with_atoms, without = np.array([1] * 21 + [0] * 9), np.array([18] * 27 + [19] * 3)
    estimator = estimator_of(with_atoms + dark, without + dark, dark=dark)
    assert estimator.estimate("atom_number").value == pytest.approx(276.14, abs=0.005)
    assert estimator.estimate().value == pytest.approx(276.14 / 84.9, abs=1e-4)
    assert estimator.check() == []
    assert len(estimator.history) == 60


def test_the_error_is_propagated_from_the_standard_errors():
    rng = np.random.default_rng(0)
    with_atoms, without = rng.poisson(9, 30), rng.poisson(19, 25)
    estimate = estimator_of(with_atoms, without, -5, dark=1, resonance=0.4).estimate("atom_number")
    scale = 84.9 * (5.234**2 + 4 * 5.4**2) / 5.234**2
    relative = [stats.sem(counts) / (counts.mean() - 1) for counts in (with_atoms, without)]
    ratio = (without.mean() - 1) / (with_atoms.mean() - 1)
    assert estimate.value == pytest.approx(scale * math.log(ratio))
    assert estimate.error == pytest.approx(scale * math.hypot(*relative))
    normal = stats.norm(estimate.value, estimate.error)
    assert estimate.interval(0.95) == pytest.approx(normal.interval(0.95))
    assert estimate.cdf(250) == pytest.approx(normal.cdf(250))


def test_equal_counts_do_not_end_a_run_with_no_error():
    estimator = estimator_of([4, 4], [18, 18])
    assert estimator.estimate().error == pytest.approx(math.sqrt(1 / 8 + 1 / 36))
    assert not precise_enough(estimator, 0.05)


def test_the_calibration_error_stands_apart():
    estimate = estimator_of([4], [18], atoms_per_depth_error=8.49).estimate("atom_number")
    assert estimate.systematic_error == pytest.approx(0.1 * estimate.value)
    assert estimate.error**2 == pytest.approx(
        estimate.statistical_error**2 + estimate.systematic_error**2
    )


@pytest.mark.parametrize(
    ("with_atoms", "without", "detuning", "cause"),
    [
        ([], [], 0, "needs an exposure"),
        ([3], [], 0, "needs an exposure"),
        ([2, 0], [18, 19], 0, "too dense"),
        ([3, 3], [1, 0], 0, "probe reaches"),
        ([3, 9], [18, 19], [0, -5], "different detunings"),
    ],
)
def test_it_says_why_it_is_undefined(with_atoms, without, detuning, cause):
    estimator = estimator_of(with_atoms, without, detuning, dark=1)
    estimate, (finding,) = estimator.estimate("atom_number"), estimator.check()
    assert np.isnan([estimate.value, estimate.error, *estimate.interval(0.68)]).all()
    assert finding.kind == "undefined"
    assert cause in finding.message


def test_a_noisy_readback_is_one_detuning():
    assert estimator_of([9, 8, 10], [19], [-5.02, -4.97, -5.0], dark=1).check() == []


@pytest.mark.parametrize(
    ("counts", "controls"),
    [
        ([3, -1], {"detuning": 0, "atoms": True}),
        ([3, 2.5], {"detuning": 0, "atoms": True}),
        ([3, math.nan], {"detuning": 0, "atoms": True}),
        ([3, 3], {"detuning": [0, math.inf], "atoms": True}),
        ([3, 3], {"detuning": [0, 0, 0], "atoms": True}),
        ([3, 3], {"detunning": 0, "atoms": True}),
    ],
)
def test_a_refused_update_changes_nothing(counts, controls):
    estimator = estimator_of([4], [18])
    before = estimator.estimate()
    with pytest.raises(ValueError):
        estimator.update_many(counts, **controls)
    assert estimator.estimate() == before
    assert len(estimator.history) == 2


def test_an_unknown_dark_count_is_refused():
    with pytest.raises(ValueError, match="number for dark"):
        StandardEstimator(Absorption(dark=(0.1, 3)))


def test_saturation_is_corrected_for():
    # Integrating through a cloud of depth 3 at s = 2 gives a transmission of 0.34436 at −2 MHz.
    estimator = StandardEstimator(Absorption(saturation=2.0))
    estimator.update_many([34436, 100000], detuning=-2.0, atoms=[True, False])
    estimate, nudged = estimator.estimate(), StandardEstimator(estimator.model)
    nudged.update_many([34436 - 100, 100000], detuning=-2.0, atoms=[True, False])
    slope = (nudged.estimate().value - estimate.value) / (100 / 34436)
    assert estimate.value == pytest.approx(3, abs=1e-4)
    assert estimate.error == pytest.approx(slope * (1 / 34436 + 1e-5) ** 0.5, rel=0.01)
    with pytest.raises(ValueError, match="number for saturation"):
        StandardEstimator(Absorption(saturation=(0, 5)))


def test_a_monitor_stands_in_for_the_references_and_read_noise_widens_the_error():
    estimator = StandardEstimator(Absorption(monitor=10.0, read_noise=3.0, dark=1.0))
    estimator.update_many({"counts": [-1.0, 7.0], "monitor": [190, 210]}, detuning=0.0, atoms=True)
    estimator.update({"counts": 3.0, "monitor": 200}, detuning=0.0, atoms=True)
    estimate = estimator.estimate()
    assert estimate.value == pytest.approx(np.log(20 / 2))
    assert estimate.error**2 == pytest.approx(200 / 3 / 200**2 + 16 / 3 / 2**2)
    noisy = StandardEstimator(estimator.model)
    noisy.update({"counts": 3.0, "monitor": 200}, detuning=0.0, atoms=True)
    assert noisy.estimate().error ** 2 == pytest.approx(1 / 200 + (3 + 9) / 2**2)
