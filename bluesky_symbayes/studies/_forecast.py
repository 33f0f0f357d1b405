"""Is adapting worth it? The two assessments that the paper's supplement proposes."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..campaign import Goal, Strategy, default_strategy, get_strategy, takes_goal
from ..inference import Estimator, Model, cost_function
from . import _statistics as statistics
from ._comparison import align, strict_json
from ._designs import Designs
from ._quick_check import QuickCheck, quick_check
from ._statistics import Statistic
from ._study import check_count, study
from ._truth import ALL_GOOD, check_truth

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CANDIDATES = 101  # settings along a control; each of 70 designs is a search over them all
SCHEDULE = 1024  # shots after which a fixed schedule repeats
DRIFTS = (
    "The quick check leaves out the drift, which only simulated runs have. With drift the loss "
    "levels off, so compare the losses rather than the shots saved."
)
MOVES = (
    "The quick check takes a control's moves as free. Simulated runs pay for them, and a fixed "
    "schedule is then taken in sweeps, so as to move little."
)
FIRST_SWEEP = 8  # shots, of a run whose length is not known. Each sweep then doubles the run.


@dataclass(frozen=True, repr=False)
class Forecast:
    """How many of `shots` adapting saves, at the same expected loss.

    Parameters
    ----------
    target, shots, strategy
        The quantity whose loss is compared, the shots in a run of the rival's, and the adapting
        strategy's name.
    quick
        What Fisher information says. With no simulated runs, nothing after it is filled in.
    rival
        The name of the best of the strategies that it met.
    expected_loss
        For each strategy, the mean loss after every shot, with its sampling error.
    shots_saved
        Against the rival. It is negative when adapting is the worse. With a cost, it is the cost
        saved, counted in the rival's shots.
    spent
        With a cost, each strategy's mean total after every shot.
    numerical
        For each strategy, the number of its runs that had a `numerical` finding.
    notes
        Sentences on what the figures leave out.
    """

    target: str
    shots: int
    strategy: str
    quick: QuickCheck
    rival: str | None
    expected_loss: dict[str, list[Statistic]]
    shots_saved: Statistic
    spent: dict[str, NDArray] = field(default_factory=dict)
    numerical: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def to_json(self) -> str:
        """The whole forecast. A figure that does not exist is null."""
        return strict_json(
            {
                "target": self.target,
                "shots": self.shots,
                "strategy": self.strategy,
                "rival": self.rival,
                "shots_saved": self.shots_saved.value,
                "shots_saved_error": self.shots_saved.error,
                "quick": vars(self.quick),
                "expected_loss": {
                    name: dict(zip(Statistic._fields, np.transpose(curve), strict=True))
                    for name, curve in self.expected_loss.items()
                },
                "spent": self.spent,
                "numerical": self.numerical,
                **({"notes": self.notes} if self.notes else {}),
            }
        )

    def plot(self) -> "Figure":
        """The expected loss against shots or, where there is one, against the cost."""
        from ._plots import expected_loss

        if self.rival is None:
            raise ValueError("a forecast with no simulated runs has no loss to plot")
        return expected_loss(self.target, self.expected_loss, self.spent, self.rival, self._saving)

    @property
    def _saving(self) -> str:
        what = "the cost of " * bool(self.spent)
        return f"Adapting saves {what}{self.shots_saved} of {self.shots} shots"

    def __repr__(self) -> str:
        names = [f"{value:.6g}" for value in self.quick.hypotheses]
        table = [["best for \\ truth", *names]] + [
            [name, *(f"{ratio:.3g}" for ratio in row)]
            for name, row in zip(names, self.quick.penalty, strict=True)
        ]
        lines = [
            f"Quick check: how many times the loss grows with settings meant for another "
            f"{self.target}",
            align(table),
            f"Knowing the truth beforehand would save {self.quick.shots_saved:.1f} of "
            f"{self.shots} shots over the best fixed schedule.",
        ]
        if self.rival is not None:
            losses = [[name, str(curve[-1])] for name, curve in self.expected_loss.items()]
            for row, spent in zip(losses, self.spent.values(), strict=False):
                row.append(f"at a cost of {spent[-1]:.4g}")
            lines += [
                f"\nExpected loss after {self.shots} shots",
                align(losses),
                f"{self._saving} ({self.strategy} against {self.rival}).",
            ]
        lines += [
            f"{runs} of the runs of {name} had a numerical finding, so their loss may be wrong."
            for name, runs in self.numerical.items()
            if runs
        ]
        return "\n".join([*lines, *self.notes])


@takes_goal
def forecast(
    model: Model,
    *,
    shots: int = 30,
    strategy: str | Strategy | None = None,
    against: str | Strategy | Mapping[str, Any] | None = None,
    truth: Mapping[str, float] | None = None,
    cost: Callable[..., Any] | str | None = None,
    repeats: int = 400,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | str | None = None,
    progress: bool = False,
    **goal: Any,
) -> Forecast:
    """Say how many shots adapting would save, for a truth anywhere in the model's prior.

    Parameters
    ----------
    model
        The experiment.
    shots
        In a run, at most.
    strategy
        By default "adaptive" where that suits the model, and otherwise "greatest-gain".
    against
        What you do now: a Bayesian strategy, or one setting of the controls. By default two
        schedules fixed beforehand: the best by Fisher information over the prior, and an even scan.
    truth
        A value for each parameter, to simulate in place of truths from the prior. The schedules
        and the quick check do not know it.
    cost
        What an exposure costs, as a formula of the controls. Strategies then meet at equal cost.
        If it names `previous_<control>`, the fixed schedules sweep that control.
    seconds
        As in `study`.
    **goal
    repeats
        Runs of each strategy. With 0, only the quick check is made.
    seed, workers, executor, progress
        As in `study`.

    Returns
    -------
    The forecast, which prints as a short report.

    Examples
    --------
    >>> from bluesky_symbayes.models import Lifetime
    >>> forecast(Lifetime(), shots=30, repeats=0).quick.shots_saved > 5
    True
    """
    check_count("shots", shots, 1)
    limits = Goal.of(shots=shots, cost=cost, **goal)
    if not model.settable:
        raise ValueError("this model has no controls to set, so there is nothing to adapt")
    strategy = _bayesian(default_strategy(model) if strategy is None else strategy)
    strategy.estimator(model)
    if truth is not None:
        check_truth(model, truth)
    per_shot = strategy.shot_length(model)
    rivals = [] if against is None else [_rival(model, strategy, against)]
    price = None if cost is None else cost_function(model, cost)
    designs = Designs.open_to(model, strategy, CANDIDATES, price)
    quick, finer, compromise = quick_check(designs, shots, shots * per_shot)
    notes = (DRIFTS,) * bool(model.drift) + (ALL_GOOD,) * bool(model.bad_shots)
    notes += (MOVES,) * bool(price and price.previous)
    if repeats == 0:
        return Forecast(
            model.target, shots, strategy.name, quick, None, {}, statistics.UNKNOWN, notes=notes
        )

    if not rivals:
        fixed = {"best fixed": (finer, compromise), "even scan": (designs, designs.even())}
        for name, design in fixed.items():
            schedule = _schedule(*design)
            if price and price.previous:
                schedule = _in_sweeps(schedule, per_shot, price, limits)
            rivals.append(_scheduled(name, schedule, per_shot))
    runs = study(
        model,
        truth,
        strategies=[strategy, *rivals],
        repeats=repeats,
        seed=seed,
        workers=workers,
        executor=executor,
        progress=progress,
        **vars(limits),
    ).runs
    # Over the prior, the mean posterior loss is the mean squared miss, with far less noise.
    curves = {
        name: [statistics.mean(shot) for shot in each.losses.T] for name, each in runs.items()
    }
    spent = {name: each.spent.mean(axis=0) for name, each in runs.items()}
    # Once the data outweigh the prior, the loss falls as one over what is spent.
    rival = min((r.name for r in rivals), key=lambda n: curves[n][-1].value * spent[n][-1])
    taken = float(runs[rival].shots.mean())
    needed = statistics.shots_to_match(runs[strategy.name].losses, runs[rival].losses[:, -1])
    needed = statistics.cost_of(needed, spent[strategy.name])
    if limits.precision or limits.error:  # the runs end at like losses, and differ in their cost
        needed = statistics.mean(runs[strategy.name].cost)
    needed = needed.scaled(taken / spent[rival][-1])
    return Forecast(
        model.target,
        round(taken),
        strategy.name,
        quick,
        rival,
        curves,
        Statistic(taken - needed.value, needed.error),
        {} if cost is None else spent,
        {name: int(each.had("numerical").sum()) for name, each in runs.items()},
        notes,
    )


def _rival(model: Model, strategy: Strategy, against: Any) -> Strategy:
    per_shot = strategy.shot_length(model)
    if isinstance(against, Mapping):
        settings = [{**against, **pinned} for pinned in strategy.pinned(model)]
        if settings[0].keys() != model.settable.keys():
            raise ValueError(
                f"against must give a setting of each of {', '.join(model.settable)}, "
                f"not of {', '.join(against)}"
            )
        model.settings(settings[0], complete=False)
        return _scheduled("your setting", settings, per_shot)
    rival = _bayesian(against)
    rival.estimator(model)
    if rival.shot_length(model) != per_shot:
        raise ValueError(f"a shot of {rival.name} is not as long as one of {strategy.name}")
    return rival


def _bayesian(strategy: str | Strategy) -> Strategy:
    strategy = get_strategy(strategy)
    if not strategy.bayesian:
        raise ValueError(
            f"{strategy.name} has no posterior, so no expected loss; compare it in a study"
        )
    return strategy


def _schedule(designs: Designs, shares: NDArray) -> list[dict[str, Any]]:
    """A cycle of settings, any first part of which follows the design's shares closely."""
    spread = (0.5 + np.arange(SCHEDULE) * (math.sqrt(5) - 1) / 2) % 1  # golden steps leave no gaps
    slots = []
    for indices in designs.by_slot(np.arange(len(designs))):
        below = np.cumsum(shares[indices])
        slots.append(indices[np.searchsorted(below, spread * below[-1])])
    return [designs.setting(index) for index in np.transpose(slots).ravel()]


