"""The real `Board` and driver, wired to a simulated board in virtual time.

No process, port or clock takes part, so a run depends only on its seed and its limits can be tight.
"""

from dataclasses import replace

import numpy as np

from risd.surfaces import Board, parse_surface
from risd_sim.boards import Build, OpenRisFirmware, OpenSourceRisFirmware, RisdFirmware
from risd_sim.loop._surface import SimulatedPort, SimulatedSurface
from tests.support import textboard

#: Driver → the firmware that it is for, and the least that its `[[surface]]` table needs.
MAKES = {
    "risd": (RisdFirmware, {"port": "/dev/bench", "rows": 10, "columns": 10}),
    "opensourceris": (OpenSourceRisFirmware, {"port": "/dev/bench"}),
    "openris": (OpenRisFirmware, {"port": "127.0.0.1"}),
    "textboard": (textboard.Model, {"port": "/dev/bench"}),
}


class Bench:
    """`board` is the host's side and `far` the board's. Keywords go into the surface's table."""

    def __init__(
        self,
        driver="risd",
        *,
        model=None,
        build=None,
        timing=None,
        seed=0,
        make_driver=None,
        **table,
    ):
        usual_model, usual_table = MAKES[driver]
        model = model or usual_model
        settings = parse_surface({"name": "east", "driver": driver} | usual_table | table)
        firmware = model(Build(**build or {}), replace(model.usual_timing, **timing or {}))
        self.now = 0.0
        self._surface = surface = SimulatedSurface(settings, firmware, lambda: self.now, seed)
        self.far, self.latched, self.fault = surface.board, surface.latches, surface.fault
        self.line = _Line(surface, lambda: self.now)
        self.board = Board(settings, self.line, make_driver)
        #: Seconds for which `applied` was true while the elements showed something else.
        self.misled = 0.0
        self._random = np.random.default_rng(seed)
        # An OpenRIS cell shows state 1 as 3, for its two polarisations.
        self._scale = 3 if driver == "openris" else 1

    @property
    def states(self):
        return self.latched[-1].states

    @property
    def restored(self):
        """Whether the wanted pattern is both applied and really in force."""
        return self.board.applied and self.states == (self._scale * self.board.wanted).tolist()

    def pattern(self):
        settings = self.board.settings
        return self._random.integers(2**settings.bits + settings.off, size=settings.size)

    def connect(self):
        self.run_until(lambda: self.board.ready)
        self.board.take_events()
        return self

    def send(self, states=None, **options):
        states = self.pattern() if states is None else np.asarray(states)
        self.board.send(states, self.now, **options)
        return states.tolist()

    def show(self, states=None):
        states = self.send(states)
        self.run_until(lambda: self.board.applied)
        return states

    def run_until(self, condition, limit=30.0):
        """Return the seconds until `condition()` held, which must be within `limit`."""
        began = self.now
        self._run(condition, began + limit)
        assert condition(), (self.now - began, self.board.state, self.board.reason)
        return self.now - began

    def run_for(self, seconds):
        self._run(lambda: False, self.now + seconds)

    def stall(self, seconds):
        """Let time pass with the board unserved. Nobody is misled while the host stands still."""
        misled = self.misled
        self._advance(self.now + seconds)
        self.misled = misled

    def _run(self, condition, end):
        spins = 0
        while not condition() and self.now < end:
            due = self.now if self.line.ready else min(self.board.deadline, self.far.deadline)
            spins = spins + 1 if due <= self.now else 0
            assert spins < 100, "the board asks for service without end"
            self._advance(max(self.now, min(due, end)))
            if self.line.ready or self.now >= self.board.deadline:
                self.board.service(self.now)

    def _advance(self, now):
        if self.board.applied and not self.restored:
            self.misled += now - self.now
        self.now = now
        self._surface.advance()


class _Line(SimulatedPort):
    """Keeps what was written, and lets a test put in bytes that no board sent."""

    def __init__(self, surface, clock):
        super().__init__(surface, clock)
        self.written = []

    def write(self, data, now):
        self.written.append(data)
        super().write(data, now)

    def deliver(self, data):
        self.arrived += data
