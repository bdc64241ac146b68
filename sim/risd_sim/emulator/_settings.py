"""What the emulator plays, and the daemon's configuration to match."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from risd.model import LIGHT_MM_GHZ, Real, dbm_to_watts
from risd_sim.channels import GnbSettings, Hall, MovingCell, Radio, RoomSettings, Scenario
from risd_sim.raytrace import Trace, TracedWalk, load_trace

Table = dict[str, Any]

CONFIG_NAME = "risd.toml"

_COMPASS = ("east", "north", "west", "south")
# In lockstep the host is charged this much for the way from a report to the pattern's last byte,
# and for the schedule that it works out while the pattern is on the wire.
_SOLVE_S, _SCHEDULE_S = 0.002, 0.0015
# In lockstep nothing is late, so only a process that has hung should time out.
_LOCKSTEP_TIMEOUT_S = 4.0


class Run(NamedTuple):
    """One pass over the users' walk.

    Attributes:
        solver: what the daemon is told to use, or None for its default.
        predict: whether reports say when they were sampled, which lets the daemon predict.
        mode: the daemon's, if it is not that of the settings.
    """

    solver: str | None
    predict: bool
    mode: str | None = None


class Delays(NamedTuple):
    """In lockstep, the simulated seconds from a report's arrival until each part takes effect."""

    pattern: float
    precoder: float


