"""The routes. Their docstrings appear in /openapi.json."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager
from importlib.metadata import version
from importlib.resources import files
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Query, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException

from .._text import unknown_key
from . import _bodies as bodies
from ._campaigns import Campaigns
from ._guard import Guard, answer, field_name, refused
from ._limits import Refusal
from ._served import ServedCampaign

PAGE = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}


def make_app(campaigns: Campaigns, token: str, names: Collection[str]) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        upkeep = asyncio.create_task(campaigns.keep_up())
        yield
        upkeep.cancel()
        await campaigns.close()

    app = FastAPI(
        title="symbayes serve",
        version=version("bluesky-symbayes"),
        docs_url=None,  # FastAPI's two pages load their scripts from the internet
        redoc_url=None,
        redirect_slashes=False,
        lifespan=lifespan,
        exception_handlers=dict.fromkeys(
            (Refusal, RequestValidationError, HTTPException, Exception), _error
        ),
    )
    app.include_router(
        _campaign_routes(campaigns),
        dependencies=[Security(HTTPBearer(auto_error=False))],  # described here, checked by `Guard`
        responses={"4XX": {"model": bodies.Error}, "5XX": {"model": bodies.Error}},
    )
    for path, (name, kind) in PAGE.items():
        app.get(path, include_in_schema=False)(_file(name, kind))
    app.add_middleware(Guard, token=token, names=names, public=[*PAGE, "/openapi.json"])
    return app


def _campaign_routes(campaigns: Campaigns) -> APIRouter:
    router = APIRouter()

    @router.post("/campaigns", response_model=bodies.Created)
    async def create(body: bodies.Create) -> Response:
        """Begin a campaign, from a model and the keywords of `Campaign`."""
        keywords = {name: value for name, value in body if name in body.model_fields_set}
        keywords = {name: value for name, value in keywords.items() if value is not None}
        if keywords.keys().isdisjoint(("model", "continues")):
            raise Refusal(422, "model", 'model is missing: give one, such as {"name": "Lifetime"}')
        if "campaign_id" in keywords.get("md", ()):
            raise Refusal(422, "md.campaign_id", "md cannot set campaign_id: the server does")
        key = keywords.pop("key", None)
        return _answer(bodies.Created, (await campaigns.create(keywords, key)).state)

    @router.post("/campaigns/{id}/suggest", response_model=bodies.Suggested)
    async def suggest(id: str, body: bodies.Suggest) -> Response:
        """Give the settings to try next. They are pending until ingested or cancelled."""
        return _answer(bodies.Suggested, await campaigns[id].call("suggest", body.key, n=body.n))

    @router.post("/campaigns/{id}/ingest", response_model=bodies.Ingested)
    async def ingest(id: str, body: bodies.Ingest) -> Response:
        """Learn from all of these rows, or none. They are on the disk when this is answered."""
        state = await campaigns[id].call("ingest", body.key, rows=body.rows)
        return _answer(bodies.Ingested, state)

    @router.post("/campaigns/{id}/cancel", response_model=bodies.Cancelled)
    async def cancel(id: str, body: bodies.Cancel) -> Response:
        """Give up suggestions that will not be measured."""
        return _answer(bodies.Cancelled, await campaigns[id].call("cancel", ids=body.ids))

    @router.post("/campaigns/{id}/finalize", response_model=bodies.Finalized)
    async def finalize(id: str) -> Response:
        """End the campaign, and complete its run in the catalog. A second call does no harm."""
        await campaigns[id].call("finalize")
        await campaigns.store(campaigns[id])
        return _answer(bodies.Finalized, _state(campaigns[id]))

    @router.get("/campaigns", response_model=bodies.Listing)
    async def listing(finalized: Annotated[int, Query(ge=0)] = 100) -> Response:
        """List the open campaigns, and then so many `finalized` ones; the newest first."""
        states = list(map(_state, campaigns.newest(finalized)))
        return answer({"campaigns": states, "catalog_problem": campaigns.catalog_problem})

    @router.get("/campaigns/{id}", response_model=bodies.State)
    async def state(id: str) -> Response:
        """Say how a campaign stands after its last call."""
        return answer(_state(campaigns[id]))

    png: dict[Any, Any] = {200: {"content": {"image/png": {}}}}

    @router.get("/campaigns/{id}/figure.png", response_class=Response, responses=png)
    async def figure(id: str, narrow: bool = False) -> Response:
        """Draw the run so far. A `narrow` figure has only the data and the fit."""
        return Response(await campaigns[id].figure(narrow), media_type="image/png")

    return router


def _state(campaign: ServedCampaign) -> dict[str, Any]:
    return campaign.state | {"stored": not campaign.is_behind}


def _answer(body: Any, state: dict[str, Any]) -> Response:
    return answer({name: state[name] for name in body.model_fields})


def _file(name: str, kind: str) -> Callable[[], Any]:
    content = (files(__package__) / "page" / name).read_bytes()

    async def send() -> Response:
        return Response(content, media_type=kind)

    return send


async def _error(request: Any, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        field, message = field_name(first["loc"][1:]), first["msg"]
        if first["type"] == "extra_forbidden":
            body = request.scope["endpoint"].__annotations__["body"]
            message = unknown_key(field, body.model_fields)
        is_large = first["type"] in ("too_long", "less_than_equal")
        error = Refusal(413 if is_large else 422, field, f"{field}: {message}")
    elif isinstance(error, HTTPException):
        error = Refusal(error.status_code, "path", f"{error.detail}: /openapi.json has the routes")
    elif not isinstance(error, Refusal):
        error = Refusal(500, None, "the server failed on this, and its log says why")
    return refused(error)
