"""Every library that the code imports is declared in pyproject.toml."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.processes import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
OURS = {"benchmarks", "bluesky_symbayes", "tests"}
# Modules of the package that may import what only an extra installs.
EXTRAS_OF = {"pytest_plugin.py": ["test"], "_workers.py": ["dask"], "_generator.py": ["gest"]}


@pytest.fixture(scope="module")
def providers():
    return packages_distributions()


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def declared(extras):
    optional = [line for extra in extras for line in PROJECT["optional-dependencies"][extra]]
    names = {canonicalize_name(Requirement(r).name) for r in PROJECT["dependencies"] + optional}
    return names | ({"distributed"} if "dask[distributed]" in optional else set())


@pytest.mark.parametrize("folder", ["bluesky_symbayes", "tests"])
def test_every_import_is_declared(folder, providers):
    undeclared = set()
    for path in (ROOT / folder).rglob("*.py"):
        allowed = declared(["test"] if folder == "tests" else EXTRAS_OF.get(path.name, []))
        for module in set(imported(path)) - sys.stdlib_module_names - OURS:
            if not allowed & set(map(canonicalize_name, providers.get(module, []))):
                undeclared.add(f"{module} in {path.relative_to(ROOT)}")
    assert not undeclared
