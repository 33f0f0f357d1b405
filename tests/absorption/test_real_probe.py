"""Saturation, a monitor and read noise, and the numbers that a user must bring."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bluesky_symbayes import Absorption, Estimator, models

CLOUD = {"optical_depth": 3.0, "photons": 18.0}


def mean_counts(model, **values):
    return {name: law.moments(values)[0] for name, law in model.outcome.parts.items()}


def through_the_cloud(depth, detuning, saturation):
    """The transmission, by integrating the two-level absorption along the beam."""
    line = 1 / (1 + (2 * detuning / 5.234) ** 2)
    path = solve_ivp(
        lambda _, left: -line * left / (1 + line * saturation * left),
        (0, depth),
        [1.0],
        rtol=1e-9,
        atol=0,
    )
    return path.y[0, -1]


@pytest.mark.parametrize(
    ("depth", "detuning", "saturation", "expected"),
    [
        (3, 0, 2, 0.23153),
        (3, -2, 2, 0.34436),
        (400 / 84.9, 0, 2, 0.05904),
        (6, -5, 0.1, 0.27950),
        (7, 0, 0, np.exp(-7)),
        (7, -1, 300, 0.97676),
    ],
)
def test_the_transmission_of_a_saturating_probe(depth, detuning, saturation, expected):
    exact = through_the_cloud(depth, detuning, saturation)
    assert exact == pytest.approx(expected, abs=6e-6)
    values = {"optical_depth": np.full(300, depth), "photons": 1.0, "detuning": detuning}
    for model in (Absorption(saturation=saturation), Absorption(saturation=(0, 5))):
        for atoms, passed in ((True, exact), (False, 1)):
            found = mean_counts(model, **values, atoms=atoms, saturation=saturation)["outcome"]
            assert found == pytest.approx(passed, rel=1e-7)


def test_only_a_model_with_no_saturation_says_that_it_assumes_a_weak_probe():
    assert "far below saturation" in Absorption().assumptions[0]
    assert Absorption(saturation=0.1).assumptions == Absorption(saturation=(0, 5)).assumptions == ()


def test_the_options_combine_known_or_inferred():
    options = {"saturation": 2.0, "monitor": 10.0, "read_noise": 3.0, "dark": 1.0}
    expected = {"counts": 9 * through_the_cloud(3, -4.5, 1) + 1, "monitor": 90}
    for inferred in itertools.product((False, True), repeat=4):
        given = {
            name: (value / 2, value * 2) if unknown else value
            for (name, value), unknown in zip(options.items(), inferred, strict=True)
        }
        model = Absorption(**given, resonance=0.5, power=[(-8, 0.25), (0, 0.75)])
        assert len(model.parameters) == 2 + sum(inferred)
        assert model.needs_reference == inferred[1]
        values = CLOUD | options | {"detuning": -4.0, "atoms": True}
        assert mean_counts(model, **values) == pytest.approx(expected, rel=1e-7)
        assert model.outcome.parts["counts"].moments(values)[1] == pytest.approx(
            expected["counts"] + 9
        )


@pytest.mark.slow
@pytest.mark.parametrize("older", [{"loading_jitter": 0.1}, {"dead_time": 0.002, "drift": 0.01}])
def test_a_real_probe_with_the_older_options_finds_the_truth(older):
    model = Absorption(photons=(5, 40), saturation=2, monitor=10, read_noise=2, **older)
    estimator, rng = Estimator(model), np.random.default_rng(0)
    for _ in range(8):
        settings = estimator.suggest(atoms=True)
        estimator.update(model.simulate(CLOUD, rng, **settings), **settings)
    estimate = estimator.estimate()
    assert abs(estimate.value - 3) < 3 * estimate.error < 1.5


def test_the_atoms_for_each_depth_dim_a_beam_as_the_cross_section_says():
    # One atom on the axis of a Gaussian beam takes σ · I₀ of the power, π w² I₀ / 2.
    cross_section = 3 * 0.780241**2 / (2 * np.pi)
    taken = cross_section / (np.pi * 20**2 / 2)
    assert models.atoms_per_depth("Rb87", waist=20) == pytest.approx(1 / taken)
    assert models.atoms_per_depth(0.25, area=100, strength=0.5) == 800
    assert models.TRANSITIONS["Cs133"].saturation_intensity == pytest.approx(1.105, abs=0.001)
    for wrong, cause in [
        ({"transition": "Rb86", "waist": 20}, "did you mean Rb8"),
        ({"transition": "Rb87"}, "either waist"),
        ({"transition": "Rb87", "waist": -1}, "waist must be above zero"),
    ]:
        with pytest.raises(ValueError, match=cause):
            models.atoms_per_depth(**wrong)
