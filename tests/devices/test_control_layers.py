"""ophyd picks its control layer once in a process, so the other one needs a process of its own."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import ophyd


def test_the_devices_and_their_faults_under_the_other_control_layer(require):
    require(find_spec("epics"), "pyepics is not installed")
    (other,) = {"pyepics", "caproto"} - {ophyd.cl.name}
    tests = Path(__file__).with_name("test_devices.py")
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", tests],
        env=os.environ | {"OPHYD_CONTROL_LAYER": other},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, f"under {other}:\n{result.stdout}\n{result.stderr}"
