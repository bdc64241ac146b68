"""A back end for `Bench` with no port or thread, whose readings follow from a formula."""

import numpy as np
import tomli_w

from risd.bench import Backend, Bench, Sweep
from risd.config import AxisSettings
from risd.files import CodebookEntry
from risd.receivers import ReceiverSettings, Trace
from risd.surfaces import parse_surface

BOOK = [
    CodebookEntry(
        str(n), description, np.random.default_rng(n).integers(2, size=16, dtype=np.int16)
    )
    for n, description in enumerate(["left", "_right", "$x^$", "beam at 30°"])
]


def sweep(backend, log, repeats=1, book=BOOK):
    with Bench(backend) as bench, Sweep(bench, book, log, repeats) as run:
        assert all(run.run())


def write_config(folder, **tables):
    (folder / "risd.toml").write_text(tomli_w.dumps(tables))
    return folder / "risd.toml"


class _Traced(ReceiverSettings):
    @property
    def keeps_trace(self):
        return True


class Lab(Backend):
    """4 × 4 one-bit elements. Each axis scales the field by 1 dB a unit. `points` makes traces."""

    def __init__(self, receivers=1, points=0, **axes):
        table = {"name": "east", "driver": "none", "rows": 4, "columns": 4, "bits": 1, "off": False}
        self.surfaces = [parse_surface(table)]
        kind = _Traced if points else ReceiverSettings
        self.receivers = [kind(name=f"rx{k}", kind="formula") for k in range(receivers)]
        self.axes = [AxisSettings(name=n, positions=at, call="a:b") for n, at in axes.items()]
        self.frequency_hz = np.linspace(5e9, 6e9, points)
        self.states, self.place, self.moves = None, {}, []
        self._paths = np.random.default_rng(0).normal(size=(16, receivers, 2)) @ [1e-4, 1e-4j]

    def field(self, states, place=None):
        """Return the amplitudes (…, K)."""
        return (1 - 2 * np.asarray(states)) @ self._paths * 10 ** (sum(place or ()) / 20)

    def trace(self, field):
        return field * np.exp(-2j * np.pi * (self.frequency_hz - 5e9) * 3e-9)

    def show(self, states):
        self.states = states

    def read(self):
        values = self.field(self.states, self.place.values()).tolist()
        if len(self.frequency_hz):
            traces = (Trace(self.frequency_hz, self.trace(value)) for value in values)
            self.traces = dict(zip((r.name for r in self.receivers), traces, strict=True))
        return values

    def move(self, axis, position):
        self.place[axis.name] = position
        self.moves.append((axis.name, position))
