"""Findings: the reasons to doubt a result, and their wording."""

from ._findings import Checks

__all__ = ["Checks"]
