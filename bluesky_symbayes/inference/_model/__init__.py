"""A model, its symmetries and its controls."""

from ._controls import Choice, Control, Measured, Range
from ._extensions import Curve, Tracking
from ._model import Model
from ._parts import Derived
from ._symmetries import Location, Phase, Scale, Symmetry, Weight
from ._validation import check_names, spread, with_text

__all__ = [
    "Choice", "Control", "Curve", "Derived", "Location", "Measured", "Model", "Phase", "Range",
    "Scale", "Symmetry", "Tracking", "Weight", "check_names", "spread", "with_text",
]  # fmt: skip
