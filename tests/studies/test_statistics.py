"""Figures of merit, and whether their sampling errors match the scatter of many samples."""

import math

import numpy as np
import pytest

from bluesky_symbayes.studies import _statistics as statistics


@pytest.mark.parametrize("figure", ["mean", "variance", "spread", "nsr"])
@pytest.mark.parametrize("law", ["normal", "skewed"])
def test_the_sampling_error_is_the_scatter_between_samples(figure, law):
    rng = np.random.default_rng(0)
    samples = rng.normal(258, 20, (600, 500)) if law == "normal" else rng.gamma(9, 30, (600, 500))
    values, errors = np.transpose([getattr(statistics, figure)(sample) for sample in samples])
    assert errors.mean() == pytest.approx(values.std(), rel=0.12)


def test_nsr_is_the_variance_over_the_mean_squared_of_the_defined_runs():
    assert statistics.nsr([9, 10, math.nan, 11]).value == pytest.approx(0.01)


def test_an_undefined_run_misses_its_interval():
    assert statistics.coverage([(0, 2), (2, 3), (math.nan, math.nan), (1, 1)], 1).value == 0.5


def test_a_share_has_the_binomial_error_and_never_none():
    assert statistics.share([True] * 300 + [False] * 700).error == pytest.approx(0.01449, rel=0.01)
    assert statistics.share([False] * 1000).error > 0


def test_k_min_is_the_shot_from_which_the_estimate_stays():
    assert statistics.settling_shot([100, 150, 105, 89, 109, 100]) == 5
    assert statistics.settling_shot([math.nan, 100]) == 2
    assert statistics.k_min([[100, 100], [0, 0, 100], [100, math.nan]]).value == 2


@pytest.mark.parametrize(("goal", "shots"), [(1 / 9, 9), (1 / 7.5, 7.5), (1 / 45, 45), (2, 1)])
def test_shots_to_reach_a_loss(goal, shots):
    assert statistics.shots_to_reach(1 / np.arange(1, 31), goal) == pytest.approx(shots)


def test_a_lucky_early_dip_does_not_count():
    assert statistics.shots_to_reach(np.array([0.1, 5, 1, 0.5]), 1) == pytest.approx(3)


def test_a_third_of_the_variance_needs_a_third_of_the_shots():
    rng, found = np.random.default_rng(0), []
    for _ in range(40):
        misses = rng.normal(size=(400, 30)).cumsum(axis=1) / np.arange(1, 31)
        found.append(statistics.shots_to_match(misses**2, rng.normal(0, 0.1**0.5, 400) ** 2))
    values, errors = np.transpose(found)
    assert values.mean() == pytest.approx(10, abs=0.5)
    assert errors.mean() == pytest.approx(values.std(), rel=0.35)


@pytest.mark.parametrize("values", [[], [math.nan], [1.0]])
def test_too_few_runs_give_no_figure(values):
    assert str(statistics.nsr(values)) == str(statistics.spread(values)) == "-"


def test_a_figure_is_printed_to_the_digits_of_its_error():
    assert str(statistics.Statistic(0.0052234, 0.000234).scaled(100)) == "0.522 ± 0.023"
