"""The profile and `symbayes shell`, in a real IPython on a terminal."""

import os
import shutil
import sys
from contextlib import contextmanager

import pexpect
import psutil
import pytest

from bluesky_symbayes.lab import example_lab_file
from bluesky_symbayes.session import start_session
from tests.processes import ROOT, is_gone, own_home, wait_until


@contextmanager
def prompt(folder, *arguments, **variables):
    env = (
        os.environ | own_home(folder) | {"IPY_TEST_SIMPLE_PROMPT": "1", "TERM": "dumb"} | variables
    )
    terminal = pexpect.spawn(
        sys.executable, ["-m", *arguments], cwd=folder, env=env, encoding="utf-8", timeout=200
    )
    try:
        yield terminal
    finally:
        terminal.close(force=True)


def enter(terminal, line=None):
    """What is printed up to the next prompt."""
    if line:
        terminal.sendline(line)
    terminal.expect(r"In \[.*?\d+.*?\]:")
    return terminal.before


def test_the_profile_simulates_and_ctrl_c_pauses(tmp_path):
    shutil.copytree(ROOT / "profile", tmp_path / "profile")
    with prompt(tmp_path, "IPython", "--profile-dir=profile") as terminal:
        assert "SIMULATION" in enter(terminal)
        terminal.sendline("RE(measure_atom_number(counter, vco, loader, shots=150))")
        terminal.expect(" 2/150")
        terminal.sendintr()
        enter(terminal)
        assert "paused True" in enter(terminal, "print(RE.state, ioc.alive)")
        assert "from 300 exposures" in enter(terminal, "RE.resume()")
        assert "(300,)" in enter(terminal, "db[-1]['primary'].read()['counter_count'].shape")
        children = psutil.Process(terminal.pid).children()
        terminal.sendline("exit")
        terminal.expect(pexpect.EOF)
        assert "Traceback" not in terminal.before
    assert children
    wait_until(lambda: all(map(is_gone, children)))


def test_the_shell_connects_to_the_lab_of_a_lab_file(tmp_path, symbayes_ioc):
    lab = example_lab_file().replace('"SIM:"', f'"{symbayes_ioc.prefix}"') + 'folder = "runs"\n'
    (tmp_path / "lab.toml").write_text(lab)
    with prompt(tmp_path, "bluesky_symbayes", "shell", "lab.toml", **symbayes_ioc.env) as terminal:
        assert "SIMULATION" not in enter(terminal)
        assert "from 8 exposures" in enter(
            terminal, "RE(measure_atom_number(counter, vco, loader, shots=4))"
        )
    assert len(symbayes_ioc.exposures()) == 8 and (tmp_path / "runs/catalog.db").exists()


def test_a_lab_that_is_away_is_an_error_and_no_simulation(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("SYMBAYES_LAB", str(tmp_path / "lab.toml"))
    with pytest.raises(FileNotFoundError):
        start_session()
    (tmp_path / "lab.toml").write_text(example_lab_file().replace('"SIM:"', '"SIM:AWAY:"'))
    with pytest.raises(ConnectionError, match=r"SIM:AWAY:COUNTER:COUNT \(counter.count_pv\)"):
        start_session()
    assert "SIMULATION" not in capsys.readouterr().out
