"""Time `symbayes study` from start to exit, with the peak memory of all its processes together.

With no arguments that is 1,000 repeats of the six strategies, with the figures drawn; the target
is 2 minutes and 1 GB on two cores. Any arguments go to the command.
"""

import contextlib
import subprocess
import sys
import tempfile
import time

import psutil


def resident(process):
    total = 0
    with contextlib.suppress(psutil.NoSuchProcess):
        for each in [process, *process.children(recursive=True)]:
            total += each.memory_info().rss
    return total


def main():
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "bluesky_symbayes", "study", "--output", folder]
        began, peak = time.perf_counter(), 0
        with subprocess.Popen([*command, *sys.argv[1:]]) as child:
            process = psutil.Process(child.pid)
            while child.poll() is None:
                peak = max(peak, resident(process))
                time.sleep(0.2)
        seconds = time.perf_counter() - began
    used = psutil.Process().cpu_times()
    print(
        f"\n{seconds:.1f} s on {psutil.cpu_count()} cores "
        f"({used.children_user + used.children_system:.1f} s of CPU), {peak / 1e6:.0f} MB at peak"
    )
    return child.returncode


if __name__ == "__main__":
    sys.exit(main())
