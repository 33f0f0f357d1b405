"""The posterior as draws, that of one quantity as a curve, and that of two as contours."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from ..inference import Array, Estimator, Model, Scale
from ._axes import axis_label

ONE_SIGMA = 0.6827  # of a normal distribution lies within one standard deviation
VISIBLE = 1e-3  # of a posterior's peak: lower tails are under a pixel high, and are cut off
WIDE = 30  # a scale whose posterior spans this ratio gets a logarithmic axis

LEVELS = (0.95, 0.68)  # of the probability, inside each contour
CELLS = 140  # along each side of a patch: about two pixels each
REACH = 5e-4  # of the probability may lie beyond each side of the picture
MOST_MODES = 12  # that get a patch each; the lightest of any more share one
OVERSMOOTHING = 1.9  # of a random sample, whose contours at Scott's width are lumpy
WIDEST_KERNEL = 0.7  # standard deviations of the posterior; a wider one leaves no shape to see


class PosteriorNodes:
    """An estimator's posterior on nodes close enough to draw, which are found only once."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator, self.model = estimator, estimator.model

    @cached_property
    def _dense(self) -> tuple[dict[str, Array], Array]:
        posterior = self.estimator.posterior.dense()
        kept = posterior.weights > 1e-9 * posterior.weights.max()
        values = {name: column[kept] for name, column in posterior.values.items()}
        return values, posterior.weights[kept] / posterior.weights[kept].sum()

    @property
    def weights(self) -> Array:
        return self._dense[1]

    def draws(self, count: int) -> dict[str, Array]:
        """Equally likely values of the parameters."""
        return draw_from(*self._dense, count)

    def of(self, name: str) -> Array:
        """A quantity at each node. A phase is on the turn around its estimate."""
        values = np.broadcast_to(self.model.evaluate(name, self._dense[0]), self.weights.shape)
        if name in self.model.parameters and (symmetry := self.model.parameters[name]).wraps:
            start = self.estimator.estimate(name).value - symmetry.span / 2
            return np.asarray(start + (values - start) % symmetry.span)
        return values.astype(float)


def draw_from(values: dict[str, Array], weights: Array, count: int) -> dict[str, Array]:
    """Stratified resampling, seeded so that a figure is the same each time."""
    levels = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    below = np.cumsum(weights)
    chosen = np.searchsorted(below, levels * below[-1])
    return {name: column[chosen] for name, column in values.items()}


@dataclass(frozen=True)
class Density:
    label: str
    density_label: str
    values: Array
    density: Array
    estimate: float
    inside: NDArray[np.bool_]  # the 68% interval
    logarithmic: bool


def posterior_density(estimator: Estimator, name: str, logarithmic: bool | None = None) -> Density:
    """By default it is per decade for a scale whose posterior is wide."""
    estimate, (values, density) = estimator.estimate(name), estimator.marginal(name)
    positive = is_scale(estimator.model, name) and values[0] > 0
    heights = values * density if positive else density
    seen = np.flatnonzero(heights > VISIBLE * heights.max())
    shown = slice(max(seen[0] - 1, 0), seen[-1] + 2)
    low, high = estimate.interval(ONE_SIGMA)
    # With the interval's ends, so that the shading stops exactly there.
    places = np.union1d(values[shown], [low, high])
    values, density = places, np.interp(places, values, density)
    if logarithmic is None:
        logarithmic = positive and bool(values[-1] > WIDE * values[0])
    if logarithmic:
        density, per = density * values * np.log(10), "per decade"
    else:
        per = f"per {estimate.unit}" if estimate.unit.isalpha() else "density"
    inside = (low <= values) & (values <= high)
    label = axis_label(name, estimate.unit)
    return Density(
        label, f"probability {per}", values, density, estimate.value, inside, logarithmic
    )


def is_scale(model: Model, name: str) -> bool:
    """Whether a quantity is a scale, or a monotonic function of one."""
    source = model.source_of(name)
    return source is not None and isinstance(model.parameters[source], Scale)


class Patch(NamedTuple):
    """The density of one mode, on a mesh that is sheared to fit it."""

    mesh: Array  # x, then y
    density: Array
    cell_area: float


@dataclass(frozen=True)
class Contours:
    """Each pair holds x, then y."""

    labels: tuple[str, str]
    logarithmic: tuple[bool, bool]
    limits: tuple[Array, Array]
    estimates: tuple[float, float]
    patches: list[Patch]
    heights: Array  # of the contours that hold LEVELS


def closest_partner(nodes: PosteriorNodes, name: str) -> str | None:
    """Another target, or else the unknown that is most correlated with this quantity."""

    def closeness(other: str) -> float:
        covariance = _covariance(np.array([nodes.of(name), nodes.of(other)]), nodes.weights)
        return float(abs(covariance[0, 1]) / np.sqrt(covariance[1, 1]))

    model = nodes.model
    source = model.source_of(name) or name
    for names in (model.targets, model.parameters):
        if others := [other for other in names if (model.source_of(other) or other) != source]:
            return max(others, key=closeness)
    return None


