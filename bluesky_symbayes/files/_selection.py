"""What the analyst decides, of a file or a stored run: which exposures count, and the record."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._documents._words import spans_of
from ..inference._formulas import Formula
from ..inference._formulas._expression import compared_word, parts

Numbers = int | str | Iterable[Any]
"""Exposures, numbered from 1: a number, a `range`, text such as "3,62-65", or a list of these."""

Mask = NDArray[np.bool_]

_SPAN = re.compile(r"(\d{1,18})(?:[-–](\d{1,18}))?", re.A)


class Selection:
    """An exposure is used if `exclude` does not name it, and the formula `keep` holds for it.

    Attributes
    ----------
    names, worded
        The columns that `keep` takes, and those of them that it compares with a word.
    """

    def __init__(self, exclude: Numbers | None = None, keep: str | None = None) -> None:
        self._spans = [span for span in _spans(() if exclude is None else exclude) if span]
        if not isinstance(keep, str | None):
            raise ValueError(f'keep takes a formula as text, such as "wait < 5", not {keep!r:.60}')
        self.keep, self._formula = keep, None if keep is None else Formula("keep", keep)
        self.names: tuple[str, ...] = ()
        self.worded: set[str] = set()
        if self._formula and (written := self._formula.written):
            self._formula.check_gives("number")
            compared = filter(None, map(compared_word, parts(written.expression)))
            self.names, self.worded = written.names, {name for name, _ in compared}

    def __bool__(self) -> bool:
        return bool(self._spans or self._formula)

    def check_names(self, known: Collection[str]) -> None:
        if self._formula:
            self._formula.check_names(known, "not a control, a reading or a column")

    def used(self, count: int, columns: Callable[[Mask], Mapping[str, NDArray[Any]]]) -> Mask:
        """Which of `count` exposures count. ValueError if none does.

        `columns` is told which are not excluded, and gives each of `names` for all the exposures.
        """
        used = np.ones(count, bool)
        for span in self._spans:
            first, last = sorted([span[0], span[-1]])
            if first < 1 or last > count:
                raise ValueError(
                    f"cannot exclude exposure {first if first < 1 else last}: "
                    f"they are numbered from 1 to {count}"
                )
            used[np.asarray(span) - 1] = False
        if self._spans and not used.any():
            raise ValueError(f"exclude leaves none of the {count} exposures")
        if self._formula:
            values = columns(used)
            words = {n: sorted(set(c.tolist())) for n, c in values.items() if c.dtype.kind == "U"}
            self._formula.check_words(words)
            with np.errstate(all="ignore"):
                used = used & (np.nan_to_num(self._formula(values)) != 0)
            if not used.any():
                spans = "".join(_extent(name, column) for name, column in values.items())
                raise ValueError(f"keep, {self.keep!r}, keeps none of the {count} exposures{spans}")
        return used


def _spans(exclude: Any) -> Iterator[range]:
    if isinstance(exclude, range):
        yield exclude
    elif isinstance(exclude, Integral) and not isinstance(exclude, bool):
        yield range(int(exclude), int(exclude) + 1)
    elif isinstance(exclude, str):
        for part in re.sub(r"\s*([-–])\s*", r"\1", exclude).replace(",", " ").split():
            if not (found := _SPAN.fullmatch(part)) or int(found[2] or found[1]) < int(found[1]):
                raise ValueError(f"exclude takes numbers such as 3,62-65, not {part!r:.40}")
            yield range(int(found[1]), int(found[2] or found[1]) + 1)
    elif isinstance(exclude, Iterable) and not isinstance(exclude, Mapping | bytes):
        for part in exclude:
            yield from _spans(part)
    else:
        raise ValueError(
            f"exclude takes whole numbers, such as [3, range(62, 66)], not {exclude!r:.40}"
        )


def _extent(name: str, column: NDArray[Any]) -> str:
    """So that a slip of the unit shows."""
    if column.dtype.kind in "Ub":
        return ""
    if not len(numbers := column[np.isfinite(column)]):
        return f"; {name} holds no numbers"
    return f"; {name} runs from {numbers.min():g} to {numbers.max():g}"


def adjustments(
    left_out: Sequence[int], keep: str | None, fixed: Mapping[str, float], bad_shots: Any
) -> dict[str, Any]:
    """The keys with which a result records what the analyst did; none for what was not done."""
    keys = {
        "excluded": len(left_out),
        "left_out": spans_of(left_out),
        "keep": keep,
        "fixed": {name: float(value) for name, value in fixed.items()},
        "allowed_bad_shots": np.asarray(bad_shots or 0, float).tolist(),
    }
    return {key: value for key, value in keys.items() if value}
