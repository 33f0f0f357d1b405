"""What is known of the parameters: on a lattice, in samples or in a filter."""

from ._choice import prior_posterior
from ._history import History
from ._marginal import Marginal
from ._posterior import Posterior, expected_share
from ._sample import SamplePosterior
from ._suspects import chances_of_bad, one_at_a_time, share_posterior

__all__ = [
    "History", "Marginal", "Posterior", "SamplePosterior", "chances_of_bad", "expected_share",
    "one_at_a_time", "prior_posterior", "share_posterior",
]  # fmt: skip
