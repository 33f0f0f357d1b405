"""A scan of Bluesky's whose points were measured by one of our `per_step` functions."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._documents import (
    PRIMARY,
    SCAN_EXPOSURES,
    SCAN_POINT,
    SCAN_RESULT,
    read_header,
    result_of_estimate,
)
from ..storage import find_entry, read_stream, run_metadata


@dataclass(frozen=True)
class Scan:
    """The start document is the scan's own, so ours is kept with the stream of exposures."""

    header: Mapping[str, Any]
    strategy: str
    motors: dict[str, str]  # the unit of each, by its key in the primary stream
    points: Sequence[dict[str, Any]]  # the rows of that stream

    @classmethod
    def read(cls, catalog: Any, key: str, metadata: Mapping[str, Any]) -> "Scan | None":
        """None for any other plan's run. For nearly all of those, nothing is read."""
        try:
            if metadata.get("stop") and SCAN_EXPOSURES not in metadata["stop"]["num_events"]:
                return None
            streams = dict(run_metadata(node := find_entry(catalog, key)))
            ours = json.loads(
                streams[SCAN_EXPOSURES]["configuration"][SCAN_POINT]["data"][SCAN_RESULT]
            )
            header = read_header(ours)
            keys = streams.get(PRIMARY, {}).get("data_keys", {})
            hinted = [
                fields[0] for fields, _ in metadata["start"].get("hints", {}).get("dimensions", ())
            ]
        except (KeyError, IndexError, TypeError, ValueError):
            return None
        motors = {name: keys[name].get("units") or "" for name in hinted if name in keys}
        points = list(map(result_of_estimate, read_stream(node, PRIMARY).to_dict("records")))
        return cls(header, str(ours.get("strategy", "")), motors, points)

    @property
    def findings(self) -> list[str]:
        """The kinds that any point has."""
        return list(dict.fromkeys(kind for point in self.points for kind in point["findings"]))

    @property
    def exposures(self) -> int:
        return sum(int(point["exposures"]) for point in self.points)

    def __str__(self) -> str:
        along = f" along {' and '.join(self.motors)}" if self.motors else ""
        return f"a scan of {self.header.get('headline')} at {len(self.points)} points{along}"
