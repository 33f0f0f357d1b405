"""A campaign tests its model's shape while it measures. This is the quick part of a benchmark."""

from dataclasses import replace

import numpy as np
import pytest
from bluesky import RunEngine

from benchmarks._faults import DECAY, SOUND, TRAP, WRONG_SHAPES, measure
from bluesky_symbayes import Absorption, Campaign, Estimator, analysis, plans
from bluesky_symbayes.devices import soft_devices
from bluesky_symbayes.strategies import STRATEGIES, Strategy

TRUTH = {"tau": 2.4, "s": 0.87}


@pytest.mark.slow
def test_wrong_shapes_that_adapting_hides_are_flagged():
    names = (
        "decay: a floor of 4%",
        "counts: a second decay",
        "line: a sloping base",
        "fringe: a phase",
    )
    for name in names:
        assert measure(WRONG_SHAPES[name], 0).result()["findings"] == ["shape"], name
    assert measure(WRONG_SHAPES[names[0]], 0, audit=0).findings() == []


@pytest.mark.slow
def test_sound_runs_are_not_flagged_and_pay_little():
    cases = [(SOUND[name], seed) for name in ("decay", "counts", "line") for seed in range(3)]
    audited = [measure(*case) for case in cases]
    plain = [measure(*case, audit=0) for case in cases]
    assert not any(campaign.findings() for campaign in audited)
    costs = [a.estimator.loss / b.estimator.loss for a, b in zip(audited, plain, strict=True)]
    assert 1 < np.mean(costs) < 1.15


@pytest.mark.slow
def test_an_allowance_for_bad_shots_does_not_hide_a_wrong_shape():
    floor = WRONG_SHAPES["counts: a second decay"]
    both = replace(floor, model=floor.model.replace(bad_shots=(0.001, 0.3)), bad_share=0.05)
    for seed in range(3):
        result = measure(both, seed).result()
        assert "wrong shape" in result["messages"][0] and result["suspects"]


def planned(model=DECAY.model, truth=TRUTH, **options):
    run = []
    plan = plans.adaptive_estimate(model, *soft_devices(model, truth, seed=0), **options)
    RunEngine(context_managers=[])(plan, lambda *document: run.append(document))
    return run


def test_audits_are_stored_marked_used_and_inherited():
    first = planned(shots=30, audit=0.2)
    table = analysis.exposures(first)
    assert 6 <= table["audit"].sum() <= 8 and table["valid"].all()
    assert len(analysis.replay(first).history) == 30
    second = Campaign(continues=first, audit=0.2)
    assert second.result()["audits"] == table["audit"].sum()
    assert analysis.exposures(second)["audit"].tolist() == table["audit"].tolist()


def test_with_none_a_campaign_does_as_the_estimator_suggests():
    history, alone = (
        measure(replace(DECAY, shots=15), 0, audit=0).estimator.history,
        Estimator(DECAY.model),
    )
    for outcome, x in zip(history.outcomes, history.controls["x"], strict=True):
        assert alone.suggest() == {"x": x}
        alone.update(outcome, x=x)


def test_the_papers_strategies_and_a_users_own_make_none_unless_asked():
    shares = {name: Campaign(Absorption(), strategy=name).audit for name in STRATEGIES}
    assert [name for name in shares if shares[name]] == ["adaptive-split"]
    sweep = Strategy("sweep", lambda estimator: {"x": 1.0})
    assert Campaign(DECAY.model, strategy=sweep).audit == 0
    assert Campaign(DECAY.model, strategy=sweep, audit=0.3).audit == 0.3
    assert Campaign(Absorption(), audit=0.3).audit == 0.3


def test_an_audit_of_a_curve_keeps_its_reference():
    campaign = measure(replace(TRAP, shots=10), 0, audit=0.2)
    assert campaign.result()["audits"] >= 2
    assert campaign.estimator.history.controls["atoms"].tolist() == [True, False] * 10


def test_a_run_that_stops_at_a_precision_is_audited_or_says_so():
    audited, plain = (measure(DECAY, 0, precision=0.2, audit=share).result() for share in (None, 0))
    assert audited["stopped"] == plain["stopped"] == "precision"
    assert audited["audits"] >= 4 and "not audited" not in str(audited)
    assert plain["audits"] == 0 and "not audited" in str(plain)


@pytest.mark.parametrize("share", [-0.1, 1, 20, "some"])
def test_a_share_that_is_none_is_refused(share):
    with pytest.raises(ValueError, match="audit is a share"):
        Campaign(DECAY.model, audit=share)
