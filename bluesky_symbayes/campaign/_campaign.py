"""Measuring until a goal is met. The plans, the studies and any lab's own loop all drive this."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from numbers import Integral
from typing import Any, Self

from .. import _documents as documents
from .._documents import CANCELLED, SUGGESTED, SUGGESTION_ID, Document, Exposure, Result
from ..inference import Finding, Model, ValueWithError
from ..runs import Run
from ._audits import Queue
from ._goal import Goal, takes_goal
from ._ledger import Ledger
from ._publisher import Publisher
from ._strategy import AnyEstimator, Strategy, default_strategy, get_strategy
from ._suggestions import ID, Suggestions
from ._warnings import warn_of_goal

LARGEST_BATCH = 10_000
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
        A run, such as `db[-1]`, whose exposures, metadata and pending shots this one starts from.
    md
        Metadata for the start document.
    **goal

    Attributes
    ----------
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
        earlier = None if continues is None else Run.of(continues)
        if model is None and earlier is not None:
            model = documents.stored_model(earlier.start)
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
        self._ledger = Ledger(model, self.strategy, self.goal)
        self._suggestions = Suggestions(model)
        self._publisher: Publisher | None = None
        self._began: float | None = None
        self._stopped: str | None = None
        self._ending: str | None = None  # once it is finalized, the cause of any failure
        self._shown: list[Finding] = []
        self._continues: str | None = None
        self._inherited_suggestions: dict[str, Any] = {}
        if earlier is not None:
            self._inherit(earlier)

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
            How many, up to 10,000. Each is chosen knowing all that are pending before it.

        Returns
        -------
        A row for each: its `_id`, and the setting of each control in its unit.
        """
        self._begin()
        n = 1 if n is None else n
        if isinstance(n, bool) or not isinstance(n, Integral) or not 0 <= n <= LARGEST_BATCH:
            raise ValueError(f"n is a whole number of rows, up to {LARGEST_BATCH:,}, not {n!r:.40}")
        suggestions = self._suggestions
        ids = [suggestions.add(*choice) for choice in list(islice(self._choices(), n))]
        if self._publisher:
            self._publisher.add_to(SUGGESTED, map(suggestions.event_data, ids))
        return [{ID: number, **suggestions.pending[number].settings} for number in ids]

    def ingest(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Learn from exposures: all of them, or none if a ValueError names one that is wrong.

        Parameters
        ----------
        rows
            A dict for each, with its readings ("outcome" if there is one) and `Measured` controls.
            `_id` says which suggestion it answers; a setting beside that is the one really used.
            A row with no `_id` needs every setting. One with `"valid": False`, or a reading that
            is NaN or None, is stored and left out. One that is sent twice counts once. Shots
            count as taken in the order suggested, unless `_time` gives the Unix time of each.
        """
        self._begin()
        answers, ledger = self._suggestions.read(rows), self._ledger
        before, stopped, estimates = ledger.rows, self._stopped, []
        try:
            for label, exposure in answers:
                ledger.record(ledger.rows + 1, exposure)
                if reason := ledger.refused.get(ledger.rows):
                    raise ValueError(f"{label}: {reason}")
                estimates.append(self.estimate_data() if self._publisher else {})
                ledger.audits.batch = len(answers)
                # A batch may end within a shot, so a goal is looked for after each row.
                self._stopped = self.stopped
        except BaseException:
            ledger.keep_up_to(before)
            self._stopped = stopped
            raise
        self._suggestions.settle(answer.exposure for answer in answers)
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
        freed = self._suggestions.cancel(ids)
        if self._publisher and self._ending is None:
            self._publisher.add_to(CANCELLED, ({SUGGESTION_ID: number} for number in freed))

    def finalize(self) -> None:
        """End the run, with its result. What is pending is cancelled, and nothing more is taken."""
        self.cancel(list(self._suggestions.pending))
        self._end(self.stopped or "request")

    @property
    def pending(self) -> list[dict[str, Any]]:
        """The rows that were suggested, and neither ingested nor cancelled."""
        return [{ID: n, **each.settings} for n, each in self._suggestions.pending.items()]

    @property
    def estimator(self) -> AnyEstimator:
        """It holds every exposure so far that could be used."""
        return self._ledger.estimator

    @property
    def rows(self) -> int:
        """How many rows this run has had, whether or not they were used."""
        return self._ledger.rows

    @property
    def spent(self) -> float:
        """What the exposures that were used have cost, or their number if there is no `cost`."""
        return self._ledger.spent

    @property
    def excluded(self) -> list[int]:
        """The numbers, from 1, of the rows that were marked as not valid."""
        return self._ledger.excluded

    @property
    def refused(self) -> dict[int, str]:
        """For each row of a RunEngine's that could not be understood, by number, the reason."""
        return self._ledger.refused

    @property
    def stopped(self) -> str | None:
        """The goal that was met, such as "precision"; None until one is."""
        self._stopped = self._stopped or self.goal.reached(self)
        return self._stopped

    @property
    def audit(self) -> float:
        """The share of the run that is spent on audits."""
        return self._ledger.audits.share

    @property
    def owes_audits(self) -> bool:
        """Whether the shape has had too few tests for the run to stop at a precision."""
        return self._ledger.audits.are_owed(self.estimator)

    @property
    def seconds(self) -> float:
        """Since the first suggestion or exposure."""
        return 0.0 if self._began is None else self.clock() - self._began

    def result(self) -> Result:
        """Each quantity with its `_error`, the findings and, once it has, why it `stopped`."""
        result = documents.result_of_estimator(self.estimator, self.findings())
        result["excluded"] = len(self.excluded)
        if self.model.settable:
            result["audits"] = len(self._ledger.audits.rows)
        return result | {"stopped": self.stopped} if self.stopped else result

    def estimate(self) -> ValueWithError:
        """The estimate of the model's headline quantity, with the findings."""
        estimate = self.estimator.estimate(self.model.headline)
        return replace(estimate, findings=tuple(self.findings()))

    def findings(self) -> list[Finding]:
        """The estimator's findings, and any about the rows themselves."""
        return self._ledger.findings()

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
        return next(self._choices())

    def record(self, number: int, exposure: Exposure) -> None:
        """Take in a row that has been stored. One that cannot be used is noted, and not raised.

        Parameters
        ----------
        number
            The row's, from 1. It replaces any earlier row of that number, as after a rewind.
        exposure
            What the row says.
        """
        self._ledger.record(number, exposure)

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
        header = documents.build_header(
            self.model,
            fields,
            self.exposures_per_shot,
            self._continues,
            self._ledger.inherited,
            true_values,
        )
        header |= {"audit": self.audit, **self._inherited_suggestions}
        if self._ledger.cost is not None:
            header["cost"] = getattr(self._ledger.cost, "text", None)
        goal = self.goal
        aims = {"strategy": self.strategy.name, "shots": goal.shots, "precision": goal.precision}
        return {**documents.plain(aims), "symbayes": header, **self.md}

    def _choices(self) -> Iterator[tuple[dict[str, Any], bool]]:
        """Settings without end, each chosen as if those before it were pending."""
        ledger, queue = self._ledger, Queue()
        settled: Any = ledger.estimator
        could_stop = bool(self.audit and self.goal.sharp_enough(settled))
        ahead, previous = settled, ledger.last_settings
        pending = [(each.settings, each.audit) for each in self._suggestions.pending.values()]
        while True:
            for settings, audit in pending:
                ahead = settled.expecting() if ahead is settled else ahead
                ahead.expect(settings)
                queue.add(ledger.price(settings, previous), audit)
                previous = settings
            if ledger.audits.is_due(settled, ledger.spent, could_stop, queue):
                pending = [(ahead.audit(**ledger.audits.pinned), True)]
            else:
                pending = [(self.strategy.choose(ahead), False)]
            yield dict(pending[0][0]), pending[0][1]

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
            if self._publisher:
                self._publisher.close(self.result(), reason)

    def _published(self) -> Publisher:
        """No document is made until one is asked for: a study would spend half its time on them."""
        if self._publisher is None:
            publisher, ledger = Publisher(self), self._ledger
            own = [exposure for number, exposure in ledger.exposures.items() if number > 0]
            if own:
                ledger.keep_up_to(0)
            for number, exposure in enumerate(own, 1):
                ledger.record(number, exposure)
                publisher.add(exposure, self.estimate_data())
            first = self._inherited_suggestions.get("suggestions", {}).get("next", 0)
            state = self._suggestions.state()
            unanswered = (row for row in state["unanswered"] if row[SUGGESTION_ID] >= first)
            publisher.add_to(SUGGESTED, unanswered)
            inherited = self._inherited_suggestions.get("suggestions", {}).get("cancelled", ())
            freed = ({SUGGESTION_ID: n} for n in state["cancelled"] if n not in inherited)
            publisher.add_to(CANCELLED, freed)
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
        exposures = [*documents.earlier_exposures(header, self.model).values(), *own]
        self._ledger.inherit(exposures)
        self._suggestions.take_up(run, exposures)
        if (state := self._suggestions.state())["next"]:
            self._inherited_suggestions = {"suggestions": state}
        self.md, self._continues = documents.user_metadata(run.start) | self.md, run.uid


class Repeat(Campaign):
    """One of many, as in a study, a scan or a replay. The user has had any warning already."""
