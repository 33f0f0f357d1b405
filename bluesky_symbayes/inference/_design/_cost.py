"""What an exposure costs, as a function of the controls and of where they were before."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, Values
from .._formulas import Formula, word_by_word, write
from .._model import Choice, Model, with_text

PREVIOUS = "previous_"  # before a control's name: its setting in the exposure before


class Cost:
    """Called with a dict of settings, it gives their cost, and refuses one not above zero.

    Where the dict lacks a `previous_<control>`, that control has not moved.

    Attributes
    ----------
    previous
        The control that each `previous_<control>` in the cost stands for.
    """

    def __init__(self, model: Model, cost: Callable[..., Any] | str) -> None:
        self._controls, self._formula = model.controls, Formula("the cost", cost)
        offered = {PREVIOUS + name: name for name in model.controls}
        self.previous = {
            key: name
            for key, name in offered.items()
            if key in self._formula.names and key not in model.controls
        }
        self._formula.check_names([*model.controls, *offered], "not a control")
        words = {
            either: control.values
            for key, name in self.previous.items()
            if isinstance(control := model.controls[name], Choice) and control.dtype.kind == "U"
            for either in (name, key)
        }
        if words and (written := self._formula.written):  # as in `lens != previous_lens`
            self._formula = Formula("the cost", write(word_by_word(written.expression, words)))

    def __call__(self, settings: Values) -> Array:
        values = {name: settings[name] for name in self._controls if name in settings}
        for key, name in self.previous.items():
            values[key] = settings[key if key in settings else name]
        prices = np.asarray(self._formula(values), float)
        if not (allowed := np.isfinite(prices) & (prices > 0)).all():
            raise self._formula.refusal(values, prices, allowed, "must be finite and above zero")
        return prices

    def of_sequence(self, exposures: Sequence[Values]) -> float:
        """The whole cost of exposures in this order, with `Measured` controls as is typical."""
        columns = {
            name: np.array([each[name] for each in exposures])
            if name in exposures[0]
            else control.at(np.zeros(len(exposures)))
            for name, control in self._controls.items()
        }
        before = np.arange(-1, len(exposures) - 1).clip(0)
        columns |= {key: columns[name][before] for key, name in self.previous.items()}
        return float(np.broadcast_to(self(columns), len(exposures)).sum())

    @cached_property
    def text(self) -> str | None:
        """The formula, or None for a function that cannot be written as one."""
        before = {key: self._controls[name] for key, name in self.previous.items()}
        return with_text(self._formula, {**self._controls, **before}).text


def cost_function(model: Model, cost: Callable[..., Any] | str) -> Cost:
    """Check a cost, and make it a function of all the controls.

    Parameters
    ----------
    model
        The model whose controls it takes.
    cost
        A formula in any of those controls, in any unit, such as seconds. For one that is slow to
        move, it may name `previous_<control>`, the setting in the exposure before.

    Returns
    -------
    A function from a dict of settings to their cost, which refuses one that is not above zero.
    A `previous_<control>` that the dict lacks is the setting itself. Its `text` is the formula,
    or None if that cannot be written.
    """
    return Cost(model, cost)
