"""A progress bar for a long analysis. A small install, which lacks tqdm, shows none."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

DELAY = 2.0  # seconds before the bar appears
# Points at which a usual analysis works out the likelihood. Their number is not known ahead, so
# past this the bar slows down and never quite fills.
USUAL_POINTS = 100_000


@contextmanager
def progress_bar(exposures: int) -> Iterator[Callable[[int], None]]:
    """Gives a function, to be told of each so many points that have been done."""
    began, done = time.monotonic(), 0
    bar: Any = None

    def advance(points: int) -> None:
        nonlocal bar, done
        done += points
        if bar is None and time.monotonic() > began + DELAY and find_spec("tqdm"):
            from tqdm import tqdm

            bar = tqdm(
                desc=f"Fitting {exposures:,} exposures",
                total=100,
                bar_format="{desc} {bar} {percentage:3.0f}%",
                leave=False,
                disable=False if "ipykernel" in sys.modules else None,  # None: unless a terminal
            )
        if bar is not None:
            bar.update(int(100 * math.tanh(done / USUAL_POINTS)) - bar.n)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()
