"""What `symbayes check` finds in a lab, and `symbayes measure`."""

import json
import math
from types import SimpleNamespace

import pytest

from bluesky_symbayes.cli import main
from bluesky_symbayes.lab import check_lab, load_lab

pytestmark = pytest.mark.server


@pytest.fixture(autouse=True)
def short_watch(monkeypatch):
    monkeypatch.setattr("bluesky_symbayes.lab._pv_checks.WATCH", 0.05)


def on(ioc):
    return '"SIM:"', f'"{ioc.prefix}"'


def test_check_moves_nothing_unless_asked(lab_file, symbayes_ioc, capsys):
    path = str(lab_file(on(symbayes_ioc)))
    assert main(["check", path, "--timeout", "60"]) == 0
    assert "Ready to measure" in capsys.readouterr().out and not symbayes_ioc.exposures()
    assert main(["check", path, "--timeout", "60", "--move"]) == 0
    assert [exposure["atoms"] for exposure in symbayes_ioc.exposures()] == [True, False]


def test_check_finds_each_thing_that_a_new_lab_gets_wrong(lab_file, symbayes_ioc):
    symbayes_ioc.inject("unlock", math.inf)
    path = lab_file(
        on(symbayes_ioc),
        ('"runs"\n', '"lab.toml"\n'),
        ("LOADER:LOADED", "LOADER:MISSPELT"),
        ("COUNTER:COUNT", "VCO:LOCKED"),
        ("detuning = [-10, 10]", "detuning = [-18, 10]"),
    )
    problems = {
        c.key: c.message for c in check_lab(path, move=True, timeout=5) if c.result == "problem"
    }
    expected = {
        "loader.state_pv": "does not connect",
        "counter.count_pv": "wrong type",
        "model.detuning": "exceeds",
        "vco.locked_value": "lock is off",
        "catalog": "is a file",
    }
    assert problems.keys() == expected.keys() and not symbayes_ioc.exposures()
    assert all(words in problems[key] for key, words in expected.items())


@pytest.mark.symbayes_ioc(seed=0, photons=1e6)  # so many that no two counts are equal
def test_check_finds_a_count_that_may_lag(lab_file, symbayes_ioc, symbayes_devices, monkeypatch):
    """Whenever `check` waits and watches, the count's record is processed, as by a scan."""
    process = SimpleNamespace(sleep=lambda _: symbayes_devices.counter.trigger().wait())
    monkeypatch.setattr("bluesky_symbayes.lab._pv_checks.time", process)
    path = lab_file(on(symbayes_ioc), ("exposure_pv =", "# exposure_pv ="))
    said = [c for c in check_lab(path, move=True, timeout=60) if c.key == "counter.count_pv"]
    assert [c.result for c in said[:3]] == ["ok", "warning", "problem"]
    assert "no trigger" in said[1].message and "a moment later" in said[2].message


def test_check_warns_of_a_tolerance_that_is_wide_for_its_range(lab_file, own_lab, symbayes_ioc):
    path = lab_file(on(symbayes_ioc), ('unit = "s"', 'unit = "s"\ntolerance = 500'), text=own_lab)
    (said,) = [c for c in check_lab(path, timeout=60) if c.key == "controls.wait.tolerance"]
    assert said.result == "warning" and "100 to 2000 ms" in said.message


def test_any_model_is_measured_in_its_own_units(lab_file, own_lab, symbayes_ioc, capsys):
    path = str(lab_file(on(symbayes_ioc), text=own_lab))
    assert main(["measure", path, "--shots", "6", "--no-figure", "--json"]) == 0
    result, taken = json.loads(capsys.readouterr().out), symbayes_ioc.exposures()
    assert all(0.1 <= exposure["hold"] <= 2 for exposure in taken)
    counted = sum(exposure["count"] for exposure in taken)
    assert result["rate"] == pytest.approx(counted / 6 / 10, rel=0.02)  # a gate of 10 µs

    with pytest.raises(ValueError, match=r"controls.wait.unit: .* is in s.*taken as ms"):
        load_lab(lab_file(on(symbayes_ioc), ('unit = "s"', ""), text=own_lab)).connect(60)
