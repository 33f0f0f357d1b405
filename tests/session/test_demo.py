"""The demo from an installed package, and its run from plain databroker."""

import json
import shutil
import sys

import pytest

from bluesky_symbayes.cli import main
from tests.processes import ROOT, SCRIPTS, output_of, own_home

PLAIN_DATABROKER = """
import json, sys
import databroker
from databroker.queries import Key, ScanID, TimeRange

db = databroker.catalog["symbayes"]
queries = [Key("stop.result.atom_number") > 100, Key("stop.result.atom_number") > 900]
queries += [Key("plan_name") == "measure_atom_number", ScanID(1), TimeRange(since="2020")]
print(json.dumps({
    "found": [len(db.search(query)) for query in queries],
    "uid": db[-1].start["uid"],
    "rows": db[-1]["primary"].read()["counter_count"].size,
    "documents": sorted({name for name, _ in db[-1].documents()}),
    "ours": "bluesky_symbayes" in sys.modules,
}))
"""


@pytest.mark.timeout(900)
def test_installed_from_a_wheel_or_from_git_with_no_extras(require, tmp_path):
    require((SCRIPTS / "uv").exists() and shutil.which("git"), "uv and git are needed")
    source, python = tmp_path / "source", tmp_path / "venv/bin/python"
    shutil.copytree(
        ROOT / "bluesky_symbayes",
        source / "bluesky_symbayes",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        output_of(*git, *words)
    output_of(SCRIPTS / "uv", "venv", "--python", sys.executable, tmp_path / "venv")
    output_of(
        SCRIPTS / "uv", "build", "--wheel", "--python", sys.executable, source, "-o", tmp_path
    )
    install = [SCRIPTS / "uv", "pip", "install", "--python", python]
    unset = dict.fromkeys(["PYTHONPATH", "PYTHONDONTWRITEBYTECODE"], "")
    where = {"env": own_home(tmp_path) | unset, "cwd": tmp_path / "venv"}

    output_of(*install, *tmp_path.glob("*.whl"))
    demo = [python.with_name("symbayes"), "demo", "--seed", "1"]
    result = json.loads(output_of(*demo, "--json", **where))
    assert abs(result["atom_number"] - 258) < 3 * result["atom_number_error"] < 70
    assert (result["exposures"], result["findings"]) == (60, [])
    found = json.loads(output_of(python, "-c", PLAIN_DATABROKER, **where).splitlines()[-1])
    assert found.pop("documents") == ["descriptor", "event", "start", "stop"]
    assert found == {"found": [1, 0, 1, 1, 1], "uid": result["uid"], "rows": 60, "ours": False}

    output_of(*install, "--reinstall-package", "bluesky-symbayes", f"git+file://{source}")
    printed = output_of(*demo, "--atoms", "400", "--shots", "5", "--plot", "run.png", **where)
    assert " 5/5 " in printed and "The true atom number is 400" in printed
    assert (tmp_path / "venv/run.png").stat().st_size > 20_000


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--shots", "0"], "1 or more"),
        (["--atoms", "-3"], "atoms must be"),
        (["--strategy", "best"], "unknown strategy"),
        (["--precision", "5"], "between 0 and 1"),
    ],
)
def test_a_bad_flag_is_named(flags, words, capsys):
    assert main(["demo", *flags]) == 1
    assert words in capsys.readouterr().err
