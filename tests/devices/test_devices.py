"""The devices against the IOC and its faults. test_control_layers.py repeats this file."""

import math
import threading
import time

import pytest
from bluesky import RunEngine, protocols
from bluesky import plans as bp
from event_model import DocumentNames, schema_validators

from bluesky_symbayes.devices import AtomLoader, Calibration, LaserVCO, PhotonCounter
from bluesky_symbayes.lab import simulated_lab
from tests.processes import wait_until

SIMULATED = Calibration(slope=4, offset=-20)
bright = pytest.mark.symbayes_ioc(photons=1e6)  # so that two counts are not equal by chance


@pytest.fixture
def ioc(symbayes_ioc):
    return symbayes_ioc


@pytest.fixture
def make(ioc):
    """Build a device by hand, as a lab with other PVs would."""
    made = []

    def make(cls, **keywords):
        made.append(cls(ioc.prefix, name="device", **keywords))
        made[-1].wait_for_connection(all_signals=True, timeout=60)
        return made[-1]

    yield make
    for device in made:
        device.destroy()


def value(device, key=None):
    return device.read()[key or device.hints["fields"][0]]["value"]


def expose(counter):
    counter.trigger().wait()
    return value(counter)


def test_they_follow_the_protocols_and_serve_a_plain_scan(ioc, symbayes_devices):
    counter, vco, loader = symbayes_devices
    assert isinstance(counter, protocols.Triggerable)
    for device in (vco, loader):
        assert isinstance(device, protocols.Movable)
        assert isinstance(device, protocols.Checkable)

    documents = []
    RunEngine()(bp.scan([counter, loader], vco, -4, 4, 5), lambda *pair: documents.append(pair))
    for name, document in documents:
        schema_validators[DocumentNames[name]].validate(document)
    rows = [document["data"] for name, document in documents if name == "event"]
    assert [row["vco"] for row in rows] == pytest.approx([-4, -2, 0, 2, 4])
    assert [(row["counter_exposure"], row["counter_count"], row["vco"]) for row in rows] == [
        (row["exposure"], row["count"], row["detuning"]) for row in ioc.exposures()
    ]


def test_a_whole_run_through_passing_faults_holds_the_iocs_own_counts(ioc, symbayes_devices):
    from bluesky_symbayes.plans import measure_atom_number

    ioc.inject("readback_noise", 0.005)
    faults = ["early_done", "stale_count", "repeat_count", "unlock_in_exposure", "unlock", "outage"]
    for number, fault in enumerate(faults):
        ioc.inject(fault, 0.3 if "lock" in fault else 1, after=3 + 4 * number)
    rows = []
    result = RunEngine(call_returns_result=True)(
        measure_atom_number(*symbayes_devices, model=simulated_lab(ioc).model, shots=15),
        {"event": lambda _, event: rows.append(event["data"])},
    )
    rows, log = [row for row in rows if "counter_count" in row], ioc.exposures()
    assert [(row["counter_count"], row["loader"]) for row in rows] == [
        (row["count"], row["atoms"]) for row in log
    ]
    used = [logged for row, logged in zip(rows, log, strict=True) if row["vco_locked"]]
    assert len(used) == 30 < len(log)
    assert all(logged["locked"] for logged in used)
    assert result.plan_result.value == pytest.approx(258, abs=4 * result.plan_result.error)


# The VCO


def test_a_move_to_where_the_vco_is_does_not_wait_to_settle(make):
    vco = make(LaserVCO, calibration=SIMULATED, settle_time=3600)
    vco.set(0).wait(60)
    vco.set(0).wait(60)


@pytest.mark.symbayes_ioc(settle_time=0.2)
def test_a_move_ends_only_when_the_vco_has_settled(ioc, make):
    vco, counter = make(LaserVCO, calibration=SIMULATED, settle_time=0.1), make(PhotonCounter)
    began = time.monotonic()
    vco.move(-8)
    assert time.monotonic() - began > 0.3
    expose(counter)
    assert ioc.exposures()[0]["detuning"] == pytest.approx(-8, abs=0.05)


