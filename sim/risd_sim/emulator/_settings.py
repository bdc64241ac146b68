"""What the emulator plays, and the daemon's configuration to match."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from risd.model import dbm_to_watts
from risd_sim.channels import MovingCell, Radio, RoomSettings, Scenario
from risd_sim.raytrace import Trace, TracedWalk, load_trace

Table = dict[str, Any]

CONFIG_NAME = "risd.toml"

_COMPASS = ("east", "north", "west", "south")


class Run(NamedTuple):
    """One pass over the users' walk.

    Attributes:
        solver: what the daemon is told to use, or None to leave it alone.
        predict: whether reports say when they were sampled, which lets the daemon predict.
    """

    solver: str | None
    predict: bool


@dataclass(frozen=True)
class EmulatorSettings:
    """In csi mode a cell or a traced scene; else a room, with one receiver and one OpenSourceRIS.

    Attributes:
        intervals: of each run, or None to go on until Ctrl-C.
        tracking_s: in the learning modes, it also ends so long after a beam was found.
        follow: whether the receiver walks, and the daemon is set to follow it.
        bench: whether the daemon reads an emulated instrument, in place of published measurements.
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
    endpoint: str = ""
    decisions: str = ""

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
    def radio(self) -> Radio:
        return Radio(*map(dbm_to_watts, self._radio_table().values()))

    def walk(self) -> MovingCell | TracedWalk:
        """Return the users of csi mode, whose `at` gives the channel at each time."""
        if self.trace is None:
            return MovingCell(self.scenario.cell, self.speed_mps, seed=self.seed)
        return TracedWalk(self.trace, self.speed_mps, self.seed)

    def surfaces(self, folder: Path) -> list[Table]:
        """Return the `[[surface]]` tables, for boards whose ports are in `folder`."""
        if self.mode != "csi":
            board = {"name": "wall", "driver": "opensourceris", "port": str(folder / "wall")}
            return [board | self.room.model_dump(include={"pitch_mm", "frequency_ghz"})]
        link = {"off": True} | ({"baud": self.baud} if self.baud else {})
        if self.trace is None:
            cell = self.scenario.cell
            numbered = [f"surface-{n + 1}" for n in range(cell.surfaces)]
            names = _COMPASS if cell.surfaces == len(_COMPASS) else numbered
            build = {"rows": cell.rows, "columns": cell.columns, "bits": 2}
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

    def configuration(self, folder: Path, receivers: tuple[Table, ...] = ()) -> str:
        """Return the daemon's configuration file."""
        solver = self.runs[0].solver or "lo-risma"
        tables: dict[str, Table] = {
            "csi": {"endpoints": [self.endpoint]},
            "decisions": {"endpoint": self.decisions},
            "radio": self._radio_table(),
            "control": {"mode": self.mode, "solver": solver, "interval_ms": self.interval_ms},
        }
        if self.mode == "csi" and self.scenario.reports.delay_ms:
            tables["control"]["lead_ms"] = self.scenario.reports.delay_ms
        if self.follow:
            tables["sounding"] = {"follow": True}
        # One by one, so that each gets its [[heading]] however short it is.
        lists = {"surface": self.surfaces(folder), "receiver": receivers}
        rest = (f"\n[[{key}]]\n{tomli_w.dumps(t)}" for key, each in lists.items() for t in each)
        return tomli_w.dumps(tables) + "".join(rest)

    def _radio_table(self) -> dict[str, float]:
        tx_power, noise = self.scenario.cell.tx_power_dbm, self.scenario.cell.noise_dbm
        if self.mode == "csi" and self.trace is not None:
            tx_power, noise = (
                self.trace.layout.base_station.tx_power_dbm,
                self.trace.layout.noise_dbm,
            )
        return {"tx_power_dbm": tx_power, "noise_dbm": noise}
