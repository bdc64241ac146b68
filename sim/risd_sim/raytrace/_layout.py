"""Layout files: where the base station, the surfaces and the users stand in a scene.

Positions are [x, y, z] in the scene's metres, with z upwards.
"""

import math
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, ValidationError, model_validator

from risd.common import MAX_ELEMENTS, MAX_USERS, InputError, Settings, explain, printable, read_toml
from risd.model import LIGHT_MM_GHZ, MAX_BITS, Alphabet, Aperture, Real, dbm_to_watts
from risd_sim.channels import Antennas, Dbm, Radio

_MAX_POINTS = 20_000
_MAX_CELLS = 100_000
_CELLS_ALONG = 48
#: An antenna that is nearer than this to the centre of an array is taken for a slip.
_CLEARANCE_M = 0.05


def _not_zero(vector: list[float]) -> list[float]:
    if not np.linalg.norm(vector) > 0:
        raise ValueError("a direction cannot be [0, 0, 0]")
    return vector


def _is_printable(name: str) -> str:
    if not name.isprintable():
        raise ValueError("a name cannot hold control characters")
    return name


# Sionna works in single precision, which far from the origin no longer resolves a wavelength.
Coordinate = Annotated[float, Field(ge=-10_000, le=10_000)]
Point = Annotated[list[Coordinate], Field(min_length=3, max_length=3)]
Direction = Annotated[Point, AfterValidator(_not_zero)]
Pitch = Annotated[float, Field(gt=0, le=10_000)]
Range = Annotated[list[Coordinate], Field(min_length=2, max_length=2)]


class _Table(Settings):
    # Strict, so that neither `true` nor the text "1.000" passes for a number.
    model_config = ConfigDict(strict=True)


class BaseStation(_Table):
    """A line of isotropic antennas, half a wavelength apart along `axis`."""

    position: Point
    antennas: Antennas = 8
    axis: Direction = Field(default=[0.0, 1.0, 0.0])
    tx_power_dbm: Dbm = 24.0

    def offsets(self, wavelength: float) -> Real:
        """Return each antenna's position (M, 3) from the centre."""
        steps = np.arange(self.antennas) - (self.antennas - 1) / 2
        return np.outer(steps * wavelength / 2, _unit(self.axis))


class Surface(_Table):
    """A flat surface whose centre is at `position`, and whose front looks along `facing`."""

    name: Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_is_printable)]
    position: Point
    facing: Direction
    rows: int = Field(default=16, ge=1, le=MAX_ELEMENTS)
    columns: int = Field(default=16, ge=1, le=MAX_ELEMENTS)
    #: Across and down. By default, half a wavelength.
    pitch_mm: Annotated[list[Pitch], Field(min_length=2, max_length=2)] | None = None
    bits: int = Field(default=2, ge=1, le=MAX_BITS)

    @property
    def normal(self) -> Real:
        return _unit(self.facing)

    def pitch(self, wavelength: float) -> Real:
        """Return the metres between elements, across and down."""
        return np.array(self.pitch_mm) / 1e3 if self.pitch_mm else np.full(2, wavelength / 2)

    def offsets(self, wavelength: float) -> Real:
        """Return each element's position (N, 3) from the centre.

        Elements count row by row from the top left, for someone who faces the surface. The top of
        a level surface, as on a ceiling, is its edge towards +y.
        """
        upwards = (0, 0, 1) if np.hypot(*self.normal[:2]) > 1e-9 else (0, 1, 0)
        right = _unit(np.cross(upwards, self.normal))
        down = np.cross(right, self.normal)
        row, column = np.indices((self.rows, self.columns)).reshape(2, -1)
        steps = np.column_stack([column - column.mean(), row - row.mean()])
        return np.asarray(steps * self.pitch(wavelength) @ np.array([right, down]))


class User(_Table):
    """One isotropic antenna, which walks to and fro along `route`, or stands on its one point."""

    route: list[Point] = Field(min_length=1, max_length=_MAX_POINTS)

    @property
    def length(self) -> float:
        return float(self._milestones()[-1])

    def steps(self, step_m: float) -> int:
        """Return how many even steps of at most `step_m` cover the route."""
        return math.ceil(round(self.length / step_m, 9))

    def points(self, step_m: float) -> Real:
        """Return the positions (steps + 1, 3) between those steps."""
        walked, milestones = np.linspace(0, self.length, self.steps(step_m) + 1), self._milestones()
        return np.column_stack([np.interp(walked, milestones, x) for x in np.array(self.route).T])

    def _milestones(self) -> Real:
        legs = np.linalg.norm(np.diff(self.route, axis=0), axis=1)
        return np.concatenate([[0], np.cumsum(legs)])


