"""The part of the API that changes something: the commands of `risd ctl`, aiming and codebooks."""

import asyncio
import math
import tempfile
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.security import HTTPBearer
from pydantic import BaseModel, Field, StrictInt, StrictStr

from risd import admin
from risd.common import MAX_ELEMENTS, InputError, RisdError, Settings, is_plugin_name, printable
from risd.files import PatternCodec, save_channel
from risd.messages import decode_report
from risd.model import Bearing, Channel
from risd.surfaces import SurfaceSettings
from risd.web._beams import aimed_pattern, all_settings, find_surface, settings_of
from risd.web._codebook import Codebook
from risd.web._watcher import DaemonAwayError, Watcher

_Name = Annotated[StrictStr, Field(max_length=256)]
_Angle = Annotated[float, Field(gt=-90, lt=90, strict=True)]
_BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


class Surfaces(Settings):
    surface: _Name | None = Field(default=None, description="Without it, all surfaces.")


class Pin(Surfaces):
    pattern: Any = Field(
        default=None,
        description='"off", a state for all elements, a list with a state for each, or hex. '
        "Without it, the pattern in force.",
    )


class Entry(Surfaces):
    id: _Name | StrictInt


class Solver(Settings):
    name: _Name


class Aim(Settings):
    """For someone who faces the surface, azimuth is positive to the right and elevation upwards."""

    surface: _Name | None = Field(default=None, description="Needed if there are several.")
    azimuth_deg: _Angle
    elevation_deg: _Angle = 0
    distance_m: float | None = Field(default=None, gt=0, strict=True, description="To focus at.")
    source: _Name | None = Field(
        default=None, description="The transmitter, as AZ[,EL[,METRES]]. Without it, as in --from."
    )


class Done(BaseModel):
    done: str


def steering_routes(watcher: Watcher, codebook: Codebook, source: Bearing) -> APIRouter:
    # The guard checks the token. This only puts it into the description.
    router = APIRouter(prefix="/api", dependencies=[Depends(HTTPBearer(auto_error=False))])

    async def ask(request: admin.Request) -> Any:
        try:
            return await asyncio.to_thread(admin.ask, watcher.config, request)
        except admin.RefusedError:
            raise
        except RisdError as error:
            raise DaemonAwayError(str(error)) from None

    @router.post("/token", include_in_schema=False)
    async def check_token() -> Done:
        """The guard lets only the right token get this far."""
        return Done(done="the token is right")

    @router.post("/pause")
    async def pause() -> Done:
        """Keep the surfaces as they are. The precoder still follows the channel."""
        return Done(done=await ask(admin.Pause()))

    @router.post("/resume")
    async def resume() -> Done:
        """End a pause."""
        return Done(done=await ask(admin.Resume()))

    @router.post("/pin")
    async def pin(body: Pin = Pin()) -> Done:  # noqa: B008 (it is frozen)
        """Hold a surface at a pattern, and solve around it."""
        pattern = body.pattern
        if isinstance(pattern, str) and pattern != "off":
            codec = PatternCodec([settings_of(find_surface(await watcher.status(), body.surface))])
            pattern = codec.unpack(codec.parse(pattern)).tolist()
        elif pattern not in (None, "off"):
            _check_states(pattern)
        return Done(done=await ask(admin.Pin(body.surface, pattern)))

    @router.post("/unpin")
    async def unpin(body: Surfaces = Surfaces()) -> Done:  # noqa: B008
        """Give a pinned surface back to the solver."""
        return Done(done=await ask(admin.Unpin(body.surface)))

    @router.post("/solver")
    async def solver(body: Solver) -> Done:
        """Change the solver, until the daemon reloads. The status lists the `solvers`."""
        # The daemon refuses it too. No request may name code to run, whichever daemon listens.
        if is_plugin_name(body.name) and body.name not in (await watcher.status())["solvers"]:
            raise InputError("only the daemon's configuration may name a plug-in")
        return Done(done=await ask(admin.SetSolver(body.name)))

    @router.post("/sound")
    async def sound() -> Done:
        """Begin a new round of probes, in the sounding and power modes."""
        return Done(done=await ask(admin.Sound()))

    @router.post("/save", response_class=Response, responses={200: {"content": _BYTES}})
    async def save() -> Response:
        """Return the newest channel, reported or learned, as an .npz file for `risd solve`."""
        encoded, status = await ask(admin.GetChannel()), await watcher.status(fresh=True)
        data = await asyncio.to_thread(_channel_file, encoded, all_settings(status))
        headers = {"Content-Disposition": 'attachment; filename="channel.npz"'}
        return Response(data, headers=headers, media_type="application/octet-stream")

    @router.post("/aim")
    async def aim(body: Aim) -> Done:
        """Pin a surface to the pattern that points a beam this way in free space."""
        surface = find_surface(await watcher.status(), body.surface)
        target = Bearing(body.azimuth_deg, body.elevation_deg, body.distance_m or math.inf)
        origin = source if body.source is None else Bearing.parse(body.source)
        states, _ = await asyncio.to_thread(aimed_pattern, surface, origin, target)
        done = await ask(admin.Pin(surface["name"], states.tolist()))
        angles = f"azimuth {target.azimuth_deg:g}°, elevation {target.elevation_deg:g}°"
        return Done(done=f"{done} to a beam at {angles}")

    @router.put("/codebook", openapi_extra={"requestBody": {"content": _BYTES}})
    async def send_codebook(request: Request) -> Done:
        """Take this file as the codebook, until `risd web` ends."""
        surfaces = all_settings(await watcher.status())
        count = await asyncio.to_thread(codebook.replace, await request.body(), surfaces)
        return Done(done=f"the codebook has {count} entr{'y' if count == 1 else 'ies'}")

    @router.post("/pick")
    async def pick(body: Entry) -> Done:
        """Pin to an entry of the codebook."""
        status = await watcher.status()
        if body.surface is not None:
            find_surface(status, body.surface)
        book = await asyncio.to_thread(codebook.read, all_settings(status))
        patterns = book.patterns(str(body.id), body.surface)
        for name, states in patterns.items():
            await ask(admin.Pin(name, states))
        return Done(done=f"pinned {', '.join(patterns)} to entry {printable(str(body.id))}")

    return router


def _check_states(pattern: object) -> None:
    """Refuse what the control socket cannot carry. The daemon knows which states there are."""
    states = pattern if isinstance(pattern, list) else [pattern]
    if len(states) > MAX_ELEMENTS:
        raise InputError(f"pattern: no surface has over {MAX_ELEMENTS} elements")
    for state in states:
        if type(state) is not int or not 0 <= state < 1 << 16:
            raise InputError(f"pattern: {printable(repr(state), 40)} is not the number of a state")


def _channel_file(encoded: bytes, surfaces: tuple[SurfaceSettings, ...]) -> bytes:
    report = decode_report(encoded)
    assert report.h_d is not None
    with tempfile.TemporaryDirectory(prefix="risd-web-") as folder:
        path = Path(folder, "channel.npz")
        save_channel(
            path,
            Channel.unchecked(report.G, report.h_r, report.cascade, report.h_d),
            tx_power_dbm=report.tx_power_dbm,
            noise_dbm=report.noise_dbm,
            alphabets=[(s.alphabet, s.size) for s in surfaces],
        )
        return path.read_bytes()
