"""How often `check` flags a faulty run, and how often a sound one.

Runs have 30 adaptive shots on the simulated apparatus, and a fault strikes after 15. A sound run
counts as flagged if any look, after any exposure, has a finding. A faulty one must be flagged at
its end.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np

from bluesky_symbayes import Absorption, Estimator, models
from bluesky_symbayes.sim import Apparatus
from bluesky_symbayes.strategies import STRATEGIES

SHOTS = 30
FAULTY = {  # the apparatus at first, and what changes half-way
    "too bright": ({"photons": 80}, {}),
    "too dense": ({"atoms": 14 * 84.9}, {}),
    "beam blocked": ({}, {"photons": 0}),
    "cloud lost": ({}, {"atoms": 0}),
    "power doubles": ({}, {"photons": 36}),
    "wild loading": ({"loading_jitter": 0.8}, {}),
}
SOUND = {
    "the paper's apparatus": ({}, {}),
    "empty trap": ({"atoms": 0}, {}),
    "thin cloud": ({"atoms": 40}, {}),
    "dense cloud": ({"atoms": 6 * 84.9}, {}),
    "dim probe": ({"photons": 7}, {}),
}
OTHER_MODELS = ("Lifetime", "Efficiency", "SpinThermometry", "Resonance", "Ramsey")


@cache
def model_of(name):
    return Absorption(photons=(5, 40), dark=1) if name == "Absorption" else models.BUILT_IN[name]()


def kinds_found(case, seed):
    """The kinds of finding in one run."""
    at_first, later = (FAULTY | SOUND)[case]
    apparatus, estimator = Apparatus(seed=seed, **at_first), Estimator(model_of("Absorption"))
    kinds = set()
    for exposure in range(1, 2 * SHOTS + 1):
        setting = STRATEGIES["adaptive"].choose(estimator)
        estimator.update(apparatus.expose(**setting), **setting)
        if exposure == SHOTS:
            vars(apparatus).update(later)
        if case in SOUND or exposure == 2 * SHOTS:
            kinds.update(finding.kind for finding in estimator.check())
    return kinds


def kinds_found_over_prior(name, seed):
    """The same for a sound run of another built-in model, with a truth from its prior."""
    model, rng = model_of(name), np.random.default_rng(seed)
    truth = {key: symmetry.sample(rng, 1)[0] for key, symmetry in model.parameters.items()}
    estimator, kinds = Estimator(model), set()
    for _ in range(SHOTS):
        setting = estimator.suggest()
        estimator.update(model.simulate(truth, rng, **setting), **setting)
        kinds.update(finding.kind for finding in estimator.check())
    return kinds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1000)
    parser.add_argument("cases", nargs="*", default=[*FAULTY, *SOUND, *OTHER_MODELS])
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for case in arguments.cases:
            one_run = partial(kinds_found_over_prior if case in OTHER_MODELS else kinds_found, case)
            runs = list(pool.map(one_run, range(arguments.repeats), chunksize=10))
            kinds = dict(Counter(kind for found in runs for kind in found))
            aim = "at least 95%" if case in FAULTY else "at most 2%"
            print(f"{case:22}{np.mean(list(map(bool, runs))):7.1%}  ({aim})  {kinds}", flush=True)


if __name__ == "__main__":
    main()
