"""The MATLAB recipe, in Octave, against the real server.

Octave is too large for CI, so this test exists only where `octave-cli` is on the path.
"""

import json
import shutil

import pytest

from tests.adapters.recipes import assert_finds, recipe
from tests.processes import output_of
from tests.server.serving import TOKEN, Server

APPARATUS = """
function survivors = take_exposure(wait)
    survivors = sum(rand(50, 1) < 0.87 * exp(-wait / 2.4));
end
"""


@pytest.mark.server
def test_octave_measures_a_lifetime(tmp_path):
    (tmp_path / "measure_lifetime.m").write_text(recipe("MATLAB", "matlab"))
    (tmp_path / "take_exposure.m").write_text(APPARATUS)
    with Server(tmp_path) as server:
        script = f"rand('state', 0); disp(jsonencode(measure_lifetime('{server.url}')))"
        options = {"cwd": tmp_path, "env": {"SYMBAYES_TOKEN": TOKEN, "no_proxy": "127.0.0.1"}}
        result = json.loads(output_of("octave-cli", "--norc", "--eval", script, **options))
    assert_finds(result, "lifetime", 2.4, 0.05)
    assert result["stopped"] == "precision"


test_octave_measures_a_lifetime.__test__ = bool(shutil.which("octave-cli"))
