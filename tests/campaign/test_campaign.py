"""A campaign, driven by a loop of the user's own."""

import inspect
import json
import math
import sys

import numpy as np
import pytest
import yaml
from bluesky import RunEngine
from bluesky.plans import scan
from event_model import DocumentNames, schema_validators
from ophyd.sim import SynAxis

from bluesky_symbayes import (
    Absorption,
    Campaign,
    Choice,
    Estimator,
    Gaussian,
    Location,
    Measured,
    Model,
    Poisson,
    Result,
    Scale,
    analysis,
    callbacks,
    plans,
    storage,
)
from bluesky_symbayes.devices import function_devices
from bluesky_symbayes.models import Lifetime
from tests.processes import output_of

MODEL, TRUTH = Lifetime(), {"lifetime": 2.4, "survival": 0.87}


def sequencer(seed=0, model=MODEL, truth=TRUTH):
    rng = np.random.default_rng(seed)
    return lambda **settings: model.simulate(truth, rng, **settings)


def measure(campaign, expose=None):
    expose = expose or sequencer()
    while not campaign.stopped:
        (row,) = campaign.suggest()
        campaign.ingest([{"_id": row.pop("_id"), "outcome": expose(**row)}])
    return campaign


def test_it_gives_what_the_plan_gives_from_the_same_outcomes():
    plan = plans.adaptive_estimate(MODEL, *function_devices(MODEL, sequencer()), shots=12)
    planned = RunEngine(call_returns_result=True, context_managers=[])(plan).plan_result
    result = measure(Campaign(MODEL, shots=12)).result()
    assert (result["lifetime"], result["lifetime_error"]) == (planned.value, planned.error)
    assert (result["exposures"], result["stopped"]) == (12, "shots")


def test_with_no_goal_it_never_stops_and_a_prior_is_no_result():
    campaign = Campaign(MODEL)
    assert math.isnan(campaign.result()["lifetime"])
    campaign.ingest([{"outcome": 20, "wait": 2.0}] * 40)
    assert campaign.stopped is None
    campaign.finalize()
    assert campaign.result()["stopped"] == "request"
    with pytest.raises(ValueError, match="has ended"):
        campaign.suggest()


GOALS = {
    "precision": {"precision": 0.2},
    "budget": {"cost": "1 + wait", "budget": 10},
    "seconds": {"cost": "1 + wait", "seconds": 1e-6},
    "finding": {"stop_on_finding": True},
}


@pytest.mark.parametrize("met", GOALS)
def test_every_goal_works_everywhere(met):
    goal = {"shots": 25, **GOALS[met]}
    truth = TRUTH | ({"lifetime": 1e4} if met == "finding" else {})  # past the range
    assert measure(Campaign(MODEL, **goal), sequencer(truth=truth)).stopped == met

    rows = []
    devices = function_devices(MODEL, sequencer(truth=truth))
    RE = RunEngine(context_managers=[])
    RE.subscribe(lambda _, event: rows.append(event["data"]), "event")
    RE(plans.adaptive_estimate(MODEL, *devices, **goal))
    assert json.loads(rows[-1]["result"])["stopped"] == met
    step = plans.estimate_per_step(MODEL, *devices, **goal)
    RE(scan([], SynAxis(name="coil"), 0, 1, 2, per_step=step))
    assert rows[-1]["stopped"] == met

    (runs,) = analysis.study(MODEL, truth, repeats=2, **goal).runs.values()
    assert runs.shots.max() < 25


def test_a_forecast_to_a_precision_counts_the_shots_that_each_strategy_took():
    found = analysis.forecast(
        MODEL, truth=TRUTH, against={"wait": 12.0}, shots=60, precision=0.2, repeats=4
    )
    assert 0 < found.shots_saved.value < found.shots <= 60


@pytest.mark.parametrize(
    "taker",
    [Campaign, analysis.study, analysis.forecast]
    + [getattr(plans, name) for name in plans.__all__ if name != "scan_point"],
)
def test_each_goal_shows_in_the_signature(taker):
    goals = {"shots", "seconds", "precision", "budget", "stop_on_finding"}
    assert goals < {*inspect.signature(taker).parameters}


def test_a_misspelt_goal_is_named():
    with pytest.raises(TypeError, match=r"'precison'.*precision"):
        Campaign(MODEL, precison=0.1)


def test_its_run_is_stored_shown_and_replayed(tmp_path):
    db, lines, emitted = storage.open_catalog(tmp_path), [], []
    campaign = Campaign(MODEL, shots=6, md={"sample": "a"})
    with storage.attach(campaign, db), campaign:
        campaign.subscribe(callbacks.LiveEstimateTable(lines.append))
        campaign.subscribe(lambda *document: emitted.append(document))
        campaign.ingest([{"outcome": None, "wait": 1.0}])
        measure(campaign)
    result, run = campaign.result(), db[-1]
    assert run.stop["result"] == result and result["excluded"] == 1
    assert (run.start["sample"], run.start["scan_id"]) == ("a", 1)
    assert lines[-1] == str(result)
    for name, document in emitted:
        schema_validators[DocumentNames[name]].validate(document)
    for kind in (run, emitted, campaign):
        assert analysis.replay(kind).estimate().value == result["lifetime"]


