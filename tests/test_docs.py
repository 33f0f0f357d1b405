"""The manual is true: its Python and its examples run, its commands parse and its links lead on."""

import argparse
import json
import re
import shlex
import sys
import tomllib
from importlib import import_module

import pytest

from bluesky_symbayes.cli import COMMANDS
from tests.processes import ROOT, output_of, own_home

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
# That page's recipes need stand-ins for other programs, so tests/adapters runs them.
FOLLOWED = [page for page in PAGES if page.name != "sequencers.md"]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))

# What each example simulates, and the widest error bar with which it still makes its point.
TRUTHS = {
    "compare_models.py": (15, 3),
    "model_in_toml.py": (2.4, 0.3),
    "month_of_runs.py": (2.5 * 84.9, 10),
    "no_epics.py": (258, 35),
    "odmr_line.py": (2873.4, 0.5),
    "ramsey_fringe.py": (0.83, 0.02),
    "trap_lifetime.py": (3, 0.6),
}


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


def prose(page):
    return re.sub("```.*?```", "", page.read_text("utf-8"), flags=re.S)


def anchors(page):
    headings = re.findall("^#+ (.*)", prose(page), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("manual")


@pytest.fixture(scope="module")
def followed(folder):
    script = ROOT / "tests" / "follow_the_manual.py"
    output_of(sys.executable, "-P", script, *FOLLOWED, *EXAMPLES, env=own_home(folder), cwd=folder)
    return json.loads((folder / "manual.json").read_text())


@pytest.mark.server
@each([page for page in FOLLOWED if blocks(page, "python")])
def test_the_python_of_each_page_runs(followed, path):
    done = followed[path.name]
    assert "failure" not in done, done["failure"]
    assert done["blocks"] == path.read_text("utf-8").count("```python")


@pytest.mark.server
@each(EXAMPLES)
def test_each_example_finds_its_truth_and_draws_its_picture(followed, folder, path):
    done, (truth, widest) = followed[path.name], TRUTHS[path.name]
    assert "failure" not in done, done["failure"]
    assert abs(done["value"] - truth) < 4 * done["error"] < 4 * widest
    assert (folder / f"{path.stem}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.server
def test_the_examples_leave_the_users_catalog_alone(followed):
    assert followed["runs_added_by_examples"] == 0


@pytest.mark.server
@pytest.mark.parametrize(
    ("name", "promised"),
    [
        ("tutorial.md", r"atom_number = 340 ± 196\natom_number = 295 ± 111\n"),
        ("tutorial.md", r"\nprecision\n"),
        ("tutorial.md", r"\n\['range'\]\n"),
        ("findings.md", r"^range "),
        ("compare_models.py", r"\['\w+'.*\n.*\[\]\n.*factor of exp\(\d\d+\)"),
        ("month_of_runs.py", r"5 runs, which agree.*\n.*DISAGREE.*1 of the runs: range"),
    ],
)
def test_what_the_manual_promises_is_printed(followed, name, promised):
    assert re.search(promised, followed[name]["printed"])


@each(PAGES)
def test_each_link_leads_to_a_file_and_a_heading(path):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(path)):
        target = path.parent / name if name else path
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@each([page for page in PAGES if blocks(page, "toml")])
def test_each_model_in_toml_can_be_built(path):
    from bluesky_symbayes.models import rebuild_model

    for table in map(tomllib.loads, blocks(path, "toml")):
        assert "model" not in table or rebuild_model(table["model"]).parameters


@each([page for page in PAGES if "\nsymbayes " in "\n".join(["", *blocks(page, "sh")])])
def test_each_command_has_the_flags_that_a_page_gives_it(path):
    script = "".join(blocks(path, "sh")).replace("\\\n", "")
    for line in re.findall("^symbayes (.*)", script, re.M):
        name, *words = shlex.split(line.partition(" > ")[0], comments=True)
        parser = argparse.ArgumentParser(name, allow_abbrev=False)
        import_module(f"bluesky_symbayes.cli.{name}").add_arguments(parser)
        assert parser.parse_known_args(words)[1] == []


def test_each_kind_of_finding_is_explained():
    source = "".join(file.read_text("utf-8") for file in ROOT.glob("bluesky_symbayes/**/*.py"))
    kinds = set(re.findall(r'Finding[(,]\s*"(\w+)"', source))
    assert kinds == set(re.findall(r"^### `(\w+)`", prose(DOCS / "findings.md"), re.M))


def test_each_command_is_in_the_reference():
    assert set(COMMANDS) <= set(re.findall(r"^\| `(\w+)", prose(DOCS / "reference.md"), re.M))


@each(EXAMPLES)
def test_each_example_is_in_the_gallery(path):
    gallery = prose(DOCS / "gallery.md")
    assert f"(../examples/{path.name})" in gallery
    assert f"(example-{path.stem}.png)" in gallery
