"""Stored runs and files in; tables, studies, forecasts and figures out.

Each name loads its module on first use: a study needs no Tiled, and a table no matplotlib.
"""

from typing import TYPE_CHECKING

from .._lazy import on_demand

if TYPE_CHECKING:
    from ..files import Exposures, FileAnalysis, analyze_file, read_counts, read_exposures
    from ..studies import Forecast, Study, cramer_rao_bound, forecast, study
    from ._by_strategy import by_strategy
    from ._exposures import exposures
    from ._pool import Pooled, pool
    from ._replay import posterior, replay
    from ._report import write_report
    from ._table import runs_table, to_csv

__all__ = [
    "Exposures", "FileAnalysis", "Forecast", "Pooled", "Study", "analyze_file", "by_strategy",
    "cramer_rao_bound", "exposures", "forecast", "pool", "posterior", "read_counts",
    "read_exposures", "replay", "runs_table", "study", "to_csv", "write_report",
]  # fmt: skip

__getattr__, __dir__ = on_demand(
    __name__,
    {
        "..files": "Exposures FileAnalysis analyze_file read_counts read_exposures",
        "..studies": "Forecast Study cramer_rao_bound forecast study",
        "._by_strategy": "by_strategy",
        "._exposures": "exposures",
        "._pool": "Pooled pool",
        "._replay": "posterior replay",
        "._report": "write_report",
        "._table": "runs_table to_csv",
    },
)
