"""A simulated truth drifts as its model says."""

import numpy as np
import pytest
from bluesky import RunEngine
from scipy import stats

from bluesky_symbayes import Choice, Gaussian, Location, Model, Phase, Scale, Tracking, Weight
from bluesky_symbayes.analysis import forecast, replay, study
from bluesky_symbayes.devices import soft_devices
from bluesky_symbayes.plans import adaptive_estimate
from bluesky_symbayes.studies import ModelApparatus


def reading(symmetry):
    return Model({"x": symmetry}, {"new": Choice(True, False)}, Gaussian("x", 1.0))


def walk(model, truth, settings):
    apparatus, path = ModelApparatus(model, truth, 0), [truth["x"]]
    for new in settings:
        apparatus.expose(new=new)
        path.append(apparatus.true_value)
    return np.array(path)


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize(
    ("symmetry", "start"), [(Location(0, 9), 4), (Scale(1, 9), 4), (Weight(0.01, 0.99), 0.3)]
)
def test_steps_have_the_stated_length_and_come_when_they_should(symmetry, start, relative):
    model = Tracking(reading(symmetry), {"x": (1e-4, 1)}, relative=relative, when="new")
    path = walk(model, {"x": start, "x_drift": 1e-3}, [True, False] * 500)
    steps = np.diff(path) / (path[:-1] if relative else 1)
    assert steps[::2].std() == pytest.approx(1e-3, rel=0.1)
    assert not steps[1::2].any()


@pytest.mark.parametrize("symmetry", [Location(1, 2), Phase(1, 2, period=1)])
def test_a_walk_fills_its_range_evenly_and_only_a_phase_goes_round(symmetry):
    path = walk(Tracking(reading(symmetry), {"x": 0.1}), {"x": 1.5}, [True] * 5000)
    assert 1 < path.min() < path.max() < 2
    assert stats.kstest(path[::50], stats.uniform(1, 1).cdf).pvalue > 0.01
    assert (abs(np.diff(path)).max() > 0.8) == symmetry.wraps


def test_a_rate_that_is_left_out_is_drawn_from_its_prior():
    model = Tracking(reading(Location(0, 9)), {"x": (0.01, 1)})
    rates = [ModelApparatus(model, {"x": 1}, seed).truth["x_drift"] for seed in range(200)]
    assert stats.kstest(rates, stats.loguniform(0.01, 1).cdf).pvalue > 0.01
    with pytest.raises(ValueError, match=r"exactly x \(and may give x_drift\)"):
        study(model, {"x_drift": 0.1})
    with pytest.raises(ValueError, match="x_drift must not be negative"):
        study(model, {"x": 1, "x_drift": -0.1})


@pytest.mark.parametrize("rate", [0.5, (0.2, 1)])
def test_a_study_holds_its_intervals_against_the_truth_at_the_end(rate):
    model = Tracking(Model({"x": Location(-20, 20)}, {}, Gaussian("x", 1.0)), {"x": rate})
    found = study(model, {"x": 1.0}, shots=8, repeats=150)
    ((runs, figures),) = zip(found.runs.values(), found.figures.values(), strict=True)
    assert runs.truth.std() == pytest.approx(0.5 * 8**0.5, rel=0.25)
    assert figures["coverage_68"].value == pytest.approx(0.68, abs=0.11)


def test_a_forecast_says_that_its_quick_check_has_no_drift():
    model = Tracking(reading(Location(0, 9)), {"x": (0.1, 1)})
    assert "leaves out the drift" in str(forecast(model, shots=3, truth={"x": 4}, repeats=2))


def test_soft_devices_take_the_same_walk_and_the_run_reports_its_rate():
    model, truth = Tracking(reading(Location(-20, 20)), {"x": (0.01, 2)}), {"x": 0, "x_drift": 1}
    detector, controls = soft_devices(model, truth, seed=0)
    documents, RE = [], RunEngine(call_returns_result=True, context_managers=[])
    RE(adaptive_estimate(model, detector, controls, shots=40), lambda *d: documents.append(d))
    assert detector.truth["x"] == walk(model, truth, [True] * 40)[-1] != truth["x"]
    rate = replay(documents).estimate("x_drift")
    assert abs(rate.value - 1) < 3 * rate.error < 1
    events = [d["data"] for name, d in documents if name == "event" and "x_drift" in d["data"]]
    assert events[-1]["x_drift"] == pytest.approx(rate.value, abs=0.05 * rate.error)
