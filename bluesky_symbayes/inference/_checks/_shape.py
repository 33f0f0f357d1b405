"""The ways in which a model's curve may have the wrong shape, and the settings that would show it.

The best design for p unknowns sits on about p settings, where any curve with p unknowns fits. So
an audit goes where the departures in a broad dictionary are least known, or where one has begun
to show: see Box and Draper, J. Am. Stat. Assoc. 54, 622, and Atkinson and Fedorov, Biometrika 62,
57. The same dictionary then tests the shape.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._arrays import GOLDEN_RATIO, Array, Values
from .._model import Model, Range, spread
from ._evidence import TYPICAL_SIZE, occam
from ._fit import Expectation
from ._residuals import Residuals

FEW_SETTINGS = 4  # a control with no more than this has no curve along it, only its settings
MOST_HARM = 25.0  # a bias counts by its square, in error bars, up to this
# Audits look for departures that an even scan of the run, or of this many exposures, would show at
# this many standard errors.
SHORT_RUN, CLEAR = 60, 9.0
EVEN_CANDIDATES, NEAR_CANDIDATES = 96, 96  # for an audit: over the controls, and near past settings


class Family(NamedTuple):
    """Departures of one kind."""

    name: str
    weight: float  # its share of the prior
    columns: Array  # what each would add to the flat scores, a row for each
    reading: int | None = None  # that it acts on, if just one
    control: str = ""  # that it runs along


@dataclass(frozen=True)
class Departures:
    """Every departure that is looked for at some settings, with its prior's log."""

    families: list[Family]
    columns: Array
    log_priors: Array

    @classmethod
    def at(cls, expected: Expectation) -> "Departures":
        families = [family for family in _families(expected) if len(family.columns)]
        if not families:
            return cls([], np.empty((0, expected.mean.size)), np.empty(0))
        sizes = [len(family.columns) for family in families]
        kinds = [family.name for family in families]
        weights = np.array([family.weight / kinds.count(family.name) for family in families])
        log_priors = np.repeat(np.log(weights / weights.sum() / sizes), sizes)
        return cls(families, np.concatenate([f.columns for f in families]), log_priors)

    @classmethod
    def of(cls, residuals: Residuals) -> "Departures":
        """At the settings that were taken, with more of the prior for those that do harm."""
        plain = cls.at(residuals.expected)
        if not plain.families:
            return plain
        response = residuals.expected.response.reshape(len(residuals.expected.response), -1)
        bias = _refit(residuals.expected.model, plain.columns, response)[2]
        per_sigma = bias / np.sqrt(plain.free(residuals))
        return replace(plain, log_priors=_by_harm(plain.log_priors, TYPICAL_SIZE * per_sigma))

    def free(self, residuals: Residuals) -> Array:
        """Each one's squared length, less what the parameters mimic; infinite if that is all."""
        whole = np.einsum("ji,ji->j", self.columns, self.columns)
        free = whole - ((self.columns @ residuals.basis.T) ** 2).sum(axis=1)
        return np.where(free > 1e-8 * whole, free, np.inf)

    def significance(self, residuals: Residuals, flat: Array) -> Array:
        """Each departure's size in the `flat` scores, already fitted, in standard errors."""
        return np.asarray(self.columns @ flat / np.sqrt(self.free(residuals)))

    def log_odds(self, residuals: Residuals) -> float:
        """The log of the Bayes factor for any of them, against none."""
        if not self.families:
            return -np.inf
        found = self.significance(residuals, residuals.tamed)
        return float(np.logaddexp.reduce(self.log_priors + found**2 / 2 - occam(found)))


