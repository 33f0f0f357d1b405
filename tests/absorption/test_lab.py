"""Absorption in a lab file: its example, what is plausible, and what is not absorption."""

import json

import pytest

from bluesky_symbayes.cli import main
from bluesky_symbayes.lab import Devices, check_lab, example_lab_file, load_lab
from tests.lab import conftest
from tests.lab.test_check import on
from tests.lab.test_lab_file import MONITOR, complaints

folder, lab_file, own_lab = conftest.folder, conftest.lab_file, conftest.own_lab

MAGNETOMETER = """[model]
target = "slope"
reference = { field = 0.0 }
outcome = { law = "poisson", mean = "base * (1 + slope * field)" }
parameters = { slope = { scale = [0.1, 10] }, base = { scale = [10, 1000] } }
controls = { field = { range = [0, 0.5] } }
"""


@pytest.fixture
def magnetometer(tmp_path):
    (tmp_path / "model.toml").write_text(MAGNETOMETER)
    return example_lab_file(tmp_path / "model.toml")


def test_the_example_follows_the_advice_and_every_option_in_it_works(lab_file):
    model = load_lab(lab_file()).model
    assert "resonance" in model.parameters and not model.advice and not complaints(lab_file())
    assert "weak probe is assumed" in example_lab_file()
    options = ("saturation", "monitor", "read_noise", "loading_jitter", "drift", "dead_time")
    options += ("power", "atoms_per_depth_error")
    for chosen in (options[:3], options[3:]):
        changes = [(f"# {name} =", f"{name} =") for name in chosen]
        path = lab_file(*changes, *MONITOR * ("monitor" in chosen))
        assert all(load_lab(path).model.arguments[name] for name in chosen)
        assert not complaints(path)


@pytest.mark.parametrize(
    ("key", "old", "new"),
    [
        ("model.linewidth", "5.234", "5.234e6"),
        ("model.linewidth", "5.234", "5234"),
        ("model.linewidth", "5.234", "0.005234"),
        ("model.linewidth", "5.234", "32.889"),
        ("model.detuning", "detuning = [-10, 10]", "detuning = [-1e7, 1e7]"),
        ("model.resonance", "resonance = [-1, 1]", "resonance = 351721961"),
        ("model.dark", "dark = 1.0", "dark = 1e5"),
        ("model.optical_depth", "[0, 8]", "[0, 700]"),
        ("model.atoms_per_depth", "84.9", "8.49e-5"),
        ("model.loading_jitter", "# loading_jitter = 0.1", "loading_jitter = 10"),
        ("model.dead_time", "# dead_time = 0.002", "dead_time = 2e-8"),
        ("model.power", "# power = [[-10,", "power = [[-1e4,"),
        ("vco.calibration", "slope = 4.0", "slope = 4e6"),
        ("vco.calibration", "slope = 4.0", "slope = 0.004"),
        ("vco.calibration", "offset = -20.0", "offset = -2e7"),
        ("vco.calibration", "slope = 4.0\noffset = -20.0", "table = [[1, -16e3], [9, 16e3]]"),
        ("vco.limits", "[-15.0, 15.0]", "[-15e6, 15e6]"),
        ("vco.tolerance", "tolerance = 0.05", "tolerance = 50"),
        ("vco.settle_time", "settle_time = 0.0", "settle_time = 200"),
        ("loader.load_pv", "LOADER:LOAD", "COUNTER:TRIGGER"),
        ("counter.exposure_pv", "COUNTER:EXPOSURE", "COUNTER:COUNT.VAL"),
        ("vco.lock_pv", "VCO:LOCKED", "VCO:VOLTS_RBV"),
    ],
)
@pytest.mark.filterwarnings("ignore:The line centre")
def test_numbers_that_make_no_sense_together(lab_file, key, old, new):
    assert key in complaints(lab_file((old, new)))


