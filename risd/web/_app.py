"""The application: the page's files, what there is to read, and how a fault is told."""

import asyncio
import time
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from risd.common import RisdError, printable
from risd.model import Bearing
from risd.web._beams import all_settings, beam_view, paths_of
from risd.web._codebook import Codebook
from risd.web._history import SPAN_S, Status, user_label
from risd.web._steering import steering_routes
from risd.web._watcher import DaemonAwayError, Watcher

_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
#: The path of each of the page's files, and where it is.
PAGE_FILES = {
    "/" if file.suffix == ".html" else f"/{file.name}": file
    for file in Path(__file__).with_name("page").iterdir()
    if file.suffix in _TYPES
}
_MOST_FAULTS = 5
_FAULT = {
    "description": "The request was refused, and nothing has changed.",
    "content": {
        "application/json": {
            "schema": {"type": "object", "properties": {"error": {"type": "string"}}}
        }
    },
}


def make_app(config: Path, codebook: Codebook, source: Bearing) -> FastAPI:
    watcher = Watcher(config)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        watching = asyncio.create_task(watcher.run())
        yield
        watching.cancel()

    app = FastAPI(
        title="risd",
        summary="Watch and steer a running daemon.",
        version=version("risd"),
        lifespan=lifespan,
        # These two pages would load scripts from the internet.
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        responses={"4XX": _FAULT, 503: _FAULT | {"description": "The daemon is away."}},
    )
    app.include_router(_reading_routes(watcher, codebook, source))
    app.include_router(steering_routes(watcher, codebook, source))
    for path in PAGE_FILES:
        app.add_route(path, _page_file, include_in_schema=False)
    for kind in RisdError, RequestValidationError, HTTPException:
        app.add_exception_handler(kind, _refuse)
    return app


def _reading_routes(watcher: Watcher, codebook: Codebook, source: Bearing) -> APIRouter:
    router = APIRouter(prefix="/api")
    # One thread, so that the first page works a beam out and the others find it in the cache.
    drawer = ThreadPoolExecutor(1)

    @router.get("/status")
    async def status() -> Response:
        """What `risd status --json` prints. It shows every change made before the request."""
        return _json(await watcher.status(fresh=True))

    @router.get("/codebook")
    async def list_codebook() -> Response:
        """The `id` and `description` of each entry of the codebook."""
        book = await asyncio.to_thread(codebook.read, all_settings(await watcher.status()))
        entries = book.entries()
        return _json([{"id": entry.id, "description": entry.description} for entry in entries])

    @router.get("/view", include_in_schema=False)
    async def view(
        after: Annotated[float, Query(ge=0)] = 0,
        surface: str | None = None,
        origin: Annotated[str | None, Query(alias="from")] = None,
        with_map: Annotated[bool, Query(alias="map")] = False,
    ) -> Response:
        """All that the page draws, as soon as there is a poll later than the one it has seen.

        The page asks again when it has drawn this, so one that stalls has nothing queued for it.
        """
        if after > time.monotonic():  # This computer has restarted.
            after = 0
        poll = await watcher.after(after)
        shown: dict[str, Any] = poll._asdict()
        shown |= {"span": SPAN_S, "samples": watcher.history.since(after), "source": _text(source)}
        if poll.status is not None:
            draw = partial(_drawn, poll.status, codebook, surface, origin, source, with_map)
            shown |= await asyncio.get_running_loop().run_in_executor(drawer, draw)
        return _json(shown)

    return router


def _drawn(
    status: Status,
    codebook: Codebook,
    name: str | None,
    origin: str | None,
    source: Bearing,
    with_map: bool,
) -> dict[str, Any]:
    """Return the parts of a view that are worked out from the status, for one page's surface."""
    chosen = next((s for s in status["surfaces"] if s["name"] == name), status["surfaces"][0])
    book = codebook.read(all_settings(status))
    showing = book.id_of(chosen["name"], chosen["states"]) if chosen["confirmed"] else None
    try:
        bearing = Bearing.parse(origin) if origin else source
        beam = beam_view(chosen, bearing, paths_of(status), with_map=with_map) | {"source": bearing}
    except RisdError as error:
        beam = {"surface": chosen["name"], "error": str(error)}
    return {
        "beam": beam,
        "codebook": {"version": book.version, "fault": book.fault, "showing": showing},
        "lost": [(user_label(user["id"]), user["age_s"]) for user in status["lost_users"]],
    }


async def _page_file(request: Request) -> Response:
    file = PAGE_FILES[request.scope["path"]]
    return Response(file.read_bytes(), media_type=_TYPES[file.suffix])


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        return _json({"error": "; ".join(map(_explain, error.errors()[:_MOST_FAULTS]))}, 422)
    if isinstance(error, HTTPException):
        cause = f"{request.method} {printable(request.scope['path'])}: {error.detail.lower()}"
        answer = _json({"error": f"{cause}; see /openapi.json"}, error.status_code)
        answer.headers.update(error.headers or {})
        return answer
    cause = "\n".join(printable(line, 1000) for line in str(error).split("\n"))
    return _json({"error": cause}, 503 if isinstance(error, DaemonAwayError) else 400)


def _explain(fault: dict[str, Any]) -> str:
    if fault["type"] == "json_invalid":
        return f"the body is not valid JSON: {fault['ctx']['error'].lower()}"
    if fault["loc"] == ("body",):
        return "send a JSON object, with Content-Type: application/json"
    cause = {"extra_forbidden": "unknown key", "missing": "this key is required"}
    return f"{printable(str(fault['loc'][1]), 60)}: {cause.get(fault['type'], fault['msg'])}"


def _json(content: object, code: int = 200) -> Response:
    """NaN and infinity become null."""
    return Response(msgspec.json.encode(content), code, media_type="application/json")


def _text(bearing: Bearing) -> str:
    angles = f"{round(bearing.azimuth_deg, 1):g}, {round(bearing.elevation_deg, 1):g}"
    return f"{angles}, {bearing.distance_m:.3g}".removesuffix(", inf")
