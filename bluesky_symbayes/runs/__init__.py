"""`Run`: the one shape of a run, whether it is live, stored, or made from a file.

Importing this loads nothing heavy. `storage` is imported when a stored run is first read.
"""

from ._run import Run

__all__ = ["Run"]
