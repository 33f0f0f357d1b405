"""How much of a quantity's variance comes from the parameters that all runs share.

By the law of total variance that part is Var(E[quantity | those parameters]). The conditional mean
is a polynomial fitted to the nodes, so a lattice, a sample and a filter are all treated alike.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array
from .._gain import centre
from .._model import Model, Symmetry
from ._posterior import Posterior

# Of the polynomial in each parameter. It follows a 30% calibration to 1e-4 of its effect.
DEGREE = 5


class PriorMoments(NamedTuple):
    """Of a parameter's place, and whether its prior is close to a normal distribution there."""

    mean: float
    deviation: float
    normal: bool


def systematic_parameters(model: Model) -> list[str]:
    return [name for name, symmetry in model.parameters.items() if symmetry.systematic]


@lru_cache(maxsize=64)
def prior_moments(symmetry: Symmetry) -> PriorMoments:
    scores = np.linspace(-5, 5, 401)
    weights = special.softmax(-(scores**2) / 2)
    places = np.asarray(symmetry.place(symmetry.quantile(special.ndtr(scores))))
    mean = centre(weights, places, symmetry.span * symmetry.wraps)[0]
    second, third, fourth = (weights @ _offsets(symmetry, places, mean) ** n for n in (2, 3, 4))
    normal = abs(third) < 0.6 * second**1.5 and abs(fourth / second**2 - 3) < 0.9
    return PriorMoments(float(mean), math.sqrt(second), bool(normal))


def systematic_variances(posterior: Posterior, deviations: Array) -> dict[str, float]:
    """Each systematic parameter's part of the mean square of `deviations`, given at the nodes."""
    terms, owners = _terms(posterior)
    variances = owners @ (terms @ (posterior.weights * deviations)) ** 2
    return dict(zip(systematic_parameters(posterior.model), variances.tolist(), strict=True))


def describe_systematics(posterior: Posterior, deviations: Mapping[str, Array]) -> dict[str, Any]:
    """What a pool of runs needs of each systematic parameter, in its prior's standard deviations.

    `shift` is its mean less its prior's, and `slopes` has each quantity's change with it.
    """
    model, weights = posterior.model, posterior.weights
    names, scores = systematic_parameters(model), _scores(posterior)
    shifts = scores @ weights
    weighted = (scores - shifts[:, None]) * weights
    covariance = weighted @ (scores - shifts[:, None]).T
    slopes = np.linalg.pinv(covariance) @ weighted @ np.array(list(deviations.values())).T
    described = {}
    for k, name in enumerate(names):
        prior = prior_moments(symmetry := model.parameters[name])
        middle = symmetry.at(prior.mean)
        described[name] = {
            "prior": [float(middle), float(prior.deviation / abs(symmetry.derivative(middle)))],
            "normal": prior.normal,
            "shift": float(shifts[k]),
            "covariance": dict(zip(names, covariance[k].tolist(), strict=True)),
            "slopes": dict(zip(deviations, slopes[k].tolist(), strict=True)),
        }
    return described


def _offsets(symmetry: Symmetry, places: Array, origin: float) -> Array:
    offsets = places - origin
    return offsets - symmetry.span * np.rint(offsets / symmetry.span) if symmetry.wraps else offsets


def _scores(posterior: Posterior) -> Array:
    """A row for each systematic parameter: from its prior's mean, in its prior's deviations."""
    rows = []
    for places, symmetry in zip(posterior.places, posterior.model.parameters.values(), strict=True):
        if symmetry.systematic:
            prior = prior_moments(symmetry)
            mean = centre(posterior.weights, places, symmetry.span * symmetry.wraps)[0]
            shift = _offsets(symmetry, np.array(mean), prior.mean)
            rows.append((shift + _offsets(symmetry, places, mean)) / prior.deviation)
    return np.array(rows)


@lru_cache(maxsize=1)  # every quantity of one posterior is asked for in turn
def _terms(posterior: Posterior) -> tuple[Array, Array]:
    """Orthonormal functions of the systematic parameters, and each parameter's share in each."""
    weights = posterior.weights
    own = [_polynomials(row, weights) for row in _scores(posterior)]
    each = np.eye(len(own))
    pairs = list(combinations(range(len(own)), 2))
    terms = np.vstack([*own, *(own[j][0] * own[k][0] for j, k in pairs)])
    owners = np.vstack([each.repeat(DEGREE, axis=0), *((each[j] + each[k]) / 2 for j, k in pairs)])
    terms -= (terms @ weights)[:, None]
    # Löwdin's symmetric way, so that the shares do not depend on the order of the parameters.
    sizes, axes = np.linalg.eigh((terms * weights) @ terms.T)
    sizes, axes = sizes[sizes > 1e-10], axes[:, sizes > 1e-10]
    return (axes / np.sqrt(sizes)) @ axes.T @ terms, owners.T


def _polynomials(scores: Array, weights: Array) -> Array:
    """Of degree 1 to `DEGREE`, orthonormal under the weights; zero where the nodes are too few."""
    scores = scores - weights @ scores
    scores = scores / (math.sqrt(weights @ scores**2) or 1.0)
    rows = np.ones((DEGREE + 1, len(scores)))
    for degree in range(1, DEGREE + 1):
        row = scores * rows[degree - 1]
        row -= (rows[:degree] @ (weights * row)) @ rows[:degree]
        size = math.sqrt(weights @ row**2)
        rows[degree] = row / size if size > 1e-6 else 0.0
    return rows[1:]
