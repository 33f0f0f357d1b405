"""The atom-number plan in a bare RunEngine, with devices that are not ours."""

import inspect
import json
import math

import numpy as np
import pytest
from bluesky.simulators import summarize_plan
from ophyd import Component, Device, Signal
from ophyd.sim import SynAxis

from bluesky_symbayes.inference import Estimator
from bluesky_symbayes.models import Absorption
from bluesky_symbayes.plans import adaptive_estimate, measure_atom_number
from bluesky_symbayes.strategies import STRATEGIES
from tests.plans.bench import MODEL, Bench, Record, engine, finished, run
from tests.processes import ROOT


@pytest.fixture(scope="module")
def thirty_shots():
    bench = Bench()
    return bench, *run(measure_atom_number(*bench, model=MODEL, md={"sample": "a"}))


def dense_grid_atom_number(rows):
    """Mean and spread of the posterior, with nothing of the package in it."""
    depth = np.linspace(0, 8, 801)[:, None]
    photons = np.geomspace(5, 40, 401)
    log_weight = np.zeros((801, 401))
    for row in rows:
        absorbed = row["trap"] * depth / (1 + (2 * row["laser"] / 5.234) ** 2)
        mean = photons * np.exp(-absorbed) + 1
        log_weight += row["pmt"] * np.log(mean) - mean
    weight = np.exp(log_weight - log_weight.max()).sum(axis=1)
    atoms = 84.9 * depth[:, 0]
    mean = np.average(atoms, weights=weight)
    return mean, math.sqrt(np.average((atoms - mean) ** 2, weights=weight))


def test_returns_the_atom_number_that_a_dense_grid_gives(thirty_shots):
    bench, estimate, _ = thirty_shots
    value, error = dense_grid_atom_number(bench.log)
    assert estimate.name == "atom_number"
    assert estimate.value == pytest.approx(value, abs=0.01 * error)
    assert estimate.error == pytest.approx(error, rel=0.01)
    assert abs(estimate.value - 258) < 3 * estimate.error


def test_each_shot_is_a_cloud_at_the_greatest_gain_and_then_its_reference(thirty_shots):
    bench, _, record = thirty_shots
    rows = record.rows()
    assert rows == bench.log
    assert [row["trap"] for row in rows] == [True, False] * 30
    estimator = Estimator(MODEL)
    for cloud, reference in zip(rows[::2], rows[1::2], strict=True):
        best = max(estimator.gain(detuning=np.linspace(-10, 0, 101), atoms=True))
        assert estimator.gain(detuning=cloud["laser"], atoms=True) > 0.995 * best
        assert reference["laser"] == cloud["laser"]
        for row in (cloud, reference):
            estimator.update(row["pmt"], detuning=row["laser"], atoms=row["trap"])


def test_documents(thirty_shots):
    _, estimate, record = thirty_shots
    start, header = record.start, record.start["symbayes"]
    expected = {"plan_name": "measure_atom_number", "strategy": "adaptive", "shots": 30}
    expected |= {"sample": "a", "detectors": ["pmt"], "motors": ["laser", "trap"], "num_points": 60}
    assert expected.items() <= start.items()
    assert header["format"] == 3
    assert header["fields"] == {"outcome": "pmt", "detuning": "laser", "atoms": "trap"}
    assert header["model"]["name"] == "Absorption"
    own = inspect.signature(Absorption).parameters.keys() - {"bad_shots"}  # stored only when given
    assert header["model"]["arguments"].keys() == own
    assert header["model"]["arguments"]["linewidth"] == 5.234
    json.dumps(start, allow_nan=False)
    assert record.column("exposures", "estimate") == list(range(1, 61))
    last = record.rows("estimate")[-1]
    assert (last["atom_number"], last["atom_number_error"]) == (estimate.value, estimate.error)
    assert last["optical_depth"] == pytest.approx(estimate.value / 84.9)
    assert record.result["atom_number"] == estimate.value == record.replayed().value
    assert (record.result["stopped"], record.result["findings"]) == ("shots", [])
    assert record.stop["exit_status"] == "success"


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.slow
def test_every_strategy_replays_and_releases_the_loader(strategy):
    bench = Bench(atoms=150)
    estimate, record = run(measure_atom_number(*bench, model=MODEL, shots=12, strategy=strategy))
    assert (record.start["strategy"], len(bench.log)) == (strategy, 24)
    assert abs(estimate.value - 150) < 3.5 * estimate.error
    assert record.replayed().value == estimate.value
    assert bench.loader.get() is False
    fixed = {"resonant": 0, "resonant-bayes": 0, "detuned": -5, "a-priori": bench.log[0]["laser"]}
    if strategy in fixed:
        assert set(record.column("laser")) == {fixed[strategy]}