def test_a_noisy_or_offset_readback_ends_the_move_and_is_what_is_read(ioc, symbayes_devices):
    vco = symbayes_devices.vco
    ioc.inject("settle_off", 0.03)
    vco.move(-2)
    assert value(vco) == vco.position == pytest.approx(-1.97)
    ioc.inject("readback_noise", 0.05)
    vco.move(-3)
    readings = [value(vco) for _ in range(20)]
    assert len(set(readings)) == 20
    assert readings == pytest.approx([-2.97] * 20, abs=0.3)


def test_a_vco_that_settles_too_far_off_times_out_with_where_it_is(ioc, symbayes_devices):
    ioc.inject("settle_off", 0.5)
    with pytest.raises(TimeoutError, match=r"vco: .* -2 MHz, .*VOLTS_RBV gives -1\.5 MHz"):
        symbayes_devices.vco.move(-2, timeout=0.5)


@pytest.mark.parametrize(
    ("keywords", "limits"),
    [
        ({"calibration": SIMULATED}, "-20 to 20"),  # the IOC's own
        ({"calibration": SIMULATED, "limits": (-5, 50)}, "-5 to 20"),
        ({"calibration": Calibration(table=[[4, -4], [7, 8]])}, "-4 to 8"),
    ],
)
def test_a_detuning_past_the_limits_is_refused_before_any_put(make, keywords, limits):
    vco = make(LaserVCO, **keywords)
    for detuning in (vco.low_limit - 0.01, vco.high_limit + 0.01, math.nan):
        with pytest.raises(ValueError, match=f"VCO:VOLTS, {limits} MHz"):
            vco.set(detuning)
    assert vco.setpoint_volts.get() == 5
    vco.move(vco.low_limit)
    vco.move(vco.high_limit)


def test_a_refused_put_names_the_pv_and_the_limits(ioc, symbayes_devices):
    vco = symbayes_devices.vco
    ioc.inject("refuse_put")
    with pytest.raises(ValueError, match=r"refused 4\.5 V .*VCO:VOLTS, -15 to 15 MHz"):
        vco.move(-2, timeout=0.5)
    vco.move(-2)
    assert vco.position == -2


def test_a_lock_that_is_off_reads_false_until_a_move_after_it_is_back(ioc, symbayes_devices):
    vco = symbayes_devices.vco
    assert value(vco, "vco_locked") is True
    ioc.inject("unlock", math.inf)
    assert value(vco, "vco_locked") is False
    vco.move(-2)
    ioc.inject("unlock", 0)
    assert value(vco, "vco_locked") is False
    vco.move(-2)
    assert value(vco, "vco_locked") is True


def test_a_drop_that_is_over_before_the_count_arrives_is_still_seen(ioc, symbayes_devices):
    counter, vco, _ = symbayes_devices
    locked = []
    for number in range(20):
        if number % 2:
            ioc.inject("unlock_in_exposure", 1e-6)
        vco.move(-2)
        expose(counter)
        locked.append(value(vco, "vco_locked"))
    assert locked == [row["locked"] for row in ioc.exposures()] == [True, False] * 10


def test_optional_pvs_leave_no_fields(make):
    vco = make(LaserVCO, calibration=SIMULATED, readback_pv=None, lock_pv=None)
    counter = make(PhotonCounter, gate_time_pv=None, exposure_pv=None)
    vco.move(3)
    expose(counter)
    assert {key: reading["value"] for key, reading in vco.read().items()} == {"device": 3}
    assert list(counter.read()) == list(counter.describe()) == ["device_count"]
    assert not counter.read_configuration()


# The counter


@bright
@pytest.mark.parametrize("exposure_pv", ["COUNTER:EXPOSURE", None])
def test_every_reading_is_its_own_exposures_count(ioc, make, exposure_pv):
    counter = make(PhotonCounter, exposure_pv=exposure_pv)
    counts = [expose(counter)]
    for fault in ("early_done", "stale_count", "repeat_count"):
        ioc.inject(fault, 2)
        counts += [expose(counter), expose(counter)]
    assert counts == [row["count"] for row in ioc.exposures()]
    assert len(set(counts)) == 5
    assert counts[-1] == counts[-2] == counts[-3]


