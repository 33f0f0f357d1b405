"""The very text of docs/sequencers.md, for tests to run."""

import re

from tests.processes import ROOT

PAGE = ROOT / "docs" / "sequencers.md"


def recipe(heading, language="python"):
    (section,) = re.findall(
        f"^## {heading}\n(.*?)(?=^## |\\Z)", PAGE.read_text("utf-8"), re.S | re.M
    )
    (block,) = re.findall(f"```{language}\n(.*?)```", section, re.S)
    return block


def follow(heading):
    """Run a recipe, and give its names."""
    names = {}
    exec(compile(recipe(heading), heading, "exec"), names)
    return names


def assert_finds(result, name, truth, precision):
    error = result[f"{name}_error"]
    assert abs(result[name] - truth) < 4 * error < 4 * 1.2 * precision * truth
    assert result["findings"] == []
