"""The `openris` driver, for the tiles of github.com/jimrains/OpenRIS behind their TCP server.

The server takes a request only if one read returns all of it, and ends if it cannot parse one.
So each request is one write, and after a timeout the connection is replaced: what is left of a
split request would run into the next.
"""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictBool, StrictInt, field_validator, model_validator

from risd.common import Settings
from risd.model import Alphabet, States
from risd.surfaces._address import check_port, is_path, is_tcp, tcp_address
from risd.surfaces._layout import board_order
from risd.surfaces._settings import Rotation, SurfaceSettings
from risd.surfaces.drivers._driver import Done, Driver, Event, Failed, Garbled, Write
from risd.surfaces.drivers._measured import interpolate

# GHz, then dB and degrees for bit 0 and for bit 1, at biases of 10 V and 2.5 V. Read from the
# plots of the EuCAP 2023 paper in that repository, to about 0.3 dB and 10°.
_REFLECTION = (
    (3.42, -0.3, -47, -4.2, -207),
    (3.50, -0.9, -80, -2.2, -280),
    (3.58, -2.4, -148, -1.0, -308),
)

_SIDE = 16
_SERVER_PORT = 13591
_DIGITS_OF = {"first": [0], "second": [1], "both": [0, 1]}


class Tile(Settings):
    """A tile's number on the Raspberry Pi, and how it is mounted within the surface."""

    # Any other number ends the server, or drives the wrong tile.
    number: Annotated[StrictInt, Field(ge=1, le=3)]
    rotation: Rotation = 0
    mirror: StrictBool = False

    @model_validator(mode="before")
    @classmethod
    def _number_alone(cls, tile: Any) -> Any:
        return {"number": tile} if isinstance(tile, int) else tile


class OpenRisSettings(SurfaceSettings):
    driver: str = "openris"
    bits: Literal[1] = 1
    off: Literal[False] = False
    identity: None = None
    tiles: Annotated[tuple[Tile, ...], Field(min_length=1)] = (Tile(number=1),)
    polarisation: Literal["first", "second", "both"] = "both"
    frequency_ghz: Annotated[float, Field(gt=0, strict=True)] = 3.5

    make_pitch_mm: ClassVar[tuple[float, float] | None] = (30, 30)

    def default_alphabet(self) -> Alphabet:
        return interpolate(_REFLECTION, self.frequency_ghz)

    @model_validator(mode="before")
    @classmethod
    def _side_by_side(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        tiles = table.get("tiles")
        long = _SIDE * (len(tiles) if tiles and isinstance(tiles, list | tuple) else 1)
        upright = table.get("rows") == long or (
            "rows" not in table and table.get("rotation") in (90, 270)
        )
        rows, columns = (long, _SIDE) if upright else (_SIDE, long)
        return {"rows": rows, "columns": columns} | table

    @field_validator("port")
    @classmethod
    def _check_port(cls, port: str) -> str:
        url = f"tcp://{check_port(port)}" if is_path(port) else port
        if not is_tcp(url) or port.startswith("/"):
            raise ValueError("OpenRIS is reached over TCP: give its host, or tcp://HOST:NUMBER")
        host, number = tcp_address(url, _SERVER_PORT)
        return f"tcp://[{host}]:{number}" if ":" in host else f"tcp://{host}:{number}"

    @model_validator(mode="after")
    def _check_tiles(self) -> Self:
        long = _SIDE * len(self.tiles)
        if len({tile.number for tile in self.tiles}) < len(self.tiles):
            raise ValueError("tiles names one tile twice")
        if sorted((self.rows, self.columns)) != [_SIDE, long]:
            raise ValueError(
                f"the tiles listed make {_SIDE} × {long} elements, not {self.rows} × "
                f"{self.columns}; list each tile, as in tiles = [1, 2]"
            )
        return self


class OpenRisDriver(Driver):
    settings_class = OpenRisSettings
    reconnects_after_timeout = True
    # The server shifts bits out from Python, and the link is Wi-Fi.
    reply_delay = 0.5

    def __init__(self, settings: OpenRisSettings) -> None:
        super().__init__(settings)
        self._tiles = [_Encoder(settings, place) for place in range(len(settings.tiles))]
        self._confirmed: dict[bytes, bytes] = {}
        self._queue: list[bytes] = []

    def apply(self, states: States) -> bytes:
        requests = (tile.request(states) for tile in self._tiles)
        return self._start([r for r in requests if self._confirmed.get(r[:2]) != r])

    def check(self) -> bytes:
        # The server knows no other request than a pattern, so it gets the same one again.
        return self._start(list(self._confirmed.values()))

    def receive(self, data: bytes) -> Iterator[Event]:
        if not self._queue or data not in (b"a", b"b"):
            yield Garbled()
        elif data == b"b":
            self._queue.clear()
            yield Failed("the server could not read the pattern")
        else:
            request = self._queue.pop(0)
            self._confirmed[request[:2]] = request
            yield Write(self._queue[0]) if self._queue else Done()

    def _start(self, requests: list[bytes]) -> bytes:
        self._queue = requests
        return requests[0] if requests else b""


class _Encoder:
    """Spells one tile's share of a pattern: its number, then 512 digits with separators."""

    def __init__(self, settings: OpenRisSettings, place: int) -> None:
        tile = settings.tiles[place]
        rows, columns = settings.board_shape
        top, left = divmod(place, columns // _SIDE)
        share = np.arange(rows * columns).reshape(-1, _SIDE, columns // _SIDE, _SIDE)[top, :, left]
        upright = share.ravel()[board_order(_SIDE, _SIDE, tile.rotation, tile.mirror)]
        # The server takes column after column, each from the bottom up, two digits to a cell.
        self._elements: NDArray[np.intp] = np.flipud(upright).T.reshape(-1, 1)
        digits = _DIGITS_OF[settings.polarisation]
        if (tile.rotation + settings.rotation) % 180:
            # A quarter turn swaps the tile's two polarisations.
            digits = [1 - digit for digit in digits]
        self._offsets = 2 + 4 * np.arange(_SIDE * _SIDE).reshape(-1, 1) + 2 * np.array(digits)
        groups = [b" ".join([b"0"] * 2 * _SIDE)] * _SIDE
        self._text = np.frombuffer(bytearray(b"%02d" % tile.number + b";".join(groups)), np.uint8)

    def request(self, states: States) -> bytes:
        self._text[self._offsets] = states[self._elements] + ord("0")
        return self._text.tobytes()
