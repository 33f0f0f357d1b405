"""Why the outcomes do not fit: a few quick tests say that they do not, and explanations compete.

One fault trips several tests, so no test names a cause. Each explanation is a set of patterns that
may be added to the residuals, and is scored by its evidence. Any of them may also set some
outcomes aside as bad shots, and admit a wider scatter, each at a price.

A message says what was seen, the likely cause and what to do. A model may give causes in its own
experiment's terms; see ``Model(causes=...)``. Each test's limit is passed by a few sound runs in a
thousand, even when every exposure is a new look: the limits grow with `looks`, the number of
readings taken. The test of the shape is looser, and about one sound run in a hundred fails it at
some look.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._arrays import Array
from .._notation import Finding
from ._added_term import with_added_term
from ._evidence import WIDER_SCATTER, occam, rarity, regress, second_fault
from ._residuals import Residuals
from ._shape import Departures, positions

SHAPE_ODDS = math.log(10)  # the Bayes factor for a wrong shape that makes a finding
ALLOW_BAD_SHOTS = "bad_shots=(0.001, 0.3), or --bad-shots 0.001 0.3"


def is_misfit(residuals: Residuals, looks: int, shape_odds: float) -> bool:
    """Whether any test fails."""
    if shape_odds > SHAPE_ODDS or is_wild(residuals, looks).any():
        return True
    return _scatters(residuals, looks) or _changes(residuals, looks)


def is_wild(residuals: Residuals, looks: int) -> NDArray:
    """For each exposure, whether the model all but rules out one of its readings."""
    return np.asarray((residuals.tail < 2e-4 / max(looks, 60)).any(axis=0))


def _scatters(residuals: Residuals, looks: int) -> bool:
    """Whether the exposures that tell of one parameter scatter improbably."""
    strength = np.abs(residuals.expected.response)
    groups = strength >= 0.1 * strength.max(axis=2, keepdims=True)
    counts, sums = groups.sum(axis=2), (groups * residuals.square).sum(axis=2)
    limit = 4e-4 / len(groups) / np.sqrt(max(looks / 60, 1))
    # A long run resolves a slight excess, which would change the error bar by under a tenth.
    return bool(((special.chdtrc(counts, sums) < limit) & (sums > 1.2 * counts)).any())


def _changes(residuals: Residuals, looks: int) -> bool:
    if len(residuals) < 3:
        return False
    directions = residuals.expected.response
    significance = _stretch_tests(residuals, directions, *_stretches(len(residuals)))
    return bool((significance**2).max() > 13.5 + 2 * np.log(max(looks, 60) * len(directions)))


def _stretches(count: int) -> tuple[NDArray, NDArray]:
    """Every tail of the run, and overlapping inner stretches of 4, 8, 16... exposures."""
    starts, stops = [np.arange(1, count)], [np.full(count - 1, count)]
    for length in 2 ** np.arange(2, int(np.log2(count)) + 1):
        starts.append(np.arange(1, count - length, length // 4))
        stops.append(starts[-1] + length)
    return np.concatenate(starts), np.concatenate(stops)


def _stretch_tests(
    residuals: Residuals, directions: Array, starts: NDArray, stops: NDArray
) -> Array:
    """The score test for a move along each direction (row) within each stretch (column)."""
    shape = residuals.score.shape
    others = np.vstack([residuals.tamed, residuals.basis]).reshape(-1, *shape)
    products = np.einsum("drn,brn->bdn", directions, others)
    sums = np.concatenate([products, (directions**2).sum(axis=1)[None]])
    sums = sums[..., residuals.order].cumsum(axis=2)
    push, *overlaps, weight = sums[..., stops - 1] - sums[..., starts - 1]
    variance = weight - sum(overlap**2 for overlap in overlaps)
    return np.where(variance > 1e-6 * sums[-1, :, -1:], push / np.sqrt(variance), 0.0)


@dataclass(frozen=True)
class Explanation:
    """One account of the residuals."""

    cause: str  # as a message names it
    log_evidence: float
    finding: Callable[[], Finding]  # put in words only if it wins, which can take a fit
    outliers: list[int] = field(default_factory=list)  # flat places that it sets aside


def explain_by_bad_shots(residuals: Residuals) -> Explanation:
    """Single outcomes that have nothing to do with the model."""
    found = regress(residuals, np.empty((0, residuals.score.size)), 0.0, 0)
    places = found.outliers or [int(np.argmin(residuals.tail))]
    cause = "a bad shot" if len(places) == 1 else "bad shots"
    finding = partial(bad_shots_finding, residuals, places)
    return Explanation(cause, found.log_evidence, finding, found.outliers)


def bad_shots_finding(residuals: Residuals, places: list[int]) -> Finding:
    model, flat = residuals.expected.model, np.abs(residuals.score.ravel())
    reading, worst = divmod(max(places, key=flat.__getitem__), len(residuals))
    numbers = sorted({int(residuals.numbers[place % len(residuals)]) for place in places})
    name = f"{model.readings[reading]} = " * (len(model.readings) > 1)
    seen = (
        f"Exposure {residuals.numbers[worst]} gave {name}{residuals.outcomes[reading, worst]:.6g} "
        f"where about {residuals.predicted[reading, worst]:.4g} was expected"
    )
    if len(numbers) == 1:
        message = (
            f"{seen}. The model all but rules that out, and it pulls the result. A glitch in the "
            "detector, a missed trigger or a failed load is likely. Look at that exposure, and "
            f"analyse the run again with exclude={numbers}, or --exclude {numbers[0]}."
        )
        return Finding("outlier", message, "bad shot", tuple(numbers))
    listed = ", ".join(map(str, numbers[:12])) + ", …" * (len(numbers) > 12)
    too_many = "That is more than bad_shots allows, so they" if model.bad_shots else "They"
    message = (
        f"{seen}, and {len(numbers)} of {len(residuals)} are far out: {listed}. {too_many} pull "
        "the result. Some shots seem to fail, as when a load fails or a flash hits the detector. "
        f"Find the cause, or allow for them with {ALLOW_BAD_SHOTS}."
    )
    return Finding("outlier", message, "bad shots", tuple(numbers))


def explain_by_scatter(residuals: Residuals) -> Explanation:
    """More noise in every outcome, or a parameter that varies from one exposure to the next."""
    model, flat, basis = residuals.expected.model, residuals.score.ravel(), residuals.basis
    reach = 6 * max(np.median(np.abs(flat)), 0.67)  # a wild outcome must not move the fit
    flat = flat - flat.clip(-reach, reach) @ basis.T @ basis
    each = np.broadcast_to(
        np.eye(len(residuals.score))[..., None], (len(residuals.score), *residuals.score.shape)
    )
    shapes = np.vstack([residuals.expected.response, each]).reshape(-1, len(flat)) ** 2
    shapes /= shapes.mean(axis=1, keepdims=True) + 1e-300
    sizes = np.geomspace(0.2, max(4 * flat @ flat / len(flat), 1), 24)
    variances = 1 + sizes[:, None, None] * shapes
    terms = -(flat**2 / variances + np.log(variances)) / 2
    aside = -rarity(residuals, 1) - occam(flat / np.sqrt(variances)) - np.log(variances) / 2
    fitted = (
        np.log(variances) @ (basis**2).sum(axis=0) / 2
    )  # the fit takes that much of the scatter
    totals = np.maximum(terms, aside).sum(axis=2) + fitted - WIDER_SCATTER
    size, axis = np.unravel_index(np.argmax(totals), totals.shape)
    # A parameter that moves every outcome alike is as good an account as more noise in each.
    named = int(np.argmax(totals[:, : len(model.parameters)].max(axis=0)))
    cause = "The detector is noisier than the model says, or something varies between exposures."
    if totals[:, named].max() > totals.max() - 3:
        name = list(model.parameters)[named]
        cause = model.causes.get(
            f"{name} scatters", f"Either {name} varies between exposures, or the detector is noisy."
        )
    ratio = np.sqrt(variances[size, axis].mean())
    message = (
        f"The outcomes scatter about {ratio:.1f} times as widely as the model allows, so the error "
        f"bar is too small. {cause} Remove the noise, or put it in the model: as an unknown sigma "
        "in a Gaussian, or with Latent around any law."
    )
    outliers = np.flatnonzero(aside[size, axis] > terms[size, axis]).tolist()
    finding = partial(Finding, "scatter", message)
    total = float(totals.max()) - second_fault(residuals) * bool(outliers)
    return Explanation("extra scatter", total, finding, outliers)


def _movers(residuals: Residuals) -> tuple[list[str], Array]:
    """What may change in time, and how each moves the scores: the parameters, and a background."""
    expected = residuals.expected
    names = [*expected.model.parameters, "the background"]
    return names, np.vstack([expected.response, 1 / expected.spread[None]])


def _mover_priors(count: int) -> Array:
    """A change of any of them is taken to be a quarter as likely as a wrong shape."""
    return np.log(np.r_[np.ones(count - 1), 0.05] / (count - 0.95) / 4)


def explain_by_step(residuals: Residuals) -> Explanation | None:
    """A stretch of exposures that act as if one parameter had another value."""
    if (count := len(residuals)) < 4:
        return None
    (names, directions), (starts, stops) = _movers(residuals), _stretches(count)
    tests = np.abs(_stretch_tests(residuals, directions, starts, stops))
    tests[:, [0, count - 2]] = 0  # one exposure alone is a bad shot
    best = np.argsort(-tests, axis=1)[:, :8]
    axes, stretches = np.repeat(np.arange(len(names)), best.shape[1]), best.ravel()
    rows = np.argsort(residuals.order)
    within = (starts[stretches, None] <= rows) & (rows < stops[stretches, None])
    patterns = (directions[axes] * within[:, None]).reshape(len(axes), -1)
    rivals = np.where(stops[stretches] == count, 2 * count, 8 * len(starts))
    # Where the settings were taken in order, a wrong shape is the likelier cause of a step.
    log_priors = _mover_priors(len(names))[axes] - np.log(rivals) - 3 * bool(_scanned(residuals))
    found = regress(residuals, patterns, log_priors, 2)

    def finding() -> Finding:
        name, stretch = names[axes[found.chosen[0]]], stretches[found.chosen[0]]
        start, stop, numbers = starts[stretch], stops[stretch], residuals.numbers[residuals.order]
        verb, level = (
            ("rises", "higher") if found.fit(residuals, patterns)[0][0] > 0 else ("falls", "lower")
        )
        seen = f"In exposures {numbers[start]} to {numbers[stop - 1]}"
        seen = f"From exposure {numbers[start]} on" if stop == count else seen
        odd = numbers[:start] if stop == count and 2 * start < count else numbers[start:stop]
        typed = f"exclude=range({odd[0]}, {odd[-1] + 1}), or --exclude {odd[0]}-{odd[-1]}"
        if (np.diff(numbers) < 0).any():  # the rows came in another order than they were taken
            seen, typed = f"{seen} in the order taken", f"exclude={sorted(odd.tolist())}"
        cause = "Something in the apparatus changed during the run."
        message = (
            f"{seen}, the outcomes look as if {name} were {level} than in the rest of the run, so "
            "the result mixes two different states. "
            f"{residuals.expected.model.causes.get(f'{name} {verb}', cause)} Mend that and measure "
            "again, or leave out the state that you do not want: for the shorter one, "
            f"{typed}."
        )
        return Finding("change", message, "step", tuple(odd.tolist()))

    return Explanation("a sudden change", found.log_evidence, finding, found.outliers)


def explain_by_drift(residuals: Residuals) -> Explanation | None:
    """A parameter that wanders all through the run."""
    if len(residuals) < 8 or _scanned(residuals):
        return None
    names, directions = _movers(residuals)
    time, orders = (np.argsort(residuals.order) + 0.5) / len(residuals), np.arange(1, 9)
    profiles = np.vstack([time, np.cos(np.pi * orders[:, None] * time)])
    log_priors = -np.log(np.r_[2, 4 * orders])  # as for a random walk, slow swings are the likelier
    patterns = (directions[:, None] * profiles[:, None]).reshape(len(names), len(profiles), -1)
    fits = [regress(residuals, each, log_priors, 6) for each in patterns]
    totals = [fit.log_evidence for fit in fits] + _mover_priors(len(names))
    found, name = fits[axis := int(np.argmax(totals))], names[axis]

    def finding() -> Finding:
        expected, course = (
            residuals.expected,
            found.fit(residuals, patterns[axis])[0] @ profiles[found.chosen],
        )
        verb, level = ("rises", "higher") if course[-1] > course[0] else ("falls", "lower")
        advice = "Steady the apparatus, or give the model an unknown background that drifts."
        if name in expected.model.drift:
            advice = "It moves faster than the model's rate allows: give Tracking a range of rates."
        elif axis < len(expected.point):
            step = np.ptp(course) * 1e3 * abs(expected.nudges[axis]) / math.sqrt(len(course))
            rates = f"{{{name!r}: ({step / 10:.1g}, {step * 10:.1g})}}"
            advice = f"Steady the apparatus, or follow it with Tracking(model, {rates})."
        message = (
            f"The outcomes look as if {name} drifted during the run, and ended {level} than it "
            "began. So the result is an average over the run, and its error bar does not cover "
            f"the drift. {expected.model.causes.get(f'{name} {verb}', '')} {advice}"
        )
        return Finding("change", " ".join(message.split()), "drift")

    return Explanation("a drift", float(totals[axis]), finding, found.outliers)


def _scanned(residuals: Residuals) -> str:
    """A control whose settings were taken in order, if any: then time and setting go together."""
    for name, settings in residuals.expected.controls.items():
        if positions(residuals.expected.model, name, settings) is not None:
            steps = np.sign(np.diff(settings[residuals.order]))
            if abs(steps.sum()) > 0.9 * np.count_nonzero(steps):
                return name
    return ""


def explain_by_shape(residuals: Residuals) -> Explanation | None:
    """Outcomes that leave the curve in the same way whenever a setting is taken."""
    departures = Departures.of(residuals)
    if not departures.families:
        return None
    found = regress(residuals, departures.columns, departures.log_priors, 6)

    def finding() -> Finding:
        model, departure = residuals.expected.model, found.fit(residuals, departures.columns)[1]
        departure = departure.reshape(residuals.score.shape)
        sound = np.delete(np.arange(len(residuals)), np.array(found.outliers, int) % len(residuals))
        where, shown = _where(residuals[sound], departure[:, sound])
        good = residuals[sound]
        term = "" if model.drift else with_added_term(good, Departures.of(good))
        advice = "Put that in the formula" if term else "Look at the residuals, mend the formula"
        order = _scanned(residuals)
        message = (
            f"{where}. So the model's formula has the wrong shape, and the result may be many "
            f"error bars off. {term} {advice}, and analyse the exposures again, as in "
            "analysis.replay(run, model)."
        ) + f" As {order} was taken in order, a drift would look the same." * bool(order)
        by_reading = dict(zip(model.readings, departure, strict=True))
        return Finding("shape", " ".join(message.split()), "", shown, by_reading)

    return Explanation("a wrong shape", found.log_evidence, finding, found.outliers)


def _where(residuals: Residuals, departure: Array) -> tuple[str, tuple[int, ...]]:
    """The settings around the greatest departure, in words, and the exposures there."""
    model = residuals.expected.model
    reading, peak = np.unravel_index(np.argmax(np.abs(departure)), departure.shape)
    share = departure[reading] / departure[reading, peak]
    options = []
    for name, settings in residuals.expected.controls.items():
        unit = f" {model.controls[name].unit}".rstrip()
        if settings.dtype.kind in "bU":
            inside, words = settings == settings[peak], f"With {name} = {settings[peak]}"
        else:
            against = settings[share < -0.1] - settings[peak]
            low, high = (
                np.abs(against[side]).min(initial=np.inf) for side in (against < 0, against > 0)
            )
            near = (-low < settings - settings[peak]) & (settings - settings[peak] < high)
            low, high = np.sort(settings[near & (share > 0.35)])[[0, -1]]
            inside = (low <= settings) & (settings <= high)
            digits = 3 + max(int(np.log10(abs(high) / (np.ptp(settings) or 1) + 1e-9)), 0)
            ends = dict.fromkeys(f"{end:.{digits}g}" for end in (low, high))
            words = f"{'For' if len(ends) > 1 else 'At'} {name} = {' to '.join(ends)}{unit}"
        options.append((-share[inside].sum() / np.sqrt(inside.sum()), words, inside))
    _, words, inside = min(options, key=lambda option: option[0])
    what = "the outcomes lie" if len(model.readings) == 1 else f"{model.readings[reading]} lies"
    size = departure[reading, peak]
    return (
        f"{words}, {what} {'above' if size > 0 else 'below'} the fitted curve, by up to "
        f"{abs(size):.2g} times the scatter of one exposure",
        tuple(residuals.numbers[inside & (share > 0.35)].tolist()),
    )


EXPLANATIONS: Iterable[Callable[[Residuals], Explanation | None]] = (
    explain_by_bad_shots,
    explain_by_scatter,
    explain_by_step,
    explain_by_drift,
    explain_by_shape,
)
