"""The laws of an outcome, one file for each. A file is found without being listed."""

import pkgutil
from importlib import import_module

from ._binomial import Binomial
from ._broad import Broad, Floor, broad_law
from ._categorical import Categorical
from ._distribution import Distribution
from ._gaussian import Gaussian
from ._joint import Joint
from ._latent import Latent
from ._outcome import LAWS, LawReader, Outcome, describe_law, gains_of
from ._poisson import Poisson
from ._read_noise import ReadNoise

__all__ = [
    "LAWS", "Binomial", "Broad", "Categorical", "Distribution", "Floor", "Gaussian", "Joint",
    "Latent", "LawReader", "Outcome", "Poisson", "ReadNoise", "broad_law", "describe_law",
    "gains_of",
]  # fmt: skip

for _file in pkgutil.iter_modules(__path__):
    if _file.name != "_kernels":
        import_module(f".{_file.name}", __name__)
