"""What a function may give as its row, where controls may be parked, and a function that hangs."""

import math
import sys

import numpy as np
import pytest
from ophyd import Signal, SoftPositioner
from ophyd.sim import SynAxis

from bluesky_symbayes import Binomial, Choice, Estimator, Model, Range, Scale, analysis, storage
from bluesky_symbayes.callbacks import LiveEstimateTable
from bluesky_symbayes.devices import function_devices
from bluesky_symbayes.plans import adaptive_estimate
from tests.plans.bench import engine, run
from tests.processes import output_of


def decay(wait=None, **controls):
    law = Binomial("exp(-wait / lifetime)", trials=50)
    return Model({"lifetime": Scale(0.1, 100)}, {"wait": wait or Range(0, 20), **controls}, law)


ROWS = [
    None,
    {"outcome": 12, "wait": 2.05, "valid": True},
    math.nan,
    {"outcome": 50, "valid": False},
    {"valid": np.False_, "wait": None},
    {"outcome": np.float32("nan")},
    {"outcome": 30, "wait": 1.5},
]


def answering(model, rows):
    rows = iter(rows)
    return function_devices(model, lambda **_: next(rows))


def expected(model):
    estimator = Estimator(model)
    estimator.update_many([12, 30], wait=[2.05, 1.5])
    return pytest.approx(estimator.estimate().value, rel=1e-6)


@pytest.mark.parametrize("locked", [False, True])
def test_failed_shots_are_stored_and_left_out_and_the_real_setting_is_used(locked):
    model, lines = decay(), []
    detector, controls = answering(model, ROWS)
    lock = {"fields": {"valid": "beam"}} if locked else {}
    detectors = [detector, Signal(name="beam", value=True)][: 1 + locked]
    plan = adaptive_estimate(model, detectors, controls, shots=2, **lock)
    estimate, record = run(plan, LiveEstimateTable(lines.append))
    assert record.column("outcome_valid") == [False, True, False, False, False, False, True]
    assert record.column("outcome")[3] == 50 and record.result["excluded"] == 5
    assert estimate.value == record.replayed().value == expected(model)


@pytest.mark.slow
def test_such_a_run_is_replayed_from_the_catalog(tmp_path):
    model, (RE, _) = decay(Choice(1, 2, 3)), engine()
    db = storage.open_catalog(tmp_path)
    storage.attach(RE, db)
    live = RE(adaptive_estimate(model, *answering(model, ROWS), shots=2)).plan_result
    assert analysis.replay(db[-1]).estimate().value == live.value == expected(model)


def test_only_very_many_failed_shots_in_a_row_end_the_run(caplog):
    model, (RE, record) = decay(), engine()
    with pytest.raises(RuntimeError, match=r"100 shots in a row failed at \{'wait'"):
        RE(adaptive_estimate(model, *answering(model, [None] * 12 + [20] + [None] * 100)))
    assert (record.result["exposures"], record.result["excluded"]) == (1, 112)
    assert "10 shots in a row failed" in caplog.text


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"outcome": 3, "wiat": 1}, "may also have .'wait', 'valid'"),
        ({"outcome": 3, "wait": math.nan}, "wait must be a finite number"),
        ({"outcome": 3, "wait": [1, 2]}, "not one setting"),
        ({"outcome": 3, "valid": "maybe"}, "gave valid, but 'maybe'"),
    ],
)
def test_a_row_that_is_wrong_is_named(row, words):
    with pytest.raises(ValueError, match=words):
        run(adaptive_estimate(decay(), *answering(decay(), [row])))


PARKED = decay(Range(1, 20), lens=Choice("short", "long"), light=Choice(True, False))


@pytest.mark.parametrize(
    "park",
    [
        {"wait": "lifetime"}, {"wait": None}, {"wait": math.nan}, {"wait": [1, 2]}, {"wait": 31},
        {"lens": "lnog"}, {"lens": 2.5}, {"light": "dim"}, ["wait"],
    ],
    ids=str,
)  # fmt: skip
def test_a_bad_place_to_park_is_refused_before_the_first_exposure(park):
    class Limited(SynAxis):
        check_value = SoftPositioner(name="limits", limits=(0, 30)).check_value

    (detector, controls), (RE, record) = answering(PARKED, []), engine()
    with pytest.raises(ValueError, match="park"):
        RE(adaptive_estimate(PARKED, detector, controls | {"wait": Limited(name="w")}, park=park))
    assert not record


def test_a_control_may_be_parked_where_the_model_never_goes():
    detector, controls = answering(PARKED, [20])
    park = {"wait": np.float32(0), "lens": "long", "light": False}
    run(adaptive_estimate(PARKED, detector, controls, shots=1, park=park))
    assert {name: control.get() for name, control in controls.items()} == park


HANGS = """
import logging, sys, threading
from bluesky_symbayes.devices import _worker
logging.basicConfig(stream=sys.stdout)
_worker.GRACE, began = 0.5, threading.Barrier(3)
_worker.Worker("slow").submit(lambda: (began.wait(), threading.Event().wait(0.1), print("done")))
_worker.Worker("hung").submit(lambda: (began.wait(), threading.Event().wait()))
began.wait()
"""


def test_python_waits_a_little_for_a_function_and_then_exits():
    printed = output_of(sys.executable, "-c", HANGS)
    assert "done" in printed and "hung has not returned" in printed
