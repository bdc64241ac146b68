"""The paper's multi-user cell: a disc with obstacles inside and surfaces on its edge."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from risd.common import MAX_USERS
from risd.model import Complex
from risd_sim.channels._fading import Law, phasor
from risd_sim.channels._site import Exponent, Metres, RicianFactor, Site

Users = Annotated[int, Field(ge=1, le=MAX_USERS)]


class Cell(Site):
    """The defaults are the reference cell. `rows` and `columns` are those of one surface."""

    users: Users = 12
    radius_m: Metres = 100.0
    #: Evenly spaced on the edge, the first at angle 0.
    surfaces: int = Field(default=4, ge=1, le=64)
    #: Evenly spaced discs, the first half a step from angle 0, sized in shares of the radius.
    obstacles: int = Field(default=4, ge=0, le=64)
    obstacle_radius: float = Field(default=0.25, ge=0, le=1)
    obstacle_distance: float = Field(default=0.45, ge=0, le=1)
    #: Whose line of sight decides how the link from a surface to a user fades.
    reflected_sight_from: Literal["surface", "base-station"] = "surface"

    direct_los_rician_factor: RicianFactor = 2.0
    direct_los_exponent: Exponent = 2.0
    direct_nlos_rician_factor: RicianFactor = 0.0
    direct_nlos_exponent: Exponent = 4.0
    reflected_los_rician_factor: RicianFactor = 2.5
    reflected_los_exponent: Exponent = 2.0
    reflected_nlos_rician_factor: RicianFactor = 0.0
    reflected_nlos_exponent: Exponent = 4.0

    def surface_positions(self) -> Complex:
        return self.radius_m * phasor(np.arange(self.surfaces) / self.surfaces)

    def obstacle_positions(self) -> Complex:
        turns = (np.arange(self.obstacles) + 0.5) / max(self.obstacles, 1)
        return self.obstacle_distance * self.radius_m * phasor(turns)

    def place_users(self, rng: np.random.Generator) -> Complex:
        """Spread the users evenly over the disc. One inside an obstacle sees nothing."""
        area, turn = rng.random((self.users, 2)).T
        return np.asarray(self.radius_m * np.sqrt(area) * phasor(turn))

    def laws(self, users: Complex, surfaces: Complex) -> tuple[Law, Law]:
        direct = reflected = self.in_sight(np.zeros_like(users), users)
        if self.reflected_sight_from == "surface":
            reflected = self.in_sight(surfaces, users)
        return (
            Law(
                np.where(direct, self.direct_los_rician_factor, self.direct_nlos_rician_factor),
                np.where(direct, self.direct_los_exponent, self.direct_nlos_exponent),
            ),
            Law(
                np.where(
                    reflected, self.reflected_los_rician_factor, self.reflected_nlos_rician_factor
                ),
                np.where(reflected, self.reflected_los_exponent, self.reflected_nlos_exponent),
            ),
        )

    def in_sight(self, starts: Complex, ends: Complex) -> NDArray[np.bool_]:
        """Return whether each straight path from `starts` to `ends` clears every obstacle."""
        path = (ends - starts)[:, None]
        centres = self.obstacle_positions() - starts[:, None]
        along = (centres * path.conj()).real / np.maximum(np.abs(path) ** 2, 1e-30)
        gaps = np.abs(centres - np.clip(along, 0, 1) * path)
        return np.asarray((gaps >= self.obstacle_radius * self.radius_m).all(axis=1))
