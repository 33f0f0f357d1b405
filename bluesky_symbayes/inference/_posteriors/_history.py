"""The exposures so far, and their likelihood, from which any posterior can be worked out again."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Values, filled
from .._model import Model
from ._bad_shots import ShareSum, add_mixed, log_broad, log_mixed, shares_of

# Points × exposures at a time, which stay in the processor's cache, and the points among them.
BLOCK, BLOCK_WIDTH = 16_000, 1000
MERGE_PAST = 20  # exposures: in a longer history, equal ones are worked out once

Progress = Callable[[int], object]
"""Is told of each so many points at which a likelihood has been worked out."""


def log_likelihood(model: Model, outcome: Any, settings: Values, values: Values) -> Any:
    """Of each exposure by itself, which may be a bad shot if the model allows for those."""
    if model.bad_shots:
        return log_mixed(model, outcome, {**values, **settings})
    return model.outcome.log_likelihood(outcome, {**values, **settings})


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
        logs = log_likelihood(self.model, self.outcomes, {}, values)[:, 0]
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


class MixedLikelihood(Likelihood):
    """Of exposures that may be bad shots, with any unknown share summed out."""

    def __call__(self, points: Array) -> Array:
        shares = shares_of(self.model.bad_shots)
        table = self.added_to(shares.log_weights[:, None], points)
        return table[0] if len(table) == 1 else ShareSum.of(points, 0, table, shares.values).logs

    def added_to(self, earlier: Array, points: Array) -> Array:
        """A table of log-likelihoods by share and point, with these exposures added."""
        shares = shares_of(self.model.bad_shots).values
        table = np.empty((len(shares), points.shape[1]))
        table[:] = earlier
        for rows, columns, values in self._blocks(points):
            good, bad = self._logs(rows, values)
            add_mixed(good, bad[:, 0].copy(), self.repeats[rows], shares, table, columns.start)
        return table

    def guide(self) -> "Guide":
        guide = Guide.__new__(Guide)
        vars(guide).update(vars(self))
        return guide

    def _logs(self, rows: slice, values: Values) -> tuple[Array, Array]:
        """log p by exposure and point, and a column of log q."""
        outcomes, size = self.outcomes[rows], len(values[next(iter(self.model.parameters))])
        good = self.model.outcome.log_likelihood(outcomes, values)
        return filled(good, (len(outcomes), size)), log_broad(self.model, outcomes, values)[:, :1]

    def _counted(self, rows: slice, values: Values, stride: int) -> Array:
        fewer = {name: values[name][::stride] for name in self.model.parameters}
        good, bad = self._logs(rows, {**values, **fewer})
        return np.asarray(self.repeats[rows, None] * self._trust(good - bad))

    def _trust(self, log_ratios: Array) -> Array:
        """The slope of an exposure's term against log p: here, the chance that it was good."""
        share = shares_of(self.model.bad_shots).mean
        return np.asarray(1 / (1 + share / (1 - share) * np.exp(np.fmin(-log_ratios, 600))))


class Guide(MixedLikelihood):
    """Leads a climb to the data from afar, where the mixed law is flat since all shots look bad.

    A reading that is far off counts by its distance, as in Huber's loss, so a wild one pulls no
    harder than any other.
    """

    def __call__(self, points: Array) -> Array:
        sums = np.zeros(points.shape[1])
        for rows, columns, values in self._blocks(points):
            lead = np.fmax(np.subtract(*self._logs(rows, values)), -1e20)
            terms = np.where(lead > 0, lead, 2 - 2 * np.sqrt(1 + np.abs(lead)))
            sums[columns] += self.repeats[rows] @ terms
        return sums

    def _trust(self, log_ratios: Array) -> Array:
        return np.asarray((1 - np.fmax(log_ratios, -1e20).clip(None, 0)) ** -0.5)


class _GivenEarlier(MixedLikelihood):
    """Of some exposures, given what those before them say of an unknown share."""

    history: "History"
    start: int
    stop: int

    def __call__(self, points: Array) -> Array:
        before = self.history._share_sum(points, self.start).logs if self.start else 0.0
        return self.history._share_sum(points, self.stop, self).logs - before

    def worst_fitted(self, point: Array, count: int) -> tuple[Likelihood, float]:
        few, shortfall = super().worst_fitted(point, count)
        settings = {name: column[:, 0] for name, column in few.settings.items()}
        return MixedLikelihood(self.model, few.outcomes[:, 0], settings), shortfall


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
        self._latest_sum: ShareSum | None = None
        self._evidences: list[float] = []  # after each exposure, with both drift and bad shots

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
        if self._latest_sum and self._latest_sum.exposures > size:
            self._latest_sum = None

    def copy(self) -> "History":
        """A history that goes on from here by itself.

        Returns
        -------
        The copy.
        """
        twin = History(self._model)
        twin.append(self.outcomes, self.controls, len(self))
        twin._skipped, twin._evidences = list(self._skipped), list(self._evidences)
        twin._latest_sum = self._latest_sum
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
        model = self._model
        if not isinstance(model.bad_shots, tuple):
            kind = MixedLikelihood if model.bad_shots else Likelihood
            return kind(model, *self._rows(start, stop), progress)
        likelihood = _GivenEarlier(model, *self._rows(start, stop), progress)
        likelihood.history, likelihood.start, likelihood.stop = self, start, stop
        return likelihood

    def _rows(self, start: int, stop: int) -> tuple[Array, Values]:
        settings = {name: column[start:stop] for name, column in self._controls.items()}
        return self._outcomes[start:stop], settings

    def _share_sum(self, points: Array, stop: int, last: _GivenEarlier | None = None) -> ShareSum:
        """Of the first `stop` exposures, of which `last` has the final ones.

        The latest is kept, so that one more exposure at the same points costs only its own term.
        """
        known, shares = self._latest_sum, shares_of(self._model.bad_shots)
        start, table = 0, shares.log_weights[:, None]
        if known and known.points is points and known.exposures <= stop:
            if known.exposures == stop:
                return known
            start, table = known.exposures, known.table
        rest = last if last and last.start == start else None
        table = (rest or MixedLikelihood(self._model, *self._rows(start, stop))).added_to(
            table, points
        )
        self._latest_sum = ShareSum.of(points, stop, table, shares.values)
        return self._latest_sum
