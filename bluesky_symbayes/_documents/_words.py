"""Exposures' numbers, and what an analyst did, as the table, a figure and an analysis say them."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

MOST_SPANS = 8  # of numbers, in a line for people


def spans_of(numbers: Iterable[int]) -> str:
    """As in "3,62-65", which is how `exclude` takes them."""
    ordered = enumerate(sorted(set(map(int, numbers))))
    runs = ([n for _, n in run] for _, run in groupby(ordered, lambda pair: pair[1] - pair[0]))
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def named(noun: str, spans: str) -> str:
    """As in "exposure 21" or "lines 3, 62-65". A long list is cut short."""
    parts = spans.split(",")
    shown = parts if len(parts) <= MOST_SPANS else [*parts[: MOST_SPANS - 2], "…", parts[-1]]
    return f"{noun}{'' if spans.isdecimal() else 's'} {', '.join(shown)}"


def adjustments_in_words(result: Mapping[str, Any]) -> list[str]:
    """A phrase for each thing that a result records of the analyst's doing."""
    phrases = []
    if isinstance(spans := result.get("left_out"), str):
        phrases.append(f"left out {named('exposure', spans)}")
    if isinstance(keep := result.get("keep"), str):
        phrases.append(f"kept where {' '.join(keep.split())}")
    if isinstance(fixed := result.get("fixed"), Mapping):
        phrases += [f"fixed {name} = {value}" for name, value in fixed.items()]
    if share := result.get("allowed_bad_shots"):
        ends = share if isinstance(share, list) else [share]
        phrases.append(f"allowed for a share of {' to '.join(map(str, ends))} bad shots")
    return phrases
