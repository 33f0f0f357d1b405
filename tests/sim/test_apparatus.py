"""The simulated physics, against closed forms."""

import argparse
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import constants, special, stats

from bluesky_symbayes.sim import Apparatus, add_apparatus_arguments, apparatus_options
from bluesky_symbayes.sim._apparatus import transmission

HALF_WIDTH = 5.234 / 2
DEPTH = 258 / 84.9


def counts(apparatus, detuning, atoms, size=20_000):
    return np.array([apparatus.expose(detuning, atoms) for _ in range(size)])


def transmitted(detuning=0, hold=0, **options):
    """Good to 1e-4, from one very bright exposure."""
    return Apparatus(seed=0, photons=1e8, dark=0, **options).expose(detuning, True, hold) / 1e8


def assert_mean(sample, expected):
    assert sample.mean() == pytest.approx(expected, abs=4 * sample.std() / np.sqrt(len(sample)))


@pytest.mark.parametrize(
    ("options", "detuning", "atoms", "mean"),
    [
        ({}, 0, False, 19),
        ({}, 0, True, 18 * np.exp(-DEPTH) + 1),
        ({}, -HALF_WIDTH, True, 18 * np.exp(-DEPTH / 2) + 1),
        ({"resonance": 0.4}, 0.4 + HALF_WIDTH, True, 18 * np.exp(-DEPTH / 2) + 1),
        ({"power_slope": 0.02}, -10, False, 18 * 0.8 + 1),
        ({"power": [[-10, 0.5], [0, 1]]}, -5, False, 18 * 0.75 + 1),
        ({"photons": 0, "dark": 3}, 0, False, 3),
    ],
)
def test_counts_are_poisson_about_the_line_shape(options, detuning, atoms, mean):
    sample = counts(Apparatus(seed=0, **options), detuning, atoms)
    assert_mean(sample, mean)
    assert sample.var() == pytest.approx(mean, rel=0.05)


def test_loading_jitter_scatters_the_depth_about_its_mean():
    apparatus = Apparatus(seed=0, photons=1e7, dark=0, loading_jitter=0.2)
    depths = np.log(1e7 / counts(apparatus, 0, True))
    assert_mean(depths, DEPTH)
    assert depths.std() == pytest.approx(0.2 * DEPTH, rel=0.03)
    assert apparatus.atom_number == 258


def test_the_atom_number_walks_with_each_cloud_and_not_with_a_reference():
    apparatus, truth = Apparatus(seed=0, atom_walk=0.02), []
    for _ in range(5000):
        apparatus.expose(0, True)
        truth.append(apparatus.atom_number)
        apparatus.expose(0, False)
        assert apparatus.atom_number == truth[-1]
    assert truth[0] == 258
    assert np.diff(np.log(truth)).std() == pytest.approx(0.02, rel=0.05)


def test_linear_drifts_reach_their_stated_values():
    drifts = {"atom_drift": -0.3 / 200, "power_drift": 0.001, "resonance_drift": 0.01}
    apparatus = Apparatus(seed=0, photons=1e7, dark=0, **drifts)
    last = counts(apparatus, 2 + HALF_WIDTH, True, size=201)[-1]
    assert apparatus.atom_number == pytest.approx(0.7 * 258)
    assert last == pytest.approx(1.2e7 * np.exp(-0.7 * DEPTH / 2), rel=0.003)


def test_a_falling_atom_number_stops_at_zero():
    apparatus = Apparatus(atom_drift=-0.5)
    counts(apparatus, 0, True, size=10)
    assert apparatus.atom_number == 0


def test_dead_time_loses_counts_and_narrows_them_as_renewal_theory_says():
    sample = counts(Apparatus(seed=0, photons=1000, dark=0, dead_time=0.0005), 0, False, 5000)
    assert sample.mean() == pytest.approx(1000 / 1.5, rel=0.002)
    assert sample.var() == pytest.approx(1000 / 1.5**3, rel=0.08)


@pytest.mark.parametrize(
    ("depth", "detuning", "saturation", "expected"),
    [(3, 0, 2, 0.23153), (3, -2, 2, 0.34436), (400 / 84.9, 0, 2, 0.05904), (6, -5, 0.1, 0.27950)],
)
def test_a_strong_probe_gets_further_through_the_cloud(depth, detuning, saturation, expected):
    found = transmitted(detuning, atoms=84.9 * depth, saturation=saturation)
    assert found == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("saturation", [1e-9, 0.01, 1, 5, 1e3, 1e9])
def test_integrating_through_the_cloud_gives_the_wright_omega_function(saturation):
    depths = np.array([0, 0.01, 3, 50, 1e3, 1e12])
    exact = special.wrightomega(np.log(saturation) + saturation - depths) / saturation
    found = [transmission(depth, saturation) for depth in depths]
    assert found == pytest.approx(exact, abs=1e-5)
    assert found == pytest.approx(exact, rel=1e-3, abs=1e-300)


def test_saturation_follows_the_probe_power():
    dimmed = transmitted(atoms=3 * 84.9, saturation=4, power=[[0, 0.5], [1, 0.5]])
    assert dimmed == pytest.approx(0.5 * 0.23153, abs=2e-4)


def test_the_monitor_sees_the_probe_and_neither_the_cloud_nor_the_counters_faults():
    apparatus = Apparatus(seed=0, monitor=10, power_slope=0.02, read_noise=30, dead_time=0.01)
    sample = np.array([row["monitor"] for row in counts(apparatus, -10, True, 4000)])
    assert_mean(sample, 144)
    assert sample.var() == pytest.approx(144, rel=0.08)


