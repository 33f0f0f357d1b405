"""At the prompt, `name?` is the manual: each public callable documents what it takes and gives."""

import importlib
import inspect
import pkgutil
import re
from typing import Protocol

import bluesky.protocols
import pytest

import bluesky_symbayes

ROOT = bluesky_symbayes.__name__
PACKAGES = [
    found.name
    for found in pkgutil.walk_packages(bluesky_symbayes.__path__, f"{ROOT}.")
    if found.ispkg and "._" not in found.name
]
# Bluesky documents these, and a device only has to do as they say.
PROTOCOL_METHODS = {
    name
    for _, kind in inspect.getmembers(bluesky.protocols, inspect.isclass)
    for name in vars(kind)
}


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith(ROOT)


def public_callables(package):
    """Each exported function and class, and each method that we add to such a class."""
    module = importlib.import_module(package)
    for name in getattr(module, "__all__", ()):
        if not (callable(thing := getattr(module, name)) and is_ours(thing)):
            continue
        yield name, thing
        if not inspect.isclass(thing):
            continue
        foreign = {key for base in thing.__mro__ if not is_ours(base) for key in vars(base)}
        if "devices" in package:
            foreign |= PROTOCOL_METHODS
        # An override keeps the contract of the base that first has the method, which documents it.
        first = {key: base for base in thing.__mro__ for key in vars(base) if key[0] != "_"}
        for key in first.keys() - foreign:
            method = getattr(first[key], key)
            if inspect.isroutine(method) and is_ours(method) and method.__name__ == key:
                yield method.__qualname__, method


def sections(docstring):
    _, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    return dict(zip(rest[::2], rest[1::2], strict=True))


def faults(thing):
    """What the docstring lacks. For a call with no arguments, a sentence can say what it gives."""
    if not (docstring := inspect.getdoc(thing)) or docstring.startswith(f"{thing.__name__}("):
        return ["a docstring"]
    if inspect.isclass(thing) and issubclass(thing, BaseException) and not is_ours(thing.__init__):
        return []
    if Protocol in getattr(thing, "__bases__", ()):  # which is never called
        return []
    found, signature = sections(docstring), inspect.signature(thing)
    listed = "\n".join(found.get(name, "") for name in ("Parameters", "Attributes"))
    entries = re.findall(r"^(\S[^:\n]*)(?::.*)?\n +\S", listed, flags=re.MULTILINE)
    documented = {name for entry in entries for name in re.findall(r"\w+", entry)}
    arguments = [name for name in signature.parameters if name != "self" and name[0] != "_"]
    missing = [name for name in arguments if name not in documented]
    returns = not inspect.isclass(thing) and signature.return_annotation not in (None, "None")
    if arguments and returns and not found.keys() & {"Returns", "Yields"}:
        missing.append("Returns")
    return missing


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_callable_documents_its_arguments_and_its_result(package):
    lacking = {name: lacks for name, thing in public_callables(package) if (lacks := faults(thing))}
    assert not lacking, "\n".join(f"{name} lacks {', '.join(x)}" for name, x in lacking.items())


def test_a_missing_argument_or_result_is_noticed():
    def hurried(rate, seconds) -> float:
        """Count photons for some seconds.

        Parameters
        ----------
        rate
            Per second.
        """

    assert faults(hurried) == ["seconds", "Returns"]
    assert {"Absorption", "load_model"} <= dict(public_callables(f"{ROOT}.models")).keys()
    assert "Estimator.suggest" in dict(public_callables(f"{ROOT}.inference"))
