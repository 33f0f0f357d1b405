"""The adaptive plan for any model: a campaign, as a run from its start document to its stop."""

from collections.abc import Mapping, Sequence
from typing import Any

from bluesky import plan_stubs as bps
from bluesky.protocols import Readable
from bluesky.utils import MsgGenerator, RequestStop

from .. import _documents as documents
from ..callbacks import BayesianCallback
from ..campaign import Campaign, Goal, Strategy, takes_goal
from ..inference import Model, ValueWithError
from ._engine import Engine
from ._exposure import Exposer
from ._instruments import Instruments, as_list, roots
from ._loop import AdaptiveLoop
from ._model_choice import choose_model
from ._stubs import INTERRUPTIONS, PlanReadable, cleaning_up, explain, logger, staged, subscribed

# The plans' arguments that the start document does not repeat. `RE(plan, model=…)` stores a note.
PLAN_KEYWORDS = (
    "model", *vars(Goal()), "continues", "fields", "true_values", "park", "patience", "lag",
    "controls", "monitor",
)  # fmt: skip


@takes_goal
def adaptive_estimate(
    model: Model | dict[str, Any] | None,
    detector: Readable | Sequence[Readable],
    controls: Mapping[str, Readable] | None = None,  # a queue server needs the type to find them
    *,
    shots: int | None = 30,
    strategy: str | Strategy = "greatest-gain",
    continues: Any = None,
    fields: dict[str, str] | None = None,
    true_values: dict[str, Any] | None = None,
    park: dict[str, Any] | None = None,
    patience: float = 60.0,
    lag: float = 3.0,
    md: dict[str, Any] | None = None,
    **goal: Any,
) -> MsgGenerator[ValueWithError]:
    """Estimate a model's target, taking each exposure where it is expected to teach most.

    The run ends at the first of its goals that is met. With `shots=None` and no other, it goes on
    until `RE.stop()`, and is stored with its result.

    Parameters
    ----------
    model
        A `Model`, or its description as a dict in the shape of a model file. None means the
        model of the run that this one continues, or else that of the devices' lab file.
    detector
        A readable that gives the model's reading, or a list of them. Each is triggered if it can
        be. Several readings are matched by name, or else one to each detector in order.
    controls
        A movable and readable device for each of the model's controls, set in this order before
        every exposure. The likelihood uses their readbacks. A `Measured` control takes a
        readable, or is left out if a detector has a field for it.
    **goal
    strategy
        How to choose each exposure. By default a shot is one exposure, at the greatest gain.
    continues
        A stored run, such as `db[-1]`, whose exposures and metadata this one starts from.
    fields
        The key to use for a reading ("outcome" if there is one) or a control, where that is not
        plain. "valid" names a key that is false for an exposure to leave out and retake; by
        default `<device>_locked`.
    true_values
        For "valid" or a true-or-false control, the reading that means true, or a list of them,
        as in `{"valid": "Tracking"}`. By default 1, or a usual word such as "Locked".
    park
        Settings to leave controls at, however the run ends.
    patience
        Seconds to wait for a lost connection or lock.
    lag
        The longest wait, in seconds, for a reading to change after its trigger or move is done.
        0 takes each reading as it is.
    md
        Metadata for the start document.

    Returns
    -------
    The final estimate of the model's headline quantity, with its `findings`.

    Examples
    --------
    >>> from bluesky import RunEngine
    >>> from bluesky_symbayes import Binomial, Range, Scale
    >>> from bluesky_symbayes.devices import soft_devices
    >>> model = Model(
    ...     {"lifetime": Scale(0.1, 100, unit="s")},
    ...     {"wait": Range(0, 20, unit="s")},
    ...     Binomial("exp(-wait / lifetime)", trials=50),
    ... )
    >>> detector, controls = soft_devices(model, {"lifetime": 2.4}, seed=1)
    >>> RE = RunEngine(call_returns_result=True, context_managers=[])
    >>> estimate = RE(adaptive_estimate(model, detector, controls, precision=0.1)).plan_result
    >>> abs(estimate.value - 2.4) < 3 * estimate.error
    True
    """
    detectors, controls = as_list(detector), {} if controls is None else controls
    devices = [*detectors, *(controls.values() if isinstance(controls, Mapping) else ())]
    model, earlier = choose_model(model, devices, continues)
    instruments = Instruments(model, detectors, controls, fields, true_values, park, patience, lag)
    campaign = Campaign(model, shots=shots, strategy=strategy, continues=earlier, md=md, **goal)
    return (yield from AdaptiveRun(campaign, instruments, "adaptive_estimate").plan())


