"""The stored format: what a run's documents hold, and how to read it back.

Importing this loads nothing heavy, since listing the runs needs no mathematics.
"""

from ._composing import Document, RunComposer
from ._header import (
    EVENT_COLUMNS,
    FORMAT,
    build_header,
    check_fields,
    describe_model,
    earlier_exposures,
    live_model,
    own_fields,
    read_header,
    rebuild_model,
    stored_model,
)
from ._json import plain
from ._names import (
    ALARM,
    AUDIT,
    CANCELLED,
    ESTIMATE,
    OUTCOME,
    PRIMARY,
    RESERVED_METADATA,
    SCAN_EXPOSURES,
    SCAN_POINT,
    SCAN_RESULT,
    SUGGESTED,
    SUGGESTION_ID,
    SUMMARY,
    TAKEN,
    VALID,
    ForeignRun,
    UnreadableRun,
    refuse_reserved,
    user_metadata,
)
from ._results import (
    Result,
    amount_in_words,
    describe_data,
    estimate_data,
    final_result,
    labelled,
    result_of_estimate,
    result_of_estimator,
    result_of_summary,
    summary_data,
    with_errors,
)
from ._rows import Exposure, RowReader, flag_controls, latest_rows

__all__ = [
    "ALARM", "AUDIT", "CANCELLED", "ESTIMATE", "EVENT_COLUMNS", "FORMAT", "OUTCOME", "PRIMARY",
    "RESERVED_METADATA", "SCAN_EXPOSURES", "SCAN_POINT", "SCAN_RESULT", "SUGGESTED",
    "SUGGESTION_ID", "SUMMARY", "TAKEN", "VALID", "Document", "Exposure", "ForeignRun", "Result",
    "RowReader", "RunComposer", "UnreadableRun", "amount_in_words", "build_header", "check_fields",
    "describe_data", "describe_model", "earlier_exposures", "estimate_data", "final_result",
    "flag_controls", "labelled", "latest_rows", "live_model", "own_fields", "plain", "read_header",
    "rebuild_model", "refuse_reserved", "result_of_estimate", "result_of_estimator",
    "result_of_summary", "stored_model", "summary_data", "user_metadata", "with_errors",
]  # fmt: skip
