"""Repeat strategies on a simulated apparatus, and compare them as the paper does."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from numbers import Integral
from typing import Any

from ..campaign import GREATEST_GAIN, Goal, Strategy, StrategyConventions, get_strategy, takes_goal
from ..campaign._warnings import warn_of_goal
from ..inference import Model
from ._comparison import Study
from ._experiment import Experiment
from ._truth import ModelApparatus, check_truth
from ._workers import repeat_all

MAX_SHOTS = 10_000_000  # over all runs: their records then take 400 MB


@takes_goal
def study(
    model: Model,
    truth: Mapping[str, float] | None = None,
    *,
    apparatus: Callable[..., Any] | None = None,
    strategies: Iterable[str | Strategy] | str | Strategy | None = None,
    shots: int = 30,
    repeats: int = 1000,
    findings: bool = False,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | str | None = None,
    progress: bool = False,
    **goal: Any,
) -> Study:
    """Compare strategies over many simulated runs.

    Parameters
    ----------
    model
        What the runs assume. Without an `apparatus` it also gives the outcomes, which are all
        good even if it allows for bad shots.
    truth
        A value for each parameter. With none, each run draws its own from the prior. With an
        `apparatus`, it serves only for the bound. A parameter that drifts starts there and walks
        as the model says, and the figures are of its value at the last exposure. An inferred
        rate of drift that is left out is drawn from its prior.
    apparatus
        Called as `apparatus(seed=...)` for each run, as `sim.Apparatus` can be. It gives an object
        that holds the true value in an attribute named `model.headline`, and whose
        `expose(**controls)` returns the outcome. With several readings or `Measured` controls,
        that is a dict of them all, in which a lone reading is called "outcome".
    strategies
        Their names, or `Strategy` objects. By default all that suit the model.
    shots
        In each run, at most.
    repeats
        Runs of each strategy.
    seconds
        End a run after this much simulated time. That needs a `cost`, in seconds.
    **goal
    findings
        Report the share of runs with any finding. Those with a `numerical` one are always counted.
    seed
        The result depends on this, and not on who did the work.
    workers
        Processes to use. By default one a core, or just this one for a small study.
    executor
        In place of `workers`: any `concurrent.futures` executor, or a Dask scheduler's address.
    progress
        Show a progress bar.

    Returns
    -------
    The study, which prints as a table.

    Examples
    --------
    >>> from bluesky_symbayes import Absorption
    >>> truth = {"optical_depth": 3.04, "photons": 18}
    >>> result = study(Absorption(dark=1), truth, strategies="adaptive", repeats=10)
    >>> round(result.figures["adaptive"]["bound"].value, 5)
    0.00522
    """
    chosen = _choose_strategies(model, strategies)
    check_count("shots", shots, 1)
    check_count("repeats", repeats, 2)
    check_count("seed", seed, 0)
    check_count("workers", 1 if workers is None else workers, 1)
    limits = Goal.of(shots=shots, **goal)
    if limits.seconds is not None and limits.cost is None:
        raise ValueError("a simulation has no clock: give cost=, the seconds of each exposure")
    if (total := shots * repeats * len(chosen)) > MAX_SHOTS:
        raise ValueError(f"a study is limited to {MAX_SHOTS:,} shots in all, not {total:,}")
    if truth is not None:
        check_truth(model, truth)
    apparatus = apparatus or partial(ModelApparatus, model, truth)
    experiment = Experiment(model, apparatus, limits, seed, findings)
    warn_of_goal(model, limits)
    for strategy in chosen:
        experiment.campaign(strategy)  # refuse a mismatch here, not in a worker
    runs = repeat_all(experiment, chosen, repeats, executor, workers, progress)
    return Study(experiment, truth, {strategy.name: strategy for strategy in chosen}, runs)


def check_count(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")


def _choose_strategies(model: Model, strategies: Any) -> list[Strategy]:
    if strategies is None:
        own = StrategyConventions.of(model).strategies.values()
        return [each for each in own if _can_run(each, model)] or [GREATEST_GAIN]
    if isinstance(strategies, str | Strategy):
        strategies = [strategies]
    chosen = [get_strategy(strategy) for strategy in strategies]
    names = [strategy.name for strategy in chosen]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"give one or more strategies, each once, not {names}")
    return chosen


def _can_run(strategy: Strategy, model: Model) -> bool:
    try:
        strategy.estimator(model)
    except ValueError:
        return False
    return True
