"""What the manual promises of a small install. It runs where nothing else can be imported."""

import json
import pickle
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import bluesky_symbayes
from bluesky_symbayes import Campaign, Estimator, adapters, cli, models
from bluesky_symbayes.inference import _progress

rng = np.random.default_rng(0)


def measure(campaign, survival):
    optimizer = adapters.Optimizer(campaign)
    while not campaign.stopped:
        rows = optimizer.suggest(5)
        optimizer.ingest(
            row | {"loaded": 50, "outcome": rng.binomial(50, survival(row["wait"]))} for row in rows
        )
        optimizer = pickle.loads(pickle.dumps(optimizer))
        campaign = optimizer.campaign
    campaign.finalize()
    return campaign.result()


def refusal(action):
    try:
        action()
    except (ImportError, ValueError) as error:
        return str(error)


def main(path):
    assert not any(map(find_spec, ["event_model", "tqdm", "yaml", "pandas", "charset_normalizer"]))
    _progress.DELAY = 0  # as in an analysis that is long enough for a progress bar
    model = models.load_model(path)
    campaign = Campaign(model, shots=40)
    Path("old.toml").write_bytes("# время жизни\n".encode("cp1251") + path.read_bytes())
    refusals = {
        "subscribe": refusal(lambda: campaign.subscribe(print)),
        "generator": refusal(lambda: adapters.Generator),
        "storage": refusal(lambda: bluesky_symbayes.storage),
        "command": refusal(lambda: cli.main(["runs"])),
        "code page": refusal(lambda: models.load_model("old.toml")),
    }
    right = measure(campaign, lambda wait: 0.87 * np.exp(-wait / 2.4))
    wrong = measure(Campaign(model, shots=40), lambda wait: 0.6 * np.exp(-wait / 2.4) + 0.3)

    waits, estimator = rng.uniform(0, 8, 3000), Estimator(model)
    estimator.update_many(rng.binomial(50, 0.87 * np.exp(-waits / 2.4)), wait=waits, loaded=50)
    many = estimator.estimate("lifetime")

    with Campaign(models.Absorption(), shots=2) as atoms:
        atoms.ingest(row | {"outcome": 3} for row in atoms.suggest(4))

    results = {"right": right, "wrong": wrong, "atoms": atoms.result()}
    printed = {f"{name} printed": str(result) for name, result in results.items()}
    print(json.dumps(results | printed | refusals | {"many": [many.value, many.error]}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
