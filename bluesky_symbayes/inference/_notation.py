"""How a value and a finding are written. It loads nothing heavy, so that listing runs is quick."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Finding:
    """A reason to doubt a result.

    Parameters
    ----------
    kind
        A word to query by, such as "range", "shape" or "outlier". The manual lists them all.
    message
        What was seen, the likely cause and what to do.
    cause
        The explanation of a misfit that won, where its kind has several: "bad shot", "bad shots",
        "step" or "drift". Otherwise it is empty.
    exposures
        The numbers, from 1, of the exposures in which the fault shows.
    departure
        For "shape": under each reading's name, how far the true curve seems to lie above the fit
        at each exposure that was used, in that exposure's standard deviations.
    """

    kind: str
    message: str
    cause: str = field(default="", compare=False, repr=False)
    exposures: tuple[int, ...] = field(default=(), compare=False, repr=False)
    departure: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


def plus_minus(value: float | None, error: float | None) -> str:
    """Write a result as a physicist would.

    Parameters
    ----------
    value, error
        In one unit. A value of None or NaN is undefined.

    Returns
    -------
    Text such as "249 ± 18", with both to the second digit of the error.
    """
    if value is None or math.isnan(value):
        return "undefined"
    if not error or not math.isfinite(value + error):
        return f"{value:.6g} ± {error}"
    decimals = 1 - math.floor(math.log10(error))
    if -5 < decimals < 7:
        return f"{value:.{max(decimals, 0)}f} ± {error:.{max(decimals, 0)}f}"
    power = math.floor(math.log10(max(abs(value), error)))
    digits = max(decimals + power, 0)
    return f"({value / 10**power:.{digits}f} ± {error / 10**power:.{digits}f})e{power}"
