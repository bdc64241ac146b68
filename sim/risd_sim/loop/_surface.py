"""A simulated board at the far end of a simulated port, and what its elements really did."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import replace
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from risd.common import InputError, RisdError
from risd.model import Complex, States
from risd.surfaces import Connection, OpenRisSettings, PortError, SurfaceSettings, board_order
from risd_sim.boards import (
    Board,
    Build,
    Crash,
    Faults,
    Firmware,
    HangUp,
    Latched,
    OpenRisFirmware,
    OpenSourceRisFirmware,
    Outage,
    RisdFirmware,
)

_TILE_SIDE = 16
# Long enough ago for any make to have booted.
_SWITCHED_ON_AT = -10.0


def firmware_for(settings: SurfaceSettings, timing: Mapping[str, float]) -> Firmware:
    """Return the firmware of the board that `settings` describe. `timing` overrides its pace."""
    model: type[Firmware]
    if isinstance(settings, OpenRisSettings):
        model = OpenRisFirmware
        build = Build(columns=_TILE_SIDE * max(tile.number for tile in settings.tiles))
    elif settings.driver in ("risd", "opensourceris"):
        model = RisdFirmware if settings.driver == "risd" else OpenSourceRisFirmware
        build = Build(*settings.board_shape, settings.bits, settings.off, settings.identity)
    else:
        raise InputError(
            f"no simulated board speaks to the {settings.driver} driver of {settings.name}; "
            "use risd, opensourceris or openris"
        )
    pace = {"baud": model.usual_timing.baud and settings.baud, **timing}
    return model(build, replace(model.usual_timing, **pace))  # type: ignore[arg-type]


class SimulatedSurface:
    """The hardware behind one port. It outlives reloads, as real hardware does.

    Attributes:
        settings: how it is really mounted, and what its elements really reflect.
        latches: every switch of its elements, in the firmware's own order and numbering.
    """

    def __init__(
        self,
        settings: SurfaceSettings,
        firmware: Firmware,
        clock: Callable[[], float],
        seed: int = 0,
    ) -> None:
        self.settings = settings
        self.latches: list[Latched] = []
        self.plugged = True
        self.board = Board(firmware, Faults(seed))
        self._clock = clock
        self._values = np.array(settings.alphabet.values, np.complex128)
        self._port: SimulatedPort | None = None
        self._frozen_until = self._plug_at = -math.inf
        self._last_read: tuple[object, object, States] = None, None, np.zeros(0, np.int16)
        self.board.reboot(_SWITCHED_ON_AT)
        self.advance()

    def states(self, time: float = math.inf, mounting: SurfaceSettings | None = None) -> States:
        """Return the states (N,) latched at `time`, row by row as mounted, or as in `mounting`."""
        place = max(0, bisect_right(self.latches, time, key=attrgetter("time")) - 1)
        latch, settings = self.latches[place], mounting or self.settings
        if self._last_read[0] is not latch or self._last_read[1] is not settings:
            self._last_read = latch, settings, _as_mounted(latch, settings)
        return self._last_read[2].copy()

    def phi(self, time: float = math.inf) -> Complex:
        """Return the reflection coefficients (N,) at `time`."""
        return self.reflection(self.states(time))

    def reflection(self, states: States) -> Complex:
        """Return the coefficients (N,) that `states` give, with stuck and dead elements."""
        states, stuck = states.copy(), self.settings.stuck_elements
        states[list(stuck)] = list(stuck.values())
        phi: Complex = self._values[states]
        phi[self.settings.dead_elements] = 0
        return phi

    def reboot(self) -> None:
        if self.plugged:
            self.board.reboot(self._clock())
            self.advance()

    def unplug(self, seconds: float = math.inf) -> None:
        """Cut both the power and the link, for so long or until `plug`."""
        self._plug_at = self._clock() + seconds
        if self.plugged:
            self.plugged = False
            self.board.power_off(self._clock())
            self._hang_up()
            self.advance()

    def plug(self) -> None:
        if not self.plugged:
            self.plugged = True
            self.reboot()

    def freeze(self, seconds: float) -> None:
        """Let the port take and give no bytes for so long. The elements keep their states."""
        self._frozen_until = self._clock() + seconds

    def fault(self, **settings: float | str) -> None:
        """Set the line's seeded faults, such as `bit_errors=1e-4`, as `risd-sim board` has them."""
        for name, value in settings.items():
            self.board.faults.set(f"{name.replace('_', '-')}={value}")

    @property
    def deadline(self) -> float:
        """When `advance` next has something to do, or the port thaws."""
        due = self.board.deadline if self.plugged else self._plug_at
        return self._frozen_until if self._clock() < self._frozen_until < due else due

    @property
    def frozen(self) -> bool:
        return self._clock() < self._frozen_until

    def advance(self) -> None:
        """Catch up with the clock."""
        now = self._clock()
        if not self.plugged and now >= self._plug_at:
            self.plug()
        while outputs := self.board.advance(now):
            for output in outputs:
                match output:
                    case bytes() if self._port is not None:
                        self._port.arrived += output
                    case Latched():
                        self.latches.append(output)
                    case Outage():
                        (self.unplug if output.kind == "unplug" else self.freeze)(output.seconds)
                    case HangUp():
                        self._hang_up()
                    case Crash():
                        raise RisdError(f"the board's program ended: {output.cause}")

    def connect(self, port: "SimulatedPort") -> None:
        if not self.plugged:
            raise PortError(f"{self.settings.port} does not exist")
        self._port = port

    def _hang_up(self) -> None:
        if self._port is not None:
            self._port.hung_up, self._port = True, None


