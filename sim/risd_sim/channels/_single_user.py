"""The paper's single-user geometry: one surface, and a user with no direct line of sight."""

import numpy as np

from risd.model import Complex
from risd_sim.channels._fading import Law
from risd_sim.channels._site import Exponent, Metres, RicianFactor, Side, Site


class SingleUser(Site):
    """Distances and angles are from the base station. The defaults are the paper's."""

    rows: Side = 5
    columns: Side = 5
    distance_m: Metres = 50.0
    angle_deg: float = 0.0
    surface_distance_m: Metres = 25.0
    surface_angle_deg: float = 45.0

    direct_rician_factor: RicianFactor = 0.0
    direct_exponent: Exponent = 4.0
    reflected_rician_factor: RicianFactor = 2.5
    reflected_exponent: Exponent = 2.0

    def surface_positions(self) -> Complex:
        return _position(self.surface_distance_m, self.surface_angle_deg)

    def place_users(self, rng: np.random.Generator) -> Complex:
        return _position(self.distance_m, self.angle_deg)

    def laws(self, users: Complex, surfaces: Complex) -> tuple[Law, Law]:
        return (
            Law(self.direct_rician_factor, self.direct_exponent),
            Law(self.reflected_rician_factor, self.reflected_exponent),
        )


def _position(metres: float, degrees: float) -> Complex:
    return np.array([metres * np.exp(1j * np.radians(degrees))])
