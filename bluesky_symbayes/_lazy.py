"""Exports that are imported when they are first used, so that a package opens at once."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from typing import Any


@contextmanager
def needs_library(what: str, library: str = "") -> Iterator[None]:
    """Around an import that a small install lacks. By default the remedy is the full install."""
    try:
        yield
    except ModuleNotFoundError as error:
        remedy = f"pip install {library}" if library else "run pip install . in the clone"
        message = f"{what} needs {library or error.name}, which is not installed: {remedy}"
        raise ModuleNotFoundError(message, name=error.name) from error


def on_demand(
    package: str, *modules: str | Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` (PEP 562) of a package whose `__all__` is in `modules`.

    They are imported in turn until one has the name, so list them from light to heavy. Where no
    order would do, a mapping says which names, parted by spaces, each module has.
    """
    namespace = vars(sys.modules[package])

    def homes(name: str) -> list[str]:
        mappings = [entry for entry in modules if not isinstance(entry, str)]
        named = [home for each in mappings for home, names in each.items() if name in names.split()]
        return named or [entry for entry in modules if isinstance(entry, str)]

    def find(name: str) -> Any:
        for module in homes(name) if name in namespace["__all__"] else ():
            if hasattr(found := import_module(module, package), name):
                return namespace.setdefault(name, getattr(found, name))
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find, lambda: sorted({*namespace, *namespace["__all__"]})


class LazyModule:
    """Stands for a module, which is imported when one of its names is first used."""

    def __init__(self, name: str, package: str | None = None) -> None:
        self._where = name, package

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # doctest and its like look for these in every global
            raise AttributeError(name)
        return vars(self).setdefault(name, getattr(import_module(*self._where), name))
