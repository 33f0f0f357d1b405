"""Another import path for `bluesky_symbayes.files`."""

from ...files import Exposures, FileAnalysis, analyze_file, read_counts, read_exposures

__all__ = ["Exposures", "FileAnalysis", "analyze_file", "read_counts", "read_exposures"]
