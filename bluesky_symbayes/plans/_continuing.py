"""Start a run from the exposures of one that was killed or aborted."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from .._documents import OUTCOME
from ..callbacks import BayesianCallback
from ..inference import Model


@dataclass(frozen=True)
class EarlierRun:
    """The run that a new one continues."""

    uid: str
    model: Model
    exposures: Mapping[str, Any]  # a column for the outcome and for each control

    @classmethod
    def read(cls, run: Any, model: Model | None) -> "EarlierRun":
        """From a catalog's run or its documents, under `model` or else the stored one."""
        if hasattr(run, "documents"):
            run = run.documents()
        if isinstance(run, str | Mapping) or not isinstance(run, Iterable):
            raise ValueError(f"continues takes a run from a catalog, such as db[-1], not {run!r}")
        callback = BayesianCallback(model, "greatest-gain").replay(run)
        history = callback.estimator.history
        if not callback.start_document:
            raise ValueError("the run to continue has no start document")
        exposures = {OUTCOME: history.outcomes, **history.controls}
        return cls(callback.start_document["uid"], callback.model, exposures)

    def __len__(self) -> int:
        return len(self.exposures[OUTCOME])
