"""The mean of estimates that have errors in common, as a joint fit of normal posteriors gives it.

Each run says what the quantity is for given values of the systematic parameters, and what it has
learnt of those. Their prior counts once, however many runs there are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._documents import Result
from ..inference import Array

# What one run has learnt of a systematic parameter, as a part of its prior's information. Less
# cannot be told from a sample's noise or a model's curvature, which many runs must not add up.
LEAST_LEARNT = 0.15
# Slopes count as one if they differ by under this part of a statistical error, or of themselves.
ALIKE_IN_ERRORS, ALIKE_IN_SLOPES = 0.15, 0.03
CURVATURE = "curvature of the model"  # the source that stands for what no slope accounts for


class Source(NamedTuple):
    """One systematic error. Runs that give it another prior may mean another calibration."""

    name: str
    prior: str


class Mean(NamedTuple):
    value: float
    statistical_error: float
    systematic_error: float
    chi2: float
    sources: tuple[str, ...]


def shared_mean(results: Sequence[Result], name: str, values: Array) -> Mean:
    """Of the quantity `name`, whose `values` are given apart since a phase's may be unwrapped."""
    whole = np.array([result.error(name) for result in results])
    errors = np.maximum([result.error_parts(name)[0] for result in results], 1e-6 * whole)
    own = [_slopes(result, name) for result in results]
    sources = list(dict.fromkeys(source for slopes in own for source in slopes))
    has = np.array([[source in each for source in sources] for each in own], bool)
    slopes = np.array([[each.get(source, 0.0) for source in sources] for each in own])
    shifts, shift, root = _what_is_known(results, sources, has)
    moved = values + (slopes * (shift - shifts)).sum(axis=1)
    for k, rows in enumerate(has.T):
        slopes[rows, k] = _evened(slopes[rows, k], values[rows], errors[rows])
    effects = slopes @ root
    # Sources of one name may be one error, so the error bar takes them to be. They may also be
    # two, so the test of agreement does not.
    names = list(dict.fromkeys(source.name for source in sources))
    same = np.array([[source.name == each for each in names] for source in sources], float)
    common = effects @ same.reshape(len(sources), len(names))
    weights = _weights(errors, common)
    mean = float(weights @ moved)
    if name in names:  # a systematic parameter itself has no statistical error to go by
        chi2 = float((((values - mean) / whole) ** 2).sum())
    else:
        chi2 = _chi2(moved - mean, errors, effects)
    statistical, systematic = np.linalg.norm(weights * errors), np.linalg.norm(weights @ common)
    named = tuple(each for each in names if each != CURVATURE)
    return Mean(mean, float(statistical), float(systematic), chi2, named)


def _parameters(result: Result) -> dict[Source, dict]:
    parameters = {}
    for name, described in (result.get("systematics") or {}).items():
        middle, width = described["prior"]  # compared to a thousandth of the width
        parameters[Source(name, f"{round(1000 * middle / width)} {width:.4g}")] = described
    return parameters


def _slopes(result: Result, name: str) -> dict[Source, float]:
    """The change in the quantity as each source moves by its prior's standard deviation."""
    parameters, budget = _parameters(result), result.error_sources(name)
    slopes = {source: each["slopes"].get(name, 0.0) for source, each in parameters.items()}
    linear = sum(
        slopes[first] * each["covariance"][second.name] * slopes[second]
        for first, each in parameters.items()
        for second in parameters
    )
    if parameters:
        explained = sum(budget.pop(source.name, 0.0) ** 2 for source in parameters)
        slopes[Source(CURVATURE, "")] = max(explained - linear, 0.0) ** 0.5
    size = abs(result.value(name))
    return slopes | {Source(key, f"{error / size:.4g}"): error for key, error in budget.items()}


def _what_is_known(
    results: Sequence[Result], sources: list[Source], has: Array
) -> tuple[Array, Array, Array]:
    """Each run's shift of each source; and from all runs, the shift and the covariance's root."""
    shifts, normal = np.zeros(has.shape), True
    information, pull = np.zeros((len(sources), len(sources))), np.zeros(len(sources))
    for row, parameters in enumerate(map(_parameters, results)):
        if not parameters:
            continue
        own, described = [sources.index(source) for source in parameters], parameters.values()
        shifts[row, own] = [each["shift"] for each in described]
        covariance = [[each["covariance"][key.name] for key in parameters] for each in described]
        precision = np.linalg.pinv(covariance)
        information[np.ix_(own, own)] += precision - np.eye(len(own))
        pull[own] += precision @ shifts[row, own]
        normal &= all(each["normal"] for each in described)
    learnt, axes = np.linalg.eigh(information)
    runs = has.sum(axis=0) @ axes**2
    # Only a normal prior can be divided out of a normal posterior. Otherwise the runs together
    # are taken to know as much as an average one of them.
    share = np.where(normal & (learnt > LEAST_LEARNT * runs), 1.0, 1 / runs)
    variances = 1 / (1 + np.maximum(share * learnt, -0.9))
    return shifts, axes @ (variances * share * (pull @ axes)), (axes * variances**0.5) @ axes.T


def _evened(slopes: Array, values: Array, errors: Array) -> Array:
    """One slope for all, if they differ only by noise or in proportion to the values.

    A run that came out low would else seem to have the smaller calibration error, and pull the
    mean down (D'Agostini, Nucl. Instrum. Methods A 346, 306).
    """
    weights = errors**-2.0 / (errors**-2.0).sum()
    slope, value = weights @ slopes, weights @ values
    allowed = np.hypot(ALIKE_IN_ERRORS * errors, ALIKE_IN_SLOPES * slope)
    for expected in (slope, slope * values / (value or 1.0)):
        if np.mean(((slopes - expected) / allowed) ** 2) < 1:
            return np.full(len(slopes), slope)
    return slopes


def _weights(errors: Array, common: Array) -> Array:
    """Those of least variance. None is negative, so no shared error is extrapolated away."""
    weights = errors**-2.0
    if (common != common[0]).any():
        rows = np.vstack([np.diag(errors), common.T])
        rows = np.vstack([rows / np.linalg.norm(rows, axis=0).min(), np.ones(len(errors))])
        weights = optimize.nnls(rows, np.eye(len(rows))[-1], maxiter=30 * len(rows))[0]
    return np.asarray(weights / weights.sum())


def _chi2(values: Array, errors: Array, effects: Array) -> float:
    """The least, over the quantity and the sources, with each source held by its prior."""
    count = effects.shape[1]
    runs = np.c_[np.full(len(values), errors.min()), effects] / errors[:, None]
    design = np.vstack([runs, np.eye(count + 1)[1:]])
    wanted = np.r_[values / errors, np.zeros(count)]
    return float(((design @ np.linalg.lstsq(design, wanted, rcond=None)[0] - wanted) ** 2).sum())
