"""Time `symbayes demo` from start to exit, with a new catalog. The target is 30 s and 1 GB.

The first run after an install also compiles the kernels, as the first one here does.
"""

import os
import subprocess

from benchmarks._measure import scratch, symbayes

if __name__ == "__main__":
    with scratch() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        for label in ("first run", "later run", "later run"):
            with scratch():
                print(f"{label}: {symbayes('demo', stdout=subprocess.DEVNULL)}", flush=True)
