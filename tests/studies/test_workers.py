"""One seed gives one study, whoever does the work, and no code travels where data will do."""

import multiprocessing
import pickletools
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from bluesky_symbayes import Absorption, Binomial, Model, Range, Scale
from bluesky_symbayes.analysis import study
from bluesky_symbayes.strategies import STRATEGIES

MODEL = Absorption(dark=1)


def decay(probability):
    return Model({"lifetime": Scale(1, 9)}, {"wait": Range(0, 9)}, Binomial(probability, trials=9))


def small(model=MODEL, **options):
    """Two batches of runs for each strategy."""
    result = study(model, shots=2, repeats=26, **options)
    return {name: runs.values for name, runs in result.runs.items()}


class Watched(ThreadPoolExecutor):
    """Keeps the names of the modules that each job would have a worker import."""

    def submit(self, work, job, *task):
        self.words = {word for _, word, _ in pickletools.genops(job) if isinstance(word, str)}
        return super().submit(work, job, *task)


@pytest.fixture(scope="module")
def in_process():
    return small(workers=1)


def test_every_strategy_that_suits_is_run_and_another_seed_gives_another_result(in_process):
    assert list(in_process) == list(STRATEGIES)
    assert (small(seed=1, strategies="adaptive")["adaptive"] != in_process["adaptive"]).any()


@pytest.mark.server
def test_one_seed_gives_one_result_on_several_workers(in_process):
    np.testing.assert_equal(small(workers=2), in_process)


def test_any_executor_serves_and_is_left_open(in_process):
    with ThreadPoolExecutor(3) as executor:
        np.testing.assert_equal(small(executor=executor), in_process)
        assert executor.submit(abs, -1).result() == 1


@pytest.mark.server
def test_a_pool_that_cannot_pickle_a_lambda_takes_a_model_made_of_one():
    model = decay(lambda lifetime, wait: np.exp(-wait / lifetime))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        np.testing.assert_equal(small(model, executor=executor), small(model))


@pytest.mark.parametrize(
    ("model", "as_code"),
    [
        (MODEL, False),
        (decay(lambda lifetime, wait: np.exp(-wait / lifetime)), False),
        (decay(lambda lifetime, wait: stats.gamma.sf(wait / lifetime, 2)), True),
    ],
    ids=["built in", "written out", "cannot be written out"],
)
def test_a_model_travels_as_code_only_if_it_cannot_be_written_out(model, as_code):
    with Watched(1) as executor:
        study(model, shots=1, repeats=2, executor=executor)
    assert any("cloudpickle" in word for word in executor.words) == as_code


@pytest.mark.server
def test_a_dask_cluster_serves_by_its_address(in_process):
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **loopback) as cluster:
        np.testing.assert_equal(small(executor=cluster.scheduler_address), in_process)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) >= 12
