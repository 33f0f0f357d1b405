"""Time one shot's work, a `suggest` and two `update`s, beside other libraries.

Each round is a 30-shot run by every contestant in turn, in this one process, after a warm-up.
A peer runs when it can be imported. The slow peers take part in the first rounds only.
"""

import argparse
import time
import warnings

import numpy as np

from benchmarks.peers import DARK, DEPTHS, PEERS, PHOTONS, mean_count
from bluesky_symbayes import Absorption, Estimator

DEPTH, TRUE_PHOTONS, SHOTS = 3.04, 18, 30


class Ours:
    name, slow = "bluesky-symbayes", False

    def __init__(self):
        self.model = Absorption(optical_depth=DEPTHS, photons=PHOTONS, dark=DARK)

    def start(self, rng):
        self.estimator = Estimator(self.model)

    def suggest(self):
        return self.estimator.suggest(atoms=True)["detuning"]

    def update(self, count, detuning, atoms):
        self.estimator.update(count, detuning=detuning, atoms=atoms)

    def depth(self):
        return self.estimator.estimate("optical_depth").value


def run(contestant, seed, clock, shots=SHOTS):
    """Seconds a shot, with the simulation left out, and the depth found."""
    rng = np.random.default_rng(seed)
    contestant.start(rng)
    spent = 0.0
    for _ in range(shots):
        began = clock()
        detuning = contestant.suggest()
        spent += clock() - began
        counts = [int(rng.poisson(mean_count(DEPTH, TRUE_PHOTONS, detuning, a))) for a in (1, 0)]
        began = clock()
        contestant.update(counts[0], detuning, True)
        contestant.update(counts[1], detuning, False)
        spent += clock() - began
    return spent / shots, contestant.depth()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--slow-rounds", type=int, default=3, help="0 leaves the slow peers out")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu else time.perf_counter
    warnings.simplefilter("ignore")  # the peers'

    ours = Ours()
    contestants = [ours]
    for peer in PEERS:
        if peer.slow and not arguments.slow_rounds:
            continue
        try:
            contestants.append(peer())
        except ImportError as error:
            print(f"{peer.name} is not timed: {error}")

    results = {contestant: [] for contestant in contestants}
    for contestant in contestants:
        run(contestant, 0, clock, shots=2 if contestant.slow else SHOTS)
    for seed in range(1, arguments.rounds + 1):
        for contestant in contestants:
            if not contestant.slow or seed <= arguments.slow_rounds:
                results[contestant].append(run(contestant, seed, clock))

    our_times = np.array([seconds for seconds, _ in results[ours]])
    print(f"{'':26}{'runs':>5}{'ms a shot':>11}{'quartiles':>20}{'rms error':>11}  ours is")
    for contestant, runs in results.items():
        seconds, depths = np.transpose(runs)
        low, median, high = np.percentile(seconds * 1e3, [25, 50, 75])
        error = np.sqrt(np.mean((depths - DEPTH) ** 2))
        name, verdict = contestant.name, ""
        if contestant is not ours:
            name += f" {contestant.version}"
            # Round by round, since a shared machine's speed changes from one second to the next.
            ratio = np.median(seconds / our_times[: len(seconds)])
            verdict = f"{ratio:,.1f} times faster (target {contestant.target:,})"
        quartiles = f"{low:.4g} to {high:.4g}"
        print(f"{name:26}{len(runs):5}{median:11.4g}{quartiles:>20}{error:11.3f}  {verdict}")


if __name__ == "__main__":
    main()
