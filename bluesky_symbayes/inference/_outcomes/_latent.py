"""An outcome that also depends on noise which is new in every exposure."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._arrays import GOLDEN_RATIO, Array, Values, shape_of
from .._formulas import Formula
from .._tables import Description, is_users_class, needed, of_type, table, under
from ._joint import Joint, stacked
from ._outcome import (
    LawOutline,
    LawReader,
    Outcome,
    binned_information,
    describe_law,
    gains_of,
    kernels,
)

if TYPE_CHECKING:
    from .._gain import GainNodes

REACH = 4.4  # standard deviations of the noise that are summed over
MOST_NODES = 401  # resolves noise that is 70 times the outcome's own scatter
TRIALS, FINE = 200, 440  # values, and the least number of draws, at which a step is looked for
WIDEST_GAP = 3.0  # between nodes, in the outcome's own scatter: the likelihood then ripples by 20%

STEP = (
    "the outcome jumps as the latent noise {noise!r} passes {draw:.2g}, and a sum over the noise "
    "cannot follow a step. For exposures that fail now and then, take the step out and give the "
    "model bad_shots=, a share or a range. Otherwise make the formula smooth in the noise."
)
TOO_STEEP = (
    "The latent noise {noise!r} moves the outcome by too many times its own scatter for the sum "
    "over it to follow, so the estimate and its error bar may be wrong. Write that noise as the "
    "sigma of a Gaussian or, if it stands for exposures that fail, give the model bad_shots=."
)


class Latent(Outcome):
    """An outcome that also depends on unseen noise, which is new in every exposure.

    The noise is summed out, on as many nodes as it takes to resolve the outcome's own scatter.
    A formula with a step in the noise is refused: for exposures that fail, see `bad_shots`.

    Parameters
    ----------
    outcome
        A law whose formulas take one more argument: a standard normal draw. With a dict of
        laws, the readings share that draw.
    noise
        That argument's name.
    """

    law = "latent"

    def __init__(self, outcome: Outcome | Mapping[str, Outcome], noise: str = "noise") -> None:
        outcome = Joint(outcome) if isinstance(outcome, Mapping) else outcome
        if not isinstance(outcome, Outcome):
            raise ValueError(f"Latent wraps an outcome, such as Poisson(...), not {outcome!r}")
        if not _takes(outcome, noise):
            raise ValueError(f"no function of the outcome takes the latent noise {noise!r}")
        self.inner, self.noise, self.readings = outcome, noise, outcome.readings
        self.arguments = {"outcome": outcome, "noise": noise}
        self.formulas, self.noises = outcome.formulas, (*outcome.noises, noise)
        self._place_nodes(1.1)

    @property
    def parts(self) -> dict[str, Outcome]:
        return {name: self._around(part) for name, part in self.inner.parts.items()}

    def _around(self, inner: Outcome) -> Self:
        """The same noise and nodes, in another law."""
        other = copy.copy(self)
        other.inner, other.readings, other.discrete = inner, inner.readings, inner.discrete
        return other

    def _place_nodes(self, step: float) -> None:
        self._draws = np.linspace(-REACH, REACH, min(2 * math.ceil(REACH / step) + 1, MOST_NODES))
        weights = np.exp(-(self._draws**2) / 2)
        self._weights = weights / weights.sum()
        self.discrete, self.work = self.inner.discrete, self.inner.work * len(self._draws)

    def fitted_to(self, values: Values) -> Self:
        fitted = self._around(self.inner.fitted_to(self._spread(values)))
        # The integrand is as narrow as the noise and the outcome's scatter make it together.
        fitted._place_nodes(min(1.1, 1.6 / math.hypot(1, fitted._steepest(values))))
        while abrupt := fitted._abrupt_change(values):
            slope, draw = abrupt
            if len(fitted._draws) == MOST_NODES:
                raise ValueError(STEP.format(noise=self.noise, draw=draw))
            fitted._place_nodes(min(fitted._gap / 2, 1.6 / slope))
        return fitted

    def _doubts(self, values: Values) -> list[str]:
        coarse = len(self._draws) == MOST_NODES and self._steepest(values) * self._gap > WIDEST_GAP
        inner = self.inner._doubts({**values, self.noise: 0.0})
        return [TOO_STEEP.format(noise=self.noise)] * coarse + inner

    @property
    def _gap(self) -> float:
        return float(self._draws[1] - self._draws[0])

    def _steepest(self, values: Values) -> float:
        """How many times its own scatter the outcome moves for a unit of a usual noise."""
        steepest = 0.0
        for draw in (-1.0, 0.0, 1.0):
            here, beside = (
                self.inner.channels({**values, self.noise: draw + d}) for d in (0, 1e-3)
            )
            for (level, variance), (moved, _) in zip(here, beside, strict=True):
                slope = np.nan_to_num(np.abs(moved - level) / 1e-3 / np.sqrt(variance), posinf=0)
                steepest = max(steepest, float(np.max(slope)))
        return steepest

    def _abrupt_change(self, values: Values) -> tuple[float, float] | None:
        """A slope between two nodes that is far greater than the nodes show, and its draw."""
        shape, gaps = shape_of(values), len(self._draws) - 1
        chosen = (np.arange(TRIALS) * GOLDEN_RATIO % 1 * math.prod(shape)).astype(int)
        trial = {
            name: np.broadcast_to(v, shape).flat[chosen][:, None] for name, v in values.items()
        }
        parts = max(6, FINE // gaps)
        draws = np.linspace(-REACH, REACH, gaps * parts + 1)
        for channel in self.inner.channels(trial | {self.noise: draws}):
            level, variance = (np.broadcast_to(each, (TRIALS, len(draws))) for each in channel)
            variance = np.where(np.isfinite(variance), variance, 0)
            scatter = np.maximum(variance[:, 1:], variance[:, :-1]).reshape(TRIALS, gaps, parts)
            scatter = np.sqrt(scatter.max(axis=2))
            hidden = np.abs(np.diff(level)).reshape(TRIALS, gaps, parts)
            shown = np.pad(np.abs(np.diff(level[:, ::parts])), ((0, 0), (1, 1)))
            shown = np.maximum.reduce([shown[:, :-2], shown[:, 1:-1], shown[:, 2:]])
            rises = parts * hidden.max(axis=2)
            rises = np.where(rises > 3 * shown + scatter, rises / (scatter + 1e-100), 0)
            if rises.any():
                row, gap = np.unravel_index(rises.argmax(), rises.shape)
                return rises.max() / self._gap, draws[gap * parts + hidden[row, gap].argmax()]
        return None

    def _spread(self, values: Values) -> Values:
        """With a new last axis, along which the noise runs."""
        return {name: np.asarray(v)[..., None] for name, v in values.items()} | {
            self.noise: self._draws
        }

    def _average(self, terms: Any) -> Any:
        return np.broadcast_to(terms, (*np.shape(terms)[:-1], len(self._weights))) @ self._weights

    def support(self, values: Values) -> tuple[Any, Any]:
        return self.inner.support({**values, self.noise: 0.0})

    def validate(self, outcome: Any) -> Any:
        return self.inner.validate(outcome)

    def log_likelihood(self, outcomes: Any, values: Values) -> Any:
        outcomes = np.expand_dims(outcomes, -2 if self.several else -1)
        logs = self.inner.log_likelihood(outcomes, self._spread(values))
        peak = logs.max(axis=-1, keepdims=True)
        shares = np.exp(np.fmax(logs - peak, -100))  # where the peak is -inf, so is the result
        return peak[..., 0] + np.log(self._average(shares))

    def cdf(self, outcomes: Any, values: Values) -> Any:
        return self._average(self.inner.cdf(np.asarray(outcomes)[..., None], self._spread(values)))

    def moments(self, values: Values) -> tuple[Any, Any]:
        if self.several:
            return stacked([part.moments(values) for part in self.parts.values()])
        means, variances = self.inner.moments(self._spread(values))
        mean = self._average(means)
        return mean, self._average(variances + (means - mean[..., None]) ** 2)

    def channels(self, values: Values) -> list[tuple[Any, Any]]:
        return [part.moments(values) for part in self.parts.values()]

    def information(self, values: Values, nudged: Sequence[tuple[Values, Values]]) -> Array:
        if self.several:
            return self._normal_information(values, nudged)
        mean, variance = self.moments(values)
        scores = np.linspace(-7, 9, 201).reshape(-1, *[1] * len(shape_of(values)))
        return binned_information(self, mean + np.sqrt(variance) * scores, values, nudged)

    def _normal_information(self, values: Values, nudged: Sequence[tuple[Values, Values]]) -> Array:
        """Of readings that share the noise, taken as jointly normal with a known covariance."""
        laws = [part.moments(self._spread(values)) for part in self.inner.parts.values()]
        *means, _ = np.broadcast_arrays(*(mean for mean, _ in laws), self._weights)
        offsets = np.stack([mean - self._average(mean)[..., None] for mean in means], axis=-2)
        covariance = (offsets * self._weights) @ offsets.swapaxes(-1, -2)
        for k, (_, variance) in enumerate(laws):
            covariance[..., k, k] += self._average(variance)
        changes = [
            high[0] - low[0]
            for below, above in nudged
            for low, high in zip(self.channels(below), self.channels(above), strict=True)
        ]
        steps = np.stack(np.broadcast_arrays(*changes), axis=-1)
        steps = steps.reshape(*steps.shape[:-1], len(nudged), len(laws))
        return np.asarray(steps @ np.linalg.solve(covariance, steps.swapaxes(-1, -2)))

    def sample(self, values: Values, rng: np.random.Generator) -> Any:
        noise = rng.standard_normal(shape_of(values))
        return self.inner.sample({**values, self.noise: noise}, rng)

    def gains(self, values: Values, focus: GainNodes, settings: int) -> Array:
        joint = np.outer(focus.weights, self._weights)
        nodes, draws = np.nonzero(joint > kernels.MINOR / 10 * joint.max())
        wider = focus.take(nodes, joint[nodes, draws])
        wider = wider._replace(values={**wider.values, self.noise: self._draws[draws]})
        return gains_of(self.inner, {**values, **wider.values}, wider, settings)

    def _with_formulas(self, change: Callable[[Formula], Formula]) -> Outcome:
        if is_users_class(type(self)):
            return super()._with_formulas(change)
        inner = self.inner._with_formulas(change)
        # A function may take the noise and ignore it, which its text then shows.
        return Latent(inner, self.noise) if _takes(inner, self.noise) else inner

    def _to_table(self) -> Description:
        return {"law": self.law, "noise": self.noise, "outcome": describe_law(self.inner)}

    @classmethod
    def _from_table(cls, key: str, entries: Description, reader: LawReader) -> LawOutline:
        table(key, entries, ("law", "noise", "outcome"))
        noise = of_type(f"{key}.noise", entries.get("noise", "noise"), str, "a name in quotes")
        reader = replace(reader, noises=(*reader.noises, noise))
        readings, build = reader.read(f"{key}.outcome", needed(key, entries, "outcome"))
        return readings, under(key)(lambda: cls(build(), noise))


def _takes(law: Outcome, noise: str) -> bool:
    return any(noise in formula.names or formula.takes_all for formula in law.formulas)
