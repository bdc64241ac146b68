"""What the emulator plays, and the daemon's configuration to match."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from risd_sim.channels import Cell

Table = dict[str, Any]

_COMPASS = ("east", "north", "west", "south")


@dataclass(frozen=True)
class EmulatorSettings:
    """In csi mode the cell with its moving users; else one receiver behind one OpenSourceRIS."""

    mode: str
    cell: Cell
    speed_mps: float
    interval_ms: float
    baud: int
    seed: int
    endpoint: str
    decisions: str

    def surfaces(self, folder: Path) -> list[Table]:
        """Return the `[[surface]]` tables, for boards whose ports are in `folder`."""
        if self.mode != "csi":
            return [{"name": "wall", "driver": "opensourceris", "port": str(folder / "wall")}]
        count = self.cell.surfaces
        names = _COMPASS if count == len(_COMPASS) else [f"surface-{n + 1}" for n in range(count)]
        board = {"rows": self.cell.rows, "columns": self.cell.columns, "bits": 2, "off": True}
        link = {"baud": self.baud} if self.baud else {}
        return [{"name": name, "port": str(folder / name)} | link | board for name in names]

    def configuration(self, folder: Path, solver: str = "lo-risma") -> str:
        radio = {"tx_power_dbm": self.cell.tx_power_dbm, "noise_dbm": self.cell.noise_dbm}
        control = {"mode": self.mode, "solver": solver, "interval_ms": self.interval_ms}
        tables = {
            "csi": {"endpoints": [self.endpoint]},
            "decisions": {"endpoint": self.decisions},
            "radio": radio,
            "control": control,
        }
        # One by one, so that each gets its [[surface]] heading however short it is.
        surfaces = (f"\n[[surface]]\n{tomli_w.dumps(table)}" for table in self.surfaces(folder))
        return tomli_w.dumps(tables) + "".join(surfaces)
