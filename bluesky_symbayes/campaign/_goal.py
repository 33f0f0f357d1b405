"""The one stopping rule, shared by the plans and the study."""

from numbers import Real

from ._strategy import AnyEstimator


def check_precision(precision: float | None) -> None:
    """Refuse a precision that is not a relative error, before any exposure is spent.

    Parameters
    ----------
    precision
        The relative error to stop at, 0.05 for 5%, or None.
    """
    if precision is not None and not (isinstance(precision, Real) and 0 < precision < 1):
        raise ValueError(
            f"precision is a relative error between 0 and 1 (0.05 for 5%), not {precision!r}"
        )


def precise_enough(estimator: AnyEstimator, precision: float | None) -> bool:
    """Whether the headline estimate's relative error is `precision` or less.

    Parameters
    ----------
    estimator
        Holds the exposures so far.
    precision
        The relative error to stop at, 0.05 for 5%, or None.

    Returns
    -------
    False also with no precision asked for, with no data, or while the estimate is undefined.
    """
    if precision is None or not len(estimator.history):
        return False
    return bool(estimator.estimate(estimator.model.headline).relative_error <= precision)
