"""When a move has ended, going by the readback.

No share of the setting makes a tolerance: it is too wide for a fine scan at 6.8 GHz, and nothing
at zero. So a readback must be seen to follow each move, and how near it comes is learnt.
"""

import logging
import math
import time
from collections.abc import Callable

from .._readings import USUAL_SCAN

logger = logging.getLogger(__package__)

FOLLOWED = 0.9  # of a move: a readback that has gone this far is not the one from before it
ROUNDING = 1e-14  # of a setting, from changes of unit


class Arrivals:
    """Judges the moves of one device. `clock` gives the time in seconds."""

    def __init__(self, name: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._name, self._clock = name, clock
        self._usual_miss = 0.0  # twice the most by which the readback was off once at rest
        self._unseen = 0.0  # twice the longest move that was too fine for the readback to show

    def watch(
        self, old: float, new: float, start: float, tolerance: float, stated: bool, deadline: float
    ) -> Callable[[float], bool]:
        """A function that takes each look at the readback, and says whether the move has ended.

        The setpoint goes from `old` to `new`, and the readback was at `start`. It must come within
        `tolerance`. Unless the user `stated` that, it must also come to rest or be as near as
        usual, which is waited for until the `deadline`.
        """
        began = nearer_at = self._clock()
        nearest, followed = math.inf, new == old

        def has_ended(position: float) -> bool:
            nonlocal nearest, nearer_at, followed
            now, miss = self._clock(), abs(position - new)
            followed = (
                followed
                or (position - start) / (new - old) >= FOLLOWED  # whatever its offset
                or miss <= (1 - FOLLOWED) * abs(start - new)
            )
            if miss <= ROUNDING * abs(new):
                return True
            if not miss <= tolerance:
                nearest = math.inf
                return False
            if stated or miss <= self._usual_miss:
                if not followed and abs(new - old) > self._unseen:
                    if now < min(began + USUAL_SCAN, deadline):
                        return False
                    self._unseen = 2 * abs(new - old)
                return True
            if miss < FOLLOWED * nearest:
                nearest, nearer_at = miss, now
            if now < deadline and not (followed and now - nearer_at >= USUAL_SCAN):
                return False
            if not followed:
                logger.warning(
                    "%s was sent to %.12g, and its readback stays at %.12g. That is taken to be "
                    "as near as it reads. Give a tolerance to say how near it must come.",
                    *(self._name, new, position),
                )
            self._usual_miss = 2 * miss
            return True

        return has_ended
