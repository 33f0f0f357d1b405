"""What bad shots do to a run, and what the allowance for them costs. All of it is simulated.

    python -m benchmarks.bad_shots [--repeats 200] [CASE ...]

Runs of one seed share their random numbers: the nth count at each kind of setting is the same
quantile of its own law. So two runs differ only by the fault and by the settings that they choose.
"""

import argparse
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from bluesky_symbayes import Absorption, Binomial, Estimator, Model, Range, Scale, Weight, models

SHARE, RANGE = 0.05, (0.001, 0.3)


class Case(NamedTuple):
    model: Model
    truth: dict
    mean: Callable  # of the count, from whether the shot is bad and the settings
    kind: Callable  # of a setting: 0 or 1, for the two places that a run comes to measure at
    trials: int | None = None  # with none, the count is Poisson's
    exposures: int = 60
    pinned: Callable = lambda exposure: {}


def _cloud(bad, detuning, atoms):
    """A failed load leaves no atoms."""
    return 18 * math.exp(-3.04 * (atoms and not bad) / (1 + (2 * detuning / 5.234) ** 2)) + 1


def _survivors(bad, wait):
    """A failed load leaves nothing to survive."""
    return 50 * 0.87 * math.exp(-wait / 2.4) * (not bad)


def _line(bad, frequency):
    """A flash adds 60 counts, which on the background is like a line."""
    return 80 / (1 + (frequency - 2) ** 2) + 5 + 60 * bad


def _flops(bad, pulse):
    """A laser that has slipped off the transition excites hardly any."""
    return 100 * (0.5 - 0.45 * (1 if bad else math.cos(2 * pulse)))


RABI = Model(
    {"rabi": Scale(0.5, 5), "contrast": Weight(0.5, 0.99)},
    {"pulse": Range(0, 4)},
    Binomial("0.5 - 0.5 * contrast * cos(rabi * pulse)", 100),
    "rabi",
)
CASES = {
    "atom number": Case(
        Absorption(photons=(5, 40), dark=1),
        {"optical_depth": 3.04},
        _cloud,
        lambda detuning, atoms: atoms,
        pinned=lambda exposure: {"atoms": exposure % 2 == 0},
    ),
    "lifetime": Case(models.Lifetime(), {"lifetime": 2.4}, _survivors, lambda wait: wait > 1.5, 50),
    "line": Case(models.Resonance(), {"centre": 2.0}, _line, lambda frequency: frequency > 2),
    "Rabi": Case(RABI, {"rabi": 2.0}, _flops, lambda pulse: math.sin(2 * pulse) > 0, 100),
}


def _count(mean, trials, level):
    """The least count whose cumulative chance reaches this level."""
    if trials:
        return int(np.searchsorted(special.bdtr(np.arange(trials), trials, mean / trials), level))
    return int(np.searchsorted(special.pdtr(np.arange(int(2 * mean) + 30), mean), level))


def run(case, model, share, seed):
    """One adaptive run in which this share of shots is bad: its estimator, and seconds a step."""
    estimator, seconds = Estimator(model), 0.0
    streams = list(map(iter, np.random.default_rng(seed).random((2, case.exposures, 2))))
    for exposure in range(case.exposures):
        began = time.process_time()
        settings = estimator.suggest(**case.pinned(exposure))
        seconds += time.process_time() - began
        level, luck = next(streams[int(case.kind(**settings))])
        count = _count(case.mean(luck < share, **settings), case.trials, level)
        began = time.process_time()
        estimator.update(count, **settings)
        seconds += time.process_time() - began
    return estimator, seconds / case.exposures


def measure(name, repeats=200, bad_shots=RANGE, arms=("plain", "clean", "unguarded", "spoilt")):
    """The figures of one of `CASES`, each as a value and its standard error.

    The arms are runs with no fault or with 5% of bad shots, and with or without the allowance.
    Squared errors, stated variances and times are over those of "plain", which has neither.
    """
    case = CASES[name]
    guarded, (target, truth) = case.model.replace(bad_shots=bad_shots), *case.truth.items()
    setups = {
        "plain": (case.model, 0),
        "clean": (guarded, 0),
        "unguarded": (case.model, SHARE),
        "spoilt": (guarded, SHARE),
    }
    rows = {arm: [] for arm in ("plain", *arms)}
    for seed in range(-1, repeats):  # the first loads the kernels
        for arm, found in rows.items():
            estimator, seconds = run(case, *setups[arm], abs(seed))
            estimate = estimator.estimate(target)
            low, high = estimate.interval(0.6827)
            found.append(
                [low < truth < high, (estimate.value - truth) ** 2, estimate.error**2, seconds]
            )
    columns = {arm: np.array(found[1:], float).T for arm, found in rows.items()}
    return {
        arm: {
            "coverage": (covered.mean(), covered.std() / repeats**0.5),
            "squared error": _ratio(squares, columns["plain"][1]),
            "variance": _ratio(variances, columns["plain"][2]),
            "step": _ratio(seconds, columns["plain"][3]),
        }
        for arm, (covered, squares, variances, seconds) in columns.items()
    }


def _ratio(top, bottom):
    """Of the means of paired samples, with its standard error."""
    ratio = top.mean() / bottom.mean()
    return ratio, np.std(top - ratio * bottom) / bottom.mean() / len(top) ** 0.5


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--share", type=float, help="allow for this share, and do not infer it")
    parser.add_argument("--arms", nargs="+", default=["clean", "unguarded", "spoilt"])
    parser.add_argument("cases", nargs="*", help=f"of {list(CASES)} (default: all)")
    options = parser.parse_args(words)
    for name in options.cases or CASES:
        for arm, figures in measure(
            name, options.repeats, options.share or RANGE, options.arms
        ).items():
            cells = [f"{key} {value:.3f} ± {error:.3f}" for key, (value, error) in figures.items()]
            print(f"{name:12}{arm:10}", *cells, sep="  ", flush=True)


if __name__ == "__main__":
    main()
