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
print(json.dumps([estimate.value, estimate.error]))
"""


@pytest.fixture(scope="module")
def variables(require, tmp_path_factory):
    require(find_spec("softioc"), "softioc is not installed")
    port = free_port()
    variables = environment([port]) | {"EPICS_CA_SERVER_PORT": str(port)}
    command = [sys.executable, Path(__file__).with_name("base_ioc.py"), "SIM:BASE"]
    with serving(command, tmp_path_factory.mktemp("ioc") / "log", port, env=os.environ | variables):
        yield variables


@pytest.mark.parametrize("layer", ["pyepics", "caproto"])
def test_a_whole_run(variables, tmp_path, layer):
    (tmp_path / "lab.toml").write_text(LAB)
    env = variables | {"OPHYD_CONTROL_LAYER": layer}
    printed = output_of(sys.executable, "-c", MEASURE, tmp_path / "lab.toml", env=env)
    value, error = json.loads(printed.splitlines()[-1])
    assert abs(value - 258) < 3 * error < 90


def test_check_finds_a_pv_of_the_wrong_type(variables, tmp_path):
    (tmp_path / "lab.toml").write_text(LAB.replace("PMT:N", "LABEL"))
    command = [sys.executable, "-m", "bluesky_symbayes", "check", tmp_path / "lab.toml"]
    assert "LABEL has the wrong type" in output_of(*command, env=variables, status=1)
