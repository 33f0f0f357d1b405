"""A line measured for 400 s with a field that takes 5 s to move by one linewidth (simulated).

An exposure takes 1 s. The same runs are made with no cost, which moves freely, and with a cost
that knows the last setting. The width is the full one at half height.

    python -m benchmarks.slow_control [runs]
"""

import sys

import numpy as np

from bluesky_symbayes import Campaign, Gaussian, Location, Model, Range, Scale

SECONDS, PER_LINEWIDTH = 400, 5
COST = f"1 + {PER_LINEWIDTH} * abs(field - previous_field)"
KNOWN = {"centre": Location(-5, 5)}
UNKNOWN = KNOWN | {"height": Scale(0.3, 3), "width": Scale(0.4, 2.5), "floor": Location(-0.5, 0.5)}
LINES = {
    "centre unknown": (KNOWN, "1 / (1 + 4 * (field - centre)**2)"),
    "four unknowns": (UNKNOWN, "floor + height / (1 + 4 * ((field - centre) / width)**2)"),
}


def measure(model, cost, seed):
    """The shots that end within the time, the error bar then, and the miss."""
    rng = np.random.default_rng(seed)
    truth = {"centre": rng.uniform(-4, 4), "height": 1.0, "width": 1.0, "floor": 0.0}
    truth = {name: truth[name] for name in model.parameters}
    campaign, spent, last = Campaign(model, cost=cost), 0.0, None
    while True:
        (row,) = campaign.suggest()
        field = row["field"]
        spent += 1 + PER_LINEWIDTH * abs(field - (field if last is None else last))
        if spent > SECONDS:
            estimate = campaign.estimator.estimate()
            return len(campaign.estimator.history), estimate.error, estimate.value - truth["centre"]
        campaign.ingest([{"_id": row["_id"], "outcome": model.simulate(truth, rng, field=field)}])
        last = field


def main(runs=12):
    print("| line | cost | shots, median (least to most) | median error bar | misses over 3 bars |")
    print("|---|---|--:|--:|--:|")
    for name, (parameters, level) in LINES.items():
        model = Model(parameters, {"field": Range(-6, 6)}, Gaussian(level, sigma=0.1), "centre")
        for cost in (None, COST):
            shots, errors, misses = np.transpose([measure(model, cost, n) for n in range(runs)])
            print(
                f"| {name} | {'the move' if cost else 'none'} "
                f"| {np.median(shots):.0f} ({shots.min():.0f} to {shots.max():.0f}) "
                f"| {np.median(errors):.4f} | {np.sum(abs(misses) > 3 * errors)} of {runs} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
