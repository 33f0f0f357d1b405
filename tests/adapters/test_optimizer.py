"""The optimizer, driven by the real plans of bluesky-adaptive."""

from types import SimpleNamespace

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky.plan_stubs import one_nd_step
from bluesky_adaptive import plans, protocols
from bluesky_adaptive.plan_stubs import navigate_to_best
from ophyd.sim import SynAxis, SynSignal

from bluesky_symbayes import Campaign
from bluesky_symbayes._documents import SUGGESTION_ID, TAKEN
from bluesky_symbayes.adapters import Evaluation, Optimizer
from bluesky_symbayes.models import Lifetime
from bluesky_symbayes.runs import Run
from tests.adapters.recipes import assert_finds, follow


@pytest.fixture
def lab():
    """Its `taken` lists each (wait, count), as the detector saw it."""
    wait, taken, rng = SynAxis(name="wait"), [], np.random.default_rng(1)

    def count():
        taken.append((wait.position, rng.binomial(50, 0.87 * np.exp(-wait.position / 2.4))))
        return taken[-1][1]

    atoms, campaign = SynSignal(count, name="atoms"), Campaign(Lifetime(trials=50))
    taken.clear()
    engine, evaluation = RunEngine(context_managers=[]), Evaluation({"outcome": "atoms"})
    token = engine.subscribe(evaluation.listen)
    problem = protocols.OptimizationProblem(Optimizer(campaign), [wait], [atoms], evaluation)
    return SimpleNamespace(**locals())


def assert_holds_what_was_taken(lab, count):
    history = lab.campaign.estimator.history
    held = np.transpose([history.controls["wait"], history.readings["outcome"]])
    assert len(held) == count
    np.testing.assert_allclose(held, lab.taken, atol=1e-12)


@pytest.mark.slow
def test_the_recipe_runs_until_the_goal():
    result = follow("bluesky-adaptive and blop")["campaign"].result()
    assert_finds(result, "lifetime", 2.4, 0.05)
    assert result["stopped"] == "precision"


def test_it_follows_the_protocols(lab):
    for name in [
        "Optimizer",
        "CanRegisterSuggestions",
        "TrialFaultAware",
        "SupportsStoppingCriteria",
    ]:
        assert isinstance(lab.problem.optimizer, getattr(protocols, name))


@pytest.mark.parametrize("plan", [plans.optimize, plans.optimize_in_run])
def test_a_reordered_batch_keeps_each_count_with_its_setting_and_its_time(lab, plan):
    lab.engine(plan(lab.problem, iterations=2, n_points=6))
    assert_holds_what_was_taken(lab, 12)
    rows = [event["data"] for event in Run.of(lab.campaign).events("primary")]
    ids, times = ([row[key] for row in rows] for key in (SUGGESTION_ID, TAKEN))
    assert ids != sorted(ids) == list(range(12))
    assert times == sorted(set(times))


def test_baselines_and_points_of_ones_own_are_exposures_too(lab):
    lab.engine(plans.acquire_baseline(lab.problem))
    lab.engine(plans.acquire_baseline(lab.problem, {"wait": 1.0}))
    points = [{"wait": 3.0}, {"wait": 2.0, "_id": 0}, *lab.campaign.suggest()]
    lab.engine(plans.sample_suggestions(lab.problem, points))
    assert_holds_what_was_taken(lab, 5)
    assert lab.campaign.pending == []
    with pytest.raises(ValueError, match="no suggestion has the _id 'other'"):
        lab.problem.optimizer.ingest([{"_id": "other", "wait": 1.0, "outcome": 3}])


def test_a_batch_that_fails_is_given_up_with_the_cause(lab):
    lab.evaluation.fields["outcome"] = "photons"
    with pytest.raises(ValueError, match=r"give no \['photons'\]"):
        lab.engine(plans.optimize(lab.problem, n_points=2))
    lab.engine.unsubscribe(lab.token)
    with pytest.raises(ValueError, match=r"RE.subscribe\(evaluation.listen\)"):
        lab.engine(plans.optimize(lab.problem, n_points=2))
    assert lab.campaign.pending == [] and lab.campaign.result()["exposures"] == 0


def test_events_that_are_not_one_for_each_point_are_refused(lab):
    def twice(detectors, step, pos_cache):
        for _ in range(2):
            yield from one_nd_step(detectors, step, pos_cache)

    with pytest.raises(ValueError, match="cannot match 4 event"):
        lab.engine(plans.optimize(lab.problem, n_points=2, per_step=twice))


def test_nothing_is_moved_to_a_best_point(lab):
    with pytest.raises(ValueError, match="no best point"):
        lab.engine(navigate_to_best([lab.wait], lab.problem.optimizer))