def _in_sweeps(
    schedule: list[dict[str, Any]], per_shot: int, price: Any, goal: Goal
) -> list[dict[str, Any]]:
    """The same shots, ordered by the controls that are slow to move, as anyone would take them."""
    cycle = [schedule[k : k + per_shot] for k in range(0, len(schedule), per_shot)]
    slow = [name for name in price.previous.values() if name in schedule[0]]

    def sweep(first: int, end: int, backwards: bool = False) -> list[dict[str, Any]]:
        shots = [cycle[k % len(cycle)] for k in range(first, end)]
        shots.sort(key=lambda shot: [shot[0][name] for name in slow], reverse=backwards)
        return [settings for shot in shots for settings in shot]

    most = int(goal.shots or SCHEDULE)
    if goal.precision or goal.error:
        ordered = sweep(0, FIRST_SWEEP)
        for turn in count(1):
            if (taken := len(ordered) // per_shot) >= most:
                return ordered
            ordered += sweep(taken, 2 * taken, backwards=turn % 2 == 1)
    budget = min(goal.budget or math.inf, goal.seconds or math.inf)
    length = bisect_left(range(most), budget, 1, key=lambda n: price.of_sequence(sweep(0, n)))
    return sweep(0, length) + sweep(length, 2 * length, backwards=True)


def _scheduled(name: str, settings: list[dict[str, Any]], per_shot: int) -> Strategy:
    return Strategy(name, partial(_next_in, settings), per_shot)


def _next_in(settings: list[dict[str, Any]], estimator: Estimator) -> dict[str, Any]:
    return settings[len(estimator.history) % len(settings)]
