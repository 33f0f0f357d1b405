"""Shots that are chosen ahead, come back late, or outlive the process that asked for them."""

import logging

import numpy as np
import pytest

from benchmarks import batches
from bluesky_symbayes import (
    Campaign,
    Estimator,
    Gaussian,
    Location,
    Model,
    Range,
    Tracking,
    analysis,
    storage,
)
from bluesky_symbayes.models import Lifetime

MODEL, TRUTH = Lifetime(), {"lifetime": 2.4, "survival": 0.87}
LEVEL = Model({"level": Location(-10, 10)}, {}, Gaussian("level", 0.5))


def answered(rows, seed=0):
    rng = np.random.default_rng(seed)
    return [row | {"outcome": MODEL.simulate(TRUTH, rng, wait=row["wait"])} for row in rows]


def test_a_batch_is_the_same_whether_asked_for_at_once_or_in_parts():
    whole, parts = Campaign(MODEL), Campaign(MODEL)
    rows = whole.suggest(12)
    assert rows == [*parts.suggest(5), *parts.suggest(1), *parts.suggest(6)] == whole.pending
    assert [row["_id"] for row in rows] == list(range(12))
    assert len({row["wait"] for row in rows}) > 3


def test_cancelled_shots_are_suggested_again():
    campaign = Campaign(MODEL)
    first = campaign.suggest(4)
    campaign.cancel(row["_id"] for row in first)
    assert [row["wait"] for row in campaign.suggest(4)] == [row["wait"] for row in first]


def test_a_batch_for_a_straight_line_is_shared_between_its_ends():
    slope = Model(
        {"slope": Location(-1, 1), "offset": Location(-9, 9)},
        {"x": Range(1, 3)},
        Gaussian("offset + slope * x", 0.1),
        "slope",
    )
    settings = [row["x"] for row in Campaign(slope, audit=0).suggest(20)]
    assert 9 <= settings.count(1) <= 11 and 9 <= settings.count(3) <= 11


@pytest.mark.parametrize("case", ["decay", "Rabi"])
def test_batches_cost_little(case):
    assert batches.measure(case, repeats=3)["median variance"] < 1.3


@pytest.mark.parametrize("n", [-1, 10_001, 2.5, True, "3"])
def test_a_batch_of_no_sensible_size_is_refused(n):
    campaign = Campaign(MODEL)
    with pytest.raises(ValueError, match="whole number of rows, up to 10,000"):
        campaign.suggest(n)
    assert not campaign.pending


def test_audits_keep_their_share_and_find_a_floor_with_shots_always_in_flight():
    campaign, rng = Campaign(MODEL, shots=160), np.random.default_rng(0)
    queue = campaign.suggest(20)
    while not campaign.stopped:
        row = queue.pop(rng.integers(len(queue)))
        survivors = rng.binomial(50, 0.8 * np.exp(-row["wait"] / 2.4) + 0.07)
        campaign.ingest([row | {"outcome": survivors}])
        queue += campaign.suggest()
    assert 16 <= campaign.result()["audits"] <= 40
    assert "shape" in [finding.kind for finding in campaign.findings()]


@pytest.mark.parametrize("timed", [False, True])
def test_a_step_is_looked_for_in_the_order_in_which_shots_were_taken(timed):
    campaign, rng = Campaign(LEVEL), np.random.default_rng(1)
    labels = [{"_time": 1e9 + n} for n in range(60)] if timed else campaign.suggest(60)
    rows = [row | {"outcome": rng.normal(1.2 * (n >= 30), 0.5)} for n, row in enumerate(labels)]
    for place in rng.permutation(60):
        campaign.ingest([rows[place]])
    assert campaign.findings()[0].kind == "change"
    assert analysis.replay(campaign).check()[0].kind == "change"


def test_a_drift_is_followed_in_the_order_in_which_shots_were_taken():
    model = Tracking(LEVEL, {"level": 0.2})
    campaign, in_order = Campaign(model), Estimator(model)
    rows = [row | {"outcome": 0.3 * row["_id"]} for row in campaign.suggest(10)]
    for row in rows:
        in_order.update(row["outcome"])
    for row in reversed(rows):
        campaign.ingest([row])
    assert campaign.estimate().value == pytest.approx(in_order.estimate().value)
    assert analysis.replay(campaign).estimate().value == pytest.approx(campaign.estimate().value)


def test_a_stored_campaign_that_never_ended_is_taken_up_with_its_pending_shots(tmp_path):
    catalog, campaign = storage.open_catalog(tmp_path), Campaign(MODEL)
    with storage.attach(campaign, catalog):
        rows = answered(campaign.suggest(8))
        campaign.ingest([*rows[:3], {"_id": 3, "valid": False}])
        campaign.cancel([4])
    second = Campaign(continues=catalog[-1])
    assert second.pending == campaign.pending and len(second.pending) == 3
    second.ingest([rows[0], rows[5]])  # the first of them it had already
    third = Campaign(continues=second)
    assert [row["_id"] for row in third.pending] == [6, 7]
    third.ingest([rows[0], {"_id": 3, "valid": False}, *rows[4:]])
    with pytest.raises(ValueError, match="ingested already"):
        third.ingest([rows[1] | {"outcome": rows[1]["outcome"] + 1}])
    campaign.ingest(rows[4:])
    assert len(third.estimator.history) == 7 and third.suggest()[0]["_id"] == 8
    assert third.estimate().value == pytest.approx(campaign.estimate().value, rel=1e-4)


def test_a_bad_shot_is_named_by_its_row_though_rows_before_it_were_left_out():
    campaign, rng = Campaign(LEVEL), np.random.default_rng(0)
    rows = [{"outcome": rng.normal(0, 0.5)} for _ in range(30)]
    rows[2], rows[19] = {"valid": False}, {"outcome": 6.0}
    campaign.ingest(rows)
    (finding,) = campaign.findings()
    assert finding.kind == "outlier" and " 20" in finding.message


def test_a_run_stops_at_an_error_in_the_unit_of_the_quantity():
    campaign = Campaign(LEVEL, error=0.11)
    while not campaign.stopped:
        campaign.ingest([{"outcome": 0.4 * (-1) ** campaign.rows}])
    assert (campaign.stopped, campaign.rows) == ("error", np.ceil((0.5 / 0.11) ** 2))


@pytest.mark.parametrize(
    ("limits", "goal", "words"),
    [
        ((2860, 2880), {"precision": 0.01}, "met before any exposure"),
        ((-3, 3), {"precision": 0.01}, "may be near zero"),
        ((-3, 3), {"error": 10}, "met before any exposure"),
        ((2860, 2880), {"error": 0.01}, ""),
    ],
)
def test_a_goal_that_is_met_at_once_or_never_is_warned_of(limits, goal, words, caplog):
    with caplog.at_level(logging.WARNING):
        Campaign(Model({"level": Location(*limits)}, {}, Gaussian("level", 0.5)), **goal)
    assert words in caplog.text and bool(words) == bool(caplog.text)
