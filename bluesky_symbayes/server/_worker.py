"""An object in a process of its own, which can be called, and ended if it takes too long.

Threads would not do: the kernels hold Python's lock, so one slow model would hold up them all.
"""

import gc
import json
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

from ._limits import Refusal

logger = logging.getLogger(__package__)

# On Linux, workers are forked from one process that has loaded the engine, and share its memory.
FORKS = sys.platform == "linux"


def load_engine() -> None:
    """Begin to load what the workers need, so that a new campaign need not wait for it."""
    # The workers fill the cores already, and threads of their own would only compete.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    if FORKS:
        from multiprocessing import forkserver

        forkserver.set_forkserver_preload([f"{__package__}._engine"])
        forkserver.ensure_running()


class Worker:
    """Calls the methods of a `job()`, one at a time. Arguments and answers travel as JSON.

    The process starts at the first call, and afresh at the next one after `end`.
    """

    def __init__(self, job: Callable[[], Any], needs_engine: bool = True) -> None:
        self._job = job
        self._context: Any = multiprocessing.get_context(
            "forkserver" if FORKS and needs_engine else "spawn"
        )
        self._process: Any = None
        self._closed = False

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.is_alive()

    def call(self, method: str, seconds: float | None, /, **arguments: Any) -> Any:
        """The method's answer, or a `Refusal`. After any but the job's own, the process ends."""
        try:
            if self._process is None:
                self._start()
            self._pipe.send_bytes(json.dumps([method, arguments]).encode())
            if not self._pipe.poll(seconds):
                self.end()
                raise Refusal(413, None, f"this took more than the limit of {seconds:g} s")
            refusal, answer = json.loads(self._pipe.recv_bytes())
        except (EOFError, OSError):
            self.end()
            raise Refusal(503, None, "the process for this has ended: try again") from None
        if refusal:
            if answer == "broken":
                self.end()
            raise Refusal(*refusal)
        return answer

    def end(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            process.kill()
            process.join()

    def close(self) -> None:
        """End for good, so that no call that is still waiting keeps the server from exiting."""
        self._closed = True
        self.end()

    def _start(self) -> None:
        if self._closed:
            raise EOFError
        self._pipe, theirs = self._context.Pipe()
        with theirs:
            process = self._context.Process(target=_work, args=(self._job, theirs), daemon=True)
            process.start()
        self._process = process


def _work(make_job: Callable[[], Any], pipe: Any) -> None:
    gc.freeze()  # a search would copy the memory that is shared
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which ends this
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    job = make_job()
    try:
        while True:
            method, arguments = json.loads(pipe.recv_bytes())
            pipe.send_bytes(_answer(getattr(job, method), arguments).encode())
    except (EOFError, OSError):
        os._exit(0)


def _answer(method: Callable[..., Any], arguments: dict[str, Any]) -> str:
    try:
        return json.dumps([None, method(**arguments)], default=lambda array: array.tolist())
    except Refusal as refusal:
        return json.dumps([refusal.args, None])
    except MemoryError:
        return json.dumps([(413, "model", "this needs more memory than its limit"), "broken"])
    except Exception as error:
        logger.exception("A call failed.")
        return json.dumps([(500, None, f"the server failed on this: {error!r}"), "broken"])


def _end_with_the_server() -> None:
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(0)
