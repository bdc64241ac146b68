"""The reference cell's reports, and instant boards that live in the benchmark's own process."""

import os
import pty
import sys
import tty
from pathlib import Path

import _timing  # noqa: F401 (it limits BLAS threads)

from risd.messages import encode_event
from risd.model import Channel, Report
from risd_sim.boards import Build, RisdFirmware, Send, Timing
from risd_sim.channels import Cell, MovingCell

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support.daemon import Daemon, free_port, surface

CELL = Cell()


def walk(count: int, step: float) -> list[Channel]:
    """Return the channels of users who walk at 1 m/s, `step` seconds apart."""
    cell = MovingCell(CELL)
    return [cell.at(step * index) for index in range(count)]


def payload(channel: Channel, seq: int, sampled_at: float | None = None) -> bytes:
    """Return a whole report in double precision, G included: 130 kB."""
    return encode_event(
        Report(seq, channel.G, channel.h_r, None, channel.h_d, sampled_at=sampled_at)
    )


class InstantBoard:
    def __init__(self, side: int) -> None:
        self.side = side
        self.fd, self._other_end = pty.openpty()
        os.set_blocking(self.fd, False)
        tty.setraw(self._other_end)
        self.port = os.ttyname(self._other_end)
        self._firmware = RisdFirmware(Build(side, side), Timing())

    def read(self) -> bytes:
        try:
            return os.read(self.fd, 4096)
        except BlockingIOError:
            return b""

    def answer(self, request: bytes) -> None:
        for action in self._firmware.receive(request, 0):
            if isinstance(action, Send):
                os.write(self.fd, action.data)


def start_daemon(folder: str, boards: list[InstantBoard], **control: object) -> Daemon:
    """Start a daemon on loopback TCP. It finds the boards ready once they are answered."""
    return Daemon(
        folder,
        [surface(f"board {n}", b.port, b.side, b.side) for n, b in enumerate(boards)],
        csi={"endpoints": [f"tcp://127.0.0.1:{free_port()}"]},
        decisions={"endpoint": f"tcp://127.0.0.1:{free_port()}"},
        control=control,
    )


def greet(daemon: Daemon, boards: list[InstantBoard]) -> None:
    """Answer the boards' requests until the daemon holds them all ready."""

    def all_ready(status: dict) -> bool:
        for board in boards:
            board.answer(board.read())
        return all(surface["state"] == "ready" for surface in status["surfaces"])

    daemon.wait_for_status(all_ready)
