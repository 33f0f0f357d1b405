"""The Python examples of the README and the docs run, and their links lead somewhere."""

import re
import sys

import pytest

from tests.processes import ROOT, output_of, own_home

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# Each page as if typed at the prompt of a session that has made one run.
AT_THE_PROMPT = """
import pathlib, re, sys
from bluesky_symbayes.session import start_session

with start_session(seed=0, figure=False) as session:
    names = session.namespace()
    exec("RE(measure_atom_number(counter, vco, loader, shots=2))", dict(names))
    for page in sys.argv[1:]:
        namespace = {} if page.endswith("your-model.md") else dict(names)
        for example in re.findall("```python\\n(.*?)```", pathlib.Path(page).read_text(), re.S):
            exec(compile(example, page, "exec"), namespace)
            print("example ran")
"""


def test_every_example_runs(tmp_path):
    printed = output_of(
        sys.executable, "-c", AT_THE_PROMPT, *PAGES, env=own_home(tmp_path), cwd=tmp_path
    )
    examples = sum(page.read_text().count("```python") for page in PAGES)
    assert printed.count("example ran") == examples > 10


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in target.read_text().lower()
