"""One real server, used as a sequencer, a browser and an unlucky lab would use it."""

import json
import os
import re
import shutil
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from bluesky_symbayes import Campaign, storage
from bluesky_symbayes.models import rebuild_model
from bluesky_symbayes.server._campaigns import Campaigns
from bluesky_symbayes.server._limits import Limits
from bluesky_symbayes.storage._folder._upkeep import lock
from tests.processes import ROOT, is_gone, output_of, read_log, wait_until
from tests.server.serving import LIFETIME, TOKEN, Client, Server, atoms_left, survive_kills

pytestmark = pytest.mark.server

AWKWARD = "<img src=x onerror='document.title=1'><b>$x$</b>"
MOST_OPEN = 4


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    flags = "--max-campaigns", MOST_OPEN, "--allow-host", "table.example"
    with Server(tmp_path_factory.mktemp("served"), *flags) as running:
        yield running


@pytest.fixture
def client(server):
    return Client(server.port)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def shared(server):
    """A campaign for the calls that must change nothing."""
    path = Client(server.port).create()
    Client(server.port).post(f"{path}/suggest", n=2)
    return path


def workers(server):
    return set(psutil.Process(server.process.pid).children(recursive=True))


def test_a_served_campaign_is_the_one_that_python_would_run(server, client, rng):
    path = client.create(shots=12, md={"sample": "a"})
    local = Campaign(rebuild_model(LIFETIME), shots=12)
    while not local.stopped:
        rows = client.post(f"{path}/suggest", n=4)["rows"]
        assert rows == client.get(path)["pending"] == local.suggest(4)
        rows = [atoms_left(row, rng) for row in reversed(rows)]
        local.ingest(rows)
        expected = {"result": json.loads(local.result().to_json()), "stopped": local.stopped}
        assert client.post(f"{path}/ingest", rows=rows) == expected
    wait_until(lambda: client.get(path)["stored"])  # as it goes, and not only at its end
    final = client.post(f"{path}/finalize")
    assert final == client.post(f"{path}/finalize") and final["stored"]
    run = storage.open_catalog(server.store)[final["uid"]]
    assert run.stop["result"] == final["result"] == client.get(path)["result"] == expected["result"]
    assert (run.start["sample"], run.start["campaign_id"]) == ("a", path.rpartition("/")[2])
    assert run.start["scan_id"] >= 1
    assert client.send("POST", f"{path}/suggest")[0] == 409

    path = client.create(model=None, continues=final["uid"])
    assert client.step(path, rng)["result"]["exposures"] == 13
    client.post(f"{path}/finalize")


def test_the_manuals_shell_loop_measures_a_lifetime(server, require):
    require(shutil.which("jq") and shutil.which("curl"), "jq or curl is not installed")
    page = (ROOT / "docs" / "server.md").read_text("utf-8")
    script = next(block for block in re.findall("```sh\n(.*?)```", page, re.S) if "curl" in block)
    script = script.replace("http://127.0.0.1:8765", server.url)
    printed = output_of("sh", "-ec", script, env={"SYMBAYES_TOKEN": TOKEN, "no_proxy": "*"})
    result = json.loads(printed.splitlines()[-1])["result"]
    assert result["exposures"] == 30
    assert abs(result["lifetime"] - 2.4) < 4 * result["lifetime_error"] < 4 * 0.3


def test_what_matlab_and_labview_write_is_taken(client):
    path = client.create(shots=5.0)
    client.post(f"{path}/suggest", n=3.0)
    assert client.post(f"{path}/ingest", rows={"x_id": 0, "outcome": None})["result"]["excluded"]
    assert [row["_id"] for row in client.post(f"{path}/cancel", ids=1)["pending"]] == [2]
    assert client.post(f"{path}/finalize")["result"]["lifetime"] is None


