"""The exposures so far, and their likelihood, from which any posterior can be worked out again."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
        logs = self.model.outcome.log_likelihood(self.outcomes, values)[:, 0]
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
            repeats = self.repeats[rows, None, None]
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


class History:
    """The exposures so far, in the order taken.

    Parameters
    ----------
    model
        The model whose exposures these are.

    Attributes
    ----------
    outcomes
        A row for each exposure: a number or, with several readings, one for each.
    readings, controls
        A column for each reading, and for each control, by name.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._size = model, 0
        self._skipped: list[int] = []  # for each exposure that was left out, how many came before
        self._outcomes = np.empty((64, len(model.readings)) if model.outcome.several else 64)
        self._controls = {name: np.empty(64, c.dtype) for name, c in model.controls.items()}
        self._whole = [name for name, c in model.controls.items() if c.dtype.kind == "i"]

    def __len__(self) -> int:
        return self._size

    @property
    def outcomes(self) -> Array:
        return self._outcomes[: self._size]

    @property
    def readings(self) -> dict[str, Array]:
        columns = self.outcomes.reshape(self._size, len(self._model.readings)).T
        return dict(zip(self._model.readings, columns, strict=True))

    @property
    def controls(self) -> dict[str, NDArray]:
        return {name: column[: self._size] for name, column in self._controls.items()}

    @property
    def numbers(self) -> NDArray:
        """Each exposure's number, from 1. Those that were left out keep theirs."""
        rows = np.arange(self._size)
        return rows + 1 + np.searchsorted(self._skipped, rows, side="right")

    def skip(self) -> None:
        """Pass over an exposure that is left out, so that later ones keep their numbers."""
        self._skipped.append(self._size)

    def append(self, outcomes: Any, settings: Values, count: int = 1) -> None:
        """Add exposures that the model has already accepted.

        Parameters
        ----------
        outcomes
            One outcome, or a column of them.
        settings
            A setting, or a column of them, for each control.
        count
            The number of exposures.
        """
        start, end = self._size, self._size + count
        if end > len(self._outcomes):
            self._outcomes = np.resize(self._outcomes, (2 * end, *self._outcomes.shape[1:]))
            self._controls = {name: np.resize(c, 2 * end) for name, c in self._controls.items()}
        rows = start if type(outcomes) is float else slice(start, end)
        self._outcomes[rows] = outcomes
        for name in self._whole:  # a readback may lie between a Choice's whole numbers
            if settings[name].dtype.kind == "f":
                self._controls[name] = self._controls[name].astype(float, copy=False)
        for name, setting in settings.items():
            self._controls[name][rows] = setting
        self._size = end

    def truncate(self, size: int) -> None:
        """Forget the latest exposures.

        Parameters
        ----------
        size
            How many exposures to keep.
        """
        self._size = size

    def copy(self) -> "History":
        """A history that goes on from here by itself.

        Returns
        -------
        The copy.
        """
        twin = History(self._model)
        twin.append(self.outcomes, self.controls, len(self))
        twin._skipped = list(self._skipped)
        return twin

    def row(self, index: int) -> tuple[Any, dict[str, Any]]:
        """One exposure.

        Parameters
        ----------
        index
            Its number, from 0.

        Returns
        -------
        Its outcome, and its settings by name.
        """
        return self._outcomes[index], {name: c[index] for name, c in self._controls.items()}

    def log_likelihood(self, start: int, stop: int, progress: Progress | None = None) -> Likelihood:
        """The log-likelihood of some of the exposures.

        Parameters
        ----------
        start, stop
            The number of the first, from 0, and of the one after the last.
        progress
            Called with each number of points that has been worked out.

        Returns
        -------
        A function of points, which are given as a row for each parameter, in its unit.
        """
        settings = {name: column[start:stop] for name, column in self._controls.items()}
        return Likelihood(self._model, self._outcomes[start:stop], settings, progress)
