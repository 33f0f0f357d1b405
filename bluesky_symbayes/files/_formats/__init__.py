"""One module for each format of file. A new module here is found without being listed.

Each has two functions. `recognises(source)` says whether a file is of its format, by the content
where it can. `tables(source, layouts)` gives the file's tables, or raises `MissingColumns`.
A format that is text also sets `IS_TEXT`.
"""

import pkgutil
from importlib import import_module
from types import ModuleType

from .._source import Source
from . import text


def format_of(source: Source) -> ModuleType:
    """The module that reads this file. What no other recognises is taken for plain text."""
    modules = (
        import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    )
    # A text format must decode the file to know it, which fails on a binary one.
    others = sorted((m for m in modules if m is not text), key=lambda m: hasattr(m, "IS_TEXT"))
    return next((module for module in others if module.recognises(source)), text)
