"""Stored runs and files in; tables, studies, forecasts and figures out.

Each name loads its module on first use: a study needs no Tiled, and a table no matplotlib.
"""

from importlib import import_module
from typing import Any

_MODULES = {
    "exposures": "_run",
    "posterior": "_run",
    "replay": "_run",
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
