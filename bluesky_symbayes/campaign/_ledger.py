"""A campaign's exposures, and the estimate that follows from them and from nothing else."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._documents import Exposure
from ..inference import Finding, Model, cost_function
from ._audits import Audits
from ._goal import Goal
from ._strategy import Strategy

# Rows after which a reading with one value and one time stamp is taken to be stuck. A monitor
# posts nothing when a count repeats, and at a mean of 5 four equal counts have a chance of 0.3%.
FEWEST_STUCK_ROWS = 4


class Ledger:
    """`exposures` holds every row by its number. Inherited ones are numbered up to zero."""

    def __init__(self, model: Model, strategy: Strategy, goal: Goal) -> None:
        self._model, self._strategy, self._goal = model, strategy, goal
        self.cost = None if goal.cost is None else cost_function(model, goal.cost)
        self.exposures: dict[int, Exposure] = {}
        self.inherited: list[Exposure] = []
        self._estimate_afresh()

    @property
    def rows(self) -> int:
        """How many are its own, whether or not they were used."""
        return len(self.exposures) - len(self.inherited)

    def record(self, number: int, exposure: Exposure) -> None:
        replaces, self.exposures[number] = number in self.exposures, exposure
        if number <= 0:
            self.inherited.append(exposure)
        # A drift is followed in the order in which the shots were taken.
        is_late = self._model.drift and exposure.taken and exposure.taken < self._latest
        if replaces or is_late:
            self._estimate_afresh()
        else:
            self._take_in(number, exposure)

    def inherit(self, exposures: Iterable[Exposure]) -> None:
        """Begin from those of an earlier run that could be used. Its result tells of the rest."""
        usable = [each for each in exposures if not (each.left_out or each.unclear)]
        while len(self.inherited) < len(usable):
            for number, exposure in enumerate(usable, 1 - len(usable)):
                self.record(number, exposure._replace(stamps=None))
            if self.refused:
                usable = [each for n, each in self.exposures.items() if n not in self.refused]
                self.exposures, self.inherited = {}, []
                self._estimate_afresh()

    def keep_up_to(self, number: int) -> None:
        """Forget the later rows."""
        self.exposures = {n: each for n, each in self.exposures.items() if n <= number}
        self._estimate_afresh()

    def price(self, settings: Mapping[str, Any], previous: Mapping[str, Any]) -> float:
        """What an exposure costs after one at the `previous` settings; 1 if there is no cost."""
        if self.cost is None:
            return 1.0
        typical = {
            name: control.at(np.array(0.5)) for name, control in self._model.controls.items()
        }
        before = {
            key: previous[name] for key, name in self.cost.previous.items() if name in previous
        }
        return float(self.cost(typical | self._model.settings(settings, complete=False) | before))

    def findings(self) -> list[Finding]:
        """The estimator's findings, and any about the rows themselves."""
        found = list(self.estimator.check())
        if self.refused:
            row, reason = next(iter(self.refused.items()))
            message = (
                f"The estimate leaves out {len(self.refused)} stored row(s), first row {row}: "
                f"{reason}. Check that the detector gives what the model expects."
            )
            found.append(Finding("refused", message))
        if self._unchanged and self.rows >= FEWEST_STUCK_ROWS:
            message = (
                f"{', '.join(self._unchanged)} had one value and one time stamp in all "
                f"{self.rows} exposures. Check that the trigger reaches the detector."
            )
            found.append(Finding("stale", message))
        return found

    def _estimate_afresh(self) -> None:
        self.estimator = self._strategy.estimator(self._model, self._goal.cost)
        self.audits = Audits(self._model, self._strategy, self._goal.audit)
        self.spent, self._latest = 0.0, 0.0
        self.last_settings: Mapping[str, Any] = {}
        self.excluded: list[int] = []
        self.refused: dict[int, str] = {}
        self._unchanged: Mapping[str, Any] | None = None  # readings that are as in the first row
        rows = sorted(self.exposures.items())
        if self._model.drift and all(each.taken for number, each in rows if number > 0):
            rows.sort(key=lambda row: row[1].taken or 0.0)
        for number, exposure in rows:
            self._take_in(number, exposure)

    def _take_in(self, number: int, exposure: Exposure) -> None:
        if (now := exposure.stamps) is not None:
            before = now if self._unchanged is None else self._unchanged
            self._unchanged = {key: stamp for key, stamp in before.items() if stamp == now[key]}
        if exposure.left_out:
            self.excluded.append(number)
        elif exposure.unclear:
            self.refused[number] = exposure.unclear
        else:
            try:
                self._update(number, exposure)
            except ValueError as refusal:
                self.refused[number] = str(refusal)

    def _update(self, number: int, exposure: Exposure) -> None:
        values, history = exposure.values, self.estimator.history
        settings = {name: values[name] for name in self._model.controls}
        price = self.price(settings, self.last_settings)
        self.estimator.update({name: values[name] for name in self._model.readings}, **settings)
        self._latest = max(self._latest, exposure.taken or 0.0)
        history.label(
            number - min(next(iter(self.exposures)), 1) + 1, exposure.taken or self._latest
        )
        self.spent, self.last_settings = self.spent + price, settings
        if exposure.audit:
            self.audits.note(len(history) - 1, price)
