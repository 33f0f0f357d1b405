"""A target whose posterior has separate modes, so that its estimate may lie where none does."""

import numpy as np

from .._arrays import Array
from .._notation import Finding, plus_minus
from .._posteriors import Posterior

SLICES = 200  # of equal probability, whose widths show where the density all but vanishes
DEEP = 20  # times wider than the narrowest slices on both sides: a valley between two modes
LIGHTEST = 0.03  # a lighter mode only widens the error bar
MOST_NAMED, NAMED_SHARE = 6, 0.9  # with more modes than hold this, the search is still going on


def find_ambiguity(posterior: Posterior, name: str) -> Finding | None:
    model, weights = posterior.model, posterior.weights
    source = model.source_of(name)
    places = (
        posterior.at_nodes(name)
        if source is None
        else posterior.places[model.reported.index(source)]
    )
    if source is not None and (symmetry := model.parameters[source]).wraps:
        shares, edges = np.histogram(places, 32, (0, symmetry.span), weights=weights)
        cut = edges[np.argmin(shares)]
        places = cut + (places - cut) % symmetry.span
    if _is_one_peak(places, weights):
        return None
    distinct, which = np.unique(places, return_inverse=True)
    masses = np.bincount(which, weights)
    ends = np.interp((np.arange(SLICES) + 0.5) / SLICES, np.cumsum(masses) - masses / 2, distinct)
    widths = np.diff(ends)
    usual = np.convolve(widths, np.ones(4) / 4, "valid")  # a sample's single slices are rough
    before = np.r_[np.full(4, np.inf), np.minimum.accumulate(usual)[:-1]]
    after = np.r_[np.minimum.accumulate(usual[::-1])[::-1][1:], np.full(4, np.inf)]
    valleys = np.flatnonzero(widths > DEEP * np.maximum(before, after))
    mode_of = np.searchsorted((ends[valleys] + ends[valleys + 1]) / 2, places)
    shares = np.bincount(mode_of, weights)
    modes = [k for k in np.argsort(-shares)[:MOST_NAMED] if shares[k] >= LIGHTEST]
    if len(modes) < 2 or shares[modes].sum() < NAMED_SHARE:
        return None

    answers = []
    for mode in modes:
        inside, own = mode_of == mode, weights[mode_of == mode] / shares[mode]
        values = posterior.at_nodes(name)[inside]
        if name == source and symmetry.wraps:
            heaviest = values[np.argmax(own)]
            values = (
                heaviest
                + (values - heaviest + symmetry.span / 2) % symmetry.span
                - symmetry.span / 2
            )
        error = float(np.sqrt(own @ (values - own @ values) ** 2))
        amount = f"{plus_minus(float(own @ values), error)} {model.unit(name)}".rstrip()
        answers.append(f"{amount} with a weight of {shares[mode]:.0%}")
    return Finding(
        "ambiguous",
        f"The data allow {len(modes)} separate answers for {name}: {', '.join(answers[:-1])}, and "
        f"{answers[-1]}. The estimate lies between them, where the truth may well not be. Take "
        "more exposures, at settings that tell them apart. If no setting does, narrow the range of "
        f"{source or 'the parameters'} to hold just the answer that you know to be right.",
    )


def _is_one_peak(places: Array, weights: Array) -> bool:
    """A quick test that most posteriors pass: the moments and the shoulders are near a normal's."""
    offsets = places - weights @ places
    squares = offsets**2 / (weights @ offsets**2 + 1e-300)
    shoulders = weights @ ((squares > 0.1) & (squares < 2))
    return bool(2.3 < weights @ squares**2 < 4 and 0.5 < shoulders < 0.7)
