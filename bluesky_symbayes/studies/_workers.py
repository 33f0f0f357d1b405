"""Spread a study's runs over processes, any executor or a Dask cluster."""

import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager

import cloudpickle
import loky
from tqdm.auto import tqdm

from ..campaign import Strategy
from ._experiment import Experiment, Runs

BATCH = 25  # runs in a task: enough to hide its overhead, few enough for a lively progress bar
WORTH_A_POOL = 30_000  # shots in all; fewer are done before the workers would have started
# The workers fill the cores already, and threads of their own would only compete.
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1"
)


def repeat_all(
    experiment: Experiment,
    strategies: Sequence[Strategy],
    repeats: int,
    executor: Executor | str | None,
    workers: int | None,
    progress: bool,
) -> dict[str, Runs]:
    """Each strategy's runs, in the order of their numbers whoever made them."""
    if executor is not None and workers is not None:
        raise ValueError("give workers or an executor, not both: an executor has its own workers")
    batches = [range(first, min(first + BATCH, repeats)) for first in range(0, repeats, BATCH)]
    tasks = [(index, numbers) for numbers in batches for index in range(len(strategies))]
    if workers is None:
        large = repeats * len(strategies) * experiment.shots >= WORTH_A_POOL
        workers = loky.cpu_count() if large else 1

    done = {}
    total = repeats * len(strategies)
    with (
        _open(executor, min(workers, len(tasks))) as pool,
        tqdm(total=total, unit="run", disable=not progress, file=sys.stderr, leave=False) as bar,
    ):
        for (index, numbers), runs in _results(pool, experiment, strategies, tasks):
            done[index, numbers] = runs
            bar.update(len(numbers))
    return {
        strategy.name: Runs.join([done[index, numbers] for numbers in batches])
        for index, strategy in enumerate(strategies)
    }


def _results(
    pool: Executor | None,
    experiment: Experiment,
    strategies: Sequence[Strategy],
    tasks: list[tuple[int, range]],
) -> Iterator[tuple[tuple[int, range], Runs]]:
    if pool is None:
        for index, numbers in tasks:
            yield (index, numbers), experiment.repeat(strategies[index], numbers)
        return
    # A model pickles as its text. Only what cannot be written out travels as code, and the
    # standard library's own pickle would refuse a lambda.
    job = cloudpickle.dumps((experiment, strategies))
    futures = {pool.submit(_work, job, *task): task for task in tasks}
    try:
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


def _work(job: bytes, index: int, numbers: range) -> Runs:
    experiment, strategies = cloudpickle.loads(job)
    return experiment.repeat(strategies[index], numbers)


@contextmanager
def _open(executor: Executor | str | None, workers: int) -> Iterator[Executor | None]:
    if isinstance(executor, str):
        try:
            from distributed import Client
        except ImportError:
            raise ValueError(
                "a scheduler's address needs Dask: pip install 'dask[distributed]'"
            ) from None
        with Client(executor, set_as_default=False, timeout=15) as client:
            yield client.get_executor(pure=False)
    elif executor is None and workers > 1:
        # Unlike the standard pool, loky neither forks a process that holds Channel Access
        # threads nor runs the user's script again.
        with loky.ProcessPoolExecutor(workers, env=ONE_THREAD) as pool:
            yield pool
    else:
        yield executor
