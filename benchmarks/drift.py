"""What it costs to infer a rate of drift, against being given the true one.

Both models meet the same simulated walks. The squared error and the coverage are taken over every
shot after the first quarter of each run, and their standard errors come from the spread of the
runs. A step is a choice of settings, an update and an estimate, in milliseconds of CPU time.

Runs that choose other settings meet other noise, so "ratio" needs many repeats. "ratio_same_data"
gives the true rate to the exposures that the inferring run took, and needs far fewer.
"""

import argparse
import time

import numpy as np

from bluesky_symbayes import Absorption, Estimator, Gaussian, Location, Model, Range, Tracking
from bluesky_symbayes.studies import ModelApparatus
from bluesky_symbayes.studies._statistics import Statistic, mean

LEVEL = Model({"level": Location(-20, 20)}, {}, Gaussian("level", 1.0))
LINE = Model(
    {"centre": Location(-5, 5)},
    {"frequency": Range(-6, 6)},
    Gaussian("1 / (1 + (frequency - centre)**2)", 0.1),
)
CASES = {  # the model with its rate inferred, the truth at the start, and true rates to try
    "level": (Tracking(LEVEL, {"level": (0.01, 1)}), {"level": 0.0}, (0.02, 0.1, 0.5)),
    "line": (Tracking(LINE, {"centre": (0.001, 0.1)}), {"centre": 0.5}, (0.002, 0.01, 0.05)),
    "cloud": (
        Absorption(photons=(5, 40), dark=1, drift=(0.001, 0.1)),
        {"optical_depth": 3.04, "photons": 18},
        (0.002, 0.01, 0.05),
    ),
}
EVERY = 8  # exposures between looks at an interval, which takes longer than a step


def follow(model, apparatus, exposures, repeats=None):
    """One run's mean squared miss and coverage, its estimator, and the time of each step.

    It chooses its own settings, unless it `repeats` those of a history.
    """
    estimator, misses, covered, times = Estimator(model), [], [], []
    for number in range(1, exposures + 1):
        began = time.process_time()
        pinned = {} if number % 2 else model.reference
        settings = repeats.row(number - 1)[1] if repeats else estimator.suggest(**pinned)
        estimator.update(apparatus.simulate(**settings), **settings)
        estimate = estimator.estimate(model.headline)
        times.append(1e3 * (time.process_time() - began))
        if number > exposures / 4:
            misses.append(estimate.value - apparatus.true_value)
            if number % EVERY == 0:
                low, high = estimate.interval(0.68)
                covered.append(low <= apparatus.true_value <= high)
    return np.mean(np.square(misses)), np.mean(covered), estimator, times


def ratio(squares, given):
    value = np.mean(squares) / np.mean(given)
    return Statistic(
        value, mean(np.array(squares) - value * np.array(given)).error / np.mean(given)
    )


def figures(case, rate, repeats=40, exposures=400):
    """Each a `Statistic`. "ratio" is the squared error over that with the true rate given."""
    inferred, start, _ = CASES[case]
    (name,) = inferred.drift_rates
    known, found, squares = inferred.fix(**{name: rate}), {}, {}

    def apparatus(seed):
        return ModelApparatus(inferred, start | {name: rate}, seed)

    for prefix, model in (("known_", known), ("", inferred)):
        runs = [follow(model, apparatus(seed), exposures) for seed in range(repeats)]
        squares[prefix], covered, estimators, times = zip(*runs, strict=True)
        found[f"{prefix}coverage"] = mean(covered)
        found[f"{prefix}median_ms"] = Statistic(np.median(times), 0)
        found[f"{prefix}slowest_ms"] = Statistic(np.max(times[1:]), 0)  # the first run compiles
    found["ratio"] = ratio(squares[""], squares["known_"])
    again = [follow(known, apparatus(n), exposures, e.history)[0] for n, e in enumerate(estimators)]
    found["ratio_same_data"] = ratio(squares[""], again)
    rates = [estimator.estimate(name) for estimator in estimators]
    found["rate"] = mean([each.value for each in rates])
    found["rate_in_95"] = mean([0.025 < each.cdf(rate) < 0.975 for each in rates])
    return found


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=40)
    parser.add_argument("--exposures", type=int, default=400)
    parser.add_argument("cases", nargs="*", default=CASES, help="default: all")
    arguments = parser.parse_args(words)
    shown = (
        "ratio", "ratio_same_data", "coverage", "known_coverage", "rate", "rate_in_95",
        "median_ms", "known_median_ms", "slowest_ms", "known_slowest_ms",
    )  # fmt: skip
    print(f"{'true rate':12}", *(f"{key:>17}" for key in shown))
    for case in arguments.cases:
        for rate in CASES[case][2]:
            found = figures(case, rate, arguments.repeats, arguments.exposures)
            print(f"{case:6}{rate:<6g}", *(f"{found[key]!s:>17}" for key in shown), flush=True)


if __name__ == "__main__":
    main()