@pytest.mark.parametrize(
    "changes",
    [
        [("VCO:VOLTS_RBV", "VCO:VOLTS"), ("LOADER:LOADED", "LOADER:LOAD")],
        [("5.234", "30.5"), ("detuning = [-10, 10]", "detuning = [-60, 60]")],  # strontium
        [
            ("5.234", "0.182"),  # ytterbium's narrow line
            ("detuning = [-10, 10]", "detuning = [-2, 2]"),
            ("slope = 4.0", "slope = -0.5"),
        ],
    ],
)
def test_another_sound_lab_draws_no_complaint(lab_file, changes):
    assert complaints(lab_file(*changes)) == {}


@pytest.mark.slow
def test_analyze_warns_of_a_lab_file_that_makes_no_sense(lab_file, tmp_path, capsys):
    (tmp_path / "counts.csv").write_text("detuning,with_atoms,without_atoms\n-2,4,17\n")
    path = lab_file(("5.234", "5.234e6"), ("resonance = [-1, 1]", ""))
    assert main(["analyze", str(tmp_path / "counts.csv"), "--lab", str(path)]) == 0
    assert "model.linewidth" in capsys.readouterr().err


@pytest.mark.server
@pytest.mark.symbayes_ioc(seed=0, monitor=10, read_noise=3, saturation=2, lifetime=2, photons=200)
def test_a_curve_with_a_real_probe_is_checked_and_measured(lab_file, symbayes_ioc, capsys):
    changes = [(f"# {key} =", f"{key} =") for key in ("monitor", "read_noise", "saturation")]
    changes += [(f"# {key}", key) for key in ("[readings", "value_pv", "[controls", "setpoint_pv")]
    changes += [on(symbayes_ioc), ("[5, 40]", "[50, 400]"), ("resonance = [-1, 1]", "")]
    changes += [("optical_depth = [0, 8]", ""), ("# name =", "name ="), ("# loaded =", "loaded =")]
    path = lab_file(*changes, ("monitor = 10.0", "monitor = 100"))
    said = {c.key: c.message for c in check_lab(path, move=True, timeout=60) if c.result != "ok"}
    assert said.keys() == {"model.monitor"}

    flags = ["--shots", "8", "--no-figure", "--json"]
    assert main(["measure", str(lab_file(*changes)), *flags]) == 0
    result = json.loads(capsys.readouterr().out)
    assert abs(result["lifetime"] - 2) < 4 * result["lifetime_error"] < 2


@pytest.mark.slow
def test_a_study_of_a_temperature_knows_the_cloud_in_flight(capsys):
    words = "--measure temperature --strategy adaptive --repeats 2 --shots 2 --workers 1"
    assert main(["study", *words.split()]) == 0
    assert "and temperature = 100" in capsys.readouterr().out


def test_three_devices_alone_are_those_of_absorption():
    devices = Devices("a counter", "a VCO", "a loader")
    assert devices.controls == {"detuning": "a VCO", "atoms": "a loader"}


def test_another_model_may_borrow_the_vco_whose_calibration_is_still_checked(lab_file, own_lab):
    vco = '[vco]\nsetpoint_pv = "V"\ncalibration.slope = 4e6\n'
    changes = [("[model]", f"{vco}[model]\ncontrols.detuning = {{ range = [-5, 5] }}")]
    assert complaints(lab_file(*changes, text=own_lab)).keys() == {"vco.calibration"}


def test_a_reference_setting_brings_no_counter_vco_or_loader(lab_file, magnetometer):
    tables = load_lab(lab_file(text=magnetometer)).settings.device_tables()
    assert list(tables) == ["readings.outcome", "controls.field"]


@pytest.mark.server
def test_a_reference_setting_is_swept_like_any_other(lab_file, magnetometer, symbayes_ioc):
    pvs = {"OUTCOME": "COUNTER:COUNT", "OUTCOME:TRIGGER": "COUNTER:TRIGGER"}
    pvs |= {"LAB:": symbayes_ioc.prefix, "FIELD": "LOADER:HOLD_TIME"}
    path = lab_file(*((f'"{old}"', f'"{new}"') for old, new in pvs.items()), text=magnetometer)
    said = [c.message for c in check_lab(path, move=True, timeout=60) if c.key == "--move"]
    (exposure,) = symbayes_ioc.exposures()
    assert said == [
        "sent field to 0.5, reached 0.5",
        "sent field to 0, reached 0",
        f"one shot gave outcome = {exposure['count']}",
    ]
