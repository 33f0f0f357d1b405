"""The callback that turns a run's `primary` events into an estimate."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

from event_model import DocumentRouter

from .. import _documents as documents
from .._documents import ALARM, PRIMARY, ForeignRun, RowReader, UnreadableRun
from ..campaign import GREATEST_GAIN, AnyEstimator, Strategy, get_strategy, known_strategies
from ..inference import Finding, Model

# Rows after which a reading with one value and one time stamp is taken to be stuck. A monitor
# posts nothing when a count repeats, and at a mean of 5 four equal counts have a chance of 0.3%.
FEWEST_STUCK_ROWS = 4


class BayesianCallback(DocumentRouter):
    """Update an estimator from each exposure of a run, live or stored.

    The estimate depends on the documents alone, so a replay gives it again. Each start document
    begins afresh, and other plans' runs are passed over.

    Parameters
    ----------
    model
        By default the model that the start document describes.
    strategy
        By default the run's own. It picks the kind of estimator, and the next controls.
    cost
        A function of the controls, or its text; settings are then chosen by gain per unit of cost.
    fields
        Keys of the primary stream for each reading ("outcome" if there is one), each control and
        perhaps "valid". By default the run's own. With `model` and `fields`, any plan's run can
        be analysed.

    Attributes
    ----------
    excluded
        Sequence numbers of the rows kept out, because "valid" was false or a field was in alarm.
    refused
        The reason for each row that could not be understood, by sequence number. A refusal is
        not raised here, where it would keep the raw row from later subscribers.

    Examples
    --------
    >>> from bluesky import RunEngine
    >>> from bluesky.plans import count
    >>> from bluesky_symbayes import Model, Poisson, Scale
    >>> from bluesky_symbayes.devices import soft_devices
    >>> model = Model({"rate": Scale(1, 100)}, outcome=Poisson(lambda rate: rate))
    >>> detector, _ = soft_devices(model, {"rate": 12}, seed=0)
    >>> callback = BayesianCallback(model, fields={"outcome": detector.name})
    >>> uids = RunEngine(context_managers=[])(count([detector], 20), callback)
    >>> callback.result()["exposures"]
    20
    """

    def __init__(
        self,
        model: Model | None = None,
        strategy: str | Strategy | None = None,
        *,
        cost: Callable[..., Any] | str | None = None,
        fields: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__()
        self._model, self._cost, self._fields = model, cost, fields
        self._strategy = None if strategy is None else get_strategy(strategy)
        self.strategy = self._strategy or GREATEST_GAIN
        self._estimator: AnyEstimator | None
        self._forget_run()
        if model is not None:
            self._estimator = self.strategy.estimator(model, cost)

    def _forget_run(self) -> None:
        self.start_document: Mapping[str, Any] = {}
        self.fields: dict[str, str] = {}
        self.excluded: list[int] = []
        self.refused: dict[int, str] = {}
        self._estimator = None
        self._shown: list[Finding] = []
        self._why_no_estimator = UnreadableRun("no model was given, and no run has started")
        self._primary: set[str] = set()  # descriptors' uids: a stream may have several
        self._earlier: list[dict[str, Any]] = []
        self._rows: dict[int, dict[str, Any]] = {}
        self._unchanged: dict[str, Any] | None = None  # readings that are as in the first row

    @property
    def estimator(self) -> AnyEstimator:
        """The estimator, holding every exposure so far."""
        if self._estimator is None:
            raise self._why_no_estimator
        return self._estimator

    @property
    def model(self) -> Model:
        """The model under which the exposures are taken in."""
        return self.estimator.model

    @property
    def rows(self) -> int:
        """How many `primary` rows this run has had, whether or not they were used."""
        return len(self._rows)

    @property
    def exposures_per_shot(self) -> int:
        """How many exposures make a shot, for this strategy and model."""
        return self.strategy.shot_length(self.model)

    def next_controls(self) -> dict[str, Any]:
        """The strategy's settings for the next exposure."""
        return self.strategy.choose(self.estimator)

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

    def estimate_data(self) -> dict[str, Any]:
        """The data of an `estimate` event. Its findings are those of the last whole shot."""
        if len(self.estimator.history) % self.exposures_per_shot == 0:
            self._shown = self.findings()  # they take longer than the rest of an exposure's work
        return documents.estimate_data(self.estimator, self._shown)

    def result(self) -> dict[str, Any]:
        """Each quantity and its `_error`, `exposures`, `excluded`, `findings` and `messages`."""
        result = documents.result_of_estimator(self.estimator, self.findings())
        return {**result, "excluded": len(self.excluded)}

    def replay(self, run_documents: Iterable[tuple[str, Any]]) -> Self:
        """Take in a whole run.

        Parameters
        ----------
        run_documents
            Its (name, document) pairs, in order.

        Returns
        -------
        This callback.
        """
        for name, document in run_documents:
            self(name, document)
        return self

    def start(self, doc: Any) -> None:
        foreign = "symbayes" not in doc
        if foreign and self.start_document and not (self._model and self._fields):
            return  # it may even be inside ours, as a suspender's runs are
        self._forget_run()
        try:
            header = {} if foreign and self._model and self._fields else documents.read_header(doc)
        except ForeignRun as refusal:
            self._why_no_estimator = refusal
            return
        model = self._model or documents.rebuild_model(header["model"])
        self.fields = {**header.get("fields", {}), **(self._fields or {})}
        documents.check_fields(self.fields, model)
        self._reader = RowReader({**header, "fields": self.fields}, model)
        # A user's own strategy is code, so it is not stored; the estimate does not need it.
        self.strategy = self._strategy or known_strategies().get(
            str(doc.get("strategy")), GREATEST_GAIN
        )
        self._earlier = documents.earlier_exposures(header, model)
        self._estimate_afresh(model)
        self.start_document = doc

    def descriptor(self, doc: Any) -> None:
        if doc.get("name") == PRIMARY and doc["run_start"] == self.start_document.get("uid"):
            self._primary.add(doc["uid"])

    def event(self, doc: Any) -> Any:
        if doc["descriptor"] not in self._primary:
            return doc
        number, data = doc["seq_num"], doc["data"]
        row = {key: data[key] for key in (*self.fields.values(), ALARM) if key in data}
        self._reader.check_keys(data)
        self._note_changes(row, doc.get("timestamps", {}))
        if number in self._rows:
            self._rows = documents.latest_rows([*self._rows.items(), (number, row)])
            self._estimate_afresh(self.model)
        else:
            self._rows[number] = row
            self._take_in(number, row)
        return doc

    def _note_changes(self, row: Mapping[str, Any], stamps: Mapping[str, float]) -> None:
        keys = [self.fields[name] for name in self.model.readings]
        now = {key: (stamps.get(key), str(row[key])) for key in keys}
        before = now if self._unchanged is None else self._unchanged
        self._unchanged = {key: state for key, state in before.items() if state == now[key]}

    def _take_in(self, number: int, row: Mapping[str, Any]) -> None:
        try:
            if self._reader.why_left_out(row):
                self.excluded.append(number)
            else:
                self._update(self._reader.values(row))
        except ValueError as refusal:
            self.refused[number] = str(refusal)

    def _update(self, values: Mapping[str, Any]) -> None:
        model = self.model
        readings = {name: values[name] for name in model.readings}
        outcome = readings if model.outcome.several else readings[documents.OUTCOME]
        self.estimator.update(outcome, **{name: values[name] for name in model.controls})

    def _estimate_afresh(self, model: Model) -> None:
        self._estimator = self.strategy.estimator(model, self._cost)
        self.excluded, self.refused = [], {}
        # The rows of the run that this one continues are numbered up to zero.
        for number, values in enumerate(self._earlier, start=1 - len(self._earlier)):
            try:
                self._update(values)
            except ValueError as refusal:
                self.refused[number] = str(refusal)
        for number, row in self._rows.items():
            self._take_in(number, row)