def _refit(model: Model, columns: Array, response: Array) -> tuple[Any, Any, Any]:
    """The parameters' covariance; their shift by each departure; the targets', in error bars."""
    covariance = np.linalg.inv(response @ response.T + 0.01 * np.eye(len(response)))
    shifts, sources = columns @ response.T @ covariance, set(map(model.source_of, model.targets))
    axes = [k for k, name in enumerate(model.parameters) if name in sources or None in sources]
    return (
        covariance,
        shifts,
        (np.abs(shifts) / np.sqrt(covariance.diagonal()))[:, axes].max(axis=1),
    )


def _by_harm(log_priors: Array, bias: Array) -> Array:
    """A departure that puts a target `bias` error bars off matters more than one that does not."""
    logs = log_priors + np.log1p(np.minimum(bias**2, MOST_HARM))
    return np.asarray(logs - np.logaddexp.reduce(logs))


def positions(model: Model, name: str, settings: NDArray) -> Array | None:
    """Where settings lie within their own span, from 0 to 1; None if they make no curve."""
    if settings.dtype.kind not in "if" or len(np.unique(settings)) <= FEW_SETTINGS:
        return None
    is_log = getattr(model.controls[name], "log", False) and settings.min() > 0
    places = np.log(settings) if is_log else settings
    return np.asarray((places - places.min()) / np.ptp(places))


def _families(expected: Expectation) -> Iterator[Family]:
    model, (readings, count) = expected.model, expected.mean.shape
    varied = {name: c for name, c in expected.controls.items() if (c != c[0]).any()}
    if not varied:
        return
    responses = expected.response.reshape(-1, readings * count)
    responses = responses[responses.any(axis=1)]
    offsets = (np.eye(readings)[:, :, None] / expected.spread).reshape(readings, -1)
    lowest, swing = expected.mean.min(axis=1, keepdims=True), np.ptp(expected.mean, axis=1)
    levels = (expected.mean - lowest) / (swing[:, None] + 1e-300)

    def times(profiles: Any, directions: Array) -> Array:
        tiled = np.tile(np.atleast_2d(profiles), readings)
        return (np.atleast_2d(directions)[:, None] * tiled).reshape(-1, readings * count)

    level_bumps = [_bumps(level, 3, 8) for level in levels]
    for k, (offset, level) in enumerate(zip(offsets, levels, strict=True)):
        yield Family("floor", 0.10, offset[None], k)
        yield Family("factor", 0.03, times(expected.mean[k], offset), k)
        yield Family("saturation", 0.05, times(expected.mean[k] ** 2, offset), k)
        yield Family("level", 0.09, times([level**2, *level_bumps[k]], offset), k)
    for name, settings in varied.items():
        if (along := positions(model, name, settings)) is None:
            each = settings == np.unique(settings)[:, None]
            yield Family("setting", 0.05, times(each, np.vstack([offsets, responses])), None, name)
            continue
        bumps = _bumps(along, 4, 12, 36)
        yield Family("trend", 0.12, times([along, along**2], responses), None, name)
        yield Family("local trend", 0.08, times(bumps[:18], responses), None, name)
        slopes = expected.slopes(name)
        yield Family("shift", 0.08, (slopes / expected.spread).reshape(1, -1), None, name)
        decays = np.exp(-along / np.array([[0.02], [0.06], [0.18], [0.5]]))
        for k, (offset, level) in enumerate(zip(offsets, levels, strict=True)):
            yield Family("slope", 0.07, times(along, offset), k, name)
            yield Family("curvature", 0.03, times((along - 0.5) ** 2, offset), k, name)
            yield Family("fading", 0.05, times(along * (level - 0.5), offset), k, name)
            yield Family("decay", 0.05, times(decays, offset), k, name)
            yield Family("bump", 0.16, times(bumps, offset), k, name)
            yield Family("skew", 0.04, times(level_bumps[k] * np.sign(slopes[k]), offset), k, name)


def _bumps(along: Array, *pieces: int) -> Array:
    """Bells at even steps from 0 to 1, for each number of steps."""
    centres = np.concatenate([np.arange(count + 1) / count for count in pieces])
    sharpness = np.repeat(pieces, np.add(pieces, 1))
    return np.exp(-np.minimum(((along - centres[:, None]) * sharpness[:, None]) ** 2, 50.0))