@dataclass(frozen=True)
class EmulatorSettings:
    """A cell, a hall or a traced scene; or a room, with one receiver and one OpenSourceRIS.

    Attributes:
        intervals: of each run, or None to go on until Ctrl-C.
        tracking_s: in a room, it also ends so long after a beam was found.
        follow: whether the receiver walks, and the daemon is set to follow it.
        bench: whether the daemon reads an emulated instrument, in place of published measurements.
        in_hall: whether the users are in the hall, and not in the cell or a traced scene.
        waits: whether simulated time may wait for the daemon. See `is_lockstep`.
    """

    mode: str
    scenario: Scenario
    speed_mps: float
    interval_ms: float
    baud: int
    seed: int
    intervals: int | None
    runs: tuple[Run, ...]
    tracking_s: float = math.inf
    follow: bool = False
    bench: bool = False
    in_hall: bool = False
    waits: bool = False
    endpoint: str = ""
    decisions: str = ""

    @property
    def has_room(self) -> bool:
        return self.mode in ("sounding", "power")

    @cached_property
    def trace(self) -> Trace | None:
        return None if self.scenario.trace is None else load_trace(self.scenario.trace)

    @property
    def room(self) -> RoomSettings:
        room = self.scenario.room
        if self.follow and room.speed_mps is None:
            return room.model_copy(update={"speed_mps": self.speed_mps})
        return room

    @property
    def gnb(self) -> GnbSettings:
        return self.scenario.gnb.model_copy(update={"period_ms": self.interval_ms})

    @property
    def radio(self) -> Radio:
        return Radio(*map(dbm_to_watts, self._radio_table().values()))

    @property
    def offsets_hz(self) -> Real:
        """(S,) each subcarrier's distance from the carrier."""
        return self.scenario.hall.offsets_hz if self.in_hall else np.zeros(1)

    @property
    def wire_s(self) -> float:
        """About how long the largest board takes to get a pattern and confirm it."""
        bits = max(t["rows"] * t["columns"] * (t["bits"] + t["off"]) for t in self.surfaces(Path()))
        return 10 * (bits / 8 + 30) / self.baud if self.baud else 0

    def mode_of(self, run: Run) -> str:
        return run.mode or self.mode

    def period_s(self, run: Run) -> float:
        """Return the time between two reports. Users who sound in turn share the interval."""
        is_staggered = self.mode_of(run) == "end-to-end" and self.scenario.gnb.staggered
        return self.interval_ms / 1e3 / (self.walk().at(0).users if is_staggered else 1)

    @property
    def delays(self) -> Delays:
        return Delays(_SOLVE_S + self.wire_s, _SOLVE_S + max(self.wire_s, _SCHEDULE_S))

    def is_lockstep(self, run: Run) -> bool:
        """Waiting would hide it if no host could decide once for each report, so then it is off."""
        return self.waits and not self.has_room and self.delays.precoder < self.period_s(run)

    def walk(self) -> MovingCell | Hall | TracedWalk:
        """Return the walking users, whose `at` gives the channel at each time."""
        if self.in_hall:
            hall = self.scenario.hall.model_copy(update={"speed_mps": self.speed_mps})
            return Hall(hall, self.seed)
        if self.trace is None:
            return MovingCell(self.scenario.cell, self.speed_mps, seed=self.seed)
        return TracedWalk(self.trace, self.speed_mps, self.seed)

    def surfaces(self, folder: Path) -> list[Table]:
        """Return the `[[surface]]` tables, for boards whose ports are in `folder`."""
        if self.has_room:
            board = {"name": "wall", "driver": "opensourceris", "port": str(folder / "wall")}
            return [board | self.room.model_dump(include={"pitch_mm", "frequency_ghz"})]
        link: Table = {"off": not self.in_hall} | ({"baud": self.baud} if self.baud else {})
        if self.trace is None:
            site = self.scenario.hall if self.in_hall else self.scenario.cell
            names = [f"surface-{n + 1}" for n in range(site.surfaces)]
            build: Table = {"rows": site.rows, "columns": site.columns, "bits": 2}
            if self.in_hall:
                ghz = self.scenario.hall.carrier_ghz
                build |= {"frequency_ghz": ghz, "pitch_mm": [round(LIGHT_MM_GHZ / ghz / 2, 3)] * 2}
            elif site.surfaces == len(_COMPASS):
                names = list(_COMPASS)
            return [{"name": name, "port": str(folder / name)} | build | link for name in names]
        layout = self.trace.layout
        return [
            # A user's name for a surface need not suit a file.
            {"name": surface.name, "port": str(folder / f"surface-{n + 1}")}
            | surface.model_dump(exclude={"position", "facing"}, exclude_none=True)
            | {"frequency_ghz": layout.frequency_ghz}
            | link
            for n, surface in enumerate(layout.surface)
        ]

    def control(self, run: Run) -> Table:
        """Return the `[control]` table for a run."""
        mode = self.mode_of(run)
        solver = run.solver or ("sum-rate" if mode == "end-to-end" else "lo-risma")
        interval_ms = round(1e3 * self.period_s(run), 9)
        table: Table = {"mode": mode, "solver": solver, "interval_ms": interval_ms}
        lead_ms = self.scenario.reports.delay_ms if mode == "csi" else 0
        if self.is_lockstep(run):
            lead_ms += 1e3 * self.delays.precoder
            table |= {"lockstep": True, "stale_s": _LOCKSTEP_TIMEOUT_S + self.interval_ms / 1e3}
        return table | ({"lead_ms": lead_ms} if lead_ms else {})

    def configuration(self, folder: Path, receivers: tuple[Table, ...] = ()) -> str:
        """Return the daemon's configuration file, for the first run."""
        tables: dict[str, Table] = {
            "csi": {"endpoints": [self.endpoint]},
            "decisions": {"endpoint": self.decisions},
            "radio": self._radio_table(),
            "control": self.control(self.runs[0]),
        }
        if self.follow:
            tables["sounding"] = {"follow": True}
        surfaces = self.surfaces(folder)
        if self.is_lockstep(self.runs[0]):
            surfaces = [table | {"timeout_ms": 1e3 * _LOCKSTEP_TIMEOUT_S} for table in surfaces]
        # One by one, so that each gets its [[heading]] however short it is.
        lists = {"surface": surfaces, "receiver": receivers}
        rest = (f"\n[[{key}]]\n{tomli_w.dumps(t)}" for key, each in lists.items() for t in each)
        return tomli_w.dumps(tables) + "".join(rest)

    def _radio_table(self) -> dict[str, float]:
        site = self.scenario.hall if self.in_hall else self.scenario.cell
        tx_power, noise = site.tx_power_dbm, site.noise_dbm
        if not self.has_room and self.trace is not None:
            layout = self.trace.layout
            tx_power, noise = layout.base_station.tx_power_dbm, layout.noise_dbm
        return {"tx_power_dbm": tx_power, "noise_dbm": noise}
