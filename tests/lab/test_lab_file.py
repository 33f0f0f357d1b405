"""Mistakes in a lab file, which need no connection to be found."""

import sys

import pytest

from bluesky_symbayes.lab import example_lab_file, load_lab
from bluesky_symbayes.lab._lab import check_plausibility
from tests.processes import output_of

MONITOR = [("# [readings.monitor]\n# value", "[readings.monitor]\nvalue")]


def complaints(path):
    lab = load_lab(path)
    return {check.key: check.message for check in check_plausibility(lab.settings, lab.model)}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_from_notepad_or_a_web_page_is_an_ordinary_file(lab_file, encoding):
    clean = load_lab(lab_file()).settings
    changes = [("[counter]", "# a 10 µs gate\r\n[counter]"), ('= "SIM:"', "=\u00a0“SIM:”")]
    assert load_lab(lab_file(*changes, encoding=encoding)).settings == clean


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("count_pv", "cuont_pv", "counter.cuont_pv: unknown key; did you mean count_pv"),
        ("tolerance = 0.05", 'tolerance = "50 kHz"', "vco.tolerance: must be.*no unit"),
        ("slope = 4.0", "slope = 0", "vco.calibration: .*slope"),
        ("slope = 4.0", "slop = 4.0", "vco.calibration.slop: .*did you mean slope"),
        ("slope = 4.0\noffset = -20.0", "table = [[0, 0], [1, 5], [2, 3]]", "not monotonic"),
        ("photons = [5, 40]", "photons = [40, 5]", "model.photons: .*upside down"),
        ("dark = 1.0", "drak = 1.0", "model.drak: unknown key; did you mean dark"),
        ("[counter]", "[counter", "syntax: .*line"),
        ('"runs"\n', '"C:\\Users\\lab"\n', "syntax: .*single quotes"),
        ('"runs"\n', '"C:\\runs"\n', "catalog.folder: .*single quotes"),
        ("# monitor =", "monitor =", "readings.monitor: is missing"),
        (*MONITOR[0], "readings.monitor: the model has no monitor"),
        ("optical_depth = [0, 8]", 'name = "TrapLifetime"', "controls.hold: is missing"),
    ],
)
def test_a_mistake_is_reported_with_its_key(lab_file, old, new, words):
    with pytest.raises(ValueError, match=words):
        load_lab(lab_file((old, new)))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[controls.wait]", "[controls.wiat]", "controls.wiat: .*did you mean wait"),
        ("setpoint_pv", "setpiont_pv", "controls.wait.setpiont_pv: .*did you mean setpoint_pv"),
        ("setpoint_pv", "value_pv", "controls.wait.value_pv: the model sets this"),
        ('value_pv = "COUNTER:G', 'setpoint_pv = "COUNTER:G', "gate.setpoint_pv: .*only measures"),
        ('unit = "s"', 'unit = "V"', "controls.wait.unit: V cannot be converted into .* ms"),
        ("rate * gate", "rat * gate", "model.outcome.mean: .*rate"),
        ("scale =", "scael =", "model.parameters.rate.scael: .*scale"),
        ("[model]", '[loader]\nload_pv = "L"\n[model]', "loader: the model has no control 'atoms'"),
    ],
)
def test_a_mistake_with_any_model_is_reported_with_its_key(lab_file, own_lab, old, new, words):
    with pytest.raises(ValueError, match=words):
        load_lab(lab_file((old, new), text=own_lab))


@pytest.mark.parametrize("curve", [False, True])
def test_the_example_for_a_model_has_all_its_devices(lab_file, own_lab, tmp_path, curve):
    table = own_lab[own_lab.index("[model]") : own_lab.index("[catalog]")]
    table = 'model = { name = "TrapLifetime", monitor = 10 }' if curve else table
    (tmp_path / "model.toml").write_text(table)
    path = lab_file(text=example_lab_file(tmp_path / "model.toml"))
    assert load_lab(path).model.headline == ("lifetime" if curve else "rate")
    assert complaints(path) == {}


@pytest.mark.server
def test_a_typo_is_reported_by_every_command_before_anything_heavy_is_loaded(lab_file, tmp_path):
    script = """
import sys
from bluesky_symbayes.cli import main
for words in (["check"], ["shell"], ["measure"], ["analyze", "counts.csv", "--lab"]):
    assert [main([*words, path]) for path in sys.argv[1:]] == [1, 1]
print({"bluesky", "ophyd", "numba", "scipy", "pandas", "tiled", "IPython"} & set(sys.modules))
"""
    first = lab_file(("dark = 1.0", "drak = 1.0")).rename(tmp_path / "first.toml")
    second = lab_file(("# [controls.hold]\n# ", "[controls.atmos]\n"))
    printed = output_of(sys.executable, "-c", script, first, second)
    assert "mean dark" in printed and "mean atoms" in printed and printed.endswith("set()\n")