def test_an_undefined_standard_estimate_is_reported_and_stops_nothing():
    bench = Bench(atoms=2000, dark=0)
    plan = measure_atom_number(*bench, shots=3, strategy="resonant", stop_on_finding=True)
    estimate, record = run(plan)
    assert math.isnan(estimate.value) and math.isnan(record.rows("estimate")[-1]["atom_number"])
    assert record.result["atom_number"] is None
    assert (record.result["findings"], record.result["stopped"]) == (["undefined"], "shots")


def test_precision_ends_the_run_at_the_first_shot_that_reaches_it():
    estimate, record = run(measure_atom_number(*Bench(), model=MODEL, shots=99, precision=0.15))
    shots = record.rows("estimate")[1::2]
    *before, last = [row["atom_number_error"] / row["atom_number"] for row in shots]
    assert min(before) > 0.15 >= last == estimate.relative_error
    assert record.result["stopped"] == "precision"


def test_shots_caps_a_precision_out_of_reach():
    _, record = run(measure_atom_number(*Bench(), model=MODEL, shots=2, precision=0.01))
    assert (len(record.rows()), record.result["stopped"]) == (4, "shots")


@pytest.mark.slow
def test_cheap_references_are_taken_more_often_until_the_budget_is_spent():
    options = {"model": MODEL, "strategy": "adaptive-split"}
    _, free = run(measure_atom_number(*Bench(), shots=15, **options))
    cost = {"cloud": 6, "reference": 0.25}
    _, priced = run(measure_atom_number(*Bench(), shots=99, cost=cost, budget=60, **options))
    assert np.mean(priced.column("trap")) < 0.5 < np.mean(free.column("trap"))
    spent = np.cumsum(np.where(priced.column("trap"), 6, 0.25))
    assert spent[-3] < 60 <= spent[-1]
    assert priced.result["stopped"] == "budget"


def blocked_beam():
    bench = Bench()

    def block(number):
        if number == 20:
            bench.apparatus.photons = 0

    bench.before_exposure = block
    return bench


@pytest.mark.slow
def test_a_finding_is_in_the_estimate_stream_the_summary_and_the_result():
    estimate, record = run(measure_atom_number(*blocked_beam(), model=MODEL, shots=20))
    assert [found.message for found in estimate.findings] == record.result["messages"]
    assert record.result["findings"][0] in str(estimate)
    findings = record.column("findings", "estimate")
    assert not any(findings[:20]) and findings[-1]
    assert findings[-1].startswith(f"{record.result['findings'][0]}: ")
    assert record.result["messages"][0] in findings[-1]
    assert record.result["stopped"] == "shots"


@pytest.mark.slow
def test_the_plan_stops_on_a_finding_of_the_kinds_asked_for():
    _, record = run(measure_atom_number(*blocked_beam(), model=MODEL, stop_on_finding=True))
    assert record.result["stopped"] == "finding" and 20 < len(record.rows()) < 40
    for kinds, stopped in [(record.result["findings"], "finding"), (["undefined"], "shots")]:
        plan = measure_atom_number(*blocked_beam(), model=MODEL, shots=21, stop_on_finding=kinds)
        assert run(plan)[1].result["stopped"] == stopped


def test_a_systematic_error_is_stored_apart():
    model = {"photons": [5, 40], "dark": 1, "atoms_per_depth_error": 8.49}
    result = run(measure_atom_number(*Bench(), model=model, shots=3))[1].result
    parts = result["atom_number_statistical_error"], result["atom_number_systematic_error"]
    assert parts[1] == pytest.approx(0.1 * result["atom_number"])
    assert math.hypot(*parts) == pytest.approx(result["atom_number_error"])


def test_the_likelihood_uses_the_readback_and_a_reference_does_not_move_the_laser():
    bench = Bench()
    bench.vco.on_set = lambda detuning: detuning + 0.5
    estimate, record = run(measure_atom_number(*bench, model=MODEL, shots=10))
    assert record.column("laser") == [value + 0.5 for value in bench.vco.setpoints]
    assert bench.vco.setpoints[::2] == bench.vco.setpoints[1::2]
    value, error = dense_grid_atom_number(bench.log)
    assert estimate.value == pytest.approx(value, abs=0.01 * error)


