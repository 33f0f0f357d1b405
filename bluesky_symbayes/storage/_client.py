"""What we need of Tiled's client beyond its everyday interface."""

from typing import Any

from ._embedded import folder_of


def catalog_address(catalog: Any) -> str:
    """Where a catalog is: its folder or its URL, never with a key."""
    if folder := folder_of(catalog):
        return str(folder.joinpath(*catalog.path_parts))
    return str(catalog.uri).rstrip("/")


def plain(node: Any, context: Any = None) -> Any:
    """A bare Tiled container on the same node: no search, and no guessing at partial keys."""
    from tiled.client.container import Container

    return Container(
        context or node.context, item=node.item, structure_clients=node.structure_clients
    )


def _detail(response: Any) -> str:
    response.read()
    try:
        return str(response.json()["detail"])
    except (ValueError, KeyError, TypeError):  # a proxy's page
        return str(response.reason_phrase)


def without_retries(catalog: Any, timeout: float) -> Any:
    """The catalog through a client that raises ConnectionError at the first failure.

    Tiled's client retries in silence for 45 s, and its writer repeats an append whose reply was
    lost, which doubles rows. Neither retries an error that is not httpx's own.
    """
    import httpx2

    session = catalog.context.http_client

    class Transport(httpx2.BaseTransport):
        def handle_request(self, request: httpx2.Request) -> httpx2.Response:
            try:
                response = session.send(request, stream=True)  # which adds the user's log-in
            except httpx2.TransportError as error:
                raise ConnectionError(f"no answer from the server ({error})") from None
            if response.status_code >= 500 or response.status_code == 429:
                raise ConnectionError(f"HTTP {response.status_code}, {_detail(response)}")
            return response

    context = object.__new__(type(catalog.context))  # copy.copy would open a new connection
    vars(context).update(vars(catalog.context))
    context.http_client = httpx2.Client(
        transport=Transport(), headers=session.headers, timeout=timeout, trust_env=False
    )
    return plain(catalog, context)
