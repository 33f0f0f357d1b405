"""When a campaign spends an exposure on testing its model's shape."""

from dataclasses import dataclass
from typing import Any

from ..inference import Choice, Estimator, Model
from ._strategy import Strategy

USUAL_SHARE = 0.12  # benchmarks/imperfect.py measures what that catches, and what it costs
FEWEST_AUDITS = 4  # before a run may stop at a precision
IN_DOUBT_SHARE = 0.35  # of the pending exposures, at the most, while a departure is looked into


@dataclass
class Queue:
    """How many exposures are pending and what they will cost; and the same of the audits."""

    exposures: int = 0
    cost: float = 0.0
    audits: int = 0
    audits_cost: float = 0.0

    def add(self, price: float, audit: bool) -> None:
        self.exposures, self.cost = self.exposures + 1, self.cost + price
        self.audits, self.audits_cost = self.audits + audit, self.audits_cost + audit * price


class Audits:
    """The tally of one campaign's audits. Like a strategy, it goes by the stored rows alone.

    An audit takes the place of a shot's first exposure, and keeps what the strategy pins there.
    """

    def __init__(self, model: Model, strategy: Strategy, share: float | None) -> None:
        if share is None:
            share = USUAL_SHARE if strategy.audited(model) else 0.0
        self.pinned, *others = strategy.pinned(model) if share and strategy.bayesian else [{}]
        free = [control for name, control in model.settable.items() if name not in self.pinned]
        can_move = any(not isinstance(c, Choice) or len(c.values) > 1 for c in free)
        self.share = float(share) if strategy.bayesian and can_move else 0.0
        self._cycle, self._unknowns = 1 + len(others), len(model.parameters)
        self.rows: list[int] = []  # of the history, from 0
        self._spent = 0.0
        self.batch = 1  # how many exposures came in together last

    def note(self, row: int, price: float) -> None:
        """Count an audit that has been taken in."""
        self.rows.append(row)
        self._spent += price * self._cycle

    def are_owed(self, estimator: Any) -> bool:
        """Whether it is too early to stop at a precision."""
        return bool(self.share) and (len(self.rows) < FEWEST_AUDITS or self._in_doubt(estimator))

    def is_due(self, estimator: Any, spent: float, could_stop: bool, queue: Queue) -> bool:
        """Whether the next exposure is one. `spent` is the cost of all that are not pending."""
        taken, count = len(estimator.history), len(estimator.history) + queue.exposures
        if not (self.share and taken) or count % self._cycle:
            return False
        if could_stop and len(self.rows) + queue.audits < FEWEST_AUDITS:
            return True
        if queue.audits * self._cycle <= IN_DOUBT_SHARE * queue.exposures and self._in_doubt(
            estimator
        ):
            return True
        spent, own = spent + queue.cost, self._spent + queue.audits_cost * self._cycle
        usual = self._cycle * spent / count
        return taken > self._unknowns and own + usual <= self.share * (spent + usual) + 1e-9

    def _in_doubt(self, estimator: Estimator) -> bool:
        """What the last audit began to show is followed up at once, at later audits' cost."""
        taken = len(estimator.history)
        just_audited = bool(self.rows) and self.rows[-1] >= taken - max(self._cycle, self.batch)
        room = len(self.rows) * self._cycle < 3 * self.share * taken + FEWEST_AUDITS * self._cycle
        return just_audited and room and estimator.shape_in_doubt()