def best_audit(
    residuals: Residuals, pending: Values, fixed: Values, cost: Callable[[Values], Array] | None
) -> dict[str, Any]:
    """The free controls' settings that would teach most about the departures, as they now weigh.

    `pending` has a column for each control, of the settings whose outcomes are still to come.
    """
    past = residuals.expected
    taken = {
        name: np.concatenate([column, pending[name]]) for name, column in past.controls.items()
    }
    tried = _candidates(past.model, taken, size := len(next(iter(taken.values()))), fixed)
    count = len(next(iter(tried.values())))
    both = {name: np.concatenate([taken[name], tried[name]]) for name in tried}
    expected = Expectation.at(past.model, past.point, past.nudges, both, size + count)
    scores = np.pad(residuals.score.clip(-10, 10), [(0, 0), (0, size - len(residuals))]).ravel()
    departures = Departures.at(expected)
    is_past = np.tile(np.arange(size + count) < size, len(expected.mean))
    terms = departures.columns
    response = expected.response.reshape(len(expected.response), -1)

    # What the parameters can mimic of each departure, at the settings so far, tells nothing.
    known, new = response[:, is_past], response[:, ~is_past]
    covariance, shifts, bias = _refit(past.model, terms[:, is_past], known)
    terms = terms - shifts @ response
    seen, unseen = terms[:, is_past], terms[:, ~is_past]
    # Each is taken to be of a size that an even scan of this length would show clearly.
    even = unseen.reshape(len(terms), -1, count)[..., :EVEN_CANDIDATES]
    prior = (even**2).sum(axis=1).mean(axis=1) * max(len(residuals), SHORT_RUN) / CLEAR**2 + 1e-300
    variance = 1 / (np.einsum("ji,ji->j", seen, seen) + prior)
    height = seen @ scores * variance
    evidence = (height**2 / variance + np.log(variance * prior)) / 2
    weights = special.softmax(_by_harm(departures.log_priors, bias * np.sqrt(variance)) + evidence)
    noise = 1 + np.einsum("ki,ki->i", covariance @ new, new)
    signal = (unseen**2 / noise).reshape(len(terms), -1, count).sum(axis=1)
    worth = weights @ np.log1p(signal * (variance + height**2)[:, None])
    best = int(np.argmax(worth if cost is None else worth / cost({**fixed, **tried})))
    return {name: column[best].item() for name, column in tried.items() if name not in fixed}


def _candidates(
    model: Model, past: Mapping[str, NDArray], taken: int, fixed: Values
) -> dict[str, NDArray]:
    """Some spread evenly, and some at every distance from past settings, for a narrow line."""
    shift, found = taken * GOLDEN_RATIO, {}
    origins = (spread(NEAR_CANDIDATES, 17) * taken).astype(int)
    for axis, (name, control) in enumerate(model.controls.items()):
        if name in fixed:
            found[name] = np.full(EVEN_CANDIDATES + NEAR_CANDIDATES, fixed[name])
            continue
        # A tenth lie at the ends, where many departures are greatest.
        fractions = (1.1 * ((spread(EVEN_CANDIDATES, axis) + shift) % 1) - 0.05).clip(0, 1)
        even, near = control.at(fractions), past[name][origins]
        if isinstance(control, Range):
            steps = 2 * ((spread(NEAR_CANDIDATES, axis + 8) + shift) % 1) - 1
            towards = control.at((1 + np.sign(steps)) / 2) - near
            # Most go a fraction of the way to another past setting; the rest, towards an end.
            others = np.roll(near, 1) - near
            near = near + np.where(others != 0, 2 * steps * others, towards * steps**6)
        near = np.array([control.nearest(setting) for setting in near])
        found[name] = np.concatenate([even, near])
    return found
