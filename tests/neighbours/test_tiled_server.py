"""A facility's Tiled server on PostgreSQL, behind an API key."""

import logging
import os
import secrets
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from databroker.queries import Key

from bluesky_symbayes import analysis
from bluesky_symbayes.plans import measure_atom_number
from bluesky_symbayes.storage import attach, check_writable, open_catalog
from tests.plans.bench import MODEL, Bench, engine
from tests.processes import SCRIPTS, free_port, output_of, serving, wait_until

KEY = secrets.token_hex(16)


@pytest.fixture(scope="module")
def url(require):
    found = [
        *Path("/usr/lib/postgresql").glob("*/bin/initdb"),
        *filter(None, [shutil.which("initdb")]),
    ]
    programs = Path(require(found, "PostgreSQL is not installed")[0]).parent
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        owner = {"cwd": folder}
        if os.geteuid() == 0:  # PostgreSQL will not run as root
            owner["user"] = "nobody"
            shutil.chown(folder, "nobody")
        database, port = free_port(), free_port()
        output_of(
            programs / "initdb",
            "-U",
            "tiled",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-sync",
            "data",
            **owner,
        )
        command = [
            programs / "postgres",
            "-D",
            "data",
            "-h",
            "127.0.0.1",
            "-p",
            database,
            "-k",
            "",
            "-F",
        ]
        stack.enter_context(serving(command, folder / "postgres.log", database, **owner))
        wait_until(lambda: "ready to accept" in (folder / "postgres.log").read_text())
        for name in ("catalog", "tables"):
            output_of(programs / "createdb", "-h", "127.0.0.1", "-p", database, "-U", "tiled", name)
        server = f"postgresql://tiled@127.0.0.1:{database}"
        command = [SCRIPTS / "tiled", "serve", "catalog", f"{server}/catalog", "--init"]
        command += ["-w", folder / "arrays", "-w", f"{server}/tables", "--api-key", KEY]
        command += ["--host", "127.0.0.1", "--port", port]
        stack.enter_context(serving(command, folder / "tiled.log", port))
        yield f"http://127.0.0.1:{port}"


def test_write_query_and_replay_with_no_key_left_behind(url, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    catalog, (RE, record) = open_catalog(f"{url}?api_key={KEY}"), engine()
    check_writable(catalog)
    with attach(RE, catalog):
        for seed, sample in enumerate("ab"):
            plan = measure_atom_number(*Bench(seed), model=MODEL, shots=5, md={"sample": sample})
            estimate = RE(plan).plan_result

    again = open_catalog(url, api_key=KEY)
    (run,) = again.search(Key("sample") == "b").values()
    assert analysis.replay(run).estimate("atom_number").value == estimate.value
    assert len(again.search(Key("stop.result.atom_number") > 0)) == 2
    assert analysis.runs_table(again)["scan_id"].tolist() == [1, 2]
    assert KEY not in f"{record}{run.metadata}{caplog.text}{capfd.readouterr()}"


@pytest.mark.parametrize(
    ("key", "words"), [("f00d", "refused the API key"), (None, "needs an API")]
)
def test_a_wrong_key_gets_a_clear_error(url, key, words):
    with pytest.raises(PermissionError, match=words) as raised:
        open_catalog(url, api_key=key)
    assert "f00d" not in str(raised.value)
