"""A campaign works with NumPy, SciPy and numba alone, and says so when more is needed."""

import json
import re
import sys
from importlib.metadata import distribution
from pathlib import Path

import pytest

from tests.adapters.recipes import assert_finds, recipe
from tests.processes import ROOT, output_of

pytestmark = pytest.mark.server

NEEDED = re.findall(r'"((\w+)>=.*?)"', recipe("A small install", "sh"))


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """With -S, Python sees only this folder of links, and its own library."""
    folder = tmp_path_factory.mktemp("small")
    (folder / "bluesky_symbayes").symlink_to(ROOT / "bluesky_symbayes")
    for library in map(distribution, ["llvmlite", *(name for _, name in NEEDED)]):
        for top in {file.parts[0] for file in library.files} - {"..", "__pycache__"}:
            (folder / top).symlink_to(library.locate_file(top))
    command = [Path(__file__).with_name("small_install.py"), ROOT / "examples" / "tweezer.toml"]
    options = {"env": {"PYTHONPATH": str(folder)}, "cwd": folder}
    return json.loads(output_of(sys.executable, "-S", "-P", *command, **options))


def test_the_manual_asks_for_the_versions_that_we_declare():
    declared = (ROOT / "pyproject.toml").read_text("utf-8")
    assert len(NEEDED) == 3 and all(f'"{requirement}"' in declared for requirement, _ in NEEDED)


def test_a_campaign_from_a_model_file_audits_pickles_and_prints(done):
    assert_finds(done["right"], "lifetime", 2.4, 0.07)
    assert done["right"]["exposures"] == 40 and done["right"]["audits"] > 0
    assert re.search(r"lifetime = 2\.\d+ ± ", done["right printed"])
    assert done["atoms"]["exposures"] == 4


def test_a_wrong_shape_has_its_finding(done):
    assert "shape" in done["wrong"]["findings"]
    assert done["wrong"]["messages"][0][:30] in done["wrong printed"]


def test_a_long_analysis_needs_no_progress_bar(done):
    value, error = done["many"]
    assert abs(value - 2.4) < 4 * error < 0.1


def test_what_needs_more_says_what_to_install(done):
    assert done["subscribe"].endswith("pip install event-model")
    assert done["generator"].endswith("pip install gest-api")
    assert done["storage"].endswith("pip install . in the clone")
    assert done["command"].endswith("pip install . in the clone")
    assert "save it as UTF-8" in done["code page"]