class Tracing(_Table):
    """What Sionna looks for, and how much of it is kept."""

    rays: int = Field(default=100_000, ge=100, le=10**8)
    bounces: int = Field(default=3, ge=0, le=10)
    refraction: bool = True
    diffraction: bool = True
    #: A route is traced at points this far apart.
    step_m: float = Field(default=0.1, ge=0.001, le=100)
    #: The strongest so many of each link are kept.
    paths: int = Field(default=32, ge=1, le=1000)


class Map(_Table):
    """The level rectangle of the coverage map. By default it takes in all that is placed."""

    x: Range | None = None
    y: Range | None = None
    #: By default, the height of the first user.
    z: Coordinate | None = None
    cell_m: float | None = Field(default=None, ge=0.001)


class Layout(_Table):
    """A layout file."""

    #: One of Sionna's scenes by name, or a Mitsuba XML file. None is free space.
    scene: str | None = None
    frequency_ghz: float = Field(default=3.5, ge=0.1, le=1000)
    noise_dbm: Dbm = -90.0
    base_station: BaseStation
    surface: list[Surface] = Field(min_length=1, max_length=64)
    user: list[User] = Field(min_length=1, max_length=MAX_USERS)
    tracing: Tracing = Tracing()
    map: Map = Map()

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [surface.name for surface in self.surface]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two surfaces are named {twice[0]}")
        if self.elements > MAX_ELEMENTS:
            raise ValueError(f"{self.elements} elements in all is over the limit of {MAX_ELEMENTS}")
        if (points := sum(u.steps(self.tracing.step_m) + 1 for u in self.user)) > _MAX_POINTS:
            raise ValueError(
                f"the routes have {points} points to trace, and the limit is {_MAX_POINTS}: "
                "shorten them, or raise tracing.step_m"
            )
        gaps = np.linalg.norm(self.centres[1:] - self.centres[0], axis=1)
        if gaps.min() < _CLEARANCE_M:
            raise ValueError(f"the surface {names[gaps.argmin()]} stands on the base station")
        self.map_edges()
        return self

    @property
    def wavelength(self) -> float:
        """In metres."""
        return LIGHT_MM_GHZ / self.frequency_ghz / 1e3

    @property
    def elements(self) -> int:
        """N, over all surfaces."""
        return sum(surface.rows * surface.columns for surface in self.surface)

    @property
    def radio(self) -> Radio:
        return Radio(dbm_to_watts(self.base_station.tx_power_dbm), dbm_to_watts(self.noise_dbm))

    @property
    def aperture(self) -> Aperture:
        """What the elements can apply: each surface's phases, and a state that reflects nothing."""
        return Aperture([(Alphabet.uniform(s.bits), s.rows * s.columns) for s in self.surface])

    @property
    def centres(self) -> Real:
        """The positions (1 + S, 3) of the base station and then of each surface."""
        return np.array([self.base_station.position, *(s.position for s in self.surface)])

    def route_points(self) -> list[Real]:
        """Return for each user the points (…, 3) at which its route is traced."""
        return [user.points(self.tracing.step_m) for user in self.user]

    def map_edges(self) -> tuple[Real, Real]:
        """Return the edges of the coverage map's cells, along x and along y."""
        placed = np.concatenate([self.centres, *(user.route for user in self.user)])[:, :2]
        margin = 0.15 * max(np.ptp(placed, axis=0).max(), 1)
        x, y = (
            sorted(given or (each.min() - margin, each.max() + margin))
            for given, each in zip((self.map.x, self.map.y), placed.T, strict=True)
        )
        sides = np.array([x[1] - x[0], y[1] - y[0]])
        if not sides.all():
            raise ValueError("map.x and map.y each need two different ends")
        columns, rows = np.ceil(sides / (self.map.cell_m or sides.max() / _CELLS_ALONG) - 1e-9)
        if columns * rows > _MAX_CELLS:
            raise ValueError(f"the map has over {_MAX_CELLS} cells: raise map.cell_m")
        return np.linspace(x[0], x[1], int(columns) + 1), np.linspace(y[0], y[1], int(rows) + 1)


def load_layout(path: Path) -> Layout:
    """Read a layout file."""
    name = printable(str(path), 4096)
    try:
        return Layout.model_validate(read_toml(path))
    except InputError as error:
        raise InputError(f"{name} {error}") from None
    except ValidationError as error:
        raise InputError(f"{name} is not a valid layout:\n{explain(error)}") from None


def _unit(vector: Real | list[float]) -> Real:
    return np.asarray(np.divide(vector, np.linalg.norm(vector)))
