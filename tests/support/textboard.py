"""The board that examples/driver is for. Run as a script, it serves a pty at the given link."""

import re
import shutil
import sys
import tomllib
from pathlib import Path

from risd_sim.boards._board import Board
from risd_sim.boards._faults import Faults
from risd_sim.boards._firmware import Build, Firmware, Latch, Send, Timing
from risd_sim.boards._host import Host
from risd_sim.boards._ports import Pty

EXAMPLE = Path(__file__).parents[2] / "examples" / "driver"


class Model(Firmware):
    usual_timing = Timing(baud=115_200, boot=0.1)

    def reset(self):
        self._line, self._digits = b"", "0" * 32
        return [0] * 32

    def banner(self):
        return b"BOOT\n"

    def receive(self, piece, now):
        *lines, self._line = (self._line + piece).split(b"\n")
        actions = []
        for line in (line.decode("latin-1") for line in lines):
            if found := re.fullmatch(r"([0-9]+) SET ([01]{32})", line):
                tag, self._digits = found.groups()
                actions += [Latch(list(map(int, self._digits))), Send(f"{tag} OK\n".encode())]
            elif found := re.fullmatch(r"([0-9]+) GET", line):
                actions.append(Send(f"{found[1]} IS {self._digits}\n".encode()))
        return actions


def install_example(folder):
    """Lay the example out in `folder` as an installer would, going by its pyproject.toml."""
    package = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())
    for name in package["tool"]["hatch"]["build"]["targets"]["wheel"]["only-include"]:
        shutil.copy(EXAMPLE / name, folder)
    declare(folder, package["project"]["name"], package["project"]["entry-points"])


def declare(folder, name, entry_points):
    """Write the metadata of an installed package that offers these entry points."""
    metadata = folder / f"{name.replace('-', '_')}-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    with (metadata / "entry_points.txt").open("w") as file:
        for group, entries in entry_points.items():
            print(f"[{group}]", *map(" = ".join, entries.items()), sep="\n", file=file)


if __name__ == "__main__":
    Host(Board(Model(Build(), Timing()), Faults()), Pty(Path(sys.argv[1]), 0), events=True).run()
