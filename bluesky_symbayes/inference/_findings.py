"""Findings: what an estimator has to say when its error bar should not be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._estimator import Estimator


@dataclass(frozen=True)
class Finding:
    """A reason to doubt a result: a ``kind`` to query by, and a ``message`` to act on."""

    kind: str
    message: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


def diagnose(estimator: Estimator) -> list[Finding]:
    """Every finding on the exposures so far; empty when all is well."""
    return [Finding("design", text) for text in estimator.model.advice] + [
        Finding("numerical", text) for text in estimator.trouble
    ]
