"""A campaign as the `Optimizer` of bluesky-adaptive and blop. A protocol needs no import."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn

from ..campaign import Campaign

BASELINE = "baseline"  # the `_id` under which `acquire_baseline` sends a point, unasked
ORDER = "blop_acquisition_order"  # in a batch's start document: its ids, as they are taken


class Optimizer:
    """Lets the plans of bluesky-adaptive or blop take a campaign's exposures, until its goal.

    Parameters
    ----------
    campaign
        Chooses the points, and holds the result. Each actuator has the name of one of its controls.
    """

    def __init__(self, campaign: Campaign) -> None:
        if not isinstance(campaign, Campaign):
            raise ValueError(f"an Optimizer takes a Campaign, not {campaign!r:.80}")
        self.campaign = campaign
        self._unasked: dict[str, Mapping[str, Any]] = {BASELINE: {}}  # their settings, by id

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """The points to take next.

        Parameters
        ----------
        num_points
            Exactly how many. By default one.

        Returns
        -------
        A dict for each, with its `_id` and the setting of each control.
        """
        return self.campaign.suggest(num_points)

    def ingest(self, points: Iterable[Mapping[str, Any]]) -> None:
        """Learn from evaluated points. A baseline is an exposure like any other.

        Parameters
        ----------
        points
            Rows as for `Campaign.ingest`. The plans reorder a batch, so give each its `_time`.
        """
        self.campaign.ingest([self._row(point) for point in points])

    def register_suggestions(self, suggestions: Iterable[Mapping[str, Any]]) -> list[Any]:
        """Make ready for points of the user's own, as `sample_suggestions` takes.

        Parameters
        ----------
        suggestions
            The settings of each. One that is pending in the campaign keeps its `_id`.

        Returns
        -------
        The same points, each with an `_id`.
        """
        registered, pending = [], self.campaign.pending
        for point in map(dict, suggestions):
            if point not in pending:
                point["_id"] = f"manual-{len(self._unasked)}"
                self._unasked[point["_id"]] = point
            registered.append(dict(point))
        return registered

    def register_failures(self, suggestions: Iterable[Mapping[str, Any]]) -> None:
        """Give up points that could not be taken.

        Parameters
        ----------
        suggestions
            Each with its `_id`.
        """
        ids = [point["_id"] for point in suggestions]
        self.campaign.cancel([each for each in ids if each not in self._unasked])

    def should_stop(self) -> tuple[bool, str | None]:
        """Whether the campaign has met a goal, and which."""
        stopped = self.campaign.stopped
        return stopped is not None, stopped

    def get_best_points(self) -> NoReturn:
        """A ValueError, so that `navigate_to_best` moves nothing: no setting is the best."""
        raise ValueError("a campaign seeks no best point: its answer is campaign.result()")

    def _row(self, point: Any) -> Any:
        name = point.get("_id") if isinstance(point, Mapping) else None
        if isinstance(name, str) and name in self._unasked:
            return {**self._unasked[name], **point, "_id": None}
        return point


class Evaluation:
    """An evaluation function that takes each point's readings, and its time, from its event.

    Subscribe it to the RunEngine, as `RE.subscribe(evaluation.listen)`. It suits the default
    acquisition plans, which make one `primary` event for each point.

    Parameters
    ----------
    fields
        For each reading and `Measured` control, its key in an event: `{"outcome": "counts"}`. It
        may also name each control's readback, and a flag for "valid".
    """

    def __init__(self, fields: Mapping[str, str]) -> None:
        self.fields = dict(fields)
        self._start: Mapping[str, Any] = {}  # of the newest run; a batch's is inside the plan's
        self._descriptors: set[str] = set()
        self._events: dict[int, Mapping[str, Any]] = {}  # by number, so a retaken one replaces it

    def listen(self, name: str, document: Mapping[str, Any]) -> None:
        """Keep a batch's events until it is evaluated.

        Parameters
        ----------
        name, document
            As a RunEngine gives them.
        """
        if name == "start":
            self._start, self._descriptors, self._events = document, set(), {}
        elif name == "descriptor" and document.get("name") == "primary":
            if document["run_start"] == self._start.get("uid"):
                self._descriptors.add(document["uid"])
        elif name == "event" and document["descriptor"] in self._descriptors:
            self._events[document["seq_num"]] = document

    def __call__(self, uid: Any, suggestions: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
        """A row for each point. `uid` is the batch's run, or its ids from `optimize_in_run`."""
        if not self._start or (isinstance(uid, str) and uid != self._start["uid"]):
            raise ValueError("this batch was not heard: first call RE.subscribe(evaluation.listen)")
        ids = self._start.get(ORDER, ()) if isinstance(uid, str) else uid
        events, self._events = list(self._events.values()), {}
        if not len(events) == len(ids) == len(suggestions):
            raise ValueError(
                f"cannot match {len(events)} event(s) and {len(ids)} id(s) to {len(suggestions)} "
                "point(s): this acquisition plan needs an evaluation function of your own"
            )
        return [{"_id": each, **self._read(event)} for each, event in zip(ids, events, strict=True)]

    def _read(self, event: Mapping[str, Any]) -> dict[str, Any]:
        data = event["data"]
        if lacking := [key for key in self.fields.values() if key not in data]:
            raise ValueError(f"the devices give no {lacking}, only {list(data)}")
        return {"_time": event["time"], **{role: data[key] for role, key in self.fields.items()}}