def test_a_plain_signal_and_a_motor_serve_as_the_vco():
    for vco in (Signal(name="aom", value=0.0, kind="normal"), SynAxis(name="aom")):
        bench = Bench()
        _, record = run(measure_atom_number(bench.counter, vco, bench.loader, shots=1))
        assert record.start["symbayes"]["fields"]["detuning"] == "aom"
        assert record.column("aom") == pytest.approx([-1.938] * 2, abs=0.1)


class TwoChannels(Device):
    probe = Component(Signal, value=7)
    monitor = Component(Signal, value=1000)

    def trigger(self):
        return finished()


def test_a_detector_with_several_fields_asks_which():
    bench, scaler = Bench(), TwoChannels(name="scaler")
    devices = scaler, bench.vco, bench.loader
    with pytest.raises(ValueError, match=r"scaler_probe, scaler_monitor.*fields=\{'outcome'"):
        run(measure_atom_number(*devices))
    assert not bench.loader.setpoints
    _, record = run(
        measure_atom_number(*devices, shots=1, lag=0, fields={"outcome": "scaler_probe"})
    )
    assert record.start["symbayes"]["fields"]["outcome"] == "scaler_probe"
    scaler.probe.kind = "hinted"
    assert (
        run(measure_atom_number(*devices, shots=1, lag=0))[0].value == record.result["atom_number"]
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"shots": 0}, "shots is a whole number"),
        ({"shots": 2.5}, "shots is a whole number"),
        ({"strategy": "adaptve"}, "unknown strategy 'adaptve'"),
        ({"precision": 5}, "precision is a relative error"),
        ({"model": {"darc": 1}}, "darc"),
        ({"model": {"dark": -1}}, "dark"),
        ({"model": "Absorption"}, "model must be a Model"),
        ({"model": {"name": "os.system", "arguments": {}}}, "not built in"),
        ({"cost": {"cloud": 6}}, "cost needs"),
        ({"cost": 6}, "cost is a function"),
        ({"budget": 60}, "needs cost="),
        ({"stop_on_finding": "yes"}, "list of kinds"),
        ({"fields": {"outcome": "apd"}}, "pmt has no field 'apd'"),
        ({"fields": {"counts": "pmt"}}, "fields takes"),
        ({"fields": {"valid": "lock"}}, "no device has a field 'lock'"),
        ({"patience": -1}, "patience"),
        ({"continues": "3f2a"}, r"db\[-1\]"),
        ({"md": {"strategy": "mine"}}, "md cannot set strategy"),
    ],
)
def test_a_bad_argument_is_refused_before_anything_moves(arguments, cause):
    bench = Bench()
    RE, record = engine()
    with pytest.raises(ValueError, match=cause):
        RE(measure_atom_number(*bench, **arguments))
    assert not (record or bench.vco.setpoints or bench.loader.setpoints)


@pytest.mark.parametrize("plan", [measure_atom_number, adaptive_estimate])
def test_defaults_are_plain_enough_for_a_queue_server(plan):
    defaults = [p.default for p in inspect.signature(plan).parameters.values()]
    defaults = [default for default in defaults if default is not inspect.Parameter.empty]
    assert json.loads(json.dumps(defaults)) == defaults
    assert inspect.isgeneratorfunction(plan)


def test_a_model_given_as_json_is_the_same_model():
    arguments = json.loads('{"photons": [5, 40], "dark": 1}')
    forms = [MODEL, arguments, {"name": "Absorption", "arguments": arguments}]
    values = {run(measure_atom_number(*Bench(), model=form, shots=2))[0].value for form in forms}
    assert len(values) == 1


def test_a_dry_run_lists_the_messages_and_touches_nothing(capsys):
    bench = Bench()
    summarize_plan(measure_atom_number(*bench, shots=2))
    assert capsys.readouterr().out.count("laser -> -1.9") == 4
    assert not (bench.log or bench.vco.setpoints)


def test_a_run_in_format_1_is_continued():
    stored = json.loads((ROOT / "tests/storage/format_1.json").read_text())["atom number"]
    bench, before = Bench(), Record(stored).rows()
    estimate, record = run(measure_atom_number(*bench, continues=stored, shots=4))
    names = {"pmt": "counter_count", "laser": "vco", "trap": "loader"}
    rows = [
        {ours: row[key] for ours, key in names.items()} for row in before if row["vco_locked"]
    ] + bench.log
    value, error = dense_grid_atom_number(rows)
    assert estimate.value == pytest.approx(value, abs=0.01 * error) and len(rows) == 8
    assert record.replayed().value == estimate.value