def test_read_noise_adds_its_variance_and_makes_real_numbers():
    sample = counts(Apparatus(seed=0, photons=4, read_noise=3), 0, False)
    assert_mean(sample, 5)
    assert sample.var() == pytest.approx(5 + 9, rel=0.05)
    assert sample.min() < 0 and (sample % 1).all()


@pytest.mark.parametrize(
    ("options", "fraction"),
    [
        ({}, 1),
        ({"lifetime": 4}, np.exp(-0.5)),
        ({"loading_rate": 129}, 1 - np.exp(-1)),
        ({"loading_rate": 129, "lifetime": 2}, (1 - np.exp(-2)) / 2),
    ],
)
def test_the_trap_empties_and_fills_in_the_hold_time(options, fraction):
    assert transmitted(hold=2, **options) == pytest.approx(np.exp(-DEPTH * fraction), abs=3e-4)


@pytest.mark.parametrize(("temperature", "mass"), [(5, 132.905), (100, 132.905), (300, 6.015)])
def test_a_released_cloud_spreads_and_falls(temperature, mass):
    apparatus, holds = Apparatus(temperature=temperature, mass=mass), np.linspace(0, 0.06, 25)
    variance = 0.5e-3**2 + constants.k * temperature * 1e-6 / (mass * constants.m_u) * holds**2
    fall = constants.g * holds**2 / 2
    expected = stats.ncx2.cdf(5e-3**2 / variance, 3, fall**2 / variance)
    assert [apparatus.fraction_held(hold) for hold in holds] == pytest.approx(expected, abs=0.003)


def test_a_negative_hold_time_is_refused():
    with pytest.raises(ValueError, match="hold"):
        Apparatus(lifetime=1).expose(0, True, hold=-1)


def test_a_seed_gives_the_counts_that_it_gave_in_the_first_release():
    apparatus = Apparatus(seed=7, loading_jitter=0.1, atom_walk=0.02, power_slope=0.01)
    found = [apparatus.expose(-3, atoms) for atoms in [True, False] * 5]
    assert found == [5, 18, 8, 20, 6, 14, 2, 19, 4, 20]


def test_a_seed_repeats_and_a_pickle_carries_on():
    first = Apparatus(seed=5, loading_jitter=0.1)
    start = counts(first, -2, True, 20)
    assert (start == counts(Apparatus(seed=5, loading_jitter=0.1), -2, True, 20)).all()
    assert (start != counts(Apparatus(seed=6, loading_jitter=0.1), -2, True, 20)).any()
    copy = pickle.loads(pickle.dumps(first))
    assert (counts(first, -2, True, 20) == counts(copy, -2, True, 20)).all()


@pytest.mark.parametrize(
    "options",
    [
        {"atoms": -1},
        {"photons": np.nan},
        {"photons": 1e12},
        {"linewidth": 0},
        {"resonance": np.inf},
        {"dead_time": 1},
        {"saturation": -1},
        {"monitor": 1e9},
        {"loading_rate": 10, "temperature": 10},
        {"seed": -1},
        {"power": [[0, 1], [0, 2]]},
        {"power": [1, 2]},
    ],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Apparatus(**options)


def test_flags_give_the_options():
    parser = argparse.ArgumentParser()
    add_apparatus_arguments(parser)
    assert Apparatus(**apparatus_options(parser.parse_args([]))) == Apparatus()
    flags = ["--atoms", "99", "--resonance", "-0.4", "--power=-10:0.8,0:1", "--seed", "3"]
    expected = Apparatus(atoms=99, resonance=-0.4, power=[[-10, 0.8], [0, 1]], seed=3)
    assert Apparatus(**apparatus_options(parser.parse_args(flags))) == expected
    with pytest.raises(ValueError, match="dark"):
        apparatus_options(parser.parse_args(["--dark", "-1"]))


@pytest.mark.server
@pytest.mark.parametrize(
    ("module", "too_dear"),
    [("sim", {"caproto", "scipy", "ophyd"}), ("pytest_plugin", {"numpy", "caproto", "ophyd"})],
)
def test_importing_costs_little(module, too_dear):
    code = f"import sys, bluesky_symbayes.{module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not too_dear & set(loaded)


@pytest.mark.parametrize(
    ("fault", "mean"),
    [
        ({"failed_loads": 0.2}, 1001),
        ({"flashes": 0.2, "flash_photons": 500}, 501),
        ({"laser_slips": 0.2, "slip": 1e4}, 1001),
    ],
)
def test_a_fault_strikes_its_share_of_the_exposures(fault, mean):
    apparatus = Apparatus(atoms=5000, photons=1000, seed=0, **fault)
    counts = np.array([apparatus.expose(0, True) for _ in range(2000)])
    assert np.mean(counts > 100) == pytest.approx(0.2, abs=0.03)
    assert counts[counts > 100].mean() == pytest.approx(mean, rel=0.01)


def test_with_no_fault_the_draws_are_those_of_the_counts_alone():
    apparatus, rng = Apparatus(atoms=0, seed=7), np.random.default_rng(7)
    assert [apparatus.expose(0, True) for _ in range(20)] == rng.poisson(19, 20).tolist()


def test_a_share_over_one_is_refused():
    with pytest.raises(ValueError, match="flashes is a share"):
        Apparatus(flashes=5)
