"""Several runs taken together: what they measured, and which of them share exposures."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ..runs import Run


@dataclass(frozen=True)
class Branch:
    """A run, and for each run whose exposures it holds, their numbers within its history."""

    run: Run
    stretches: dict[str, range]

    def holds(self, other: "Branch") -> bool:
        return all(
            not stretch or (uid in self.stretches and stretch.stop <= self.stretches[uid].stop)
            for uid, stretch in other.stretches.items()
        )


def common_quantity(runs: list[Run], name: str | None = None) -> str:
    """By default what the runs measured, or "" if none got that far. It must have one unit."""
    results = [run.result for run in runs]
    if not name and len(names := {result.headline for result in results} - {""}) > 1:
        raise ValueError(
            f"These runs measure different things: {', '.join(sorted(names))}. Search for one "
            "kind, or name the quantity."
        )
    name = name or next((result.headline for result in results if result.headline), "")
    if len(units := {r.units.get(name, "") for r in results if name in r.quantities}) > 1:
        raise ValueError(f"These runs give {name} in different units: {sorted(units)}.")
    return name


def families(runs: Iterable[Run]) -> tuple[list[list[Branch]], dict[str, str]]:
    """Families that share no exposure; and for each other run, by uid, why it is left out.

    A continued run holds the exposures of those before it, so it stands for them. A family has
    several branches, the longest first, if one run was continued more than once.
    """
    known = {run.uid: run for run in runs}
    left_out = {key: run.problem for key, run in known.items() if run.problem}
    by_root = defaultdict(list)
    for run in sorted((run for run in known.values() if not run.problem), key=lambda r: r.time):
        stretches = _stretches(run, known)
        by_root[next(iter(stretches))].append(Branch(run, stretches))
    grouped = []
    for family in by_root.values():
        branches: list[Branch] = []
        for branch in sorted(
            family, key=lambda b: (b.run.result.exposures, b.run.time), reverse=True
        ):
            if longer := next((other for other in branches if other.holds(branch)), None):
                left_out[branch.run.uid] = f"shares its exposures with run {longer.run.uid[:8]}"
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


def _stretches(run: Run, known: Mapping[str, Run]) -> dict[str, range]:
    """From the first run of its line to itself."""
    stretches: dict[str, range] = {}
    uid, stop = run.uid, run.result.exposures
    while uid not in stretches:
        ancestor = known.get(uid) or run.sibling(uid)  # none if it is in another catalog
        start = ancestor.inherited if ancestor else 0
        stretches[uid], stop = range(start, stop), start
        if ancestor and ancestor.continues:
            uid = ancestor.continues
    return dict(reversed(stretches.items()))
