"""Which receivers of a log go into a fit, and what is wanted of each."""

import cmath
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from risd.common import InputError, printable
from risd.files import ANY, Band, LogRow, PatternMeans, Reduce
from risd.model import Complex, Real

_SIGNS = {"raise": 1, "suppress": -1}
_MOST_RECEIVERS = 64


@dataclass(frozen=True)
class Goals:
    """What the user and the configuration ask for. With nothing said, the first receiver is raised.

    Attributes:
        raised, suppressed: the receivers that the command line names. They overrule the rest.
        only: the one receiver to take, for its configured goal; or `ANY` to pool them all.
        configured: `sounding.goal`, if the configuration gives it.
        names: the configured receivers, in order. With none, the order is that of the log.
    """

    raised: Sequence[str] = ()
    suppressed: Sequence[str] = ()
    only: str | None = None
    configured: str | Sequence[str] | None = None
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in set(self.raised) & set(self.suppressed):
            raise InputError(f"{printable(name)} cannot be both raised and suppressed")
        if self.only is not None and (self.raised or self.suppressed):
            raise InputError(
                "--raise and --suppress choose the receivers; leave --where receiver out"
            )

    @property
    def named(self) -> list[str]:
        """The receivers that the command line asks for."""
        return [*self.raised, *self.suppressed, *filter(None, [self.only])]

    def sign(self, name: str, index: int) -> int:
        """Return +1 to raise a log's receiver, −1 to suppress it, and 0 to leave it out."""
        if self.raised or self.suppressed:
            return (name in self.raised) - (name in self.suppressed)
        if self.only not in (None, ANY, name):
            return 0
        goals = self.configured
        if isinstance(goals, str):
            return _SIGNS[goals]
        if goals is not None:
            # A recording numbers its receivers, in the order of the configuration.
            is_numbered = not self.names or name == str(index + 1)
            at = self.names.index(name) if name in self.names else index if is_numbered else None
            if at is not None and at < len(goals):
                return _SIGNS[goals[at]]
        return int(self.only is not None or (index == 0 and not (goals and self.names and name)))


@dataclass
class ReceiverLog:
    """The means of one receiver's readings, and their frequencies (F,) if they are traces."""

    name: str
    sign: int
    means: PatternMeans
    band: Band | None
    frequency_hz: Real | None = None

    @property
    def reduce(self) -> Reduce:
        return (self.band and self.band.reduce) or "mean"


def gather(
    rows: Iterable[LogRow],
    goals: Goals,
    bands: Sequence[Mapping[str, Band]],
    new_means: Callable[[], PatternMeans],
) -> tuple[list[ReceiverLog], list[str]]:
    """Average the rows by receiver and pattern. Return also the names of the receivers left out.

    A receiver's band is its entry, or that of `ANY`, in the first of `bands` that has one.
    """
    found: dict[str, ReceiverLog | None] = {}
    for row in rows:
        name = ANY if goals.only == ANY else row.receiver
        if name not in found:
            if len(found) == _MOST_RECEIVERS:
                continue
            given = (each.get(row.receiver, each.get(ANY)) for each in bands)
            sign, band = goals.sign(name, len(found)), next(filter(None, given), None)
            found[name] = ReceiverLog(name, sign, new_means(), band) if sign else None
        if receiver := found[name]:
            value, gains = _reading(row, receiver)
            if not cmath.isnan(value):
                receiver.means.add(row.pattern, value, row.line, gains)
    receivers = sorted(filter(None, found.values()), key=lambda receiver: -receiver.sign)
    wanted = goals.named or goals.names
    missing = [name for name in wanted if name not in found]
    if not receivers or (missing and goals.named):
        names = printable(", ".join(filter(None, found))) or "no names of receivers"
        cure = "; name one with --raise or --suppress" * (not goals.named)
        what = f"receiver {printable(missing[0])!r}" if missing else "receiver"
        raise InputError(f"the log has no reading of {what}; it has {names}{cure}")
    return receivers, [name for name, receiver in found.items() if receiver is None]


def _reading(row: LogRow, receiver: ReceiverLog) -> tuple[float | complex, Complex | None]:
    """Return a row's value, and its gains across the receiver's band. NaN is no reading."""
    if receiver.band is None or row.trace is None:
        return row.value, None
    power_db, frequency_hz, gains = receiver.band.select(*row.trace())
    if receiver.frequency_hz is None:
        receiver.frequency_hz = frequency_hz
    known = receiver.frequency_hz
    if len(known) != len(frequency_hz) or not np.allclose(known, frequency_hz, rtol=1e-7):
        raise InputError(
            f"the trace of {receiver.means.place(row.line)} has other frequencies than those "
            "before it; fit them apart"
        )
    return (power_db, gains) if power_db < math.inf else (math.nan, None)
