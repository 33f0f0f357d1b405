"""Time what `symbayes serve` adds to a step, alone and with 20 campaigns, and kill it at random.

A step is a `suggest` and an `ingest`, so two round trips, each with its write to the disk. It is
set beside the same step of a `Campaign` in this process, with the same simulated outcomes.
That too ends with `result()`, since a served `ingest` gives the result with its findings.
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from benchmarks._measure import scratch
from bluesky_symbayes import Campaign
from bluesky_symbayes.models import rebuild_model
from tests.server.serving import LIFETIME, Client, Server, atoms_left, survive_kills

STEPS, SIDE_BY_SIDE = 60, 20
SHOT = 0.5  # s, on average, between the steps of each campaign that runs beside others


def timed(step, pause, seed):
    """The ms of each step but the first few, which load kernels."""
    rng, pauses, times = np.random.default_rng(seed), np.random.default_rng([seed, 1]), []
    for _ in range(STEPS):
        time.sleep(pauses.uniform(0, 2 * pause))
        began = time.perf_counter()
        step(rng)
        times.append(1e3 * (time.perf_counter() - began))
    return np.array(times[5:])


def local(seed):
    campaign = Campaign(rebuild_model(LIFETIME))

    def step(rng):
        campaign.ingest([atoms_left(*campaign.suggest(), rng)])
        campaign.result()

    return timed(step, 0, seed)


def served(server, count, pause):
    """The ms of each campaign's steps, and the MB of all the server's processes."""
    clients = [Client(server.port) for _ in range(count)]
    paths = [client.create() for client in clients]

    def run(seed):
        return timed(lambda rng: clients[seed].step(paths[seed], rng), pause, seed)

    with ThreadPoolExecutor(count) as pool:
        times = np.array(list(pool.map(run, range(count))))
    family = [first := psutil.Process(server.process.pid), *first.children(recursive=True)]
    memory = sum(process.memory_full_info().pss for process in family) / 1e6
    for path in paths:
        clients[0].post(f"{path}/finalize")
    return times, memory


def report(title, times, bare):
    added = (times - bare[: len(times)]) / 2
    print(
        f"{title:44}a step takes {np.median(times):6.2f} ms; a round trip adds "
        f"{np.median(added):5.2f} ms (9 in 10 under {np.quantile(added, 0.9):.2f})"
    )


def speed(server):
    print(f"The load beforehand is {psutil.getloadavg()[0]:.1f}, on {psutil.cpu_count()} cores.")
    local(0)
    bare = np.array([local(seed) for seed in range(SIDE_BY_SIDE)])
    print(f"{'in this process':44}a step takes {np.median(bare):6.2f} ms")
    client = Client(server.port)
    client.post(f"{client.create()}/finalize")  # by then the server has loaded everything
    report("1 campaign", served(server, 1, 0)[0], bare)
    times, memory = served(server, SIDE_BY_SIDE, SHOT)
    report(f"{SIDE_BY_SIDE} campaigns, each with a shot every {SHOT} s", times, bare)
    times, _ = served(server, SIDE_BY_SIDE, 0)
    rate = SIDE_BY_SIDE / times.mean() * 1e3
    print(f"{SIDE_BY_SIDE} campaigns with no pause: {rate:.0f} steps/s in all, in {memory:.0f} MB")
    slow, done = client.create(), []

    def keep_busy():
        while not done:
            rows = client.post(f"{slow}/suggest", n=1000)["rows"]
            client.post(f"{slow}/cancel", ids=[row["_id"] for row in rows])

    with ThreadPoolExecutor(1) as pool:
        pool.submit(keep_busy)
        report("1 campaign, beside one that never rests", served(server, 1, 0.02)[0], bare)
        done.append(True)


def kills(server, rounds):
    rows = sum(survive_kills(server, 5, seed, count=3, longest=3) for seed in range(rounds))
    print(f"{5 * rounds} kills amid 3 campaigns: each of {rows} rows is stored once")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "kills"])
    parser.add_argument("--rounds", type=int, default=6, help="of five kills each")
    args = parser.parse_args()
    with scratch() as folder:
        if args.only != "kills":
            with Server(Path(folder)) as running:
                speed(running)
        if args.only != "speed":
            (Path(folder) / "kills").mkdir()
            with Server(Path(folder) / "kills") as running:
                kills(running, args.rounds)
