"""How a figure writes the names of quantities and settings."""

from typing import Any

import numpy as np


def axis_label(name: str, unit: str = "") -> str:
    """As in "optical depth" or "detuning (MHz)"."""
    words = str(name).replace("_", " ")
    return f"{words} ({unit})" if unit else words


def setting_label(name: str, value: Any, unit: str = "") -> str:
    """As in "atoms: yes" or "power: 0.5 mW"."""
    return f"{axis_label(name)}: {spelt(value)} {unit}".rstrip()


def spelt(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def counted(number: int | np.integer, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
