"""How near the adaptive strategies come to the Cramér–Rao bound, at optical depths 2 to 7.

The simulated apparatus has 18 photons and a dark count of 1; a run has 60 exposures. The ranges
are wide, so that the prior does not flatter the result. Each depth has its own seed, and no run
makes audits.
"""

import argparse
import math
from functools import partial

import numpy as np

from bluesky_symbayes import Absorption
from bluesky_symbayes.analysis import study
from bluesky_symbayes.sim import Apparatus

DEPTHS = range(2, 8)
STRATEGIES = ("adaptive", "adaptive-split")
LIMIT, AIM = 1.10, 1.05


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2000)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    model = Absorption(optical_depth=(0, 10), photons=(5, 60), dark=1)

    ratios = {name: [] for name in STRATEGIES}
    print(
        f"{'strategy':16}{'depth':>6}{'bound %':>9}{'error ÷ bound':>16}{'bias %':>15}{'68%':>14}"
    )
    for depth in DEPTHS:
        result = study(
            model,
            {"optical_depth": depth, "photons": 18},
            apparatus=partial(Apparatus, atoms=84.9 * depth, photons=18, dark=1),
            strategies=STRATEGIES,
            audit=0,
            seed=depth,
            **vars(arguments),
        )
        for name, figures in result.figures.items():
            bound = figures["bound"].value
            ratios[name].append(ratio := figures["mse"].scaled(1 / bound))
            bias, held = (figures[key].scaled(100) for key in ("bias", "coverage_68"))
            print(f"{name:16}{depth:6}{100 * bound:9.3f}{ratio!s:>16}{bias!s:>15}{held!s:>14}")
    for name, measured in ratios.items():
        values, errors = np.transpose(measured)
        print(
            f"{name}: mean {values.mean():.3f} ± {math.hypot(*errors) / len(errors):.3f}, "
            f"worst {values.max():.3f} (limit {LIMIT:.2f}, aim {AIM})"
        )


if __name__ == "__main__":
    main()
