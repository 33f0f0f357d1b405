"""General code never looks for absorption's names. An import contract sees to its imports."""

import ast

from tests.processes import ROOT

PACKAGE = ROOT / "bluesky_symbayes"
WORDS = {"detuning", "atoms", "optical_depth", "atom_number", "Absorption"}
# The ways in, the real and the simulated apparatus, and the words that a device may use for true.
MAY_KNOW = ("absorption/", "cli/", "sim/", "devices/_vco", "devices/_calibration", "_readings")
MAY_KNOW += ("_documents/_header",)  # format 1 implies these names


def test_only_its_own_package_knows_its_names():
    found = {
        (name, node.value)
        for path in PACKAGE.rglob("*.py")
        if not (name := path.relative_to(PACKAGE).as_posix()).startswith(MAY_KNOW)
        if path.name != "__init__.py"  # which only export
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and node.value in WORDS
    }
    assert not found
