"""What the benchmarks of whole commands share."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time

import psutil


@contextlib.contextmanager
def scratch():
    """A folder that stands in for the user's home, so that no run reaches their catalog."""
    with tempfile.TemporaryDirectory() as folder:
        for variable in ("XDG_DATA_HOME", "XDG_STATE_HOME", "TILED_PROFILES"):
            os.environ[variable] = os.path.join(folder, variable)
        yield folder


def symbayes(*words, **options):
    """Run a command, and say how long it took and the peak memory of all its processes together."""
    began, peak = time.perf_counter(), 0
    with psutil.Popen([sys.executable, "-m", "bluesky_symbayes", *words], **options) as child:
        while child.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [child, *child.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.1)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, words)
    return f"{time.perf_counter() - began:.1f} s, {peak / 1e6:.0f} MB"
