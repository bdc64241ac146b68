"""What a tracker says about itself."""

from dataclasses import dataclass
from typing import NamedTuple

from risd.model import UserId


class PathStatus(NamedTuple):
    """One path between the base station and a user, by way of a surface.

    Attributes:
        surface: its index.
        across_deg, down_deg: how the cascade's phase grows from a column to the next, and from
            a row to the next.
        doppler_hz: only differences between paths mean anything unless the phase is locked.
        share: of the power of the user's cascade.
    """

    surface: int
    across_deg: float
    down_deg: float
    doppler_hz: float
    share: float


@dataclass(frozen=True)
class UserStatus:
    """What is known of one user.

    Attributes:
        reports: how many have been taken in.
        paths, directions: how many paths are being tracked, and each of them, strongest first.
        forecast_error_db: how far recent reports lay from their forecasts, against their power.
            It includes the reports' noise.
        is_phase_locked: false while each report's phase is being estimated.
    """

    id: UserId
    reports: int
    paths: int
    forecast_error_db: float | None
    is_phase_locked: bool
    directions: tuple[PathStatus, ...]


@dataclass(frozen=True)
class TrackerStatus:
    """Whether the pattern is being steered or held, and why.

    Attributes:
        steering_rate, holding_rate: the sum rate that each was last expected to give, in bit/s/Hz.
        forecast_error_db: the mean over the users.
        warning: what keeps the tracker from learning, and the cure.
    """

    is_steering: bool
    reason: str
    steering_rate: float | None
    holding_rate: float | None
    forecast_error_db: float | None
    warning: str | None
    users: tuple[UserStatus, ...]
