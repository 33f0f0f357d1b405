"""A simulated apparatus, and an IOC that serves it on loopback."""

from ._apparatus import Apparatus
from ._arguments import add_apparatus_arguments, apparatus_options

__all__ = ["Apparatus", "add_apparatus_arguments", "apparatus_options"]
