"""The real `Board` and driver, wired to a simulated board in virtual time.

No process, port or clock takes part, so a run depends only on its seed and its limits can be tight.
"""

from dataclasses import replace

import numpy as np

from risd.surfaces._board import Board
from risd.surfaces.drivers._registry import parse_surface
from risd.surfaces.link._port import Connection, PortError
from risd_sim.boards import _board as simulated, _openris, _opensourceris, _risd
from risd_sim.boards._faults import Faults
from risd_sim.boards._firmware import Build, Crash, HangUp
from tests.support import textboard

#: Driver → the firmware that it is for, and the least that its `[[surface]]` table needs.
MAKES = {
    "risd": (_risd.RisdFirmware, {"port": "/dev/bench", "rows": 10, "columns": 10}),
    "opensourceris": (_opensourceris.OpenSourceRisFirmware, {"port": "/dev/bench"}),
    "openris": (_openris.OpenRisFirmware, {"port": "127.0.0.1"}),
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
        self.line = _Line(self)
        settings = parse_surface({"name": "east", "driver": driver} | usual_table | table)
        self.board = Board(settings, self.line, make_driver)
        firmware = model(Build(**build or {}), replace(model.usual_timing, **timing or {}))
        self.far = simulated.Board(firmware, Faults(seed))
        self.now = 0.0
        self.latched = []
        #: Seconds for which `applied` was true while the elements showed something else.
        self.misled = 0.0
        self._random = np.random.default_rng(seed)
        # An OpenRIS cell shows state 1 as 3, for its two polarisations.
        self._scale = 3 if driver == "openris" else 1
        self.far.reboot(-10.0)
        self._advance(0.0)

    @property
    def states(self):
        return self.latched[-1].states

    @property
    def restored(self):
        """Whether the wanted pattern is both applied and really in force."""
        return self.board.applied and self.states == (self._scale * self.board.wanted).tolist()

    def fault(self, **settings):
        for name, value in settings.items():
            self.far.faults.set(f"{name.replace('_', '-')}={value}")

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
            due = self.now if self.line.readable else min(self.board.deadline, self.far.deadline)
            spins = spins + 1 if due <= self.now else 0
            assert spins < 100, "the board asks for service without end"
            self._advance(max(self.now, min(due, end)))
            if self.line.readable or self.now >= self.board.deadline:
                self.board.service(self.now)

    def _advance(self, now):
        if self.board.applied and not self.restored:
            self.misled += now - self.now
        self.now = now
        for output in self.far.advance(now):
            assert not isinstance(output, Crash), output
            if isinstance(output, simulated.Latched):
                self.latched.append(output)
            else:
                self.line.deliver(output)


class _Line:
    """Stands in for the `Port` of a `Board`."""

    unsent = b""

    def __init__(self, bench):
        self._bench = bench
        self.fd, self.opening = None, False
        self.written = []
        self._arrived, self._hung_up = b"", False

    @property
    def readable(self):
        if self.opening:
            return self._bench.far.wants_input(self._bench.now)
        return self.fd is not None and (bool(self._arrived) or self._hung_up)

    def deliver(self, output):
        if isinstance(output, HangUp):
            self._hung_up = True
        elif not self.opening:
            self._arrived += output

    def start_opening(self):
        self.fd, self.opening = -1, True

    def finish_opening(self):
        if not self.readable:
            return None
        self.opening, self._arrived, self._hung_up = False, b"", False
        return Connection()

    def write(self, data, now):
        self.written.append(data)
        self._bench.far.write(data, now)

    def read(self, now):
        data, self._arrived = self._arrived, b""
        if self._hung_up and not data:
            raise PortError("it hung up")
        return data

    def drop(self):
        self.fd = None

    close = drop
