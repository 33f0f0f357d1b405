"""The callback that turns a run's `primary` events into an estimate."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

from event_model import DocumentRouter

from .. import _documents as documents
from .._documents import AUDIT, PRIMARY, Exposure, ForeignRun, Result, RowReader, UnreadableRun
from ..campaign import (
    GREATEST_GAIN,
    AnyEstimator,
    Campaign,
    Repeat,
    Strategy,
    get_strategy,
    known_strategies,
)
from ..inference import Finding, Model
from ..runs import Run


def audit_numbers(run: Run, primary: Iterable[Mapping[str, Any]]) -> list[int]:
    """Which exposures were audits: of those that a run inherited, and of these of its events."""
    own = [event["seq_num"] + run.inherited for event in primary if event["data"].get(AUDIT)]
    return [*run.header.get("earlier_audits", ()), *own]


class BayesianCallback(DocumentRouter):
    """Give each exposure of a run, live or stored, to a `Campaign`.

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
    exclude
        The numbers of exposures to leave out, from 1. A continued run's inherited ones come first.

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
        exclude: Iterable[int] = (),
    ) -> None:
        super().__init__()
        self._model, self._cost, self._fields = model, cost, fields
        self._strategy = None if strategy is None else get_strategy(strategy)
        self._exclude = frozenset(exclude)
        self._driven: Campaign | None = None
        self._campaign: Campaign | None
        self._forget_run()
        if model is not None:
            self._campaign = Repeat(model, strategy=self._strategy or GREATEST_GAIN, cost=cost)

    @classmethod
    def feeding(cls, campaign: Campaign) -> Self:
        """A callback for a plan: it gives the rows of the next run to the plan's own campaign.

        Parameters
        ----------
        campaign
            It holds any exposures that the run inherits, and none of its own yet.

        Returns
        -------
        The callback, to be subscribed before the run starts.
        """
        callback = cls()
        callback._driven = campaign
        return callback

    def _forget_run(self) -> None:
        self.start_document: Mapping[str, Any] = {}
        self.fields: dict[str, str] = {}
        self._campaign, self._inherited = None, 0
        self._why_no_campaign = UnreadableRun("no model was given, and no run has started")
        self._primary: set[str] = set()  # descriptors' uids: a stream may have several

    @property
    def campaign(self) -> Campaign:
        """The campaign, holding every exposure so far."""
        if self._campaign is None:
            raise self._why_no_campaign
        return self._campaign

    @property
    def estimator(self) -> AnyEstimator:
        """The campaign's estimator."""
        return self.campaign.estimator

    @property
    def model(self) -> Model:
        """The model under which the exposures are taken in."""
        return self.campaign.model

    @property
    def strategy(self) -> Strategy:
        """The one given, or else the run's own."""
        return self._campaign.strategy if self._campaign else self._strategy or GREATEST_GAIN

    @property
    def rows(self) -> int:
        """How many `primary` rows this run has had, whether or not they were used."""
        return self._campaign.rows if self._campaign else 0

    @property
    def excluded(self) -> list[int]:
        """The numbers of the rows kept out, because "valid" was false or a field was in alarm."""
        return self._campaign.excluded if self._campaign else []

    @property
    def refused(self) -> dict[int, str]:
        """The reason for each row that could not be understood, by its number.

        A refusal is not raised here, where it would keep the raw row from later subscribers.
        """
        return self._campaign.refused if self._campaign else {}

    @property
    def exposures_per_shot(self) -> int:
        """How many exposures make a shot, for this strategy and model."""
        return self.campaign.exposures_per_shot

    def next_controls(self) -> dict[str, Any]:
        """The strategy's settings for the next exposure."""
        return self.strategy.choose(self.estimator)

    def findings(self) -> list[Finding]:
        """The estimator's findings, and any about the rows themselves."""
        return self.campaign.findings()

    def estimate_data(self) -> dict[str, Any]:
        """The data of an `estimate` event. Its findings are those of the last whole shot."""
        return self.campaign.estimate_data()

    def result(self) -> Result:
        """Each quantity and its `_error`, `exposures`, `excluded`, `findings` and `messages`."""
        return self.campaign.result()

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
        foreign, told = "symbayes" not in doc, bool(self._model and self._fields)
        if self.start_document and (self._driven or (foreign and not told)):
            return  # it may even be inside ours, as a suspender's runs are
        self._forget_run()
        try:
            header = {} if foreign and told else documents.read_header(doc)
        except ForeignRun as refusal:
            self._why_no_campaign = refusal
            return
        campaign = self._driven or self._campaign_for(doc, header)
        self.fields = {**header.get("fields", {}), **(self._fields or {})}
        documents.check_fields(self.fields, campaign.model)
        self._reader = RowReader({**header, "fields": self.fields}, campaign.model)
        self._campaign, self.start_document = campaign, doc

    def _campaign_for(self, start: Mapping[str, Any], header: Mapping[str, Any]) -> Campaign:
        model = self._model or documents.rebuild_model(header["model"])
        # A user's own strategy is code, so it is not stored; the estimate does not need it.
        stored = known_strategies().get(str(start.get("strategy")), GREATEST_GAIN)
        campaign = Repeat(model, strategy=self._strategy or stored, cost=self._cost)
        earlier = documents.earlier_exposures(header, model)
        self._inherited = len(earlier)
        for number, exposure in earlier.items():
            campaign.record(number, self._as_wanted(number, exposure))
        return campaign

    def _as_wanted(self, row: int, exposure: Exposure) -> Exposure:
        if row + self._inherited in self._exclude:
            return exposure._replace(left_out="it was excluded")
        return exposure

    def descriptor(self, doc: Any) -> None:
        if doc.get("name") == PRIMARY and doc["run_start"] == self.start_document.get("uid"):
            self._primary.add(doc["uid"])

    def event(self, doc: Any) -> Any:
        if doc["descriptor"] in self._primary:
            row = doc["seq_num"]
            self.campaign.record(row, self._as_wanted(row, self._reader.exposure(doc)))
        return doc
