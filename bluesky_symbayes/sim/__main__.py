"""The process behind `SimulatedIOC`. It says "ready", or why not, and ends with its parent."""

import json
import os
import shutil
import sys
import threading
import time
from pathlib import Path

from ._server import serve


def main() -> None:
    settings = json.loads(sys.argv[1])
    scratch = Path(settings["log"]).parent if settings.pop("scratch") else None
    parent = os.getppid()

    def end() -> None:
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    def watch_pipe() -> None:
        os.read(0, 1)
        end()

    def watch_parent() -> None:  # a process that the parent forked keeps the pipe open
        while os.getppid() == parent:
            time.sleep(0.5)
        end()

    for watch in (watch_pipe, watch_parent):
        threading.Thread(target=watch, daemon=True).start()
    try:
        serve(**settings, on_ready=lambda: print("ready", flush=True))
    except (ValueError, OSError) as error:
        print(error, flush=True)
        sys.exit(1)


if __name__ == "__main__":
    main()
