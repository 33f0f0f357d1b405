"""The Gaussian law."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array, Values, filled, shape_of
from .._formulas import Formula
from ._outcome import Outcome, binned_gains, kernels, special, summed_rows

if TYPE_CHECKING:
    from .._gain import GainNodes

MOST_SIGMAS = 2600  # that the outcomes may span; past this they are taken as blurred to fit
MIXED_WIDTHS = 64  # where the nodes' widths differ by more, bins cost less than an even grid


class Gaussian(Outcome):
    """A reading with normal noise, such as a voltage.

    Parameters
    ----------
    mean
        In the reading's unit: a formula or a number.
    sigma
        The noise's standard deviation, in the same unit: a number or a formula. It may hold an
        unknown, or a `Measured` control for a reading that comes with its own error bar.

    Examples
    --------
    >>> outcome = Gaussian(lambda offset, slope, x: offset + slope * x, sigma=0.1)
    """

    law = "gaussian"
    discrete = False

    def __init__(
        self, mean: Callable[..., Any] | str | float, sigma: Callable[..., Any] | str | float = 1.0
    ) -> None:
        self.arguments = {
            "mean": Formula("the Gaussian mean", mean),
            "sigma": Formula("sigma", sigma),
        }

    def _law(self, values: Values) -> tuple[Array, Array]:
        mean, sigma = (np.asarray(formula(values), float) for formula in self.formulas)
        if not (finite := np.isfinite(mean)).all():
            raise self.formulas[0].refusal(values, mean, finite, "must be finite")
        if not (positive := np.isfinite(sigma) & (sigma > 0)).all():
            raise self.formulas[1].refusal(values, sigma, positive, "must be finite and positive")
        return mean, sigma

    def log_likelihood(self, outcomes: Any, values: Values) -> Any:
        mean, sigma = self._law(values)
        return -0.5 * ((outcomes - mean) / sigma) ** 2 - np.log(sigma * math.sqrt(math.tau))

    def summed(self, outcomes: Array, repeats: Array, values: Values) -> Any:
        mean, sigma = (np.asarray(formula(values), float) for formula in self.formulas)
        squares = outcomes - mean
        squares *= squares
        if sigma.ndim < 2:  # the same for every exposure
            total = repeats @ squares / sigma**2
        elif sigma.shape[1] == 1:  # the same at every point
            total = repeats / sigma[:, 0] ** 2 @ squares
        else:
            total = repeats @ (squares / sigma**2)
        total = -0.5 * total - summed_rows(repeats, np.log(sigma * math.sqrt(math.tau)))
        if not math.isfinite(total.sum()):
            self._law(values)  # which names the fault, unless it was only an overflow
        return total

    def cdf(self, outcomes: Any, values: Values) -> Any:
        mean, sigma = self._law(values)
        return special.ndtr((outcomes - mean) / sigma)

    def moments(self, values: Values) -> tuple[Any, Any]:
        mean, sigma = self._law(values)
        return mean, sigma**2

    def channels(self, values: Values) -> list[tuple[Any, Any]]:
        mean, sigma = self._law(values)
        return [(mean, sigma**2), (sigma, sigma**2 / 2)]

    def sample(self, values: Values, rng: np.random.Generator) -> Any:
        return rng.normal(*self._law(values), shape_of(values) or None)

    def gain_work(self, nodes: Values) -> float:
        sigma = self.formulas[1]
        if not (sigma.takes_all or nodes.keys() & sigma.names):
            return 1
        if not nodes.keys() >= set(sigma.names) or sigma.takes_all:
            return 10
        widths = np.asarray(sigma(nodes))
        ratio = widths.max() / widths.min()
        return 200 if ratio > MIXED_WIDTHS else 2 + ratio

    def gains(self, values: Values, focus: GainNodes, settings: int) -> Array:
        mean, sigma = self._law(values)
        mean, sigma = filled(mean, (settings, len(focus.weights))), np.atleast_2d(sigma)
        unit = sigma.min(axis=1, keepdims=True)
        if (sigma > MIXED_WIDTHS * unit).any():
            return binned_gains(
                self,
                values,
                focus,
                lambda levels: mean + sigma * special.ndtri(levels),
                settings,
            )
        mean = mean - (origin := mean.min(axis=1, keepdims=True))
        unit = np.maximum(unit, mean.max(axis=1, keepdims=True) / MOST_SIGMAS)
        floors = np.ones((settings, 3))  # the mass, centre and half-width of a bad shot's law
        floors[:, 0] = focus.floor.odds if focus.floor else 0.0
        if focus.floor:
            broad = focus.floor.laws[0]
            floors[:, 1:2], floors[:, 2:] = (broad.centre - origin) / unit, broad.width / unit
        if sigma.shape[1] == 1:
            return kernels.shift_gains(mean / unit, floors, *focus.arrays)
        sigma = filled(np.maximum(sigma / unit, 1), mean.shape)
        return kernels.spread_gains(mean / unit, sigma, floors, *focus.arrays)
