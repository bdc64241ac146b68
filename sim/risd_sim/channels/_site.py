"""What the paper's two scenarios share: the arrays, the radio and the kinds of link.

The world is flat. A position is a complex number in metres, with the base station at 0.
"""

from abc import abstractmethod
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from risd.common import MAX_ANTENNAS, MAX_ELEMENTS, Settings
from risd.model import Channel, Complex, dbm_to_watts
from risd_sim.channels._fading import Fading, Geometry, Law

Antennas = Annotated[int, Field(ge=1, le=MAX_ANTENNAS)]
Dbm = Annotated[float, Field(ge=-250, le=150)]
Exponent = Annotated[float, Field(ge=0, le=8)]
Metres = Annotated[float, Field(gt=0, le=100_000)]
Paths = Annotated[int, Field(ge=1, le=2 * MAX_ELEMENTS)]
RicianFactor = Annotated[float, Field(ge=0)]
Side = Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]


class Radio(NamedTuple):
    """Transmit power and noise in watts, in the order that `risd.solve` takes them."""

    tx_power: float
    noise: float


class Site(Settings):
    """A base station, its surfaces and its users. Subclasses say where they stand."""

    # Strict, so that `users = true` or `radius_m = "1.000"` is an error and not a number.
    model_config = ConfigDict(strict=True)

    antennas: Antennas = 8
    rows: Side = 10
    columns: Side = 10
    #: Between neighbouring antennas and between neighbouring elements, in wavelengths.
    spacing: float = Field(default=0.5, gt=0, le=100)
    tx_power_dbm: Dbm = 24.0
    noise_dbm: Dbm = -80.0
    #: The feed is the link from the base station to a surface.
    feed_rician_factor: RicianFactor = 2.5
    feed_exponent: Exponent = 2.0
    #: Scattered paths to each user. By default, twice the antennas and twice a surface's elements.
    direct_paths: Paths | None = None
    reflected_paths: Paths | None = None

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.elements > MAX_ELEMENTS:
            raise ValueError(f"{self.elements} elements in all is over the limit of {MAX_ELEMENTS}")
        return self

    @property
    def elements(self) -> int:
        """N, over all surfaces."""
        return len(self.surface_positions()) * self.rows * self.columns

    @property
    def radio(self) -> Radio:
        return Radio(dbm_to_watts(self.tx_power_dbm), dbm_to_watts(self.noise_dbm))

    @abstractmethod
    def surface_positions(self) -> Complex:
        """Return the position of each surface, in the channel's order."""

    @abstractmethod
    def place_users(self, rng: np.random.Generator) -> Complex:
        """Return a position for each user."""

    @abstractmethod
    def laws(self, users: Complex, surfaces: Complex) -> tuple[Law, Law]:
        """Return the direct and reflected links' laws, given each user and the surface it uses."""

    def locate(self, users: Complex) -> Geometry:
        """Give each user its nearest surface, and work out how its two links fade."""
        positions = self.surface_positions()
        nearest = np.abs(users[:, None] - positions).argmin(axis=1)
        return Geometry(users, positions, nearest, *self.laws(users, positions[nearest]))

    def fading(self, users: int, rng: np.random.Generator) -> Fading:
        """Draw the scattered paths of every link."""
        return Fading(
            rng,
            users=users,
            antennas=self.antennas,
            surfaces=self.surface_positions(),
            shape=(self.rows, self.columns),
            spacing=self.spacing,
            feed=Law(self.feed_rician_factor, self.feed_exponent),
            paths=(
                self.direct_paths or 2 * self.antennas,
                self.reflected_paths or 2 * self.rows * self.columns,
            ),
        )

    def draw(self, rng: np.random.Generator) -> Channel:
        """Place the users and draw one channel."""
        users = self.place_users(rng)
        return self.fading(len(users), rng).channel(self.locate(users))

    def but(self, **changes: float | str) -> Self:
        """Return a copy with other values, checked like the first."""
        return self.model_validate(self.model_dump() | changes)
