"""The atom-number plan with a monitor, read noise, a curve and a lab file's model."""

import numpy as np
import pytest

from bluesky_symbayes import Absorption, Curve, Location, Range, Scale
from bluesky_symbayes.plans import adaptive_estimate, measure_atom_number
from tests.plans.bench import MODEL, Bench, Counter, Knob, run


def probed(**options):
    """A bench on `Apparatus.expose`, with a monitor that the counter's trigger fills."""
    bench = Bench(**options)
    bench.monitor, bench.hold = Knob(name="pd", value=0), Knob(name="dwell", value=0.0)
    bench.loader.on_set = None

    def expose():
        outcome = bench.apparatus.expose(bench.vco.get(), bench.loader.get(), bench.hold.get())
        if isinstance(outcome, dict):
            bench.monitor.put(outcome["monitor"])
        return outcome["counts"] if isinstance(outcome, dict) else outcome

    bench.counter = Counter(expose, name="pmt")
    return bench


@pytest.mark.parametrize("strategy", ["adaptive", "resonant"])
def test_a_monitor_replaces_the_references(strategy):
    options = {"saturation": 2.0, "monitor": 10.0, "read_noise": 3.0, "dark": 1.0}
    bench, model = probed(photons=30, **options), Absorption(photons=(5, 40), **options)
    estimate, record = run(
        measure_atom_number(*bench, model=model, monitor=bench.monitor, shots=20, strategy=strategy)
    )
    assert record.column("trap") == [True] * 20 and np.any(np.mod(record.column("pmt"), 1))
    assert record.start["symbayes"]["exposures_per_shot"] == 1
    assert abs(estimate.value - 258) < 3 * estimate.error < 60
    assert record.replayed().value == estimate.value


def test_a_monitor_and_its_model_come_together():
    bench = probed()
    with pytest.raises(ValueError, match=r"Absorption\(monitor=r\)"):
        run(measure_atom_number(*bench, monitor=bench.monitor))
    with pytest.raises(ValueError, match="Which is 'monitor'"):
        run(measure_atom_number(*bench, model={"monitor": 10}))


LIFETIME = Curve(
    MODEL,
    atom_number="loaded * exp(-hold / lifetime)",
    parameters={"loaded": Location(0, 700), "lifetime": Scale(0.1, 100, unit="s")},
    controls={"hold": Range(0, 30, unit="s")},
    target="lifetime",
)


def lifetime(**options):
    bench = probed(lifetime=3)
    return run(
        measure_atom_number(*bench, model=LIFETIME, controls={"hold": bench.hold}, **options)
    )


@pytest.mark.slow
def test_a_curve_is_measured_with_its_hold_set_before_the_loader():
    estimate, record = lifetime(shots=15, strategy="adaptive-split")
    assert estimate.name == "lifetime" and abs(estimate.value - 3) < 3 * estimate.error < 4
    assert record.start["motors"] == ["laser", "dwell", "trap"]


@pytest.mark.slow
def test_a_fixed_detuning_still_chooses_the_hold_and_pays_for_it():
    cost = {"cloud": 1, "reference": 0.1, "hold": 1}
    _, record = lifetime(shots=99, strategy="resonant-bayes", cost=cost, budget=12)
    holds, atoms = np.array(record.column("dwell")), np.array(record.column("trap"))
    assert set(record.column("laser")) == {0} and np.ptp(holds[atoms]) > 1
    assert holds[~atoms] == pytest.approx(0, abs=0.01)
    spent = np.cumsum(holds + np.where(atoms, 1, 0.1))
    assert spent[-3] < 12 <= spent[-1]
    with pytest.raises(ValueError, match="use a Bayesian strategy"):
        lifetime(strategy="resonant")


LABS = Absorption(photons=(5, 40), dark=1.0, atoms_per_depth=200)


def from_a_lab_file():
    bench = Bench()
    for device in bench:
        device.lab_model = LABS
    return bench


def arguments_used(plan):
    return run(plan)[1].start["symbayes"]["model"]["arguments"]


def test_devices_from_a_lab_file_bring_its_model(caplog):
    counter, vco, loader = bench = from_a_lab_file()
    general = adaptive_estimate(None, counter, {"detuning": vco, "atoms": loader}, shots=1)
    for plan in (general, measure_atom_number(*bench, shots=1)):
        assert arguments_used(plan)["atoms_per_depth"] == 200
    changed = arguments_used(measure_atom_number(*bench, shots=1, model={"dark": 2}))
    assert (changed["atoms_per_depth"], changed["dark"]) == (200, 2) and not caplog.text


def test_another_model_on_a_lab_files_devices_is_used_and_pointed_out(caplog):
    bench = from_a_lab_file()
    assert (
        arguments_used(measure_atom_number(*bench, shots=1, model=MODEL))["atoms_per_depth"] == 84.9
    )
    assert "atoms_per_depth is 84.9 and not 200" in caplog.text
    bench.vco.lab_model = MODEL
    with pytest.raises(ValueError, match="lab files whose models differ"):
        run(measure_atom_number(*bench))
