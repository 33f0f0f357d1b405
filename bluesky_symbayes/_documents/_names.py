"""The names that a run keeps for itself, and the errors for a run that cannot be read."""

from collections.abc import Mapping
from typing import Any

PRIMARY, ESTIMATE, SUMMARY = "primary", "estimate", "summary"  # the streams of a run
OUTCOME = "outcome"  # the role in `fields` of a model's one reading
VALID = "valid"  # the role of a flag, such as a lock, that is false for an exposure to leave out
ALARM = "symbayes_alarm"  # the key of a primary row that names its fields in INVALID alarm
AUDIT = "symbayes_audit"  # the key that is true for an audit, in a run that makes any

# In a campaign's own run:
SUGGESTED, CANCELLED = "suggested", "cancelled"  # the streams of what it asked for, and gave up
SUGGESTION_ID = "symbayes_id"  # the key of a suggestion's id; −1 for a row that answers none
TAKEN = "symbayes_taken"  # the key of the Unix time that puts the shots in the order taken

# In a scan with one of our `per_step` functions:
SCAN_EXPOSURES = "exposures"  # the stream of raw exposures
SCAN_POINT = "scan_point"  # their field for the point's number, from 1; and that field's readable
SCAN_RESULT = "symbayes"  # the readable of a point's result; and the configuration key of the model

# Keys of a start document that readers of the run rely on.
RESERVED_METADATA = ("symbayes", "strategy", "shots", "precision")
# Keys that Bluesky and its plans put there.
BLUESKY_METADATA = (
    "detectors", "hints", "motors", "num_intervals", "num_points", "plan_args", "plan_name",
    "plan_pattern", "plan_pattern_args", "plan_pattern_module", "plan_type", "scan_id", "time",
    "uid", "versions",
)  # fmt: skip


class UnreadableRun(ValueError):
    """A run's documents do not say enough to rebuild its estimate."""


class ForeignRun(UnreadableRun):
    """A run was not taken by this package."""


def refuse_reserved(md: Mapping[str, Any]) -> None:
    """Refuse a user's metadata that would replace keys which readers of the run rely on."""
    if taken := [key for key in RESERVED_METADATA if key in md]:
        raise ValueError(f"md cannot set {', '.join(taken)}, which the run records itself")


def user_metadata(start: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a start document that neither Bluesky nor the plan put there."""
    ours = (*RESERVED_METADATA, *BLUESKY_METADATA)
    return {key: value for key, value in start.items() if key not in ours}