def test_a_late_subscriber_gets_the_whole_run():
    early, late = [], []
    watched = Campaign(MODEL, shots=4)
    watched.subscribe(lambda _, event: early.append(event["data"]), "event")
    measure(watched).finalize()
    unwatched = measure(Campaign(MODEL, shots=4))
    unwatched.finalize()
    unwatched.subscribe(lambda _, event: late.append(event["data"]), "event")
    for row in early + late:
        row.pop("symbayes_taken", None)
    # A suggestion that has been answered is in its row already.
    assert late == [row for row in early if "wait" not in row or "outcome" in row]
    assert len(late) == 9


def test_an_error_inside_a_with_block_fails_the_run():
    with pytest.raises(OSError), Campaign(MODEL) as campaign:
        raise OSError("the laser is off")
    stop = campaign.documents()[-1][1]
    assert (stop["exit_status"], stop["reason"]) == ("fail", "the laser is off")


def test_it_continues_another():
    first = measure(Campaign(MODEL, shots=4, md={"sample": "a"}))
    second = measure(Campaign(continues=first, shots=7), sequencer(1))
    assert (second.estimator.history.outcomes[:4] == first.estimator.history.outcomes).all()
    assert second.documents()[0][1]["sample"] == "a"
    assert analysis.replay(second).estimate().value == second.result()["lifetime"]


def test_rows_come_late_twice_with_other_settings_or_not_at_all():
    campaign = Campaign(MODEL)
    asked = [campaign.suggest()[0] for _ in range(4)]
    campaign.ingest([{"_id": 2, "outcome": 31}, {"_id": 0, "outcome": 12, "wait": 2.05}])
    campaign.ingest([{"_id": 2, "outcome": 31.0}, {"_id": 1, "valid": False}])
    assert campaign.pending == asked[3:]
    campaign.cancel([3])
    expected = Estimator(MODEL)
    expected.update_many([31, 12], wait=[asked[2]["wait"], 2.05])
    assert campaign.result()["lifetime"] == pytest.approx(expected.estimate().value, rel=1e-3)
    assert (campaign.pending, campaign.result()["excluded"]) == ([], 1)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"_id": 9, "outcome": 3}, "no suggestion has the _id 9"),
        ({"_id": 0, "outcome": 4}, "ingested already"),
        ({"outcome": 3}, "lacks wait"),
        ({"outcome": 3, "wait": 1, "wiat": 2}, "unknown key 'wiat'"),
        ({"outcome": 2.5, "wait": 1}, "2.5"),
        ({"outcome": 51, "wait": 1}, "trials is 50"),
        ({"outcome": 3, "wait": "soon"}, "finite number"),
        ({"valid": "perhaps", "outcome": 3, "wait": 1}, "neither clearly true"),
        (7, "a row is a dict"),
    ],
)
def test_a_bad_row_refuses_the_whole_call(row, cause):
    campaign = Campaign(MODEL)
    campaign.suggest(), campaign.suggest()
    campaign.ingest([{"_id": 0, "outcome": 30}])
    before = campaign.result(), campaign.pending, len(campaign.documents())
    with pytest.raises(ValueError, match=f"row 2.*{cause}"):
        campaign.ingest([{"_id": 1, "outcome": 20}, row])
    assert (campaign.result(), campaign.pending, len(campaign.documents())) == before


def test_several_readings_names_and_measured_controls_are_stored(tmp_path):
    model = Model(
        {"rate": Scale(1, 100), "level": Location(0, 5)},
        {"time": Choice(1, 2), "beam": Choice("on", "off"), "noise": Measured(0.1)},
        {"counts": Poisson("rate * time"), "volts": Gaussian("level", "noise")},
        "rate",
    )
    db = storage.open_catalog(tmp_path)
    with storage.attach(campaign := Campaign(model), db), campaign:
        for reading in ({"counts": 20, "volts": 2.2, "noise": 0.2}, {"valid": False}):
            campaign.ingest([campaign.suggest()[0] | reading])
    assert analysis.replay(db[-1]).estimate().value == campaign.result()["rate"]


def test_absorption_gets_the_papers_strategy():
    campaign = Campaign(Absorption(), shots=2)
    measure(campaign, sequencer(0, campaign.model, {"optical_depth": 3, "photons": 18}))
    assert campaign.estimator.history.controls["atoms"].tolist() == [True, False] * 2


def test_a_result_is_a_dict_to_code_and_words_to_people():
    result = measure(Campaign(MODEL, shots=3)).result()
    result["note"] = "mine"
    assert isinstance(result, Result)
    assert json.loads(json.dumps(result)) == yaml.safe_load(yaml.safe_dump(result)) == dict(result)
    assert str(result).startswith("lifetime = ") and " s from 3 exposures" in str(result)


@pytest.mark.server
def test_it_loads_nothing_heavy():
    script = """
import sys
from bluesky_symbayes import Absorption, Campaign
with Campaign(Absorption(), shots=1) as campaign:
    campaign.ingest([campaign.suggest()[0] | {"outcome": 3}])
print(campaign.result())
print(*sys.modules)
"""
    loaded = set(output_of(sys.executable, "-c", script).split())
    assert "numba" in loaded
    assert not loaded & {"bluesky", "ophyd", "tiled", "h5py", "pandas", "matplotlib", "event_model"}