class AdaptiveRun:
    """The adaptive loop in a run of its own, with an `estimate` stream and a `summary`."""

    def __init__(self, campaign: Campaign, instruments: Instruments, plan_name: str) -> None:
        self._campaign, self._instruments, self._plan_name = campaign, instruments, plan_name
        taken, shots = len(campaign.estimator.history), campaign.goal.shots
        if shots is not None and taken >= shots * campaign.exposures_per_shot:
            raise ValueError(
                f"the run to continue has {taken} exposures, so shots={shots} leaves none to "
                "take: shots counts those of the continued run too"
            )
        campaign.cancel([row["_id"] for row in campaign.pending])  # a sequencer's, and not ours
        self._engine, self._callback = Engine(), BayesianCallback.feeding(campaign)
        self._estimates = PlanReadable.of_estimates(documents.ESTIMATE, campaign.model)

    def plan(self) -> MsgGenerator[ValueWithError]:
        yield from self._engine.introduce()
        yield from staged(roots(self._instruments.devices), self._inspect_and_run())
        return self._campaign.estimate()

    def _inspect_and_run(self) -> MsgGenerator:
        instruments = self._instruments
        yield from instruments.inspect(self._engine)  # some can be described only once staged
        ours = self._campaign.metadata(instruments.fields, instruments.true_values)
        if reason := ours["symbayes"]["model"].get("unwritten"):
            logger.warning(
                "This model cannot be stored (%s). To replay, report or continue the run you will "
                "need to pass it as model=.",
                reason,
            )
        exposer = Exposer(self._engine, instruments, bool(self._campaign.audit))
        loop = AdaptiveLoop(exposer, self._campaign, self._record_estimate)
        yield from subscribed(self._callback, self._run(loop, self._bluesky_metadata() | ours))

    def _bluesky_metadata(self) -> dict[str, Any]:
        campaign, instruments = self._campaign, self._instruments
        arguments = {
            "detector": ", ".join(map(repr, instruments.detectors)),
            "controls": {name: repr(device) for name, device in instruments.controls.items()},
            "strategy": campaign.strategy.name,
            **campaign.goal.limits,
        }
        points = {}
        if (shots := campaign.goal.shots) is not None:
            to_take = int(shots) * campaign.exposures_per_shot - len(campaign.estimator.history)
            points = {"num_points": to_take, "num_intervals": to_take - 1}
        return {
            "plan_name": self._plan_name,
            "detectors": [device.name for device in instruments.detectors],
            "motors": [device.name for device in instruments.movables.values()],
            **points,
            "plan_args": documents.plain(arguments),
            "hints": {"dimensions": [(["time"], documents.PRIMARY)]},
        }

    def _run(self, loop: AdaptiveLoop, start: dict[str, Any]) -> MsgGenerator:
        yield from cleaning_up(bps.open_run(start), loop.park_after_error)
        if not (self._callback.start_document or self._engine.is_dry_run):
            raise RuntimeError(
                "the plan's start document never came back to it, so its run could not be stored "
                "or replayed. A preprocessor such as stub_wrapper has dropped it. To measure "
                "inside a run of your own, use set_run_key_wrapper, or in a scan a per_step "
                "from bluesky_symbayes.plans."
            )
        yield from cleaning_up(self._measure(loop, start), self._record_summary, self._close)

    def _measure(self, loop: AdaptiveLoop, start: Mapping[str, Any]) -> MsgGenerator:
        if not self._engine.is_dry_run:
            _refuse_shadowed(start, self._callback.start_document)
        yield from loop.measure()

    def _record_estimate(self) -> MsgGenerator:
        yield from self._estimates.record(self._engine, self._campaign.estimate_data())

    def _record_summary(self, error: Exception | None) -> MsgGenerator:
        if error is None:
            stopped = self._campaign.stopped or "shots"
        elif isinstance(error, RequestStop):
            stopped = "request"
        else:
            stopped = "abort" if isinstance(error, INTERRUPTIONS) else "fail"
        summary = documents.summary_data(self._campaign.result(), stopped)
        yield from PlanReadable(documents.SUMMARY).record(self._engine, summary)

    def _close(self, error: Exception | None) -> MsgGenerator:
        """Close the run with the exit status that `error` means, and its cause in words."""
        if error is None:
            yield from bps.close_run()
            return
        yield from self._engine.drop_event()  # a lab's baseline is read as the run closes
        if isinstance(error, INTERRUPTIONS):
            yield from bps.close_run(exit_status=getattr(error, "exit_status", "abort"))
        else:
            yield from bps.close_run(exit_status="fail", reason=explain(error))


def _refuse_shadowed(ours: Mapping[str, Any], emitted: Mapping[str, Any]) -> None:
    """Refuse a run whose start document says that it did what the plan was not told to do."""
    replaced = [
        key
        for key in documents.RESERVED_METADATA
        if documents.plain(emitted.get(key)) != documents.plain(ours[key])
    ]
    # Text under such a name is a note, as in RE(plan, model="mark 2").
    misplaced = [
        k for k in PLAN_KEYWORDS if not isinstance(emitted.get(k, ""), str) and k not in ours
    ]
    if names := replaced + misplaced:
        raise ValueError(
            f"{', '.join(names)} was given to the RunEngine, which only stores it as metadata. "
            f"Give it to the plan, as in RE(plan(…, {names[0]}=…)), or give the note another name."
        )
