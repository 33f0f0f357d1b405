"""The exposures so far, and their likelihood, from which any posterior can be worked out again."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Values
from .._model import Model
from ._bad_shots import MixedLikelihood, ShareSum
from ._likelihood import Likelihood
from ._likelihood import Progress as Progress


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
        self._labels: list[tuple[int, float]] = []
        self._latest_sum: ShareSum | None = None
        self._held_sum: ShareSum | None = None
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
        if 0 < len(self._labels) == self._size:
            return np.array([number for number, _ in self._labels])
        rows = np.arange(self._size)
        return rows + 1 + np.searchsorted(self._skipped, rows, side="right")

    @property
    def times(self) -> Array:
        """Numbers that put the exposures in the order in which they were taken."""
        if len(self._labels) == self._size:
            return np.array([taken for _, taken in self._labels])
        return np.arange(self._size, dtype=float)

    def label(self, number: int, taken: float) -> None:
        """Say which the latest exposure is. Either every exposure is labelled, or none.

        Parameters
        ----------
        number
            Its number in the stored run, from 1.
        taken
            When it was taken, in seconds from any moment.
        """
        self._labels.append((number, taken))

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
        if size < self._size:
            self._latest_sum = self._held_sum = None
        self._size = size

    def copy(self) -> "History":
        """A history that goes on from here by itself.

        Returns
        -------
        The copy.
        """
        twin = History(self._model)
        twin.append(self.outcomes, self.controls, len(self))
        twin._skipped, twin._evidences = list(self._skipped), list(self._evidences)
        twin._labels = list(self._labels)
        twin._latest_sum, twin._held_sum = self._latest_sum, self._held_sum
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
        if isinstance(model.bad_shots, tuple):
            return _GivenEarlier(self, start, stop, progress)
        kind = MixedLikelihood if model.bad_shots else Likelihood
        return kind(model, *self._rows(start, stop), progress)

    def _rows(self, start: int, stop: int) -> tuple[Array, Values]:
        settings = {name: column[start:stop] for name, column in self._controls.items()}
        return self._outcomes[start:stop], settings

    def _share_sum(
        self, points: Array, stop: int, whole: MixedLikelihood | None = None
    ) -> ShareSum:
        """Of the first `stop` exposures, whose likelihood is `whole`, if that is at hand.

        The latest is kept, so that one more exposure at the same points costs only its own term.
        """
        for known in (self._held_sum, self._latest_sum):
            if known and known.points is points and stop - 1 <= known.exposures <= stop:
                break
        else:
            known = (whole or MixedLikelihood(self._model, *self._rows(0, stop))).share_sum(points)
        if known.exposures < stop:
            outcome, settings = self.row(stop - 1)
            known = known.after(self._model, outcome if outcome.ndim else float(outcome), settings)
        self._latest_sum = known
        return known

    def _hold_sum(self, nodes: Array, stop: int) -> ShareSum:
        """The same at a posterior's nodes. No search displaces it, so a replay rounds alike."""
        self._held_sum = self._share_sum(nodes, stop)
        return self._held_sum


class _GivenEarlier(MixedLikelihood):
    """Of some exposures, given what those before them say of an unknown share of bad shots."""

    def __init__(self, history: History, start: int, stop: int, progress: Progress | None) -> None:
        super().__init__(history._model, *history._rows(start, stop), progress)
        self._history, self._start, self._stop = history, start, stop

    def __call__(self, points: Array) -> Array:
        if not self._start:
            return self._history._share_sum(points, self._stop, self).logs
        before = self._history._share_sum(points, self._start).logs
        return self._history._share_sum(points, self._stop).logs - before
