"""Time `symbayes study` from start to exit. Any arguments go to the command.

With none, that is 1,000 repeats of the six strategies, with the figures drawn. The target is
2 minutes and 1 GB on two cores.
"""

import sys

from benchmarks._measure import scratch, symbayes

if __name__ == "__main__":
    with scratch() as folder:
        print(symbayes("study", "--output", folder, *sys.argv[1:]))