@bright
def test_a_repeated_trigger_or_another_client_cannot_swap_the_count(ioc, make):
    counter, other = make(PhotonCounter), make(PhotonCounter)
    ioc.inject("early_done", 2)
    counter.trigger()  # as when a pause cuts in
    counter.trigger().wait()
    expose(other)
    assert value(counter) == ioc.exposures()[1]["count"]


def test_an_endless_exposure_times_out_after_a_time_set_by_the_gate(ioc, symbayes_devices):
    counter = symbayes_devices.counter
    counter.gate_time.set(0.25).wait(60)
    counter.timeout = 0.1
    ioc.inject("hang")
    began = time.monotonic()
    with pytest.raises(TimeoutError, match=r"counter: no count within 0\.6 s.*0\.25 s"):
        expose(counter)
    assert time.monotonic() - began >= 0.6
    counter.timeout = 60
    assert expose(counter) == ioc.exposures()[0]["count"]


# The loader


@pytest.mark.symbayes_ioc(atom_drift=-0.1, load_time=0.05)
@pytest.mark.parametrize("state_pv", ["LOADER:LOADED", None])
def test_each_true_loads_one_fresh_cloud(ioc, make, state_pv):
    loader, counter = make(AtomLoader, state_pv=state_pv), make(PhotonCounter)
    for atoms in (True, True, False, False, True):
        loader.set(atoms).wait()
        assert value(loader) is atoms
        expose(counter)
    log = ioc.exposures()
    assert [row["atoms"] for row in log] == [True, True, False, False, True]
    assert [row["atom_number"] / 258 for row in log] == pytest.approx([1, 0.9, 0.9, 0.9, 0.8])
    with pytest.raises(ValueError, match="true or false"):
        loader.set("no")


def test_a_load_that_never_ends_times_out_and_can_be_released(ioc, symbayes_devices):
    loader = symbayes_devices.loader
    loader.set(False).wait()
    ioc.inject("stuck_loader")
    loader.timeout = 0.5
    with pytest.raises(TimeoutError, match=r"loader: no cloud was loaded in 0\.5 s.*LOADER:LOAD"):
        loader.set(True).wait()
    loader.timeout = 60
    loader.set(False).wait()


# The IOC


def test_a_dead_ioc_gives_connection_errors_and_a_restarted_one_works(ioc, symbayes_devices):
    counter, vco, loader = symbayes_devices
    vco.move(-2)
    counter.timeout = 3600
    ioc.inject("hang")
    exposure = counter.trigger()
    time.sleep(0.2)
    ioc.kill()
    for status in (exposure, vco.set(-2), loader.set(True)):
        with pytest.raises(ConnectionError, match=f"no connection to {ioc.prefix}"):
            status.wait(60)
    for device in symbayes_devices:
        with pytest.raises(ConnectionError, match=device.name):
            device.read()

    ioc.restart()
    assert symbayes_devices.wait(120)
    assert value(vco, "vco_locked") is False  # nobody saw what the lock did meanwhile
    vco.move(-2)  # the IOC has forgotten it
    ioc.inject("unlock_in_exposure", 1e-6)
    assert expose(counter) == ioc.exposures()[-1]["count"]
    assert (value(vco), value(vco, "vco_locked")) == (-2, False)
    vco.move(-2)
    assert value(vco, "vco_locked") is True


def test_a_second_simulation_started_later_is_reached_and_kept_apart(
    ioc, symbayes_devices, symbayes_ioc_factory
):
    other = symbayes_ioc_factory(photons=0, dark=0)
    theirs = simulated_lab(other).connect(60)
    theirs.vco.move(7)
    assert expose(theirs.counter) == 0
    theirs.close()
    other.kill()
    assert expose(symbayes_devices.counter) > 0
    assert [row["detuning"] for row in ioc.exposures() + other.exposures()] == [0, 7]


def test_closing_ends_the_threads(ioc):
    devices = simulated_lab(ioc).connect(60)
    before = set(threading.enumerate())
    expose(devices.counter)
    (worker,) = [t for t in set(threading.enumerate()) - before if t.name.startswith("counter")]
    devices.close()
    wait_until(lambda: not worker.is_alive())
