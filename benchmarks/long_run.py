"""Show that a decision costs the same after 30,000 exposures, and that only the history grows.

The time is the mean over each stretch, so the occasional move of the posterior's window, which
goes back over the history, is counted. Memory is traced in a second run, as tracing is slow.
"""

import argparse
import time
import tracemalloc

import numpy as np

from bluesky_symbayes import Absorption, Estimator
from bluesky_symbayes.sim import Apparatus


def shoot(estimator, apparatus, clock):
    """Take one shot, and give the seconds that the estimator spent on it."""
    began = clock()
    detuning = estimator.suggest(atoms=True)["detuning"]
    spent = clock() - began
    counts = apparatus.expose(detuning, True), apparatus.expose(detuning, False)
    began = clock()
    estimator.update(counts[0], detuning=detuning, atoms=True)
    estimator.update(counts[1], detuning=detuning, atoms=False)
    return spent + clock() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exposures", type=int, default=30_000)
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu else time.perf_counter
    model, shots = Absorption(photons=(5, 40), dark=1), arguments.exposures // 2

    for length in (30, shots):  # the first is a warm-up
        estimator, apparatus = Estimator(model), Apparatus(seed=1)
        spent = np.array([shoot(estimator, apparatus, clock) for _ in range(length)]) * 1e3
    print(f"{'exposures':>18}{'mean ms':>10}{'median':>10}{'worst':>10}")
    edges = [edge for edge in (0, 30, 150, 1500, 5000, 10_000) if edge < shots]
    for first, last in zip(edges, [*edges[1:], shots], strict=True):
        part, span = spent[first:last], f"{2 * first + 1:,} to {2 * last:,}"
        print(f"{span:>18}{part.mean():10.3f}{np.median(part):10.3f}{part.max():10.2f}")
    print(f"{estimator.estimate('atom_number')}; the truth is {apparatus.atom_number:g}")

    estimator, apparatus = Estimator(model), Apparatus(seed=1)
    tracemalloc.start()
    for _ in range(shots):
        shoot(estimator, apparatus, clock)
    held, peak = tracemalloc.get_traced_memory()
    print(f"memory: {held / (2 * shots):.0f} bytes held an exposure, {peak / 1e6:.1f} MB at peak")


if __name__ == "__main__":
    main()
