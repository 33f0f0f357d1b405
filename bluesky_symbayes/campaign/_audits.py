"""When a campaign spends an exposure on testing its model's shape."""

from typing import Any

from ..inference import Choice, Estimator, Model
from ._strategy import Strategy

USUAL_SHARE = 0.12  # benchmarks/imperfect.py measures what that catches, and what it costs
FEWEST_AUDITS = 4  # before a run may stop at a precision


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

    def note(self, row: int, price: float) -> None:
        """Count an audit that has been taken in."""
        self.rows.append(row)
        self._spent += price * self._cycle

    def are_owed(self, estimator: Any) -> bool:
        """Whether it is too early to stop at a precision."""
        return bool(self.share) and (len(self.rows) < FEWEST_AUDITS or self._in_doubt(estimator))

    def is_due(self, estimator: Any, spent: float, could_stop: bool) -> bool:
        """Whether the next exposure is one. `spent` is the cost of all so far."""
        taken = len(estimator.history)
        if not (self.share and taken) or taken % self._cycle:
            return False
        if (could_stop and len(self.rows) < FEWEST_AUDITS) or self._in_doubt(estimator):
            return True
        usual = self._cycle * spent / taken
        return taken > self._unknowns and self._spent + usual <= self.share * (spent + usual) + 1e-9

    def _in_doubt(self, estimator: Estimator) -> bool:
        """What the last audit began to show is followed up at once, at later audits' cost."""
        taken = len(estimator.history)
        just_audited = self.rows[-1:] == [taken - self._cycle]
        room = len(self.rows) * self._cycle < 3 * self.share * taken + FEWEST_AUDITS * self._cycle
        return just_audited and room and estimator.shape_in_doubt()
