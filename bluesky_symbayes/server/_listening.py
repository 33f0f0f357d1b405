"""Starting the server: its address, its token, and what it says."""

import ipaddress
import os
import re
import secrets
import socket
from collections.abc import Collection

import uvicorn

from .._startup import collect_as_usual
from ._limits import Limits
from ._worker import load_engine

SHORTEST_REMOTE_TOKEN = 16  # characters
KEEP_ALIVE = 600  # s; uvicorn's 5 would close a connection just as a shot of that length ends
LAST_CALLS = 5  # s that calls in progress are given, after Ctrl-C


def serve(
    host: str,
    port: int,
    store: str | None,
    limits: Limits,
    allow_remote: bool = False,
    names: Collection[str] = (),
) -> None:
    """Serve until Ctrl-C. The arguments are the flags of `symbayes serve`."""
    given = os.environ.get("SYMBAYES_TOKEN", "")
    token = given or secrets.token_hex(16)
    check_exposure(host, allow_remote, token)
    with _listener(host, port) as listener:
        load_engine()
        from ._campaigns import Campaigns  # late, so that the engine loads meanwhile
        from ._routes import make_app

        campaigns = Campaigns(store, limits)
        try:
            config = uvicorn.Config(
                make_app(campaigns, token, names),
                access_log=False,  # a careless client could put the token in a URL
                log_level="warning",
                ws="none",
                server_header=False,
                timeout_keep_alive=KEEP_ALIVE,
                timeout_graceful_shutdown=LAST_CALLS,
            )
            address, port = listener.getsockname()[:2]
            url = f"http://{f'[{address}]' if ':' in address else address}:{port}"
            print(f"Serving at {url} until Ctrl-C. The campaigns are kept in {campaigns.folder}.")
            if still_open := campaigns.newest(finalized=0):
                print("These go on:", *(campaign.id for campaign in still_open))
            if given:
                print("The token is that in SYMBAYES_TOKEN, and the page asks for it.", flush=True)
            else:
                print(f"  export SYMBAYES_TOKEN={token}")
                print(f"Watch them at {url}/#token={token}", flush=True)
            collect_as_usual()
            uvicorn.Server(config).run([listener])
        finally:
            campaigns.end_workers()


def check_exposure(host: str, allow_remote: bool, token: str) -> None:
    """Refuse to listen beyond loopback unasked, or with a token that could be guessed."""
    if not re.fullmatch(r"[!-~]+", token):
        raise ValueError("SYMBAYES_TOKEN must be of ASCII letters, digits and signs, with no space")
    if _is_loopback(host):
        return
    if not allow_remote:
        raise ValueError(
            f"--host {host!r} would let other machines connect, and the token would cross the "
            "network unencrypted. Put TLS in front of 127.0.0.1, or else add --allow-remote."
        )
    if len(token) < SHORTEST_REMOTE_TOKEN:
        raise ValueError(
            f"beyond loopback, SYMBAYES_TOKEN needs {SHORTEST_REMOTE_TOKEN} characters or more"
        )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _listener(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        address = "127.0.0.1" if host == "localhost" else host
        listener = socket.create_server((address, port), family=family)
    except (OSError, OverflowError) as error:
        raise OSError(f"cannot listen on port {port}: {error}. Give another --port.") from None
    # Without this, an answer's second packet waits 40 ms. Each connection inherits it.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
