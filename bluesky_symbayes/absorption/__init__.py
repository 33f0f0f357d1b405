"""The paper's experiment: an atom number from the light that a cloud absorbs.

All that is special to it is here. Users find its names in `models`, `plans` and `strategies`, and
general code reaches it only through `_experiments.Conventions`.
"""

from typing import Any

CONTROLS = ("detuning", "atoms")


def recognises(model: Any) -> bool:
    """Whether a model is of absorption: whether it has a laser's detuning and a cloud to set."""
    return all(name in model.controls for name in CONTROLS)
