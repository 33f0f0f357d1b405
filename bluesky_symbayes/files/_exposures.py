"""The exposures that a file holds, and whether a model could have given them."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._documents import OUTCOME
from ..inference import Model

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Exposures:
    """What a file holds, in its order: `estimator.update_many(data.outcomes, **data.controls)`.

    Parameters
    ----------
    source
        The file's name.
    outcomes
        A column of outcomes; for a model with several readings, a dict of such columns.
    controls
        A column for each control, in the control's unit.
    lines
        The line of the file on which each exposure stands, or its row from 1 in an array.
    headings
        The file's heading for each reading and control that has one, with the unit of its values
        here if they were converted.
    units
        The unit that each column had in the file, or "" if it had none.
    skipped
        The lines that were left out because a value was missing.
    numbers
        Each exposure's number, from 1. Those that were left out keep theirs.
    left_out
        Those exposures, if there are any, with NaN for each cell that could not be read.
    """

    source: str
    outcomes: Any
    controls: dict[str, NDArray[Any]]
    lines: NDArray[np.int64]
    headings: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    skipped: tuple[int, ...] = ()
    numbers: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    left_out: "Exposures | None" = None

    def __post_init__(self) -> None:
        if not len(self.numbers):
            object.__setattr__(self, "numbers", np.arange(1, len(self) + 1))

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def readings(self) -> dict[str, NDArray[np.float64]]:
        """A column for each reading. A lone one is called "outcome"."""
        return self.outcomes if isinstance(self.outcomes, dict) else {OUTCOME: self.outcomes}

    def table(self) -> "pd.DataFrame":
        """A row for each exposure."""
        import pandas as pd

        return pd.DataFrame(self.controls | self.readings, pd.Index(self.lines, name="line"))

    def rows(self, rows: int | slice) -> tuple[Any, dict[str, Any]]:
        """The outcome and controls of some exposures, as an `Estimator` takes them.

        Parameters
        ----------
        rows
            The index of one exposure, from 0, or a slice.

        Returns
        -------
        The outcome, and a dict of the controls.
        """
        outcomes = as_outcomes({name: column[rows] for name, column in self.readings.items()})
        return outcomes, {name: column[rows] for name, column in self.controls.items()}

    def refuse_unless_possible(self, model: Model) -> None:
        """Raise ValueError for the first line that a model could never give.

        Parameters
        ----------
        model
            A model with these readings and controls.
        """
        if impossible := first_impossible(self, model):
            raise ValueError(f"{self.source}, line {impossible[0]}: {impossible[1]}")


def as_outcomes(readings: dict[str, Any]) -> Any:
    """As `Exposures.outcomes` has them: a lone reading goes without its name."""
    return readings[OUTCOME] if readings.keys() == {OUTCOME} else readings


def first_impossible(data: Exposures, model: Model) -> tuple[int, str] | None:
    """The first line that a model could never give, and why."""
    for name, column in data.readings.items():
        distinct, first_rows = np.unique(column, return_index=True)
        for row, value in sorted(zip(first_rows, distinct.tolist(), strict=True)):
            try:
                model.outcome.parts[name].validate(value)
            except ValueError as refusal:
                return int(data.lines[row]), str(refusal)

    # What only a row's controls rule out: more successes than trials, or an error bar of zero.
    middle = {name: symmetry.at(symmetry.span / 2) for name, symmetry in model.parameters.items()}

    def refusal_within(count: int) -> str:
        try:
            values = middle | model.settings(data.rows(slice(count))[1])
            with np.errstate(all="ignore"):
                for name, column in data.readings.items():
                    model.outcome.parts[name].log_likelihood(column[:count], values)
        except ValueError as refusal:
            return str(refusal)
        return ""

    if not refusal_within(len(data)):
        return None
    row = bisect_left(range(len(data)), True, key=lambda row: bool(refusal_within(row + 1)))
    return int(data.lines[row]), refusal_within(row + 1)


def joined(parts: Sequence[Exposures], source: str) -> Exposures:
    """The exposures of several scans, one after another, numbered through."""
    used, left_out, before = [], [], 0
    for part in parts:
        used.append(replace(part, numbers=part.numbers + before))
        if (rest := part.left_out) is not None:
            left_out.append(replace(rest, numbers=rest.numbers + before))
        before += len(part) + len(rest or ())
    rest = in_order(left_out, source) if left_out else None
    return replace(in_order(used, source), left_out=rest)


def in_order(parts: Sequence[Exposures], source: str) -> Exposures:
    """The exposures of all the parts, by their numbers."""
    first, numbers = parts[0], np.concatenate([part.numbers for part in parts])
    order = np.argsort(numbers)

    def merged(columns: Sequence[dict[str, NDArray[Any]]]) -> dict[str, NDArray[Any]]:
        return {k: np.concatenate([each[k] for each in columns])[order] for k in columns[0]}

    return Exposures(
        source,
        as_outcomes(merged([part.readings for part in parts])),
        merged([part.controls for part in parts]),
        np.concatenate([part.lines for part in parts])[order],
        first.headings,
        {k: min(part.units.get(k, "") for part in parts) for k in first.units},
        tuple(line for part in parts for line in part.skipped),
        numbers[order],
    )