def joint_contours(nodes: PosteriorNodes, x: str, y: str) -> Contours:
    """The highest-density regions of a Gaussian kernel estimate from the weighted nodes."""
    estimator, weights = nodes.estimator, nodes.weights
    values = np.array([nodes.of(x), nodes.of(y)])
    ends = _ends(values, weights)
    logs = [
        bool(is_scale(nodes.model, name) and row.min() > 0 and high > WIDE * low)
        for name, row, (low, high) in zip((x, y), values, ends, strict=True)
    ]
    points = np.array([np.log(row) if log else row for row, log in zip(values, logs, strict=True)])
    whole, modes = _smoothed(points, weights)
    patches = [whole]
    if modes.any():  # each with a kernel of its own shape and size
        masks = [modes == mode for mode in np.unique(modes)]
        patches = [_smoothed(points[:, mask], weights[mask])[0] for mask in masks]
    for patch in patches:
        patch.mesh[logs] = np.exp(patch.mesh[logs])
    first, second = estimator.estimate(x), estimator.estimate(y)
    return Contours(
        labels=(axis_label(x, first.unit), axis_label(y, second.unit)),
        logarithmic=(logs[0], logs[1]),
        limits=(ends[0], ends[1]),
        estimates=(first.value, second.value),
        patches=patches,
        heights=_heights(patches),
    )


def _ends(points: Array, weights: Array) -> Array:
    levels = [REACH, 1 - REACH]
    return np.array(
        [np.quantile(row, levels, weights=weights, method="inverted_cdf") for row in points]
    )


def _covariance(points: Array, weights: Array) -> Array:
    deviations = points - (points @ weights)[:, None]
    covariance = (deviations * weights) @ deviations.T
    # The floor keeps it invertible where one quantity is constant, or a function of the other.
    floor = 1e-4 * np.diag(covariance) + (1e-12 * np.abs(points).max(axis=1)) ** 2 + 1e-200
    return np.asarray(covariance + np.diag(floor))


def _smoothed(points: Array, weights: Array) -> tuple[Patch, NDArray[np.int_]]:
    """The density, and the mode to which each point belongs.

    It is smoothed in whitened coordinates, so that a thin ridge stays thin.
    """
    mass = weights.sum()
    weights = weights / mass
    mean, root = points @ weights, np.linalg.cholesky(_covariance(points, weights))
    whiten = np.linalg.inv(root)
    white = whiten @ (points - mean[:, None])
    edges = [np.linspace(low - 1, high + 1, CELLS + 1) for low, high in _ends(white, weights)]
    cell = np.array([edge[1] - edge[0] for edge in edges])
    # Scott's rule, but no narrower than the spacing of a lattice, which would show through.
    spacings = [np.median(np.diff(u)) if len(u := np.unique(row)) > 1 else 0 for row in points]
    narrowest = max(0.6 * np.max(spacings * np.linalg.norm(whiten, axis=0)), cell.max())
    is_sample = len(np.unique(points[0])) > len(weights) / 4
    width = scott = float(weights @ weights) ** (1 / 6) * (OVERSMOOTHING if is_sample else 1)
    for _ in range(3):
        width = min(max(width, narrowest), WIDEST_KERNEL)
        shrunk = white * math.sqrt(1 - width**2)  # so that the kernel adds no variance
        counts = np.histogram2d(shrunk[0], shrunk[1], edges, weights=weights)[0]
        shares = ndimage.gaussian_filter(counts, width / cell, mode="constant")
        shares /= shares.sum()
        # A curved ridge fills less area than a normal density, whose area by entropy is 2πe.
        width = scott * math.sqrt(
            math.exp(special.entr(shares).sum()) * cell.prod() / math.tau / math.e
        )
    centres = np.meshgrid(*((edge[1:] + edge[:-1]) / 2 for edge in edges), indexing="ij")
    area = float(cell.prod() * np.linalg.det(root))
    patch = Patch(np.tensordot(root, centres, 1) + mean[:, None, None], mass * shares / area, area)
    cells = ((shrunk - [[edges[0][0]], [edges[1][0]]]) // cell[:, None]).clip(0, CELLS - 1)
    return patch, _modes(shares)[tuple(cells.astype(int))]


def _modes(shares: Array) -> NDArray[np.int_]:
    """For each cell, the number of the nearest island of density that has any weight."""
    islands, count = ndimage.label(shares > 1e-3 * shares.max())
    masses = np.bincount(islands.ravel(), shares.ravel())[1:]
    heavy = 1 + np.argsort(-masses)[: min(np.count_nonzero(masses > 0.01), MOST_MODES)]
    if count < 2 or len(heavy) < 2:
        return np.zeros(shares.shape, int)
    sea = ~np.isin(islands, heavy)
    nearest = ndimage.distance_transform_edt(sea, return_distances=False, return_indices=True)
    return np.asarray(islands[tuple(nearest)])


def _heights(patches: list[Patch]) -> Array:
    density = np.concatenate([patch.density for patch in patches], axis=None)
    masses = np.concatenate([patch.density * patch.cell_area for patch in patches], axis=None)
    falling = np.argsort(-density)
    return np.asarray(density[falling][np.searchsorted(np.cumsum(masses[falling]), LEVELS)])
