"""Runs that continue one another share exposures, which must be counted once."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from ._stored import StoredRun


@dataclass(frozen=True)
class Branch:
    """A run, and for each run whose exposures it holds, their numbers within its history."""

    run: StoredRun
    stretches: dict[str, range]

    def holds(self, other: "Branch") -> bool:
        return all(
            not stretch or (uid in self.stretches and stretch.stop <= self.stretches[uid].stop)
            for uid, stretch in other.stretches.items()
        )


def families(runs: Iterable[StoredRun]) -> tuple[list[list[Branch]], dict[str, str]]:
    """Families that share no exposure; and for each other run, by uid, why it is left out.

    A continued run holds the exposures of those before it, so it stands for them. A family has
    several branches, the longest first, if one run was continued more than once.
    """
    known = {run.key: run for run in runs}
    left_out = {key: run.problem for key, run in known.items() if run.problem}
    by_root = defaultdict(list)
    for run in sorted((run for run in known.values() if not run.problem), key=lambda r: r.time):
        stretches = _stretches(run, known)
        by_root[next(iter(stretches))].append(Branch(run, stretches))
    grouped = []
    for family in by_root.values():
        branches: list[Branch] = []
        for branch in sorted(family, key=lambda b: (b.run.exposures, b.run.time), reverse=True):
            if longer := next((other for other in branches if other.holds(branch)), None):
                left_out[branch.run.key] = f"shares its exposures with run {longer.run.key[:8]}"
            else:
                branches.append(branch)
        grouped.append(branches)
    return grouped, left_out


def unshared_exposures(branches: list[Branch]) -> list[list[int]]:
    """For each branch, the numbers of those of its exposures that no branch before it holds."""
    taken: dict[str, int] = {}
    numbers = []
    for branch in branches:
        own: list[int] = []
        for uid, stretch in branch.stretches.items():
            own += range(taken.get(uid, stretch.start), stretch.stop)
            taken[uid] = max(taken.get(uid, 0), stretch.stop)
        numbers.append(own)
    return numbers


def _stretches(run: StoredRun, known: Mapping[str, StoredRun]) -> dict[str, range]:
    """From the first run of its line to itself."""
    stretches: dict[str, range] = {}
    uid, stop = run.key, run.exposures
    while uid not in stretches:
        ancestor = known.get(uid)
        with suppress(KeyError):  # unless it was taken into another catalog
            ancestor = ancestor or run.beside(uid)
        start = ancestor.inherited if ancestor else 0
        stretches[uid], stop = range(start, stop), start
        if ancestor and ancestor.continues:
            uid = ancestor.continues
    return dict(reversed(stretches.items()))
