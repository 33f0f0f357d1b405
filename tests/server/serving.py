"""`symbayes serve` on loopback, and a sequencer that loses its server at random moments."""

import http.client
import itertools
import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np

from tests.processes import read_log, wait_until

TOKEN = "a-token-for-the-tests"
LIFETIME = {"name": "Lifetime", "trials": 50}


def atoms_left(row, rng):
    return {"_id": row["_id"], "outcome": int(rng.binomial(50, 0.87 * np.exp(-row["wait"] / 2.4)))}


def not_json(word):
    raise AssertionError(f"{word} is not JSON")


class Client:
    """One connection, kept open."""

    def __init__(self, port, token=TOKEN):
        self.connection = http.client.HTTPConnection("127.0.0.1", port, timeout=200)
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def send(self, method, path, body=None, **headers):
        """The status and the answer. A dict goes as JSON, and any other body as it is."""
        body = json.dumps(body).encode() if isinstance(body, dict) else body
        try:
            self.connection.request(method, path, body, self.headers | headers)
            self.response = self.connection.getresponse()
            content = self.response.read()
        except BaseException:
            self.connection.close()
            raise
        if self.response.getheader("content-type") == "application/json":
            content = json.loads(content, parse_constant=not_json)
        return self.response.status, content

    def get(self, path):
        status, answer = self.send("GET", path)
        assert status == 200, answer
        return answer

    def post(self, path, **body):
        status, answer = self.send("POST", path, body)
        assert status == 200, answer
        return answer

    def create(self, **keywords):
        """The new campaign's path."""
        return "/campaigns/" + self.post("/campaigns", **{"model": LIFETIME} | keywords)["id"]

    def step(self, campaign, rng, n=1):
        rows = self.post(f"{campaign}/suggest", n=n)["rows"]
        return self.post(f"{campaign}/ingest", rows=[atoms_left(row, rng) for row in rows])


class Server:
    """It keeps its first port when it is started again."""

    def __init__(self, folder, *flags, token=TOKEN):
        self.store, self.log, self.port = folder / "catalog", folder / "server.log", 0
        self._flags, self.token = flags, token

    def start(self):
        command = [sys.executable, "-m", "bluesky_symbayes", "serve", "--port", self.port]
        with open(self.log, "w") as log:
            self.process = subprocess.Popen(
                list(map(str, [*command, "--store", self.store, *self._flags])),
                env=os.environ | {"SYMBAYES_TOKEN": self.token},
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        wait_until(lambda: "token" in read_log(self.log) or self.process.poll() is not None)
        assert self.process.poll() is None, read_log(self.log)
        self.url = re.search(r"http://127\.0\.0\.1:\d+", read_log(self.log))[0]
        self.port = int(self.url.rpartition(":")[2])
        return self

    def kill(self, workers_too=True):
        with suppress(ProcessLookupError):
            (os.killpg if workers_too else os.kill)(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.kill()


class Sequencer(threading.Thread):
    """Repeats each call until it is answered. It pretends to miss a third of the answers."""

    def __init__(self, port, seed):
        super().__init__(daemon=True)
        self.client, self.rng, self.seed = Client(port), np.random.default_rng(seed), seed
        self.taken, self.given, self.in_flight = [], [], []
        self.calls, self.enough, self.failure = 0, False, None

    def call(self, path, **body):
        while True:
            with suppress(OSError, http.client.HTTPException):
                answer = self.client.post(path, **body)
                self.calls += 1
                if self.rng.random() > 1 / 3:
                    return answer
            time.sleep(0.01)

    def run(self):
        try:
            self.id = self.call("/campaigns", model=LIFETIME, key=f"sequencer {self.seed}")["id"]
            for step in itertools.takewhile(lambda _: not self.enough, itertools.count()):
                self.step(f"/campaigns/{self.id}", str(step))
        except BaseException as failure:
            self.failure = failure

    def step(self, path, key):
        rows = self.call(f"{path}/suggest", n=3, key=key)["rows"]
        self.given += [row["_id"] for row in rows]
        self.in_flight += rows
        self.rng.shuffle(self.in_flight)
        back, self.in_flight = self.in_flight[4:], self.in_flight[:4]
        if back and self.rng.random() < 0.3:
            self.call(f"{path}/cancel", ids=[back.pop()["_id"]])
        rows = [atoms_left(row, self.rng) for row in back]
        self.taken += [(a["wait"], b["outcome"]) for a, b in zip(back, rows, strict=True)]
        answer = self.call(f"{path}/ingest", rows=rows)
        assert answer["result"]["exposures"] == len(self.taken)
        if self.rng.random() < 0.3:  # with no id, only its key can tell that a row came before
            outcome = atoms_left({"_id": None, "wait": 0.5}, self.rng)["outcome"]
            self.taken.append((0.5, outcome))
            self.call(f"{path}/ingest", rows=[{"wait": 0.5, "outcome": outcome}], key=key)


def survive_kills(server, kills, seed, count=2, longest=0.5):
    """Kill a running server amid some sequencers' calls, and check that each row is stored once."""
    from bluesky_symbayes import analysis, storage

    rng = np.random.default_rng(seed)
    sequencers = [Sequencer(server.port, 1000 * seed + number) for number in range(count)]

    def wait_for_calls(more, enough):
        goals = {each: each.calls + more for each in sequencers}
        wait_until(lambda: enough(s.calls >= goal or s.failure for s, goal in goals.items()))

    for sequencer in sequencers:
        sequencer.start()
    for _ in range(kills):
        wait_for_calls(1, any)
        time.sleep(rng.uniform(0, longest))
        server.kill(workers_too=rng.random() < 0.5)
        server.start()
    wait_for_calls(12, all)
    for sequencer in sequencers:
        sequencer.enough = True
    client, finals = Client(server.port), {}
    for sequencer in sequencers:
        sequencer.join(120)
        assert sequencer.failure is None, repr(sequencer.failure)
        assert sequencer.given == list(range(len(sequencer.given)))
        path = f"/campaigns/{sequencer.id}"
        assert client.get(path)["pending"] == sorted(sequencer.in_flight, key=lambda r: r["_id"])
        finals[sequencer] = client.post(f"{path}/finalize")
        wait_until(lambda path=path: client.get(path)["stored"])
    catalog = storage.open_catalog(server.store)
    for sequencer, final in finals.items():
        estimator = analysis.replay(catalog[final["uid"]])
        stored = zip(estimator.history.controls["wait"], estimator.history.outcomes, strict=True)
        assert sorted(stored) == sorted(sequencer.taken)
        value, result = estimator.estimate("lifetime").value, final["result"]
        assert abs(value - result["lifetime"]) < 0.05 * result["lifetime_error"]
        runs = [run for run in catalog.values() if run.start["campaign_id"] == sequencer.id]
        assert sum("stop" in run.metadata for run in runs) == 1
        pooled = analysis.pool(runs)
        assert abs(pooled.error / result["lifetime_error"] - 1) < 0.1
    return sum(len(sequencer.taken) for sequencer in sequencers)
