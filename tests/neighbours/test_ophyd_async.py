"""The plan, unchanged, on ophyd-async devices."""

from importlib.util import find_spec

import pytest

from bluesky_symbayes.plans import measure_atom_number
from bluesky_symbayes.sim import Apparatus
from tests.plans.bench import MODEL, engine


def test_a_whole_run(require):
    require(find_spec("ophyd_async"), "ophyd-async is not installed")
    from ophyd_async import core
    from ophyd_async.sim import SimMotor

    apparatus, counted = Apparatus(seed=0), []

    class Counter(core.StandardReadable):
        def __init__(self):
            with self.add_children_as_readables(core.StandardReadableFormat.HINTED_SIGNAL):
                self.count, self._post = core.soft_signal_r_and_setter(int)
            super().__init__()

        @core.AsyncStatus.wrap
        async def trigger(self):
            detuning, atoms = await vco.user_readback.get_value(), await loader.get_value()
            counted.append(apparatus.expose(detuning, atoms))
            self._post(counted[-1])

    RE, record = engine()
    with core.init_devices():
        counter, vco, loader = Counter(), SimMotor(instant=True), core.soft_signal_rw(bool)
    estimate = RE(measure_atom_number(counter, vco, loader, model=MODEL)).plan_result
    assert record.column("counter-count") == counted and len(counted) == 60
    assert record.column("loader") == [True, False] * 30
    assert estimate.value == record.replayed().value == pytest.approx(258, abs=3 * estimate.error)
