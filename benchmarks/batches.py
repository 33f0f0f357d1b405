"""What it costs to choose shots ahead of their outcomes. All of it is simulated.

    python -m benchmarks.batches [--repeats 30] [--batch 20] [CASE ...]

Each run has 120 exposures, with the default share of audits. Each seed draws a truth from the
middle of the prior, which is measured once a shot at a time and once in batches.
"""

import argparse
import time

import numpy as np

from bluesky_symbayes import Binomial, Campaign, Gaussian, Location, Model, Range, Scale, Weight
from bluesky_symbayes.models import Lifetime

EXPOSURES = 120
# Each model, and the limits between which each unknown's truth is drawn.
CASES = {
    "line": (
        Model(
            {"c": Location(-5, 5), "w": Scale(0.2, 3), "a": Scale(0.3, 3), "b": Location(-1, 1)},
            {"x": Range(-10, 10)},
            Gaussian("b + a / (1 + ((x - c) / w)**2)", 0.1),
            "c",
        ),
        {"c": (-4, 4), "w": (0.4, 1.5), "a": (0.7, 1.5), "b": (-0.5, 0.5)},
    ),
    "decay": (Lifetime(), {"lifetime": (0.7, 6), "survival": (0.6, 0.95)}),
    "Rabi": (
        Model(
            {"rabi": Scale(0.5, 5), "contrast": Weight(0.5, 0.99)},
            {"pulse": Range(0, 4)},
            Binomial("0.5 - 0.5 * contrast * cos(rabi * pulse)", 20),
            "rabi",
        ),
        {"rabi": (1, 4), "contrast": (0.7, 0.95)},
    ),
    "step": (
        Model(
            {"edge": Location(-5, 5), "width": Scale(0.05, 2)},
            {"x": Range(-6, 6)},
            Binomial("0.05 + 0.9 / (1 + exp(-(x - edge) / width))", 10),
            "edge",
        ),
        {"edge": (-4, 4), "width": (0.1, 0.8)},
    ),
}


def run(name, batch, seed):
    """The stated variance, the error in error bars, and the seconds of work for each exposure."""
    (model, limits), rng = CASES[name], np.random.default_rng(seed)
    truth = {unknown: rng.uniform(*ends) for unknown, ends in limits.items()}
    campaign, seconds = Campaign(model, shots=EXPOSURES), 0.0
    while not campaign.stopped:
        began = time.process_time()
        rows = campaign.suggest(batch)
        seconds += time.process_time() - began
        for row in rows:
            row["outcome"] = model.simulate(truth, rng, **{c: row[c] for c in model.controls})
        began = time.process_time()
        campaign.ingest(rows)
        seconds += time.process_time() - began
    estimate = campaign.estimator.estimate(model.headline)
    pull = (estimate.value - truth[model.headline]) / estimate.error
    return estimate.error**2, pull, seconds / EXPOSURES


def measure(name, repeats=30, batch=20):
    """Ratios of batches to single shots, and how often batches came within one error bar."""
    run(name, batch, repeats)  # loads the kernels
    single, ahead = (np.array([run(name, n, seed) for seed in range(repeats)]) for n in (1, batch))
    ratios = ahead[:, 0] / single[:, 0]
    resampled = np.random.default_rng(0).choice(ratios, (500, repeats))
    return {
        "median variance": np.median(ratios),
        "±": np.median(resampled, axis=1).std(),
        "worst": ratios.max(),
        "coverage": np.mean(abs(ahead[:, 1]) < 1),
        "time": ahead[:, 2].sum() / single[:, 2].sum(),
    }


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--batch", type=int, default=20)
    parser.add_argument("cases", nargs="*", help=f"of {list(CASES)} (default: all)")
    options = parser.parse_args(words)
    for name in options.cases or CASES:
        figures = measure(name, options.repeats, options.batch)
        print(
            f"{name:8}",
            *(f"{key} {value:.2f}" for key, value in figures.items()),
            sep="  ",
            flush=True,
        )


if __name__ == "__main__":
    main()