def test_no_data_moves_without_the_token(server, client, shared):
    before, described = client.get(shared), Client(server.port, None).get("/openapi.json")
    routes = [(verb.upper(), path) for path, verbs in described["paths"].items() for verb in verbs]
    assert len(routes) == 8
    for token in (None, TOKEN[:-1], TOKEN + "x", "é"):
        for verb, path in routes:
            path = path.replace("/campaigns/{id}", shared) + f"?token={TOKEN}"
            status, answer = Client(server.port, token).send(verb, path)
            assert (status, answer["field"]) == (401, "Authorization")
    assert client.get(shared)["version"] == before["version"]
    assert TOKEN not in read_log(server.log)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),  # a rebound name
        ({"Host": "localhost.other.example"}, 403),
        ({"Host": "localhost:8765", "Origin": "http://localhost:8765"}, 200),
        ({"Host": "table.example", "Origin": "https://table.example"}, 200),
    ],
)
def test_another_site_is_refused_even_with_the_token(client, shared, headers, status):
    assert client.send("POST", f"{shared}/cancel", {"ids": []}, **headers)[0] == status
    assert client.response.getheader("access-control-allow-origin") is None


def written_out(mean, **controls):
    outcome = {"law": "poisson", "mean": mean}
    return {"parameters": {"a": {"scale": [1, 9]}}, "controls": controls, "outcome": outcome}


LONG_LIST = {"choice": list(range(1, 200))}
MANY_RANGES = {f"x{number}": {"range": [1, 2]} for number in range(40)}


@pytest.mark.parametrize(
    ("verb", "body", "status", "field", "words"),
    [
        ("", {}, 422, "model", "missing"),
        ("", {"model": "os.system"}, 422, "model", "dictionary"),
        ("", {"model": {"name": "os.system"}}, 422, "model.name", "not built in"),
        ("", {"model": written_out("__import__('os')")}, 422, "model.outcome.mean", ""),
        ("", {"model": LIFETIME | {"lifetime": [5, 1]}}, 422, "model.lifetime", "5"),
        (
            "",
            {"model": written_out("a * x * y", x=LONG_LIST, y=LONG_LIST)},
            413,
            "model.controls",
            "",
        ),
        (
            "",
            {"model": written_out("+".join(["a", *MANY_RANGES]), **MANY_RANGES)},
            422,
            "model",
            "combinations",
        ),
        ("", {"model": LIFETIME, "shot": 3}, 422, "shot", "shots"),
        ("", {"model": LIFETIME, "shots": "many"}, 422, "shots", "whole number"),
        ("", {"model": LIFETIME, "cost": "1 + speed"}, 422, "cost", "speed"),
        ("", {"model": LIFETIME, "strategy": "best"}, 422, "strategy", "greatest-gain"),
        ("", {"model": LIFETIME, "md": {"shots": 1}}, 422, "md", "shots"),
        ("", {"model": LIFETIME, "md": {"a.b": 1}}, 422, "md", "a.b"),
        ("", {"continues": "../x"}, 422, "continues", "no stored run"),
        ("/suggest", {"n": 0}, 422, "n", "1"),
        ("/suggest", {"n": True}, 422, "n", "integer"),
        ("/suggest", {"n": 1001}, 413, "n", "1000"),
        ("/suggest", b'{"n": 1, "n": 2}', 422, "n", "twice"),
        ("/suggest", b"n=1", 400, "body", "not JSON"),
        ("/suggest", b"[1]", 422, "body", ""),
        ("/suggest", b'{"key": "\\ud800"}', 400, "body", "surrogate"),
        ("/ingest", {}, 422, "rows", "required"),
        ("/ingest", {"rows": [{"_id": 0, "outcome": 3}, 7]}, 422, "rows[1]", "dictionary"),
        ("/ingest", {"rows": [{"_id": 0, "outcome": 3}, {"_id": 1}]}, 422, "rows", "row 2"),
        ("/ingest", {"rows": [{"_id": 0, "outcome": 51}]}, 422, "rows", "trials is 50"),
        ("/ingest", {"rows": [{"_id": 0, "outcome": {"a": 1}}]}, 422, "rows", "row 1"),
        ("/ingest", {"rows": [{"_id": 0, "outcome": np.nan}]}, 422, "rows[0].outcome", "null"),
        ("/ingest", {"rows": [{}] * 1001}, 413, "rows", "1000"),
        pytest.param("/ingest", b"[" * 5000, 400, "body", "", id="deep"),
        ("/cancel", {"ids": [0, 99]}, 422, "ids", "99"),
        ("/rewind", {}, 404, "path", "openapi"),
        ("0/suggest", {}, 404, "id", "no campaign"),
    ],
)
def test_a_mistake_names_its_field_and_changes_nothing(
    client, shared, verb, body, status, field, words
):
    def versions():
        return {each["id"]: each["version"] for each in client.get("/campaigns")["campaigns"]}

    before = versions()
    found, answer = client.send("POST", shared + verb if verb else "/campaigns", body)
    assert (found, answer["field"]) == (status, field) and words in answer["error"]
    assert versions() == before


