"""What the reader asks about an experiment's files. The answers here suit any model."""

from collections.abc import Mapping
from typing import Any

from .._documents import OUTCOME
from .._experiments import Conventions
from ..inference import Model, ValueWithError
from ._exposures import Exposures
from ._layouts import Layout

COUNTS = "counts"  # another heading for the one reading of a model that has references


class FileConventions(Conventions):
    """How a kind of experiment lays out its files, and what it adds to their analysis."""

    module = "_files"
    standard_quantity = ""  # what the field's standard method estimates, if it has one

    def reader_keywords(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords of `analyze_file`, with this experiment's short forms written out."""
        return dict(keywords)

    def lone_reading(self, model: Model) -> str:
        """The heading, and the stored field, of a model's only reading."""
        return OUTCOME

    def layouts(self, model: Model, lone_reading: str) -> list[Layout]:
        """The ways to lay out a model's data. The first has a row for each exposure."""
        first, *others = model.readings
        headings = [first] if others else [lone_reading, *[COUNTS] * bool(model.reference)]
        rest = {name: name for name in others}
        layouts = [Layout(({first: heading, **rest},)) for heading in dict.fromkeys(headings)]
        flags = [name for name, setting in model.reference.items() if setting is False]
        # What is measured belongs to one exposure, so it cannot stand in a row that holds two.
        if len(flags) == len(model.reference) == 1 and model.settable == model.controls:
            sides = (f"with_{flags[0]}", f"without_{flags[0]}")
            pair = [{first: side, **{name: f"{name}_{side}" for name in others}} for side in sides]
            layouts.append(Layout(tuple(pair), flag=flags[0]))
        return layouts

    def column_flag(self, name: str) -> str:
        """How to name a column on the command line."""
        return "--outcome-column" if name == OUTCOME else f"--column {name}=HEADING"

    def fixed_flag(self, name: str) -> str:
        """How to give a control that has no column on the command line."""
        return f"--fixed {name}=VALUE"

    def first_unusable(self, data: Exposures, model: Model) -> tuple[int, str] | None:
        """The first line with a mistake that is usual in this experiment, and how to mend it."""
        return None

    def expected_ranges(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Where the user names no model: the ranges to read a file with, beside its `arguments`."""
        return {}

    def ranges_from(self, data: Exposures, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Where the user names no model: the ranges that the data give it."""
        return {}

    def standard_estimate(self, data: Exposures, model: Model) -> tuple[ValueWithError | None, str]:
        """The estimate by the field's standard method, or why there is none."""
        return None, ""

    def exposures_per_shot(self, model: Model) -> int:
        return 1
