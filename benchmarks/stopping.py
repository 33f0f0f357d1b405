"""Whether the intervals still cover when a run stops as soon as it is precise enough.

The simulated apparatus has 18 photons and a dark count of 1. The cap on shots is never reached.
"""

import argparse
from functools import partial

from bluesky_symbayes import Absorption
from bluesky_symbayes.analysis import study
from bluesky_symbayes.sim import Apparatus

CASES = [  # strategy, optical depth, precision
    ("adaptive", 3.04, 0.20),
    ("adaptive", 3.04, 0.10),
    ("adaptive", 3.04, 0.05),
    ("adaptive", 1.0, 0.05),
    ("adaptive", 6.0, 0.05),
    ("adaptive-split", 3.04, 0.05),
    ("resonant", 3.04, 0.05),
]
SHOWN = {"shots": 1, "bias": 100, "coverage_68": 100, "coverage_95": 100}
CAP = 400


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2000)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    model = Absorption(optical_depth=(0, 10), photons=(5, 60), dark=1)

    print(
        f"{'strategy':16}{'depth':>6}{'precision':>10}", *(f"{key:>15}" for key in SHOWN), "capped"
    )
    for seed, (name, depth, precision) in enumerate(CASES):
        result = study(
            model,
            apparatus=partial(Apparatus, atoms=84.9 * depth, photons=18, dark=1),
            strategies=name,
            shots=CAP,
            precision=precision,
            seed=seed,
            **vars(arguments),
        )
        cells = (f"{result.figures[name][key].scaled(by)!s:>15}" for key, by in SHOWN.items())
        capped = (result.runs[name].shots == CAP).sum()
        print(f"{name:16}{depth:6}{precision:10}", *cells, f"{capped:6}", flush=True)


if __name__ == "__main__":
    main()
