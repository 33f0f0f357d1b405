"""The likelihood of some exposures at many points, worked out in blocks that stay in the cache."""

import copy
from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Array, Values
from .._model import Model

# Points × exposures at a time, which stay in the processor's cache, and the points among them.
BLOCK, BLOCK_WIDTH = 16_000, 1000
MERGE_PAST = 20  # exposures: in a longer history, equal ones are worked out once

Progress = Callable[[int], object]
"""Is told of each so many points at which a likelihood has been worked out."""


class Likelihood:
    """Of some outcomes, each with its settings. `repeats` counts each distinct exposure."""

    def __init__(
        self, model: Model, outcomes: Array, settings: Values, progress: Progress | None = None
    ) -> None:
        self.model, self._progress = model, progress
        rows, self.repeats = np.arange(len(outcomes)), np.ones(len(outcomes))
        if len(rows) > MERGE_PAST:
            columns = [*outcomes.reshape(len(rows), -1).T, *settings.values()]
            order = np.lexsort(columns)
            columns = [column[order] for column in columns]
            first = np.flatnonzero(np.r_[True, np.any([c[1:] != c[:-1] for c in columns], axis=0)])
            rows, self.repeats = order[first], np.diff(first, append=len(rows)).astype(float)
        self.outcomes = outcomes[rows, None]
        self.settings = {name: column[rows, None] for name, column in settings.items()}

    @property
    def work(self) -> int:
        """For each point, in evaluations of the formulas."""
        return len(self.repeats) * self.model.outcome.work

    def __call__(self, points: Array) -> Array:
        """The log-likelihood at each point. `points` has a row for each parameter."""
        outcome, sums = self.model.outcome, np.zeros(points.shape[1])
        for rows, columns, values in self._blocks(points):
            sums[columns] += outcome.summed(self.outcomes[rows], self.repeats[rows], values)
        return sums

    def worst_fitted(self, point: Array, count: int) -> tuple["Likelihood", float]:
        """Of the exposures that `point` fits worst; and the worst's e-folds below the median."""
        values = dict(zip(self.model.parameters, point[:, None], strict=True)) | self.settings
        logs = self._each(values)[:, 0]
        rows, few = np.argsort(logs)[:count], copy.copy(self)
        few.outcomes, few.repeats, few._progress = self.outcomes[rows], np.ones(len(rows)), None
        few.settings = {name: column[rows] for name, column in self.settings.items()}
        return few, float(np.median(logs) - logs[rows[0]])

    def information(self, points: Array, nudged: Array) -> Array:
        """The Fisher matrix at each point, with each parameter's step to `nudged` as its unit."""
        count, size = points.shape
        stencil = np.repeat(points[:, :, None], count + 1, axis=2)
        stencil[np.arange(count), :, np.arange(count) + 1] = nudged
        total = np.zeros((size, count, count))
        for rows, columns, values in self._blocks(stencil.reshape(count, -1), count + 1):
            repeats = self._counted(rows, values, count + 1)[..., None]
            group = slice(columns.start // (count + 1), columns.stop // (count + 1))
            shape = (len(repeats), len(total[group]) * (count + 1))
            for channel in self.model.outcome.channels(values):
                level, variance = (
                    np.broadcast_to(part, shape).reshape(len(repeats), -1, count + 1)
                    for part in channel
                )
                slopes = (level[..., 1:] - level[..., :1]) * np.sqrt(repeats / variance[..., :1])
                slopes = np.where(np.isfinite(slopes), slopes, 0).transpose(1, 0, 2)
                total[group] += slopes.swapaxes(1, 2) @ slopes
        return total

    def _each(self, values: Values) -> Array:
        """The log-likelihood of each exposure by itself."""
        return np.asarray(self.model.outcome.log_likelihood(self.outcomes, values))

    def _counted(self, rows: slice, values: Values, stride: int) -> Array:
        """How much each of these exposures counts in the curvature, at every so many points."""
        return self.repeats[rows, None]

    def _blocks(self, points: Array, multiple: int = 1) -> Iterator[tuple[slice, slice, Values]]:
        model, distinct = self.model, len(self.repeats)
        # A latent noise gives each array another axis.
        room = max(2 * BLOCK // model.outcome.work, 1) if model.outcome.noises else BLOCK
        width = min(max(min(BLOCK_WIDTH, room), room // max(distinct, 1)), points.shape[1])
        width = max(width // multiple, 1) * multiple
        height = max(room // width, 1)
        for left in range(0, points.shape[1], width):
            columns = slice(left, left + width)
            values = dict(zip(model.parameters, points[:, columns], strict=True))
            for top in range(0, distinct, height):
                rows = slice(top, top + height)
                yield rows, columns, values | {n: c[rows] for n, c in self.settings.items()}
            if self._progress:
                self._progress(points[:, columns].shape[1])
