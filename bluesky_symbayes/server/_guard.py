"""What a request must pass before any route sees it: its host, origin, token and body."""

import hmac
import ipaddress
import json
import math
import re
from collections.abc import Collection
from typing import Any

from fastapi import Request, Response

from ._limits import MOST_BYTES, MOST_NESTING, Refusal

HEADERS = [
    (b"cache-control", b"no-store"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (
        b"content-security-policy",
        b"default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        b"img-src blob: data:; form-action 'none'; base-uri 'none'; frame-ancestors 'none'",
    ),
]


def answer(body: Any, status: int = 200, headers: Any = None) -> Response:
    """Strict JSON, on a line of its own for those who use curl."""
    return Response(json.dumps(body, allow_nan=False) + "\n", status, headers, "application/json")


def refused(refusal: Refusal) -> Response:
    headers = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else None
    return answer({"error": refusal.message, "field": refusal.field}, refusal.status, headers)


class Guard:
    """ASGI middleware. Only the `public` paths, which hold no data, are served without the token.

    `names` are those under which the server may be reached, beside localhost and any IP address.
    """

    def __init__(
        self, app: Any, token: str, names: Collection[str], public: Collection[str]
    ) -> None:
        self._app, self._token, self._public = app, token.encode(), public
        self._names = {name.lower() for name in names}

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Any) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *HEADERS]
            await send(message)

        request = Request(scope, receive)
        try:
            self._check_site(request.headers)
            if scope["path"] in self._public and scope["method"] in ("GET", "HEAD"):
                return await self._app(scope, receive, send_with_headers)
            self._check_token(request.headers.get("authorization", ""))
            body = await _read_body(request)
        except Refusal as refusal:
            return await refused(refusal)(scope, receive, send_with_headers)

        async def receive_body() -> dict[str, Any]:
            return {"type": "http.request", "body": body}

        # `curl -d` and LabVIEW call every body a form.
        scope["headers"] = [(b"content-type", b"application/json"), *scope["headers"]]
        await self._app(scope, receive_body, send_with_headers)

    def _check_site(self, headers: Any) -> None:
        # Another site can point a name of its own at this machine, but cannot take an address.
        host = headers.get("host", "").lower()
        if not (_is_address(name := _without_port(host)) or name in {"localhost", *self._names}):
            advice = "if it is this server's, start that with --allow-host and the name"
            raise Refusal(403, "Host", f"the name {name!r:.80} is not known: {advice}")
        if (origin := headers.get("origin")) is not None:
            site = origin.lower().partition("://")[2]
            if site != host and site not in self._names:
                raise Refusal(403, "Origin", "a page from another site cannot use this server")

    def _check_token(self, authorization: str) -> None:
        scheme, _, token = authorization.partition(" ")
        is_right = hmac.compare_digest(token.strip().encode("latin-1"), self._token)
        if not (is_right and scheme.lower() == "bearer"):
            advice = "send the server's token in the header 'Authorization: Bearer TOKEN'"
            raise Refusal(401, "Authorization", advice)


def _without_port(host: str) -> str:
    return re.sub(r":\d+$", "", host).strip("[]")


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


async def _read_body(request: Request) -> bytes:
    """The body, once it is known to be small and strict JSON. An empty one is an empty object."""
    too_large = Refusal(413, "body", f"a body has at most {MOST_BYTES} bytes")
    if int(request.headers.get("content-length", 0)) > MOST_BYTES:
        raise too_large
    body, message = bytearray(), {"more_body": True}
    while message.get("more_body"):  # one that comes in chunks gives no length beforehand
        if (message := dict(await request.receive()))["type"] != "http.request":
            raise Refusal(400, "body", "the body was cut short")
        body += message.get("body", b"")  # type: ignore[arg-type]
        if len(body) > MOST_BYTES:
            raise too_large
    text = bytes(body).strip() or b"{}"
    try:
        _check_values(json.loads(text, object_pairs_hook=_without_repeats), ())
    except (ValueError, RecursionError) as error:
        raise Refusal(400, "body", f"the body is not JSON: {error}") from None
    return text


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise Refusal(422, key, f"{key!r:.40} is given twice")
        found[key] = value
    return found


def _check_values(value: Any, path: tuple[Any, ...]) -> None:
    if len(path) > MOST_NESTING:
        raise Refusal(422, field_name(path[:1]), f"a body is nested at most {MOST_NESTING} deep")
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _check_values(key, path)
            _check_values(item, (*path, key))
    elif isinstance(value, float) and not math.isfinite(value):
        field = field_name(path)
        raise Refusal(422, field, f"{field}: JSON has no {value}. For a failed shot, send null")
    elif isinstance(value, str):
        value.encode()  # half of a surrogate pair could not be stored


def field_name(path: Collection[Any]) -> str:
    """As jq would write it, such as "rows[2].outcome"."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    return "".join(parts).removeprefix(".") or "body"
