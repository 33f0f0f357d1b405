"""Small, seeded versions of the benchmarks of error bars and of findings."""

import numpy as np
import pytest

from benchmarks import error_bars, findings
from bluesky_symbayes import Absorption, Estimator
from bluesky_symbayes.sim import Apparatus

KNOWING = [(case, knows) for case, (_, models, _) in error_bars.CASES.items() for knows in models]


@pytest.mark.slow
@pytest.mark.parametrize(("case", "knows"), KNOWING, ids=str)
def test_a_model_that_knows_has_true_error_bars(case, knows):
    slow = "drift" in knows or isinstance(knows.get("loading_jitter"), tuple)
    found = error_bars.figures(case, knows, repeats=16 if slow else 60)
    assert abs(found["bias"].value) < 0.025 + 2 * found["bias"].error or "falling" in case
    for key, level in (("coverage_68", 0.68), ("coverage_95", 0.95)):
        assert found[key].value > level - 2.5 * found[key].error or (case, level) == (
            "falling 30%",
            0.68,
        )


@pytest.mark.slow
def test_the_papers_model_is_wrong_with_the_centre_off():
    found = error_bars.figures("centre +0.4 MHz", {}, repeats=30)
    assert found["bias"].value < -0.1 and found["coverage_68"].value < 0.35


def test_the_gain_alone_sends_the_laser_to_both_sides():
    estimator = Estimator(Absorption(dark=1, **error_bars.BOTH_SIDES))
    apparatus = Apparatus(resonance=0.4, seed=0)
    for atoms in [True, False] * 30:
        setting = estimator.suggest(atoms=atoms)
        estimator.update(apparatus.expose(**setting), **setting)
    assert 0.35 < np.mean(estimator.history.controls["detuning"] > 0.4) < 0.65


def test_one_side_of_the_line_gets_a_warning_and_a_finding():
    with pytest.warns(UserWarning, match="cannot be told apart"):
        model = Absorption(resonance=(-1, 1))
    assert [finding.kind for finding in Estimator(model).check()] == ["design"]


@pytest.mark.slow
@pytest.mark.parametrize("case", findings.FAULTY)
def test_a_faulty_run_is_flagged(case):
    assert sum(bool(findings.kinds_found(case, seed)) for seed in range(20)) >= 19


@pytest.mark.slow
def test_sound_runs_are_not_flagged_however_often_one_looks():
    runs = [findings.kinds_found(case, seed) for case in findings.SOUND for seed in range(20)]
    assert sum(map(bool, runs)) <= 2


def test_a_finding_says_what_was_seen_the_cause_and_what_to_do():
    estimator = Estimator(Absorption(dark=1))
    estimator.update_many([4, 19] * 15 + [1, 1] * 15, detuning=-2, atoms=[True, False] * 30)
    finding = estimator.check()[0]
    assert finding.kind == "change"
    assert all(words in finding.message for words in ("exposure 3", "beam may be blocked", "again"))
