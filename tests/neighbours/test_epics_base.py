"""Our devices on an IOC of EPICS Base, set up by the lab file alone."""

import json
import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from bluesky_symbayes.sim import environment
from tests.processes import free_port, output_of, serving

LAB = """
prefix = "SIM:BASE:"
counter = {trigger_pv = "PMT:GO", count_pv = "PMT:N"}
loader = {load_pv = "MOT:ON", state_pv = "MOT:READY"}
model = {photons = [5, 40], dark = 1}
[vco]
setpoint_pv = "AOM:U"
readback_pv = "AOM:U_MON"
lock_pv = "AOM:FAULT"
locked_value = 0
calibration.table = [[0.5, 15], [2, 0], [3.5, -15]]
"""
MEASURE = """
import json, sys
from bluesky import RunEngine
from bluesky_symbayes.lab import load_lab
from bluesky_symbayes.plans import measure_atom_number

lab = load_lab(sys.argv[1])
plan = measure_atom_number(*lab.connect(), model=lab.model, shots=20)
estimate = RunEngine(call_returns_result=True)(plan).plan_result
found = {"estimate": [estimate.value, estimate.error]}

from bluesky.plans import list_scan
from ophyd import EpicsSignal
from bluesky_symbayes.devices import AtomLoader, Calibration, LaserVCO, PhotonCounter, PVControl

ODD, RE, rows = "SIM:BASE:ODD:", RunEngine(), []
RE.subscribe(lambda _, event: "vco" in event["data"] and rows.append(event["data"]), "event")
pvs = {"trigger_pv": "GO", "gate_time_pv": None, "exposure_pv": None}
devices = scanned, passive, vco, loader, hold, alarms = [
    PhotonCounter(ODD, name="scanned", count_pv="N", **pvs),
    PhotonCounter(ODD, name="passive", count_pv="N_PASSIVE", **pvs),
    LaserVCO(ODD, name="vco", calibration=Calibration(slope=-10), setpoint_pv="U",
             readback_pv=None, lock_pv="LOCK"),
    AtomLoader(ODD, name="loader", load_pv="LOAD", state_pv="TRAP"),
    PVControl(ODD, name="hold", setpoint_pv="HOLD_MS", scale=1e-3),
    EpicsSignal(ODD + "ALARMS"),
]
for device in devices:
    device.wait_for_connection(timeout=60)
RE(list_scan([scanned], vco, [-1, -3, -2], hold, [0.0124, 1, 5]))
found["scan"], found["limits"] = rows[:], hold.limits
rows.clear()
alarms.put(1, wait=True)
RE(measure_atom_number(passive, vco, loader, shots=1))

def refusal(device, action, *arguments):
    device.wait_for_connection(timeout=60)
    return repr(getattr(device, action)(*arguments).exception(60))

off, brief = {"setpoint_pv": "U_OFF", "readback_pv": None}, {"name": "off", "timeout": 0.2}
found["refusals"] = [
    refusal(PhotonCounter(ODD, count_pv="N", **pvs | {"trigger_pv": "OFF"}, **brief), "trigger"),
    refusal(PVControl(ODD, **off, **brief), "set", 1.0001),
    refusal(LaserVCO(ODD, calibration=vco.calibration, lock_pv=None, **off, **brief), "set", -9.99),
]
print(json.dumps(found | {"alarms": rows}))
"""

pytestmark = pytest.mark.server


@pytest.fixture(scope="module")
def variables(require, tmp_path_factory):
    require(find_spec("softioc"), "softioc is not installed")
    port = free_port()
    variables = environment([port]) | {"EPICS_CA_SERVER_PORT": str(port)}
    command = [sys.executable, Path(__file__).with_name("base_ioc.py"), "SIM:BASE"]
    with serving(command, tmp_path_factory.mktemp("ioc") / "log", port, env=os.environ | variables):
        yield variables


@pytest.fixture(scope="module", params=["pyepics", "caproto"])
def found(request, variables, tmp_path_factory):
    (lab := tmp_path_factory.mktemp("lab") / "lab.toml").write_text(LAB)
    env = variables | {"OPHYD_CONTROL_LAYER": request.param}
    return json.loads(output_of(sys.executable, "-c", MEASURE, lab, env=env).splitlines()[-1])


def test_a_whole_run(found):
    value, error = found["estimate"]
    assert abs(value - 258) < 3 * error < 90


def test_a_scanned_count_is_that_of_a_laser_that_has_arrived(found):
    assert [row["scanned_count"] for row in found["scan"]] == [10, 30, 20]
    assert all(row["vco_locked"] for row in found["scan"])  # its state 0 is named "Locked"


def test_a_control_in_whole_milliseconds(found):
    assert [row["hold"] for row in found["scan"]] == pytest.approx([0.012, 1, 5])
    assert found["limits"] == [0, 5]


def test_an_invalid_count_lock_or_loader_is_retaken(found):
    alarms = [row["symbayes_alarm"] for row in found["alarms"]]
    assert alarms == ["passive_count", "vco_locked", "loader", "", ""]
    assert [row["loader"] for row in found["alarms"]] == [True] * 4 + [False]


def test_a_refused_put_is_no_exposure_and_no_move_however_small(found):
    for error, pv in zip(found["refusals"], ("ODD:OFF", "ODD:U_OFF", "ODD:U_OFF"), strict=True):
        assert "the IOC refused" in error and pv in error


def test_check_finds_a_pv_of_the_wrong_type(variables, tmp_path):
    (tmp_path / "lab.toml").write_text(LAB.replace("PMT:N", "LABEL"))
    command = [sys.executable, "-m", "bluesky_symbayes", "check", tmp_path / "lab.toml"]
    assert "LABEL has the wrong type" in output_of(*command, env=variables, status=1)
