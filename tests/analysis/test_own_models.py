"""Runs of a user's own model, runs that continue one another, and a scan."""

import json
import sys

import numpy as np
import pytest
from bluesky.plans import scan
from ophyd import Signal

from bluesky_symbayes import Binomial, Model, Poisson, Range, Scale, Weight, analysis
from bluesky_symbayes.devices import soft_devices
from bluesky_symbayes.plans import adaptive_estimate, estimate_per_step
from bluesky_symbayes.storage import (
    attach,
    browse_catalog,
    catalog_address,
    open_catalog,
    read_stream,
)
from tests.plans.bench import engine
from tests.processes import output_of

pytestmark = pytest.mark.slow

WITHOUT_THE_CODE = """
import json, sys
from bluesky import RunEngine
from bluesky_symbayes import analysis, devices, plans, storage

run = storage.browse_catalog(sys.argv[1])[sys.argv[2]]
estimator, documents = analysis.replay(run), []
analysis.write_report(run, "run.html")
detector, controls = devices.soft_devices(estimator.model, {"lifetime": 2.4, "survival": 0.9})
plan = plans.adaptive_estimate(None, detector, controls, shots=7, continues=run)
RunEngine(context_managers=[])(plan, lambda *document: documents.append(document))
print(json.dumps({
    "replayed": estimator.estimate().value,
    "pooled": analysis.pool([run]).value,
    "listed": analysis.runs_table([run])["estimate"][0],
    "last row": analysis.exposures(run)["lifetime"].iloc[-1],
    "posterior": analysis.posterior(run).idxmax(),
    "continued": len(analysis.replay(documents).history),
}))
"""


def counting(high=100, unit="Hz"):
    return Model({"rate": Scale(1, high, unit=unit)}, outcome=Poisson(lambda rate: rate))


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    catalog, (RE, _), runs = open_catalog(tmp_path_factory.mktemp("own")), engine(), {}

    def measure(name, model, shots, truth=None, continues=None):
        devices = soft_devices(model, truth or {"rate": 12}, seed=len(runs))
        plan = adaptive_estimate(model, *devices, shots=shots, continues=runs.get(continues))
        runs[name] = catalog[RE(plan).run_start_uids[0]]

    decay = Model(
        {"lifetime": Scale(0.1, 100, unit="s"), "survival": Weight(0.05, 0.99)},
        {"time": Range(0, 20, unit="s")},
        Binomial(lambda lifetime, survival, time: survival * np.exp(-time / lifetime), trials=50),
        target="lifetime",
    )
    with attach(RE, catalog):
        measure("decay", decay, 5, {"lifetime": 2.4, "survival": 0.9})
        measure("first", counting(), 3)
        measure("long", counting(), 9, continues="first")
        measure("short", counting(), 5, continues="first")
        measure("other model", counting(200), 6, continues="short")
        measure("other unit", counting(unit="kHz"), 1)
        detector, _ = soft_devices(counting(), {"rate": 150}, seed=0)  # past the model's range
        per_step = estimate_per_step(counting(), detector, shots=3)
        plan = scan([], Signal(name="coil"), 0, 1, 2, per_step=per_step)
        runs["scan"] = catalog[RE(plan).run_start_uids[0]]
    folder = browse_catalog(address := catalog_address(catalog))
    return {name: folder[run.item["id"]] for name, run in runs.items()} | {"address": address}


@pytest.mark.server
def test_a_process_that_never_saw_the_lambda_analyses_and_continues_its_run(runs, tmp_path):
    run, address = runs["decay"], runs["address"]
    command = sys.executable, "-c", WITHOUT_THE_CODE, address, run.item["id"]
    got, result = (
        json.loads(output_of(*command, cwd=tmp_path).splitlines()[-1]),
        run.metadata["stop"]["result"],
    )
    assert got.pop("continued") == 7
    assert got.pop("posterior") == pytest.approx(result["lifetime"], abs=result["lifetime_error"])
    assert got == pytest.approx(dict.fromkeys(got, result["lifetime"]))
    page = (tmp_path / "run.html").read_text()
    assert "survival * exp(-time / lifetime)" in page and "Not drawn" not in page


def test_a_control_named_time_leaves_the_clock_its_column(runs):
    table = analysis.exposures(runs["decay"])
    assert table["time_setting"].between(0, 20).all() and table["time"].dt.year.min() > 2000


def test_only_a_built_in_model_has_arguments_of_its_own_to_change(runs):
    with pytest.raises(ValueError, match="no argument dark"):
        analysis.replay(runs["decay"], dark=1)


@pytest.mark.parametrize("names", [("first", "long", "short"), ("short", "long", "short")])
def test_pooling_two_branches_counts_each_exposure_once(runs, names):
    counts = [read_stream(runs[name], "primary")["outcome"] for name in ("first", "long", "short")]
    total = np.concatenate(counts).sum()
    pooled = analysis.pool([runs[name] for name in names])
    # Under a scale prior the posterior is a gamma distribution, of nearly this mean and width.
    assert (pooled.value, pooled.error) == pytest.approx(
        ((total - 0.5) / 11, total**0.5 / 11), 3e-3
    )
    assert set(pooled.runs) == {runs[name].item["id"] for name in ("long", "short")}
    assert pooled.p_value == 1


def test_branches_that_cannot_be_joined_leave_the_longest_and_a_warning(runs, caplog):
    family = [runs[name] for name in ("first", "long", "short", "other model")]
    pooled = analysis.pool(family)
    assert (
        pooled.value == runs["long"].metadata["stop"]["result"]["rate"]
        and len(pooled.left_out) == 3
    )
    assert "their models differ" in caplog.text
    table = analysis.by_strategy(family)
    assert table[["runs", "shots"]].values.tolist() == [[1, 9]] and "no repeat" in caplog.text


def test_a_quantity_in_two_units_is_not_pooled(runs):
    with pytest.raises(ValueError, match="different units"):
        analysis.pool([runs["first"], runs["other unit"]])


def test_a_scan_is_listed_and_reported_point_by_point(runs, tmp_path):
    (row,) = analysis.runs_table([runs["scan"]]).to_dict("records")
    assert row["note"] == "a scan of rate at 2 points along coil"
    assert row["shots"] == 6 and "range" in row["findings"] and np.isnan(row["estimate"])
    stored, wider = (
        analysis.write_report(runs["scan"], tmp_path / "scan.html", model).read_text()
        for model in (None, counting(1000))
    )
    for rate in read_stream(runs["scan"], "primary")["rate"]:
        assert f"<td>{rate:.6g}</td>" in stored and f"<td>{rate:.6g}</td>" not in wider
    assert "point 2, range" in stored and "No findings" in wider and "<img" in wider
    with pytest.raises(ValueError, match="scan_point"):
        analysis.replay(runs["scan"])
