"""How near a whole curve comes to its c-optimal bound, and what that saves beside a scan.

The counts come from the simulated apparatus, with 18 photons and a dark count of 1. A run is 120
exposures by `adaptive-split`. The trap's lifetime is 3 s, and holds go up to 30 s. The target for
the lifetime is a squared error within 1.25 of the bound, true coverage, and a step under 50 ms.

A scan takes eight even holds on resonance, each with its reference. It is given its Cramér–Rao
bound, which no analysis of its counts can beat.
"""

import argparse
from functools import partial

import numpy as np

from benchmarks._merit import HEADINGS, merits, row, step_times
from bluesky_symbayes import models
from bluesky_symbayes.analysis import cramer_rao_bound, study
from bluesky_symbayes.sim import Apparatus
from bluesky_symbayes.strategies import Strategy
from bluesky_symbayes.studies import _statistics as statistics

STRATEGY, SHOTS, EXPOSURES = "adaptive-split", 60, 120
HOLDS_IN_A_SCAN = 8

# Each case: the model, the apparatus, and the longest hold of each scan, in s.
CASES = {
    "lifetime-3": (models.TrapLifetime, {"atoms": 3.04 * 84.9, "lifetime": 3}, (9, 30)),
    "lifetime-6": (models.TrapLifetime, {"atoms": 6 * 84.9, "lifetime": 3}, (9, 30)),
    "loading": (models.LoadingCurve, {"loading_rate": 100}, (8,)),
    "temperature": (models.ReleaseRecapture, {"temperature": 100}, (0.05,)),
}


def scan_bound(model, truth, longest):
    """The least relative variance, times the exposures, of an even scan."""
    settings = [
        {"detuning": 0.0, "atoms": atoms, "hold": hold}
        for hold in np.linspace(0, longest, HOLDS_IN_A_SCAN)
        for atoms in (True, False)
    ]
    scan = Strategy(
        "scan",
        lambda estimator: settings[len(estimator.history) % len(settings)],
        exposures_per_shot=len(settings),
        pinned=lambda model: settings,
    )
    return len(settings) * cramer_rao_bound(model, truth, scan, shots=1)


def measure(case, **options):
    make, real, scans = CASES[case]
    model, apparatus = make(photons=(5, 40), dark=1), partial(Apparatus, **real)
    truth = {name: getattr(apparatus(), name) for name in model.parameters}
    result = study(model, truth, apparatus=apparatus, strategies=STRATEGY, shots=SHOTS, **options)
    figures, runs = result.figures[STRATEGY], result.runs[STRATEGY]
    bound, reached = figures["bound"].value * EXPOSURES, figures["mse"].scaled(EXPOSURES)
    # The mean square of the error bars says the same as the squared error, with far less noise.
    claimed = statistics.mean((runs.error / runs.truth) ** 2).scaled(EXPOSURES / bound)
    times = step_times(model, apparatus, STRATEGY, SHOTS, runs=2)
    row(case, *merits(figures), claimed, f"{times.mean():.1f}", f"{times.max():.0f}")
    print(f"    relative variance × exposures: bound {bound:.3f}, reached {reached}")
    for longest in scans:
        scan = scan_bound(model, truth, longest)
        saving = reached.scaled(scan / reached.value**2)
        print(f"    a scan to {longest:g} s: bound {scan:.2f}, so {saving} times the exposures")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=400)
    parser.add_argument("--workers", type=int)
    parser.add_argument("cases", nargs="*", default=CASES, help=f"of {', '.join(CASES)}")
    options = vars(parser.parse_args())
    row("", *HEADINGS, "bar² ÷ bound", "ms a step", "slowest step")
    for case in options.pop("cases"):
        measure(case, seed=list(CASES).index(case), **options)


if __name__ == "__main__":
    main()
