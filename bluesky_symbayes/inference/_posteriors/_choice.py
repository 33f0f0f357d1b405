"""The rule that picks a kind of posterior, from how finely a model must be looked at."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Values
from .._model import Model, spread
from ._filter import FilterPosterior
from ._grid import USUAL_CELLS, GridPosterior
from ._lattice import FEWEST_CELLS
from ._posterior import Posterior
from ._prior import Prior
from ._sample import SamplePosterior

# Nodes over the whole range, by the number of unknowns. Past these, a sample is the faster.
MOST_FIRST_NODES = {1: 140_000, 2: 30_000, 3: 5100}
# Nodes that would resolve one exposure's likelihood over three whole ranges. Past this the first
# posteriors are thin sheets, which a lattice must be laid again and again to follow.
MOST_TO_REFINE = 6000
USUAL = 0.97  # the quantile, over the prior, of how demanding a model is taken to be


def prior_posterior(
    model: Model, hypotheses: Mapping[str, Array], scan: Mapping[str, NDArray]
) -> Posterior:
    """A filter for drift; a lattice where one can resolve every setting; otherwise a sample.

    `hypotheses` are draws from the prior, and `scan` has settings that tell them apart.
    """
    prior = Prior(model)
    if len(prior) in USUAL_CELLS or model.drift:
        settings = {
            name: tried[(spread(96, axis) * len(tried)).astype(int), None]
            for axis, (name, tried) in enumerate(scan.items())
        }
        values = {**hypotheses, **settings}
        names = [name for name in model.parameters if name not in model.drift_rates]
        cells = np.array([_cells_to_resolve(model, name, values) for name in names])
        if model.drift:
            return FilterPosterior.prior(prior, dict(zip(names, cells, strict=True)))
        sharpest = _sharpest(model, values)
        first = np.maximum(cells, USUAL_CELLS[len(prior)]).prod()
        finest = (prior.spans[:, 0] / sharpest).prod()
        if first <= MOST_FIRST_NODES[len(prior)] and (len(prior) < 3 or finest <= MOST_TO_REFINE):
            return GridPosterior.prior(prior, cells, sharpest)
    return SamplePosterior.prior(prior)


def _cells_to_resolve(model: Model, name: str, values: Values) -> float:
    """Along one range, so many that no fringe or line can lie between the nodes."""
    symmetry = model.parameters[name]
    place, here = symmetry.place(values[name]), model.outcome.channels(values)

    def resolves(cells: float) -> bool:
        step = symmetry.span / cells
        inside = (step < place) & (place < symmetry.span - step)
        below, above = (
            model.outcome.channels({**values, name: symmetry.at(place + side * step * inside)})
            for side in (-1, 1)
        )
        for (low, _), (level, variance), (high, _) in zip(below, here, above, strict=True):
            low, level, high, variance = np.atleast_2d(
                *np.broadcast_arrays(low, level, high, variance)
            )
            noise = np.sqrt(np.where(np.isfinite(variance), variance, 0).mean(axis=0))
            bend, rise = (abs(d).max(axis=0) for d in (low - 2 * level + high, high - low))
            # For a fringe, this is a step of under 1.1 radians. Ripples far below the noise pass.
            if np.mean(bend > 0.6 * rise + 0.05 * noise) > 1 - USUAL:
                return False
        return True

    cells = float(FEWEST_CELLS)
    # The second step, out of tune with the first, shows up a fringe that the first aliases.
    while cells < MOST_FIRST_NODES[1] and not (resolves(cells) and resolves(1.37 * cells)):
        cells *= 1.5
    return cells


def _sharpest(model: Model, values: Values) -> Array:
    """In each parameter's f, the least width that one exposure's likelihood is likely to have."""
    here, widths = model.outcome.channels(values), []
    for name, symmetry in model.parameters.items():
        place = symmetry.place(values[name])
        inward = np.where(place < symmetry.span / 2, 1, -1)
        step = (1e-8 * symmetry.span + symmetry.finest_step) * inward
        beside = model.outcome.channels({**values, name: symmetry.at(place + step)})
        information = sum(
            np.nan_to_num(((moved - level) / step) ** 2 / variance, posinf=0)
            for (level, variance), (moved, _) in zip(here, beside, strict=True)
        )
        greatest = np.quantile(np.atleast_2d(information).max(axis=0), USUAL)
        widths.append(1 / math.sqrt(greatest + 1 / symmetry.span**2))
    return np.array(widths)