@pytest.mark.parametrize(
    ("header", "begun"),
    [
        (("Content-Length", "1000001"), b""),
        (("Transfer-Encoding", "chunked"), b"%x\r\n%s\r\n" % (1_000_001, b" " * 1_000_001)),
    ],
    ids=["declared", "chunked"],
)
def test_a_large_body_is_refused_before_its_end(client, shared, header, begun):
    client.connection.putrequest("POST", f"{shared}/ingest")
    for each in (*client.headers.items(), header):
        client.connection.putheader(*each)
    client.connection.endheaders(begun)
    response = client.connection.getresponse()
    assert (response.status, json.load(response)["field"]) == (413, "body")


def test_open_campaigns_are_limited_and_a_key_makes_only_one(server, client, shared):
    with ThreadPoolExecutor(3) as pool:
        (first,) = set(pool.map(lambda _: Client(server.port).create(key="k"), range(3)))
    others = [client.create() for _ in range(MOST_OPEN - 2)]
    assert client.send("POST", "/campaigns", {"model": LIFETIME})[0] == 429
    assert client.create(key="k") == first
    assert client.send("POST", "/campaigns", {"model": LIFETIME, "shots": 3, "key": "k"})[0] == 409
    assert client.post(f"{first}/suggest", key="a") == client.post(f"{first}/suggest", key="a")
    assert client.send("POST", f"{first}/suggest", {"key": "a", "n": 2})[0] == 409
    for path in (first, *others):
        client.post(f"{path}/finalize")


def test_a_stuck_campaign_holds_up_no_other_and_outlives_its_process(server, client, rng):
    free, before = client.create(), workers(server)
    stuck = client.create(seconds=1000)
    (worker,) = workers(server) - before
    client.step(stuck, rng)
    time.sleep(0.3)
    rows = client.post(f"{stuck}/suggest")["rows"]
    worker.suspend()
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(Client(server.port).send, "POST", f"{stuck}/suggest")
        assert [client.step(free, rng)["result"]["exposures"] for _ in range(3)] == [1, 2, 3]
        assert client.get(stuck)["pending"] == rows and not waiting.done()
        worker.kill()
        assert waiting.result()[0] == 503
    seconds = client.get(stuck)["seconds"]
    answer = client.post(f"{stuck}/ingest", rows=atoms_left(rows[0], rng))
    assert answer["result"]["exposures"] == 2 and client.get(stuck)["seconds"] > seconds > 0.3
    for path in (free, stuck):
        client.post(f"{path}/finalize")


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_row_that_the_disk_refuses_is_not_answered_as_taken(server, client, rng):
    path = client.create(md={"padding": "x" * 50_000})  # so that the log is under the limit
    rows = [atoms_left(row, rng) for row in client.post(f"{path}/suggest", n=2)["rows"]]
    process = psutil.Process(server.process.pid)
    usual = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (client.get(path)["version"] + 100, usual[1]))
    try:
        assert client.send("POST", f"{path}/ingest", {"rows": rows})[0] == 507
    finally:
        process.rlimit(psutil.RLIMIT_FSIZE, usual)
    assert len(client.get(path)["pending"]) == 2
    assert client.post(f"{path}/ingest", rows=rows)["result"]["exposures"] == 2
    assert client.post(f"{path}/finalize")["result"]["exposures"] == 2


def test_a_campaign_goes_on_while_the_catalog_is_busy_and_is_stored_later(server, client, rng):
    with lock(server.store):
        path = client.create()
        assert client.step(path, rng, n=2)["result"]["exposures"] == 2
        assert not client.get(path)["stored"]
    assert client.post(f"{path}/finalize")["stored"]


def test_a_second_server_is_refused_the_store(server):
    with pytest.raises(OSError, match="another server has the campaigns"):
        Campaigns(str(server.store), Limits())


