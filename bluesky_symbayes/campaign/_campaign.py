"""Measuring until a goal is met. The plans, the studies and any lab's own loop all drive this."""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

from .. import _documents as documents
from .._documents import Document, Exposure, Result
from ..inference import Finding, Model, ValueWithError, cost_function
from ..runs import Run
from ._audits import Audits
from ._goal import Goal, precise_enough, takes_goal
from ._publisher import Publisher
from ._strategy import Strategy, default_strategy, get_strategy
from ._suggestions import Suggestions
from ._warnings import warn_of_goal

# Rows after which a reading with one value and one time stamp is taken to be stuck. A monitor
# posts nothing when a count repeats, and at a mean of 5 four equal counts have a chance of 0.3%.
FEWEST_STUCK_ROWS = 4
SEARCHING = 60  # exposures, within which a run has usually found its line or fringe


@takes_goal
class Campaign:
    """One measurement: it suggests settings, learns from their outcomes, and says when to stop.

    It ends at the first of its goals that is met. With none, it never stops by itself. It emits
    the documents of a run, so `storage.attach` and the live views take it as they do a RunEngine.

    Parameters
    ----------
    model
        What is unknown, and what can be set. By default the model of the run that this continues.
    strategy
        How to choose each exposure. By default the one made for the model's kind of experiment,
        or else "greatest-gain".
    continues
        A run, such as `db[-1]`, whose exposures and metadata this one starts from.
    md
        Metadata for the start document.
    **goal

    Attributes
    ----------
    estimator
        Holds every exposure so far that could be used.
    spent
        What those have cost, or their number if there is no `cost`.
    excluded
        The numbers, from 1, of the rows that were marked as not valid.
    refused
        For each row of a RunEngine's that could not be understood, by number, the reason.
    clock
        Gives the time in seconds, for the goal of that name.

    Examples
    --------
    >>> from bluesky_symbayes.models import Lifetime
    >>> model, truth = Lifetime(), {"lifetime": 2.4, "survival": 0.87}
    >>> with Campaign(model, shots=200, precision=0.1) as campaign:
    ...     while not campaign.stopped:
    ...         (row,) = campaign.suggest()
    ...         left = model.simulate(truth, row["_id"], wait=row["wait"])
    ...         campaign.ingest([{"_id": row["_id"], "outcome": left}])
    >>> campaign.result()["stopped"]
    'precision'
    """

    def __init__(
        self,
        model: Model | None = None,
        *,
        strategy: str | Strategy | None = None,
        continues: Any = None,
        md: Mapping[str, Any] | None = None,
        **goal: Any,
    ) -> None:
        self.goal = Goal.of(**goal)
        self._earlier = None if continues is None else Run.of(continues)
        if model is None and self._earlier is not None:
            model = documents.stored_model(self._earlier.start)
        if not isinstance(model, Model):
            raise ValueError(f"a Campaign takes a Model, such as models.Lifetime(), not {model!r}")
        self.model = model
        if not isinstance(self, Repeat):
            warn_of_goal(model, self.goal)
        self.strategy = default_strategy(model) if strategy is None else get_strategy(strategy)
        self.exposures_per_shot = self.strategy.shot_length(model)
        documents.refuse_reserved(md or {})
        self.md = dict(md or {})
        self.scan_id_source: Callable[[Mapping[str, Any]], int] | None = None
        self.clock: Callable[[], float] = time.monotonic
        self._price = None if self.goal.cost is None else cost_function(model, self.goal.cost)
        self._suggestions = Suggestions(model)
        self._publisher: Publisher | None = None
        self._began: float | None = None
        self._stopped: str | None = None
        self._ending: str | None = None  # once it is finalized, the cause of any failure
        self._exposures: dict[int, Exposure] = {}  # the inherited ones are numbered up to zero
        self._shown: list[Finding]
        self._estimate_afresh()
        if self._earlier is not None:
            self._inherit(self._earlier)

    def __repr__(self) -> str:
        return f"<Campaign: {str(self.result()).splitlines()[0]}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if error is None:
            self.finalize()
        else:
            self._end("fail" if isinstance(error, Exception) else "abort", str(error))

    def suggest(self, n: int | None = 1) -> list[dict[str, Any]]:
        """The settings to try next. They are pending until they are ingested or cancelled.

        Parameters
        ----------
        n
            How many. They come one at a time.

        Returns
        -------
        A row for each: its `_id`, and the setting of each control in its unit.
        """
        self._begin()
        if n not in (1, None):
            raise ValueError(f"suggest gives one row at a time, not {n!r}")
        return [self._suggestions.add(*self.choose())]

    def ingest(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Learn from exposures: all of them, or none if a ValueError names one that is wrong.

        Parameters
        ----------
        rows
            A dict for each, with its readings ("outcome" if there is one) and `Measured` controls.
            `_id` says which suggestion it answers; a setting beside that is the one really used.
            A row with no `_id` needs every setting. One with `"valid": False`, or a reading that
            is NaN or None, is stored and left out. One that is sent twice counts once.
        """
        self._begin()
        answers, before, estimates = self._suggestions.read(rows), self.rows, []
        try:
            for answer in answers:
                self.record(self.rows + 1, answer.exposure)
                if reason := self.refused.get(self.rows):
                    raise ValueError(f"{answer.label}: {reason}")
                estimates.append(self.estimate_data() if self._publisher else {})
        except BaseException:
            self._exposures = {n: e for n, e in self._exposures.items() if n <= before}
            self._estimate_afresh()
            raise
        self._suggestions.settle(answers)
        for answer, estimate in zip(answers, estimates, strict=True):
            if self._publisher:
                self._publisher.add(answer.exposure, estimate)

    def cancel(self, ids: Iterable[int]) -> None:
        """Give up suggestions that will not be measured.

        Parameters
        ----------
        ids
            The `_id` of each. ValueError if one was never suggested.
        """
        self._suggestions.cancel(ids)

    def finalize(self) -> None:
        """End the run, with its result. Nothing more can be suggested or ingested."""
        self._end(self.stopped or "request")

    @property
    def pending(self) -> list[dict[str, Any]]:
        """The rows that were suggested, and neither ingested nor cancelled."""
        return self._suggestions.pending

    @property
    def stopped(self) -> str | None:
        """The goal that was met, such as "precision"; None until one is."""
        self._stopped = self._stopped or self.goal.reached(self)
        return self._stopped

    @property
    def audit(self) -> float:
        """The share of the run that is spent on audits."""
        return self._audits.share

    @property
    def owes_audits(self) -> bool:
        """Whether the shape has had too few tests for the run to stop at a precision."""
        return self._audits.are_owed(self.estimator)

    @property
    def seconds(self) -> float:
        """Since the first suggestion or exposure."""
        return 0.0 if self._began is None else self.clock() - self._began

    def result(self) -> Result:
        """Each quantity with its `_error`, the findings and, once it has, why it `stopped`."""
        result = documents.result_of_estimator(self.estimator, self.findings())
        result["excluded"] = len(self.excluded)
        if self.model.settable:
            result["audits"] = len(self._audits.rows)
        return result | {"stopped": self.stopped} if self.stopped else result

    def estimate(self) -> ValueWithError:
        """The estimate of the model's headline quantity, with the findings."""
        estimate = self.estimator.estimate(self.model.headline)
        return replace(estimate, findings=tuple(self.findings()))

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

    def subscribe(self, callback: Callable[[str, Any], Any], name: str = "all") -> int:
        """Send the run's documents to a callback, beginning with any that it has missed.

        Parameters
        ----------
        callback
            Takes a document's name and the document, as for a RunEngine.
        name
            The kind of document to send, such as "event".

        Returns
        -------
        A token for `unsubscribe`.
        """
        return self._published().subscribe(callback, name)

    def unsubscribe(self, token: int) -> None:
        """Send no more documents to a callback.

        Parameters
        ----------
        token
            What `subscribe` gave.
        """
        self._published().unsubscribe(token)

    def documents(self) -> list[Document]:
        """The run so far, as (name, document) pairs. So a campaign serves wherever a run does."""
        return self._published().documents()

    # What follows is for a plan, whose RunEngine carries the settings out and emits the documents.

    def choose(self) -> tuple[dict[str, Any], bool]:
        """The next exposure's settings, and whether it is an audit. Nothing is then pending."""
        if self._began is None:
            self._began = self.clock()
        estimator: Any = self.estimator
        could_stop = bool(self.audit) and precise_enough(estimator, self.goal.precision)
        if self._audits.is_due(estimator, self.spent, could_stop):
            return estimator.audit(**self._audits.pinned), True
        return self.strategy.choose(estimator), False

    def record(self, number: int, exposure: Exposure) -> None:
        """Take in a row that has been stored. One that cannot be used is noted, and not raised.

        Parameters
        ----------
        number
            The row's, from 1. It replaces any earlier row of that number, as after a rewind.
        exposure
            What the row says.
        """
        if number in self._exposures:
            self._exposures[number] = exposure
            self._estimate_afresh()
        else:
            self._exposures[number] = exposure
            self._take_in(number, exposure)

    def estimate_data(self) -> dict[str, Any]:
        """The data of an `estimate` event. Its findings are those of the last whole shot."""
        if len(self.estimator.history) % self.exposures_per_shot == 0:
            # They take longer than the rest of an exposure's work. Rival modes are usual at first.
            early = len(self.estimator.history) < SEARCHING
            self._shown = [f for f in self.findings() if not (early and f.kind == "ambiguous")]
        return documents.estimate_data(self.estimator, self._shown)

    def metadata(
        self, fields: Mapping[str, str], true_values: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        """The keys of a start document that its readers rely on, and the user's own.

        Parameters
        ----------
        fields
            The key of the primary stream for each reading, each control and perhaps "valid".
        true_values
            For a flag, the readings that mean true.

        Returns
        -------
        The keys and their values.
        """
        history, inherited = self.estimator.history, len(self._exposures) - self.rows
        columns = {**history.readings, **history.controls}
        header = documents.build_header(
            self.model,
            fields,
            self.exposures_per_shot,
            continues=None if self._earlier is None else self._earlier.uid,
            earlier={role: column[:inherited] for role, column in columns.items()},
            true_values=true_values,
        )
        header["audit"] = self.audit
        if earlier_audits := [row + 1 for row in self._audits.rows if row < inherited]:
            header["earlier_audits"] = earlier_audits
        goal = self.goal
        aims = {"strategy": self.strategy.name, "shots": goal.shots, "precision": goal.precision}
        return {**documents.plain(aims), "symbayes": header, **self.md}

    def _begin(self) -> None:
        if self._ending is not None:
            raise ValueError("this campaign has ended: go on with Campaign(continues=campaign)")
        if self._began is None:
            self._began = self.clock()
        if self._publisher:
            self._publisher.open()

    def _end(self, stopped: str, reason: str = "") -> None:
        if self._ending is None:
            self._stopped, self._ending = stopped, reason
            self._suggestions.cancel([row["_id"] for row in self.pending])
            if self._publisher:
                self._publisher.close(self.result(), reason)

    def _published(self) -> Publisher:
        """No document is made until one is asked for: a study would spend half its time on them."""
        if self._publisher is None:
            publisher, exposures = Publisher(self), self._exposures
            if self.rows:
                self._exposures = {n: e for n, e in exposures.items() if n <= 0}
                self._estimate_afresh()
                for number in range(1, max(exposures) + 1):
                    self.record(number, exposures[number])
                    publisher.add(exposures[number], self.estimate_data())
            if self._ending is not None:
                publisher.close(self.result(), self._ending)
            self._publisher = publisher
        return self._publisher

    def _inherit(self, run: Run) -> None:
        run.refuse_scan()
        header = documents.read_header(run.start)
        documents.check_fields(header["fields"], self.model)
        reader = documents.RowReader(header, self.model)
        own = map(reader.exposure, run.events(documents.PRIMARY))
        used = []
        for exposure in [*documents.earlier_exposures(header, self.model).values(), *own]:
            if not (exposure.left_out or exposure.unclear):
                with suppress(ValueError):  # that run's result has a finding for it
                    self._update(exposure)
                    used.append(Exposure(exposure.values, audit=exposure.audit))
        self._exposures = dict(enumerate(used, 1 - len(used)))
        self.md = documents.user_metadata(run.start) | self.md
        if self.goal.shots is not None and len(used) >= self.goal.shots * self.exposures_per_shot:
            raise ValueError(
                f"run {run.uid[:8]} has {len(used)} exposures, so shots={self.goal.shots} leaves "
                "none to take: shots counts those of the continued run too"
            )

    def _estimate_afresh(self) -> None:
        self.estimator = self.strategy.estimator(self.model, self.goal.cost)
        self.rows, self.spent = 0, 0.0
        self._audits = Audits(self.model, self.strategy, self.goal.audit)
        self.excluded: list[int] = []
        self.refused: dict[int, str] = {}
        self._shown = []
        self._unchanged: Mapping[str, Any] | None = None  # readings that are as in the first row
        for number, exposure in sorted(self._exposures.items()):
            self._take_in(number, exposure)

    def _take_in(self, number: int, exposure: Exposure) -> None:
        self.rows += number > 0
        if (now := exposure.stamps) is not None:
            before = now if self._unchanged is None else self._unchanged
            self._unchanged = {key: stamp for key, stamp in before.items() if stamp == now[key]}
        if exposure.left_out:
            self.excluded.append(number)
        elif exposure.unclear:
            self.refused[number] = exposure.unclear
        else:
            try:
                self._update(exposure)
            except ValueError as refusal:
                self.refused[number] = str(refusal)
        if exposure.left_out or number in self.refused:
            self.estimator.history.skip()

    def _update(self, exposure: Exposure) -> None:
        values = exposure.values
        controls = {name: values[name] for name in self.model.controls}
        price = float(self._price(self.model.settings(controls))) if self._price else 1.0
        self.estimator.update({name: values[name] for name in self.model.readings}, **controls)
        self.spent += price
        if exposure.audit:
            self._audits.note(len(self.estimator.history) - 1, price)


class Repeat(Campaign):
    """One of many, as in a study, a scan or a replay. The user has had any warning already."""