class SimulatedPort:
    """The host's end of the cable to a simulated surface."""

    def __init__(self, surface: SimulatedSurface, clock: Callable[[], float]) -> None:
        self.fd: int | None = None
        self.opening = self.hung_up = False
        self.unsent = self.arrived = b""
        self._surface, self._clock = surface, clock

    @property
    def ready(self) -> bool:
        """Whether a poll would wake the host for this port."""
        if self.opening:
            # A server that is busy with its last client takes no new one.
            return self._surface.board.wants_input(self._clock())
        if self.fd is None or not (self.arrived or self.unsent or self.hung_up):
            return False
        return self.hung_up or not self._surface.frozen

    def start_opening(self) -> None:
        self.fd, self.opening = -1, True

    def finish_opening(self) -> Connection | None:
        if not self.ready:
            return None
        self.fd, self.opening = None, False
        self._surface.connect(self)
        self.fd, self.hung_up, self.arrived = -1, False, b""
        return Connection()

    def write(self, data: bytes, now: float) -> None:
        self.unsent += data
        self.flush()

    def flush(self) -> bool:
        self._check()
        if self._surface.frozen:
            return False
        self._surface.board.write(self.unsent, self._clock())
        self.unsent = b""
        return True

    def read(self, now: float) -> bytes:
        if not self.arrived or self._surface.frozen:
            self._check()
            return b""
        data, self.arrived = self.arrived, b""
        return data

    def drop(self) -> None:
        self.fd, self.unsent = None, b""

    def close(self) -> None:
        self.drop()
        self.opening = False

    def recent_frames(self) -> list[str]:
        return []

    def _check(self) -> None:
        if self.hung_up:
            raise PortError(f"lost {self._surface.settings.port} (it hung up)")


def _as_mounted(latch: Latched, settings: SurfaceSettings) -> States:
    latched = np.array(latch.states, np.int16)
    if isinstance(settings, OpenRisSettings):
        latched = _from_tiles(settings, latched)
    if not settings.rotation and not settings.mirror:
        return latched
    order = board_order(settings.rows, settings.columns, settings.rotation, settings.mirror)
    mounted = np.empty_like(latched)
    mounted[order.ravel()] = latched
    return mounted


def _from_tiles(settings: OpenRisSettings, cells: States) -> States:
    """Put the cells of OpenRIS's tiles, which its server has side by side, where they stand."""
    rows, columns = settings.board_shape
    by_number = cells.reshape(_TILE_SIDE, -1, _TILE_SIDE)
    states: NDArray[np.int16] = np.empty((rows, columns), np.int16)
    for place, tile in enumerate(settings.tiles):
        top, left = (_TILE_SIDE * each for each in divmod(place, columns // _TILE_SIDE))
        shown = by_number[:, tile.number - 1] > 0
        turned = np.rot90(np.fliplr(shown) if tile.mirror else shown, -tile.rotation // 90)
        states[top : top + _TILE_SIDE, left : left + _TILE_SIDE] = turned
    return states.ravel()
