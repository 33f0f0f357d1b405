"""The scene of a run, stored or still going on."""

import logging
import math
from contextlib import suppress
from typing import Any, Self

import numpy as np

from .. import _documents as documents
from .._documents import ESTIMATE, PRIMARY, Result, RowReader, UnreadableRun
from .._documents._words import adjustments_in_words
from ..callbacks._bayesian import BayesianCallback, audit_numbers
from ..campaign import GREATEST_GAIN, known_strategies
from ..inference import Array, Choice, Estimator, Model, plus_minus
from ..runs import Run
from ._axes import axis_label, counted, setting_label
from ._marks import AUDIT, SUSPECT, MarkedExposures
from ._predictions import RunningEstimate
from ._scene import LEFT_OUT, MOST_CURVES, FigureOptions, GainCurves, Scene, gain_curves

logger = logging.getLogger("bluesky_symbayes")

# A replay disagrees with the stored result if it is further off than the engine's own tolerance.
MOST_SHIFT = 0.5  # error bars
MOST_ERROR_RATIO = 1.25


class RunScenes:
    """Makes a run's scenes, each paying only for the exposures that are new since the last.

    Without a `model`, the numbers are those that the run stored. With one, every number is that
    model's.
    """

    def __init__(self, run: Run, model: Model | None, options: FigureOptions) -> None:
        self.run, self._header = run, documents.read_header(run.start)
        self._given, self._options = model, options
        self._reader = RowReader(self._header)
        self._strategy = known_strategies().get(run.strategy, GREATEST_GAIN)
        self._per_shot = run.exposures_per_shot
        self._replay: BayesianCallback | None = None
        self._replayed: dict[int, Any] = {}  # the events that it has had, by sequence number
        self._inherited = 0
        self._gains: list[GainCurves] = []

    @classmethod
    def checked(cls, run: Run, model: Model | None, options: FigureOptions) -> Self:
        """A mistake of the caller's is raised, where one of the run's is drawn."""
        run.refuse_scan()
        scenes = cls(run, model, options)
        with suppress(UnreadableRun):
            options.check(scenes._started().model)
        return scenes

    @property
    def model(self) -> Model | None:
        """That of the latest scene's curves, if it had any."""
        return self._replay.model if self._replay else None

    def scene(self) -> Scene:
        """The run so far."""
        # The estimates first: each follows its exposure, so none is then ahead of the outcomes.
        stored, estimates = self.run.result, self.run.events(ESTIMATE)
        primary = self.run.events(PRIMARY)
        try:
            scene = self._fitted_scene(stored, estimates, primary)
        except Exception as error:  # in a user's model, or none; the rest is still worth having
            logger.debug("The figure has no fit", exc_info=True)
            scene, self._replay = self._stored_scene(stored, estimates), None
            scene.why_blank = f"Not drawn: {error}"
        scene.outcomes, scene.inherited = self._outcomes(primary, set(scene.suspects))
        scene.exposures_per_shot = self._per_shot
        return scene

    def _scene_of(self, result: Result) -> Scene:
        return Scene(result, self._caption(result), suspects=result.get("suspects", ()))

    def _stored_scene(self, result: Result, estimates: list[Any]) -> Scene:
        scene, rows = self._scene_of(result), []
        for number, event in enumerate(estimates, 1):
            row = Result(event["data"], result.headline)
            rows.append((row.get("exposures", number) / self._per_shot, row.value(), row.error()))
        trace = np.array(rows, float).reshape(-1, 3)
        scene.trace = trace[trace[:, 0] % 1 == 0] if len(trace) > 1 else trace
        return scene

    def _fitted_scene(self, stored: Result, estimates: list[Any], primary: list[Any]) -> Scene:
        estimator = self._caught_up(primary)
        if self._given:
            scene = self._scene_afresh(stored, primary)
        else:
            scene = self._stored_scene(
                _with_numerical_findings(stored, estimator, self._strategy.bayesian), estimates
            )
            if self._inherited:
                self._running.catch_up(estimator.history, self._inherited)
                earlier = self._running.trace
                earlier = earlier[earlier[:, 0] * self._per_shot <= self._inherited]
                scene.trace = np.vstack([earlier, np.asarray(scene.trace)])
        if not len(estimator.history):
            scene.why_blank = "No exposures yet."
            return scene
        if not self._strategy.bayesian:
            scene.caption += "  ·  the standard estimate, beside the Bayesian fit and posterior"
        labels = {name: self._reading_label(name) for name in self._header["readings"]}
        options = FigureOptions(self._options.against, self._options.joint, labels)
        if "suspects" not in scene.result and self._strategy.bayesian:  # not stored until the end
            scene.suspects = estimator.suspects()
        # Of a finding, only the words are stored.
        findings = estimator.check() if "shape" in scene.result.kinds else ()
        audits = audit_numbers(self.run, primary)
        marked = MarkedExposures.of(estimator.history, findings, scene.suspects, audits)
        scene.add_posterior(estimator, options, self._forecaster, marked)
        scene.gains = self._gains
        return scene

    def _scene_afresh(self, stored: Result, primary: list[Any]) -> Scene:
        """With the numbers that `analysis.replay` gives under the caller's model."""
        replay = self._started()
        if not self._strategy.bayesian:
            replay = BayesianCallback(self._given, self._strategy)
            replay("start", dict(self.run.start))
            self._feed(replay, primary)
        name, model = replay.model.headline, replay.model
        result = Result(replay.result(), name, {key: model.unit(key) for key in model.reported})
        scene = self._scene_of(result)
        reads_the_same = Result(stored).amount(name) == Result(result).amount(name)  # units apart
        if stored.get("exposures") == result.exposures and not reads_the_same:
            scene.caption += f"  ·  under another model; the run stored {stored.title()}"
            if stored.kinds:
                scene.caption += f" (findings: {', '.join(stored.kinds)})"
        self._running.catch_up(replay.estimator.history)
        scene.trace = self._running.trace
        return scene

    def _started(self) -> BayesianCallback:
        if self._replay is None:
            # Bayesian whatever the run's strategy: the standard estimator has no posterior.
            model = self._given or documents.live_model(self.run.start)
            replay = BayesianCallback(model, GREATEST_GAIN)
            replay("start", dict(self.run.start))
            self._forecaster = self._running = RunningEstimate(
                replay.model, GREATEST_GAIN, self._per_shot
            )
            if not self._strategy.bayesian:
                self._running = RunningEstimate(replay.model, self._strategy, self._per_shot)
            self._replay, self._replayed, self._gains = replay, {}, []
            self._inherited = len(replay.estimator.history)
        return self._replay

    def _feed(self, replay: BayesianCallback, events: list[Any]) -> Estimator:
        for descriptor in self.run.descriptors(PRIMARY):
            replay("descriptor", dict(descriptor))
        for event in events:
            replay("event", event)
        return replay.estimator  # type: ignore[return-value]

    def _caught_up(self, primary: list[Any]) -> Estimator:
        """The estimator with every exposure. On the way, it gives the latest shot's gains."""
        replay = self._started()
        new = [event for event in primary if self._replayed.get(event["seq_num"]) is not event]
        used = [index for index, event in enumerate(new) if self._reader.is_used(event["data"])]
        firsts = used[-len(replay.estimator.history) % self._per_shot :: self._per_shot]
        for first in firsts[-1:]:
            estimator, new = self._feed(replay, new[:first]), new[first:]
            with suppress(ValueError):  # a row that the estimator will refuse too
                chosen = {n: self._reader.value(n, new[0]["data"]) for n in replay.model.controls}
                self._gains = gain_curves(estimator, chosen)
        self._replayed = {event["seq_num"]: event for event in primary}
        return self._feed(replay, new)

    def _caption(self, result: Result) -> str:
        start, continues = self.run.start, self.run.continues
        parts = [
            f"scan {start['scan_id']}" if "scan_id" in start else "",
            str(start["uid"])[:8],
            start.get("strategy"),
            counted(result.exposures, "exposure"),
            *adjustments_in_words(result),
            continues and f"continues {continues[:8]}",
            "simulated" if start.get("simulated") else "",
            {"abort": "aborted", "fail": "failed"}.get(self.run.exit_status),
        ]
        return "  ·  ".join(map(str, filter(None, parts)))

    def _reading_label(self, role: str) -> str:
        key = self._header["fields"].get(role, role)
        described = [d["data_keys"].get(key, {}) for d in self.run.descriptors(PRIMARY)]
        unit = next((d["units"] for d in described if d.get("units")), "")
        return axis_label(key if role == documents.OUTCOME else role, unit)

    def _outcomes(
        self, primary: list[Any], suspects: set[int]
    ) -> tuple[dict[str, dict[str, Array]], int]:
        """Each reading against the exposure's number, and how many of those were inherited."""
        earlier = self._header.get("earlier") or {}
        exposures = [
            (dict(zip(earlier, row, strict=True)), True)
            for row in zip(*earlier.values(), strict=False)
        ]
        inherited = len(exposures)
        for row in (event["data"] for event in primary):
            try:
                exposures.append((self._reader.values(row), self._reader.is_used(row)))
            except (KeyError, ValueError):
                exposures.append(({}, False))  # it keeps its number
        audits = set(audit_numbers(self.run, primary))
        control, settings = self._few_settings()
        names = {value: setting_label(control, value) for value in settings} or {None: ""}
        outcomes = {}
        for role in self._header["readings"]:
            series: dict[str, list[Any]] = {name: [] for name in (*names.values(), LEFT_OUT)}
            for number, (values, used) in enumerate(exposures, 1):
                if isinstance(reading := values.get(role), int | float):
                    name = names.get(values.get(control), "") if used else LEFT_OUT
                    name = SUSPECT if number in suspects else name
                    for each in [name, AUDIT] if number in audits else [name]:
                        series.setdefault(each, []).append((number, reading))
            outcomes[self._reading_label(role)] = {
                name: np.array(points, float) for name, points in series.items() if points
            }
        return outcomes, inherited

    def _few_settings(self) -> tuple[str, tuple[Any, ...]]:
        """The first control whose settings are few enough for a colour each."""
        for name, control in self.model.settable.items() if self.model else ():
            if isinstance(control, Choice) and 1 < len(control.values) <= MOST_CURVES:
                return name, control.values
        flags = [name for name in self._header["flags"] if name != documents.VALID]
        return (flags[0], (True, False)) if flags else ("", ())


def _with_numerical_findings(stored: Result, estimator: Estimator, bayesian: bool) -> Result:
    """The stored result, with a finding if the posterior that is drawn beside it is not its own.

    An earlier version's engine may have been wrong, and not have known it.
    """
    if not stored.exposures or stored.exposures != len(estimator.history):
        return stored
    again = estimator.estimate(name := estimator.model.headline)
    doubts = [" ".join(doubt.split()) for doubt in again.doubts]
    if bayesian and not math.isnan(value := stored.value(name)):
        shift, errors = value - again.value, sorted([stored.error(name), again.error])
        if period := getattr(estimator.model.parameters.get(name), "period", None):
            shift = math.remainder(shift, period)
        if abs(shift) > MOST_SHIFT * errors[1] or errors[1] > MOST_ERROR_RATIO * errors[0]:
            doubts.append(
                f"The stored result is not what its exposures give today, which is "
                f"{plus_minus(again.value, again.error)}. The curves show that posterior."
            )
    messages = [finding.message for finding in stored.findings]
    new = [doubt for doubt in doubts if doubt not in messages]
    return stored | {
        "findings": stored.kinds + ["numerical"] * len(new),
        "messages": messages + new,
    }
