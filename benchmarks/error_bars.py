"""Bias and coverage on an imperfect apparatus, for the paper's model and for one that knows.

The simulated apparatus has an optical depth of 3.04, 18 photons and a dark count of 1. The models
allow 5 to 40 photons. Where the atom number drifts, the truth is its value at the last shot.
"""

import argparse
from functools import partial

from bluesky_symbayes import Absorption
from bluesky_symbayes.analysis import study
from bluesky_symbayes.sim import Apparatus

BOTH_SIDES = {"resonance": (-1, 1), "detuning": (-10, 10)}
POWER = [(-10, 0.5), (0, 1), (10, 0.5)]
CASES = {  # the apparatus, the models that know of its fault, and the shots
    "ideal": ({}, [], 30),
    "centre +0.4 MHz": ({"resonance": 0.4}, [BOTH_SIDES], 30),
    "centre -0.4 MHz": ({"resonance": -0.4}, [BOTH_SIDES], 30),
    "20% loading noise": (
        {"loading_jitter": 0.2},
        [{"loading_jitter": 0.2}, {"loading_jitter": (0, 0.5)}],
        30,
    ),
    "dark count unknown": ({}, [{"dark": (0.1, 3)}], 30),
    "2% random walk": ({"atom_walk": 0.02}, [{"drift": 0.02}], 200),
    "falling 30%": ({"atom_drift": -0.3 / 199}, [{"drift": 0.02}], 200),
    "1% dead time": ({"dead_time": 0.01}, [{"dead_time": 0.01}], 30),
    "power curve": ({"power": POWER}, [{"power": POWER}], 30),
}
SHOWN = ("bias", "mse", "coverage_68", "coverage_95")


def figures(case, knows, repeats):
    """Those of the paper's adaptive strategy, with a model that `knows` these arguments."""
    faults, _, shots = CASES[case]
    return study(
        Absorption(**{"photons": (5, 40), "dark": 1} | knows),
        apparatus=partial(Apparatus, atoms=3.04 * 84.9, **faults),
        strategies="adaptive",
        shots=shots,
        repeats=repeats,
    ).figures["adaptive"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1000)
    parser.add_argument("cases", nargs="*", default=CASES, help="default: all")
    arguments = parser.parse_args()
    print(f"{'in %':20}", *(f"{key:>15}" for key in SHOWN), " model")
    for case in arguments.cases:
        for knows in [{}, *CASES[case][1]]:
            found = figures(case, knows, arguments.repeats)
            cells = (f"{found[key].scaled(100)!s:>15}" for key in SHOWN)
            print(f"{case:20}", *cells, "", knows or "the paper's", flush=True)


if __name__ == "__main__":
    main()
