"""The sequencers' recipes: on the real QCoDeS, and on stand-ins for labscript and ARTIQ.

The real lyse and runmanager must never be imported: that starts a daemon on every interface.
"""

import json
import sys
from collections import deque
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests.adapters.recipes import PAGE, assert_finds, follow, recipe
from tests.processes import output_of

SEEDED = """
import numpy.random
unseeded = numpy.random.default_rng
numpy.random.default_rng = lambda seed=0: unseeded(seed)  # QCoDeS's dummies take no seed
"""
READ_BACK = """
from qcodes.dataset import load_by_id
stored = load_by_id(1)
print(stored.number_of_results, stored.metadata["symbayes"])
"""


def test_no_recipe_is_added_without_a_test():
    assert PAGE.read_text("utf-8").count("```python") == 5


@pytest.mark.server
def test_qcodes_stores_each_shot_and_the_result(tmp_path):
    script = SEEDED + recipe("QCoDeS") + READ_BACK
    printed = output_of(sys.executable, "-c", script, cwd=tmp_path, env={"HOME": str(tmp_path)})
    shots, result = printed.splitlines()[-1].split(" ", 1)
    assert_finds(result := json.loads(result), "width", 5, 0.02)  # the dummy gives 5 exp(-0.2 x)
    assert (result["exposures"], result["stopped"]) == (int(shots), "precision")


def test_labscript_keeps_its_queue_full_through_lost_failed_and_repeated_shots(monkeypatch):
    rng, settings, queue, files = (
        np.random.default_rng(0),
        {"suggestion": 0, "wait": 1},
        deque(),
        [],
    )
    remote = SimpleNamespace(set_globals=settings.update, engage=lambda: queue.append({**settings}))
    lyse = SimpleNamespace(routine_storage=SimpleNamespace(), data=lambda path: files[path])
    monkeypatch.setitem(sys.modules, "lyse", lyse)
    monkeypatch.setitem(sys.modules, "runmanager", SimpleNamespace(remote=remote))

    remote.engage()
    lost, failed, repeated, lengths = (4, 5), 8, 11, []
    while queue:
        shot = {
            name: np.array(value)[()] for name, value in queue.popleft().items()
        }  # as h5py does
        lyse.path = len(files)
        if lyse.path != failed:
            shot["count_atoms", "survivors"] = rng.binomial(50, 0.87 * np.exp(-shot["wait"] / 2.4))
        files.append(pd.Series(shot, index=list(shot)))
        for _ in range(0 if lyse.path in lost else 1 + (lyse.path == repeated)):
            campaign = follow("labscript")["campaign"]
            lengths += [] if campaign.stopped else [len(queue)]

    assert_finds(result := campaign.result(), "lifetime", 2.4, 0.05)
    assert (result["exposures"], result["excluded"]) == (len(files) - 4, 1)
    assert set(lengths) == {3} and campaign.pending == []


class Trap:
    """Stands for ARTIQ's core and both TTLs. Its time line must be made ready for each shot."""

    def __init__(self):
        self.rng, self.now, self.has_slack = np.random.default_rng(0), 0.0, False

    def reset(self):
        self.now = 0.0

    def break_realtime(self):
        self.has_slack = True

    def delay(self, seconds):
        assert type(seconds) is float
        self.now += seconds

    def pulse(self, seconds):
        assert self.has_slack, "RTIOUnderflow"
        self.delay(seconds)
        self.loaded = self.now

    def gate_rising(self, seconds):
        self.mean = 40 * np.exp((self.loaded - self.now) / 2.4) + 0.5
        self.delay(seconds)
        return self.now

    def count(self, up_to):
        assert up_to == self.now
        self.has_slack = False
        return np.int32(self.rng.poisson(self.mean))


def test_artiq_measures_from_its_kernel(monkeypatch):
    trap, datasets = Trap(), {}

    class EnvExperiment:
        def setattr_device(self, name):
            setattr(self, name, trap)

        def set_dataset(self, key, value, broadcast=False):
            datasets[key] = value

    language = {"TBool": bool, "TFloat": float, "delay": trap.delay, "kernel": lambda f: f}
    language = SimpleNamespace(EnvExperiment=EnvExperiment, ms=1e-3, **language)
    monkeypatch.setitem(sys.modules, "artiq.experiment", language)
    experiment = follow("ARTIQ")["MeasureLifetime"]()
    experiment.build()
    experiment.run()
    assert_finds(result := json.loads(datasets["result"]), "lifetime", 2.4, 0.05)
    assert result["stopped"] == "precision"