def test_the_bodies_are_described_and_no_page_needs_the_internet(client):
    schemas = client.get("/openapi.json")["components"]["schemas"]
    assert {"model", "shots", "precision", "cost", "key"} <= schemas["Create"]["properties"].keys()
    assert schemas["Suggest"]["properties"]["n"]["maximum"] == 1000
    assert set(schemas["State"]["properties"]) == set(client.get("/campaigns")["campaigns"][0])
    assert client.send("GET", "/docs")[0] == client.send("GET", "/redoc")[0] == 404


def test_the_page_in_a_real_browser(server, client, rng, require):
    chromium = require(shutil.which("chromium"), "Chromium is not installed")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=120_000)
    model = LIFETIME | {"lifetime": [0.1, 1]}  # the truth lies outside
    path = client.create(model=model, md={"sample": AWKWARD})
    result = client.step(path, rng, n=20)["result"]
    with sync_playwright() as playwright:
        page, asked = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(server.url)
        page.fill("#token", "wrong")
        page.click("button")
        expect(page.locator("#hint")).to_contain_text("does not take")
        assert page.locator("article").count() == 0

        page.set_viewport_size({"width": 375, "height": 740})
        page.goto(f"{server.url}/#token={TOKEN}")
        card = page.locator(f"article[data-id='{path.rpartition('/')[2]}']")
        expect(card.locator("img")).to_have_js_property("naturalWidth", 880)
        assert f"lifetime = {result['lifetime']:.3f}" in card.locator("h2").inner_text()
        assert result["messages"][0] in card.locator(".findings").inner_text()
        assert AWKWARD in card.locator(".md").inner_text() and card.locator("img").count() == 1
        assert page.evaluate("document.documentElement.scrollWidth") == 375
        assert TOKEN not in page.url

        picture = card.locator("img").get_attribute("src")
        client.step(path, rng)
        client.post(f"{path}/suggest", n=3)
        page.set_viewport_size({"width": 1280, "height": 800})
        expect(card.locator("summary")).to_have_text("3 pending shots")
        expect(card.locator(".progress")).to_contain_text("21 exposures")
        expect(card.locator("img")).to_have_js_property("naturalWidth", 1485)
        assert card.locator("img").get_attribute("src") != picture

        family = workers(server)
        server.kill(workers_too=False)
        expect(page.locator("#alarm")).to_contain_text("The server does not answer")
        wait_until(lambda: all(map(is_gone, family)))
        server.start()
        expect(page.locator("#alarm")).to_be_hidden()
        expect(card.locator("summary")).to_have_text("3 pending shots")
    for url in asked:
        assert url.removeprefix("blob:").startswith((server.url, "data:"))
        assert TOKEN not in url.partition("#")[0]
    Client(server.port).post(f"{path}/finalize")


def test_kills_at_random_moments_lose_and_double_nothing(server, client):
    def finalized():
        listed = Client(server.port).get("/campaigns")["campaigns"]
        return {each["id"]: (each["result"], each["uid"]) for each in listed if each["finalized"]}

    before = finalized()
    assert survive_kills(server, kills=2, seed=1) > 0
    assert before.items() <= finalized().items()


def test_ctrl_c_leaves_the_catalog_up_to_date_and_the_campaign_open(server, client, rng):
    path = client.create()
    client.step(path, rng, n=3)
    failed = {"rows": [{"wait": 1.0, "valid": False}]}
    client.post(f"{path}/ingest", **failed)
    uid, family = client.get(path)["uid"], workers(server)
    os.killpg(server.process.pid, signal.SIGINT)
    assert server.process.wait(60) == 0 and "Traceback" not in read_log(server.log)
    wait_until(lambda: all(map(is_gone, family)))
    assert len(storage.read_stream(storage.open_catalog(server.store)[uid], "primary")) == 4

    server.token = ""
    token = re.search(r"/#token=(\w{32})\n", read_log(server.start().log))[1]
    assert Client(server.port).send("GET", path)[0] == 401
    result = Client(server.port, token).post(f"{path}/ingest", **failed)["result"]
    assert (result["exposures"], result["excluded"]) == (3, 2)
