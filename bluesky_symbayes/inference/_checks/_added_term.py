"""Whether one simple term explains a wrong shape, and what the result would be with it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array
from .._notation import plus_minus
from ._fit import Expectation
from ._residuals import Residuals
from ._shape import Departures, Family, positions

MOST_TRIED = 5  # terms, each of which takes a few ms to fit
PER_NUMBER = 6.0  # of χ², by which a term with one more free number must be the better
MOST_LEFT = 3.7  # standard errors: a term that leaves a larger departure does not explain it


class Term(NamedTuple):
    """`mean` takes the parameters and the term's own numbers, of which the first starts at 0."""

    mean: Callable[..., Array]
    words: Callable[..., str]  # takes those numbers
    start: tuple[float, ...] = (0.0,)
    is_rare: bool = False  # then it must fit better than a usual term, as if it had a number more


class _Fitted(NamedTuple):
    cost: float
    sentence: str


def with_added_term(residuals: Residuals, departures: Departures) -> str:
    """A sentence on the simple term that explains the departure best; empty if none does."""
    if not departures.families:
        return ""
    found = departures.significance(residuals, residuals.unexplained(residuals.score.ravel()))
    ends = np.cumsum([len(family.columns) for family in departures.families])
    strengths = [np.abs(part).max() for part in np.split(found, ends[:-1])]
    ranked = (departures.families[k] for k in np.argsort(strengths)[::-1])
    terms = [term for family in ranked for term in _terms(family, residuals.expected)]
    fits = [fit for term in terms[:MOST_TRIED] if (fit := _fit(term, residuals, departures))]
    return min(fits).sentence if fits else ""


def _terms(family: Family, expected: Expectation) -> Iterator[Term]:
    """The family's term, if it has one that can be put in a formula."""
    model, name, mean = expected.model, family.control, expected.mean_at
    only = (np.arange(len(model.readings)) == family.reading)[:, None]
    where = f" in {model.readings[family.reading or 0]}" * (len(model.readings) > 1)
    if family.name == "floor":
        yield Term(lambda p, a: mean(p) + a * only, lambda a: f"A floor of {a:.2g}{where}")
    if family.name == "factor":
        yield Term(
            lambda p, a: mean(p) * (1 + a * only),
            lambda a: f"A factor of {1 + a:.3g}{where}",
            is_rare=True,
        )
    if family.name == "saturation":
        yield Term(
            lambda p, a: mean(p) - a * only * mean(p) ** 2,
            lambda a: f"A nonlinear response{where}, which adds {-a:.2g} times the mean squared,",
            is_rare=True,
        )
    if not name or (along := positions(model, name, x := expected.controls[name])) is None:
        return
    unit, span = f" {model.controls[name].unit}".rstrip(), float(np.ptp(x))
    if family.name == "slope":
        yield Term(
            lambda p, a: mean(p) + a * only * along,
            lambda a: f"A slope{where} that adds {a:.2g} from the least {name} to the greatest",
        )
    if family.name == "shift":
        yield Term(
            lambda p, a: mean(p, {name: x + a * span}),
            lambda a: f"A phase or an offset, as if {name} were off by {a * span:+.2g}{unit},",
        )
    if family.name == "fading":
        middle = (expected.mean.max(axis=1) + expected.mean.min(axis=1))[:, None] / 2
        yield Term(
            lambda p, a: middle + (mean(p) - middle) * np.exp(-a * only * (x - x.min()) / span),
            lambda a: f"A contrast{where} that goes as exp({-a / span:.2g} * {name})",
        )
    steps = np.diff(expected.mean[family.reading or 0, np.argsort(x)])
    if family.name == "decay" and ((steps <= 0).all() or (steps >= 0).all()):
        yield Term(
            lambda p, a, log: mean(p) + a * only * np.exp(-(x - x.min()) / span / np.exp(log)),
            lambda a, log: (
                f"A second decay{where}, of size {a:.2g} over {span * np.exp(log):.2g}{unit},"
            ),
            (0.0, -1.0),
        )


def _fit(term: Term, residuals: Residuals, departures: Departures) -> _Fitted | None:
    """By weighted least squares, which needs only the mean and so serves any law."""
    from scipy.optimize import least_squares

    expected, model = residuals.expected, residuals.expected.model
    size, steps = len(expected.point), 1e3 * np.abs(expected.nudges)
    priors = [
        (k, *symmetry.quantile(special.ndtr(np.array([0.0, -1.0, 1.0]))))
        for k, symmetry in enumerate(model.parameters.values())
        if symmetry.prior is not None
    ]
    is_count = np.array([[law.discrete] for law in model.outcome.parts.values()])

    def point_of(numbers: Array) -> Array:
        return np.asarray(expected.point + numbers[:size] * steps)

    def misses(numbers: Array, spread: Array) -> Array:
        point = point_of(numbers)
        flat = ((residuals.outcomes - term.mean(point, *numbers[size:])) / spread).ravel()
        return np.r_[flat, [2 * (point[k] - mid) / (high - low) for k, mid, low, high in priors]]

    ends = [(-np.inf, np.inf) if s.wraps else (s.low, s.high) for s in model.parameters.values()]
    room = (np.transpose(ends) - expected.point) / steps
    bounds = np.c_[room, np.repeat([[-np.inf], [np.inf]], len(term.start), axis=1)]
    numbers, spread = np.r_[np.zeros(size).clip(*room), term.start], expected.spread
    try:
        for _ in range(2):  # a count's scatter follows its mean
            fit = least_squares(
                misses, numbers, bounds=tuple(bounds), x_scale="jac", max_nfev=30, args=(spread,)
            )
            numbers = fit.x
            moved = np.abs(term.mean(point_of(numbers), *numbers[size:]) - expected.mean)
            spread = np.sqrt(expected.spread**2 + is_count * moved)
    except (ValueError, ArithmeticError):  # the term takes a formula where it cannot go
        return None

    if fit.active_mask.any():  # the term has taken the place of the model's own
        return None
    left, freedom = fit.fun[: spread.size], spread.size - len(numbers)
    scatter = np.sqrt(left @ left / max(freedom, 1))
    remaining = departures.significance(residuals, residuals.unexplained(left)) / max(scatter, 0.7)
    # By the median, since a law with heavy tails has a stand-in for its variance.
    too_wide = np.median(np.abs(left)) / 0.675 > 1 + 4.5 / np.sqrt(max(freedom, 1))
    if too_wide or np.abs(remaining).max() > MOST_LEFT:
        return None

    def headline(at: Array) -> Any:
        values = dict(zip(model.parameters, point_of(at), strict=True))
        return model.evaluate(model.headline, values)

    value = float(headline(numbers))
    slopes = np.array([headline(numbers + 1e-3 * unit) - value for unit in np.eye(len(numbers))])
    scale = 1 / (np.linalg.norm(fit.jac, axis=0) + 1e-300)
    error = np.linalg.norm(1e3 * slopes * scale @ np.linalg.pinv(fit.jac * scale))
    amount = f"{plus_minus(value, float(error))} {model.unit(model.headline)}".rstrip()
    sentence = f"{term.words(*numbers[size:])} would explain it, with {model.headline} = {amount}."
    return _Fitted(2 * fit.cost + PER_NUMBER * (len(term.start) + term.is_rare), sentence)
