"""A lab's existing files: read them as people really save them, and analyse them."""

from ._analysis import FileAnalysis, analyze_file
from ._exposures import Exposures
from ._reader import read_counts, read_exposures

__all__ = ["Exposures", "FileAnalysis", "analyze_file", "read_counts", "read_exposures"]
