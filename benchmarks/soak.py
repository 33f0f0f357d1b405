"""200 runs with random faults and 20 kills, checked against the IOC's own log of exposures.

One IOC serves throughout. First come sessions that are each killed at a random moment of a run,
which the next one continues. Then one long session takes the remaining runs, and its memory,
threads and open files are watched.
"""

import argparse
import json
import logging
import os
import random
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from types import SimpleNamespace

import psutil

from benchmarks._measure import scratch
from bluesky_symbayes import analysis
from bluesky_symbayes.sim import SimulatedIOC
from bluesky_symbayes.storage import attach, open_catalog, read_stream

SHOTS = 4
SIZES = {
    "readback_noise": 0.01, "settle_off": 0.02, "refuse_put": 1, "stuck_loader": 1,
    "early_done": 2, "stale_count": 2, "repeat_count": 2, "hang": 1, "outage": 0.3,
    "unlock": 0.2, "unlock_in_exposure": 0.01,
}  # fmt: skip
FATAL = {"refuse_put", "stuck_loader", "hang"}  # these should fail a run, and no other should


def session(prefix, options):
    """Make a run for each line of standard input, and answer with the process's vital signs."""
    from bluesky import RunEngine

    from bluesky_symbayes.lab import simulated_lab
    from bluesky_symbayes.plans import measure_atom_number

    logging.disable(logging.CRITICAL)
    lab = simulated_lab(SimpleNamespace(prefix=prefix, options=json.loads(options)))
    catalog, devices, RE, me = open_catalog(), lab.connect(60), RunEngine(), psutil.Process()
    for device in devices:
        device.timeout = 1.0
    attach(RE, catalog)
    RE.subscribe(lambda *_: print("started", flush=True), "start")
    for line in sys.stdin:
        order = json.loads(line)
        earlier = catalog[-1] if order["continues"] else None
        shots = order["shots"] + (
            len(analysis.exposures(earlier)) // 2 if order["continues"] else 0
        )
        with suppress(Exception):  # the catalog says that it failed
            RE(measure_atom_number(*devices, model=lab.model, shots=shots, continues=earlier))
        print(
            json.dumps([me.memory_info().rss // 10**6, me.num_threads(), me.num_fds()]), flush=True
        )


class Session:
    def __init__(self, ioc):
        command = [
            sys.executable,
            "-m",
            "benchmarks.soak",
            "--session",
            ioc.prefix,
            json.dumps(ioc.options),
        ]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen(command, env=os.environ | ioc.env, text=True, **pipes)

    def begin(self, shots, continues):
        print(
            json.dumps({"shots": shots, "continues": continues}),
            file=self.process.stdin,
            flush=True,
        )
        self._await("started")

    def finish(self):
        return json.loads(self._await("["))

    def _await(self, start):
        return next(line for line in self.process.stdout if line.startswith(start))


def arm(ioc, rng):
    """Clear the last run's fault, and arm another for some exposure of the next."""
    for fault in SIZES:
        ioc.inject(fault, 0)
    fault = rng.choice(list(SIZES))
    ioc.inject(fault, SIZES[fault], after=rng.randrange(2 * SHOTS - 1))
    return fault


def compare(ioc, faults, in_flight):
    """Whether the catalog holds the IOC's log, each exposure once, and no run failed unduly."""
    catalog, log = open_catalog(), {row["exposure"]: row for row in ioc.exposures()}
    rows = [
        row for run in catalog.values() for row in read_stream(run, "primary").to_dict("records")
    ]
    # As plain databroker reads them: `read_stream` would hide a row that was stored twice.
    raw = sum(
        len(run["primary"].base["internal"].read()) for run in catalog.values() if "primary" in run
    )
    stored = Counter(row["counter_exposure"] for row in rows)
    missing = log.keys() - stored.keys()
    statuses = analysis.runs_table(catalog).sort_values("time")["exit_status"]
    failed = Counter(f for f, status in zip(faults, statuses, strict=True) if status == "fail")
    counts = {
        "doubled": raw - len(stored),
        "wrong": sum(
            (row["counter_count"], row["loader"]) != (log[n]["count"], log[n]["atoms"])
            or (row["vco_locked"] and not log[n]["locked"])
            for row in rows
            for n in [row["counter_exposure"]]
        ),
        "missing otherwise": len(missing - in_flight),
        "failed unduly": sum(runs for fault, runs in failed.items() if fault not in FATAL),
    }
    print(f"runs: {dict(Counter(statuses))}; failed by: {dict(failed)}")
    print(f"exposures: {len(log)} in the IOC's log, {raw} in the catalog")
    print(f"missing, in flight at a kill: {len(missing & in_flight)}; {counts}")
    return not any(counts.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--minutes", type=float, default=30, help="end early after this long")
    parser.add_argument("--session", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.session:
        return session(*arguments.session)

    rng, began, faults, in_flight, signs = random.Random(0), time.monotonic(), [], set(), []
    with scratch(), SimulatedIOC(seed=0) as ioc:
        worker = Session(ioc)
        for run in range(arguments.runs):
            if time.monotonic() - began > 60 * arguments.minutes:
                print(f"Out of time after {run} runs.")
                break
            killed = run < arguments.kills
            faults.append(arm(ioc, rng))
            worker.begin(1000 if killed else SHOTS, continues=0 < run <= arguments.kills)
            if not killed:
                signs.append(worker.finish())
                continue
            time.sleep(rng.uniform(0.05, 1.0))
            worker.process.kill()
            worker.process.wait()
            time.sleep(1)  # for the exposure in flight to end, or the IOC to come back
            in_flight.add(len(ioc.exposures()))
            worker = Session(ioc)
        worker.process.communicate()
        print(f"{time.monotonic() - began:.0f} s; faults armed: {dict(Counter(faults))}")
        for run in (len(signs) // 9, len(signs) // 2, len(signs) - 1):
            print(
                "long session, run {}: {} MB, {} threads, {} open files".format(
                    run + 1, *signs[run]
                )
            )
        return int(not compare(ioc, faults, in_flight))


if __name__ == "__main__":
    sys.exit(main())
