"""The callback that turns a run's `primary` events into an estimate."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self
from weakref import WeakValueDictionary

from event_model import DocumentRouter

from .. import _documents as documents
from .._documents import OUTCOME, PRIMARY, VALID, ForeignRun, UnreadableRun
from ..inference import Finding, Model
from ..strategies import GREATEST_GAIN, STRATEGIES, AnyEstimator, Strategy, get_strategy

# By the uid of the run. A user's own model is not in the documents, and the live figure needs it.
models_in_use: WeakValueDictionary[str, Model] = WeakValueDictionary()


class BayesianCallback(DocumentRouter):
    """Update an estimator from each exposure of a run, live or stored.

    The estimate depends on the documents alone, so a replay gives it again. Each start document
    begins afresh, and other plans' runs are passed over.

    Parameters
    ----------
    model
        By default the built-in model that the start document describes.
    strategy
        By default the run's own. It picks the kind of estimator, and the next controls.
    cost
        A function of the controls; settings are then chosen by gain per unit of cost.
    fields
        Keys of the primary stream for "outcome", each control and perhaps "valid". By default
        the run's own. With `model` and `fields`, any plan's run can be analysed.

    Attributes
    ----------
    excluded
        Sequence numbers of the rows kept out because their "valid" field was false.
    refused
        The estimator's reason for each row that it refused, by sequence number. A refusal is
        not raised here, where it would keep the raw row from later subscribers.
    """

    def __init__(
        self,
        model: Model | None = None,
        strategy: str | Strategy | None = None,
        *,
        cost: Callable[..., Any] | None = None,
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

    @property
    def estimator(self) -> AnyEstimator:
        """The estimator, holding every exposure so far."""
        if self._estimator is None:
            raise self._why_no_estimator
        return self._estimator

    @property
    def model(self) -> Model:
        return self.estimator.model

    @property
    def rows(self) -> int:
        """How many `primary` rows this run has had, whether or not they were used."""
        return len(self._rows)

    def next_controls(self) -> dict[str, Any]:
        """The strategy's settings for the next exposure."""
        return self.strategy.choose(self.estimator)

    def findings(self) -> list[Finding]:
        """The estimator's findings, and one more if it has refused a row."""
        found = list(self.estimator.check())
        if self.refused:
            row, reason = next(iter(self.refused.items()))
            message = (
                f"The estimate leaves out {len(self.refused)} stored row(s), first row {row}: "
                f"{reason}. Check that the detector gives what the model expects."
            )
            found.append(Finding("refused", message))
        return found

    def estimate_data(self) -> dict[str, Any]:
        """The data of an `estimate` event. Its findings are those of the last whole shot."""
        if len(self.estimator.history) % self.strategy.exposures_per_shot == 0:
            self._shown = self.findings()  # they take longer than the rest of an exposure's work
        return documents.estimate_data(self.estimator, self._shown)

    def result(self) -> dict[str, Any]:
        """Each quantity and its `_error`, `exposures`, `excluded`, `findings` and `messages`."""
        result = documents.result_of_estimator(self.estimator, self.findings())
        return {**result, "excluded": len(self.excluded)}

    def replay(self, run_documents: Iterable[tuple[str, Any]]) -> Self:
        """Take in a whole run's (name, document) pairs."""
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
        # A user's own strategy is code, so it is not stored; the estimate does not need it.
        self.strategy = self._strategy or STRATEGIES.get(str(doc.get("strategy")), GREATEST_GAIN)
        self._earlier = documents.earlier_exposures(header, model)
        self._estimate_afresh(model)
        self.start_document = doc
        models_in_use.setdefault(doc["uid"], model)

    def descriptor(self, doc: Any) -> None:
        if doc.get("name") == PRIMARY and doc["run_start"] == self.start_document.get("uid"):
            self._primary.add(doc["uid"])

    def event(self, doc: Any) -> Any:
        if doc["descriptor"] not in self._primary:
            return doc
        number, row = doc["seq_num"], self._row(doc["data"])
        retaken = number in self._rows
        self._rows[number] = row
        if retaken:  # the RunEngine rewound, and the later row replaces the earlier
            self._estimate_afresh(self.model)
        else:
            self._take_in(number, row)
        return doc

    def _row(self, data: Mapping[str, Any]) -> dict[str, Any]:
        roles = [OUTCOME, *self.model.controls, *([VALID] if VALID in self.fields else [])]
        if lacking := [self.fields[role] for role in roles if self.fields[role] not in data]:
            raise UnreadableRun(f"the primary stream lacks {lacking}; it has {sorted(data)}")
        return {role: data[self.fields[role]] for role in roles}

    def _take_in(self, number: int, row: Mapping[str, Any]) -> None:
        if not row.get(VALID, True):
            self.excluded.append(number)
            return
        controls = {name: row[name] for name in self.model.controls}
        try:
            self.estimator.update(row[OUTCOME], **controls)
        except ValueError as refusal:
            self.refused[number] = str(refusal)

    def _estimate_afresh(self, model: Model) -> None:
        self._estimator = self.strategy.estimator(model, self._cost)
        self.excluded, self.refused = [], {}
        # The rows of the run that this one continues are numbered up to zero.
        earlier = enumerate(self._earlier, start=1 - len(self._earlier))
        for number, row in (*earlier, *self._rows.items()):
            self._take_in(number, row)
