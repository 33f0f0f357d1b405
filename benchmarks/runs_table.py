"""Time `runs_table` on 1,000 runs and on 10,000. The target is 3 s, and ten times that.

The table reads only each run's start and stop, so the catalog is filled with copies of one real
run's, without its streams.
"""

import time
import uuid

from bluesky import RunEngine

from benchmarks._measure import scratch
from bluesky_symbayes import Absorption
from bluesky_symbayes.analysis import runs_table
from bluesky_symbayes.devices import soft_devices
from bluesky_symbayes.plans import adaptive_estimate
from bluesky_symbayes.storage import attach, open_catalog


def main():
    catalog, RE, model = open_catalog(), RunEngine(), Absorption()
    with attach(RE, catalog):
        devices = soft_devices(model, {"optical_depth": 3, "photons": 15})
        RE(adaptive_estimate(model, *devices, md={"sample": "a"}))
    real, specs, filled = catalog[-1].item["attributes"], catalog[-1].specs, 1
    for size in (1000, 10_000):
        for scan_id in range(filled + 1, size + 1):
            start = real["metadata"]["start"] | {"uid": str(uuid.uuid4()), "scan_id": scan_id}
            metadata = real["metadata"] | {"start": start}
            catalog.create_container(start["uid"], metadata=metadata, specs=specs)
        # Several times over, so that each size bears its share of Python's garbage collections.
        filled, repeats, began = size, 20_000 // size, time.perf_counter()
        (rows,) = {len(runs_table(catalog)) for _ in range(repeats)}
        print(f"{rows:6,} runs: {(time.perf_counter() - began) / repeats:.2f} s", flush=True)


if __name__ == "__main__":
    with scratch():
        main()
