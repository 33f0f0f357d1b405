"""A lab's existing files: read them as people really save them, and analyse them."""

from typing import TYPE_CHECKING

from .._lazy import on_demand
from ._analysis import FileAnalysis, analyze_file
from ._exposures import Exposures
from ._reader import read_exposures

if TYPE_CHECKING:
    from ..absorption._files import read_counts

__all__ = ["Exposures", "FileAnalysis", "analyze_file", "read_counts", "read_exposures"]

__getattr__, __dir__ = on_demand(__name__, "..absorption._files")
