"""What can be said against a campaign before its first exposure."""

import logging

import numpy as np

from ..inference import Array, Estimator, Model
from ..inference._model import spread
from ._goal import Goal

logger = logging.getLogger("bluesky_symbayes.campaign")

TRUTHS, SETTINGS = 24, 64  # at which the information is worked out
ENDLESS = 1e6  # exposures, for a campaign with no limit on its shots
ALL_BUT_CERTAIN = 0.95  # of the truths that the prior allows


def warn_of_goal(model: Model, goal: Goal) -> None:
    """Log if the goal will be met at once or never, or a prior counts an error twice."""
    _warn_of_priors(model)
    if goal.precision is None and goal.error is None:
        return
    name, unit = model.headline, f" {model.unit(model.headline)}".rstrip()
    prior = Estimator(model)
    estimate, values = prior.estimate(name), prior.posterior.at_nodes(name)
    if goal.precision and estimate.relative_error <= goal.precision:
        logger.warning(
            "A precision of %.3g%% is met before any exposure, since it is relative to the whole "
            "of %s, %.6g%s, so the run will stop at once. Give error=, an error bar in its unit.",
            *(100 * goal.precision, name, estimate.value, unit),
        )
    elif goal.precision and values.min() < 0 < values.max():
        logger.warning(
            "A precision is relative to %s, which may be near zero, and then it is never reached. "
            "Give error=, an error bar in its unit.",
            name,
        )
    if goal.error and estimate.error <= goal.error:
        logger.warning(
            "An error of %.3g%s is met before any exposure: the range of %s is that narrow.",
            *(goal.error, unit, name),
        )
    whole, systematic, sizes = _least_errors(model, 2 * goal.shots if goal.shots else ENDLESS)
    aims = [
        ("A precision", goal.precision, np.ones_like(sizes), 100, "%"),
        ("An error", goal.error, sizes, 1, unit),
    ]
    for what, aim, size, factor, symbol in aims:
        floor = float(np.median(systematic * size))
        if aim and floor >= aim and np.mean(whole * size >= aim) >= ALL_BUT_CERTAIN:
            logger.warning(
                "%s of %.3g%s is out of reach: the systematic error of %s alone is about %.3g%s, "
                "and these exposures cannot reduce it. Only another goal, such as shots, will end "
                "this run. Ask for less, or improve the calibration.",
                *(what, factor * aim, symbol, name, factor * floor, symbol),
            )


def _warn_of_priors(model: Model) -> None:
    shared = {name for name, symmetry in model.parameters.items() if symmetry.systematic}
    for name, symmetry in model.parameters.items():
        for source in sorted(shared.intersection(getattr(symmetry.prior, "sources", ())) - {name}):
            logger.warning(
                "The prior of %s already holds the systematic error from %s, which this model has "
                "too. If they are one error, it is counted as two and the error bar will be too "
                "small. Continue the earlier run, or pool the two, instead.",
                name,
                source,
            )


def _least_errors(model: Model, exposures: float) -> tuple[Array, Array, Array]:
    """The headline's whole and systematic relative error at some truths, and its size there.

    No design beats them: they are those of a linear model in which every setting gets all of the
    exposures.
    """
    name, symmetries = model.headline, model.parameters
    own = model.derived[name].systematic if name in model.derived else 0.0
    free = np.array([not symmetry.systematic for symmetry in symmetries.values()])
    truths = {
        key: symmetry.quantile(0.01 + 0.98 * spread(TRUTHS, axis))
        for axis, (key, symmetry) in enumerate(symmetries.items())
    }
    sizes = np.abs(model.evaluate(name, truths))
    if free.all():
        return np.array([own]), np.array([own]), sizes
    from ..inference._posteriors._systematics import prior_moments

    settings = {
        key: np.asarray(control.at(spread(SETTINGS, axis)))[:, None]
        for axis, (key, control) in enumerate(model.controls.items())
    }
    with np.errstate(all="ignore"):
        # Each parameter is counted in its prior's standard deviations.
        units = {
            key: prior_moments(symmetry).deviation / np.abs(symmetry.derivative(truths[key]))
            for key, symmetry in symmetries.items()
        }
        scales = np.transpose(list(units.values()))
        each = np.nan_to_num(model.fisher_information(truths, **settings), posinf=0, neginf=0)
        information = each.reshape(-1, TRUTHS, len(free), len(free)).sum(axis=0)
        information *= exposures * scales[:, :, None] * scales[:, None, :]
        value = model.evaluate(name, truths)
        nudged = [truths | {key: truths[key] + 1e-6 * units[key]} for key in truths]
        slopes = np.transpose([(model.evaluate(name, at) / value - 1) / 1e-6 for at in nudged])
        whole = _variance(information, slopes)
        statistical = _variance(information[:, free][:, :, free], slopes[:, free])
    return np.sqrt(whole + own**2), np.sqrt(np.maximum(whole - statistical, 0) + own**2), sizes


def _variance(information: Array, slopes: Array) -> Array:
    """For each truth, of a linear function of parameters whose priors are standard normals."""
    sizes, axes = np.linalg.eigh(information)
    along = np.einsum("tp,tpa->ta", slopes, axes)
    return np.asarray((along**2 / (1 + sizes.clip(0))).sum(axis=1))
