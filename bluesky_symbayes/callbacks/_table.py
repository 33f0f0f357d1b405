"""A table that gains a line with each shot."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

from event_model import DocumentRouter
from tqdm import tqdm

from .._documents import (
    AUDIT,
    ESTIMATE,
    PRIMARY,
    SCAN_RESULT,
    SUMMARY,
    VALID,
    RowReader,
    read_header,
    result_of_estimate,
    result_of_summary,
)
from ..inference import plus_minus
from ..runs import Run

BAR, ESTIMATE_WIDTH = 10, 17  # characters
RECENT_SHOTS = 100  # whose durations set the pace
# A shot is taken to hold a pause if it lasted this many times the upper quartile of the others.
# So long shots that are a quarter of all, as long holds may be, still count.
PAUSE_FACTOR = 3


class LiveEstimateTable(DocumentRouter):
    """Print each shot's settings, outcomes and estimate, with progress and the time left.

    Findings are printed as they appear, and again with the result, which names any suspects. The
    line of an audit ends in that word. A scan with one of our
    `per_step` functions gets a line for each point. Other plans' runs are passed over, so the
    table can stay subscribed. The time left does not count pauses.

    Parameters
    ----------
    out
        Takes each line. By default it is printed.

    Examples
    --------
    >>> from bluesky import RunEngine
    >>> token = RunEngine(context_managers=[]).subscribe(LiveEstimateTable())
    """

    def __init__(self, out: Callable[[str], Any] | None = None) -> None:
        super().__init__()
        self._out = out or partial(print, flush=True)
        self._table: _RunTable | None = None
        self._scan: Mapping[str, Any] = {}  # the descriptor of a scan's points

    def start(self, doc: Any) -> None:
        header = doc.get("symbayes")
        if isinstance(header, Mapping) and "headline" in header:
            self._table = _RunTable(doc, self._out)

    def descriptor(self, doc: Any) -> None:
        if doc.get("name") == PRIMARY and SCAN_RESULT in doc.get("hints", {}):
            self._scan = doc
        elif self._table:
            self._table.add_descriptor(doc)

    def event(self, doc: Any) -> Any:
        if doc["descriptor"] == self._scan.get("uid"):
            self._out(_point_line(self._scan, doc))
        elif self._table:
            self._table.add_event(doc)
        return doc


def _point_line(descriptor: Mapping[str, Any], event: Mapping[str, Any]) -> str:
    data, hints = event["data"], {**descriptor["hints"]}
    (name,) = hints.pop(SCAN_RESULT)["fields"]
    others = [key for hint in hints.values() for key in hint.get("fields", ())]
    where = "".join(
        f"{key} = {data[key]:.6g}, " for key in others if isinstance(data.get(key), Real)
    )
    result = result_of_estimate(data, name, {name: descriptor["data_keys"][name].get("units", "")})
    return f"point {event['seq_num']}: {where}{result.sentence()}"


class _RunTable:
    """The lines of one run."""

    def __init__(self, start: Mapping[str, Any], out: Callable[[str], Any]) -> None:
        header = read_header(start)
        self.run = run = Run(start, keys=())
        self.out, self.reader, self.units = out, RowReader(header), header.get("units", {})
        self.headline, self.per_shot = header["headline"], header["exposures_per_shot"]
        self.header, self.shots, self.progress = header, start.get("shots"), _Progress(start)
        self.columns: dict[str, _RoleCells] = {}
        self.widths: list[int] = []
        self.shot: list[Mapping[str, Any]] = []  # its exposures so far
        self.audited = False  # whether one of them was an audit
        self.told: set[str] = set()
        if run.inherited:
            out(f"Continuing run {run.continues[:8]} from its {run.inherited} exposures.")

    def add_descriptor(self, descriptor: Mapping[str, Any]) -> None:
        self.run("descriptor", descriptor)
        if not self.columns and (primary := self.run.descriptors(PRIMARY)):
            self._begin(primary[0]["data_keys"])

    def add_event(self, event: Mapping[str, Any]) -> None:
        stream, data = self.run.stream_of(event), event["data"]
        if stream == PRIMARY:
            self._add_exposure(data)
        elif stream == ESTIMATE:
            self._add_estimate(data, event["time"])
        elif stream == SUMMARY:
            result = result_of_summary(data, self.headline, self.units)
            for line in str(result).split("\n"):
                self.out(line)

    def _begin(self, data_keys: Mapping[str, Any]) -> None:
        """Print the titles, once the kinds of the fields are known."""
        header, fields = self.header, self.header["fields"]
        readings, described = header["readings"], header["model"].get("controls", {})
        controls = [role for role in fields if role not in (*readings, VALID)]
        for role in (*controls, *readings):
            dtype = data_keys.get(fields[role], {}).get("dtype")
            is_short = role in header["flags"] or dtype == "integer"
            self.columns[role] = _RoleCells(described.get(role), is_short, role in controls)
        # A single reading has no name but its field's.
        names = readings if len(readings) > 1 else [fields[readings[0]]]
        titles = ["shot", *map(self._title, controls), *names, self._title(self.headline)]
        least = [(column.width + 2) * self.per_shot - 2 for column in self.columns.values()]
        least = [2 * len(str(self.shots or "")) + 1, *least, ESTIMATE_WIDTH]
        self.widths = list(map(max, map(len, titles), least))
        self.out(self._line(titles, "progress"))

    def _add_exposure(self, data: Mapping[str, Any]) -> None:
        try:
            if reason := self.reader.why_left_out(data):
                self.out(f"  exposure left out: {reason}")
            else:
                self.shot.append(self.reader.values(data))
                self.audited |= bool(data.get(AUDIT))
        except ValueError as unclear:
            self.out(f"  exposure left out: {unclear}")

    def _add_estimate(self, data: Mapping[str, Any], time: float) -> None:
        shot, part = divmod(data["exposures"], self.per_shot)
        if part or not self.shot:
            return
        result = result_of_estimate(data, self.headline)
        value, error = result.value(), result.error()
        cells = [
            f"{shot}/{self.shots}" if self.shots else str(shot),
            *(c.cell([row[role] for row in self.shot]) for role, c in self.columns.items()),
            plus_minus(value, error),
        ]
        relative_error = abs(error / value) if value else math.nan
        progress = self.progress.after_shot(shot, time, relative_error)
        self.out(self._line(cells, progress + "  audit" * self.audited))
        self.shot, self.audited = [], False
        for finding in result.findings:
            if finding.kind not in self.told:
                self.told.add(finding.kind)
                self.out(f"  ! {finding}")

    def _title(self, name: str) -> str:
        unit = self.units.get(name) or ""
        return name if not unit else f"{name}/({unit})" if "/" in unit else f"{name}/{unit}"

    def _line(self, cells: Sequence[str], last: str) -> str:
        return "  ".join([*map(str.rjust, cells, self.widths), last])


class _Progress:
    """The time left, from the pace of the shots. A pause shows only as one very long shot."""

    def __init__(self, start: Mapping[str, Any]) -> None:
        self._shots, self._precision = start.get("shots") or math.inf, start.get("precision")
        self._seconds = start.get("plan_args", {}).get("seconds") or math.inf
        self._last_time, self._taken = start["time"], 0
        self._durations: deque[float] = deque(maxlen=RECENT_SHOTS)

    def after_shot(self, shot: int, time: float, relative_error: float) -> str:
        """A bar and the time left; or, with no end in sight, the time so far."""
        self._durations.append(max(time - self._last_time, 0.0))
        self._last_time, self._taken = time, self._taken + 1
        pace, total = self._pace(), self._shots
        if self._precision and math.isfinite(relative_error):
            # The error falls as one over the root of the number of shots.
            total = min(total, shot * (relative_error / self._precision) ** 2)
        if pace:
            total = min(total, shot - self._taken + self._seconds / pace)
        if math.isinf(total):
            return f"{tqdm.format_interval(pace * self._taken)} so far"
        total = max(total, shot)
        left = tqdm.format_interval(pace * (total - shot))
        return f"{'#' * int(BAR * shot / total):.<{BAR}} {left} left"

    def _pace(self) -> float:
        """Seconds for each shot."""
        ordered = sorted(self._durations)
        longest = PAUSE_FACTOR * ordered[3 * (len(ordered) - 1) // 4]
        usual = [duration for duration in ordered if duration <= longest]
        return sum(usual) / len(usual)


class _RoleCells:
    """The cells of one control or reading. `control` is its entry in the stored model."""

    def __init__(self, control: Any, is_short: bool, is_control: bool) -> None:
        self._is_control, self._decimals = is_control, None
        self.width = 3 if is_short else 8
        if isinstance(control, Mapping) and "range" in control and not control.get("log"):
            low, high = control["range"]
            decimals = 3 - math.floor(math.log10(high - low))  # a thousandth of the range shows
            if 0 <= decimals <= 6:
                self._decimals = decimals
                self.width = max(len(self._text(float(end))) for end in (low, high))

    def cell(self, values: Sequence[Any]) -> str:
        """The values of a shot. A continuous control that stayed put is shown once."""
        texts = list(map(self._text, values))
        once = self._is_control and isinstance(values[0], float)
        return ", ".join(dict.fromkeys(texts) if once else texts)

    def _text(self, value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if not isinstance(value, float):
            return str(value)
        if self._decimals is not None:
            return f"{value:z.{self._decimals}f}"
        return f"{value:.5g}" if 0.1 <= abs(value) < 1e5 else f"{value:.3g}"
