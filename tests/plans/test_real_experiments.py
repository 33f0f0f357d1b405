"""Several readings, measured controls, a lab that is a function, and models that are data."""

import json
import pickle

import numpy as np
import pytest
from ophyd import Component, Device, Signal

from bluesky_symbayes import (
    Binomial,
    Gaussian,
    Location,
    Measured,
    Model,
    Poisson,
    Range,
    Scale,
    Weight,
    models,
)
from bluesky_symbayes._documents import live_model
from bluesky_symbayes.callbacks import LiveEstimateTable
from bluesky_symbayes.devices import function_devices, soft_devices
from bluesky_symbayes.plans import adaptive_estimate
from tests.plans.bench import Counter, Record, engine, run

TWO = Model(
    {"level": Location(-20, 20)},
    outcome={"near": Gaussian("level", sigma=1), "far": Gaussian("-level", sigma=2)},
)
WITH_ERRORS = Model(
    {"slope": Location(-20, 20)},
    {"lever": Range(1, 2), "error": Measured(1.0)},
    Gaussian("slope * lever", sigma="error"),
)


def detector(name, value):
    return Counter(lambda: value, name=name)


class Scaler(Device):
    far = Component(Signal, value=-8.0)
    other = Component(Signal, value=3.0)


@pytest.mark.parametrize(
    ("detectors", "fields"),
    [
        ([detector("a", 3), detector("b", -8)], None),
        ([detector("far", -8), detector("a", 3)], None),
        ([detector("b", -8), detector("spare", 0), detector("a", 3)], {"near": "a", "far": "b"}),
        (Scaler(name="scaler"), None),
    ],
)
def test_several_readings_are_found_by_name_or_order(detectors, fields):
    lines = []
    plan = adaptive_estimate(TWO, detectors, shots=1, fields=fields, lag=0)
    estimate, record = run(plan, LiveEstimateTable(lines.append))
    # The weighted mean of 3 ± 1 and 8 ± 2.
    assert (estimate.value, estimate.error) == pytest.approx((4, 0.8**0.5), rel=0.01)
    assert lines[0].split() == ["shot", "near", "far", "level", "progress"]
    assert record.replayed().value == estimate.value


@pytest.mark.parametrize("names", [["a"], ["a", "b", "c"], ["pd_far", "b"]])
def test_readings_that_could_be_matched_in_two_ways_are_asked_about(names):
    with pytest.raises(ValueError, match=r"Which is '(near|far)'\? Say so with fields="):
        run(adaptive_estimate(TWO, [detector(name, 0) for name in names]))


def test_soft_devices_give_several_readings_and_a_measured_control():
    estimate, record = run(
        adaptive_estimate(TWO, *soft_devices(TWO, {"level": 4}, seed=0), shots=5)
    )
    mean = (4 * np.mean(record.column("near")) - np.mean(record.column("far"))) / 5
    assert estimate.value == pytest.approx(mean, abs=0.01)
    soft, controls = soft_devices(WITH_ERRORS, {"slope": 3}, seed=0)
    controls["error"].put(4.0)
    estimate, _ = run(adaptive_estimate(WITH_ERRORS, soft, controls, shots=4))
    assert estimate.error == pytest.approx(4 / 2 / 2, rel=0.02)


def test_a_lock_and_an_error_bar_may_come_from_detectors_of_their_own():
    detectors = [detector("sigma", 2.0), detector("dvm", 6.0), detector("beam", "OK")]
    fields = {"error": "sigma", "valid": "beam"}
    lever = {"lever": Signal(name="lever", value=1.0)}
    estimate, _ = run(adaptive_estimate(WITH_ERRORS, detectors, lever, shots=1, fields=fields))
    assert (estimate.value, estimate.error) == pytest.approx((3, 1), rel=0.02)


def test_a_function_may_say_yes_or_no():
    model = Model({"chance": Weight(0.01, 0.99)}, outcome=Binomial("chance", trials=1))
    answers = iter([True, np.False_, np.array([True]), 0])
    estimate, record = run(
        adaptive_estimate(model, *function_devices(model, answers.__next__), shots=4)
    )
    assert json.dumps(record.column("outcome")) == "[1, 0, 1, 0]"
    assert estimate.value == pytest.approx(0.5)


def test_a_function_gives_its_reading_with_its_own_error_bar():
    errors = iter([1.0, 2.0, 0.5])

    def take_exposure(lever):
        return {"outcome": np.float32(3 * lever), "error": next(errors)}

    plan = adaptive_estimate(WITH_ERRORS, *function_devices(WITH_ERRORS, take_exposure), shots=3)
    estimate, record = run(plan)
    weights = (np.array(record.column("lever")) / [1, 2, 0.5]) ** 2
    assert (estimate.value, estimate.error) == pytest.approx((3, weights.sum() ** -0.5), rel=0.01)
    assert record.column("error") == [1, 2, 0.5] and record.start["motors"] == ["lever"]


RATE = Model({"rate": Scale(1, 100)}, outcome=Poisson(lambda rate: rate))


@pytest.mark.parametrize(
    ("third", "raised", "words"),
    [
        (KeyError("shutter"), KeyError, "shutter"),
        (ConnectionError("no sequencer"), ConnectionError, "no sequencer"),
        (SystemExit(1), RuntimeError, "SystemExit"),
        ("many", ValueError, "gave 'many' for outcome"),
        (2.5, ValueError, "gave 2.5 for outcome, not a whole number"),
        ({"count": 3}, ValueError, r"a dict of \['outcome'\]"),
    ],
)
def test_a_function_that_fails_ends_the_run_with_nothing_lost(third, raised, words):
    answers, (RE, record) = [11, 14.0, third], engine()

    def take_exposure():
        if isinstance(answer := answers.pop(0), BaseException):
            raise answer
        return answer

    with pytest.raises(raised, match=words):
        RE(adaptive_estimate(RATE, *function_devices(RATE, take_exposure)))
    assert record.column("outcome") == [11, 14] and record.stop["exit_status"] == "fail"
    assert record.result["rate"] == record.replayed().value == pytest.approx(12.25, abs=0.01)


def test_a_run_is_continued_from_its_json_with_no_code_and_keeps_its_metadata():
    devices = soft_devices(TWO, {"level": 4}, seed=0)
    described = json.loads(json.dumps(models.describe_model(TWO)))
    _, first = run(adaptive_estimate(described, *devices, shots=2, md={"sample": "a", "by": "Ann"}))
    stored = json.loads(json.dumps(first))
    plan = adaptive_estimate(None, *devices, shots=5, continues=stored, md={"by": "Bo"})
    estimate, second = run(plan)
    assert [second.start[key] for key in ("sample", "by", "num_points")] == ["a", "Bo", 3]
    assert estimate.error == pytest.approx((0.8 / 5) ** 0.5, rel=0.01)
    assert second.replayed().value == estimate.value


def test_a_model_that_cannot_be_written_out_says_that_it_needs_model(caplog):
    model = Model({"rate": Scale(1, 100)}, outcome=Poisson(lambda rate: np.vectorize(float)(rate)))
    estimate, record = run(adaptive_estimate(model, *soft_devices(model, {"rate": 9}), shots=2))
    assert "pass it as model=" in caplog.text and live_model(record.start) is model
    sent = Record(pickle.loads(pickle.dumps(list(record))))
    assert type(sent.start["symbayes"]["model"]) is dict
    with pytest.raises(ValueError, match="model="):
        sent.replayed()
    assert sent.replayed(model).value == estimate.value
