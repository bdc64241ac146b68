"""Spectrum analysers and VNAs that speak SCPI: one triggered sweep for each reading."""

import math
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from risd.common import printable
from risd.model import Real
from risd.receivers._receiver import Observation, Receiver, ReceiverError, Trace
from risd.receivers.kinds._scpi_settings import ScpiSettings
from risd.receivers.kinds._vna_traces import choose_trace

if TYPE_CHECKING:
    from risd.receivers.kinds._visa import Instrument

_POLL_S = 0.001
# The longest wait for an answer that a reading does not depend on.
_OPTIONAL_ANSWER_S = 1.0
_MOST_ERRORS = 4
# SCPI writes infinity as 9.9e37, and "not a number" as 9.91e37.
_INFINITY = 9.8e37


class _Sweep(NamedTuple):
    trigger: str | None
    began: float
    #: The instrument's answer when the sweep had ended.
    done: bytes | None


class _Session:
    """One connection for all the tables of an instrument. They take turns, and share its sweeps."""

    def __init__(self) -> None:
        self.turn = threading.RLock()
        self.instrument: Instrument | None = None
        self.identity = ""
        self.receivers = 0
        self.sweep: _Sweep | None = None
        #: The last command that selected a trace.
        self.selection: str | None = None

    def disconnect(self) -> None:
        if self.instrument is not None:
            self.instrument.close()
        self.instrument = self.sweep = self.selection = None


_SESSIONS: WeakValueDictionary[tuple[str, str], _Session] = WeakValueDictionary()
_FINDING_SESSION = threading.Lock()


class ScpiReceiver(Receiver):
    """Every fault ends the link, since after a timeout the next query would get the late answer."""

    settings_class = ScpiSettings
    triggered = has_timeouts = True
    settings: ScpiSettings

    def __init__(self, settings: ScpiSettings) -> None:
        super().__init__(settings)
        with _FINDING_SESSION:
            self._session = _SESSIONS.setdefault((settings.resource, settings.visa), _Session())
        self._query, self._selection = settings.query, ""
        self._last_sweep: _Sweep | None = None
        with self._session.turn:
            self._session.receivers += 1
            try:
                self._set_up()
            except BaseException:
                self.close()
                raise

    def read(self) -> list[Observation]:
        session = self._session
        with session.turn:
            if session.instrument is not self._instrument:
                self._set_up()  # Another table's fault has ended the link.
            with self._talking():
                sweep = session.sweep
                # Another table's sweep is read too. If it began too early, the worker drops it.
                if not sweep or sweep is self._last_sweep or sweep.trigger != self.settings.trigger:
                    sweep = _Sweep(self.settings.trigger, time.monotonic(), self._sweep())
                session.sweep = self._last_sweep = sweep
                if self._selection and self._selection != session.selection:
                    self._instrument.send(self._selection)
                    session.selection = self._selection
                reply = self._instrument.ask(self._query)
                if reply.strip() == sweep.done:
                    raise self._nonsense(reply, "it is the answer to the trigger again")
                parse = self._read_trace if self.settings.replies_complex else self._read_power
                observation = parse(reply, sweep.began)
                self._check_errors("a sweep")
        return [observation]

    def close(self) -> None:
        with self._session.turn:
            self._session.receivers -= 1
            if not self._session.receivers:
                self._session.disconnect()

    def explain_silence(self) -> str:
        return "the instrument has no valid result; check that the marker is on and in the span"

    def _set_up(self) -> None:
        settings, session = self.settings, self._session
        self._instrument = session.instrument = session.instrument or self._connect()
        self.identity, session.sweep, session.selection = session.identity, None, None
        with self._talking():
            self._take_errors()
            for command, is_required in settings.setup_steps:
                self._instrument.send(command)
                if is_required:
                    self._check_errors(f"{command} in the setup")
                else:
                    self._take_errors()
            self.origin, self._selection, self._query = choose_trace(settings, self._instrument)
            # An instrument ignores a trigger while it sweeps, and then reports the end of that
            # earlier sweep. After this one it is at rest.
            self._sweep()
            self._take_errors()

    def _connect(self) -> "Instrument":
        from risd.receivers.kinds._visa import Instrument

        settings = self.settings
        arguments = settings.resource, settings.timeout_s, settings.visa, settings.baud
        instrument = Instrument(*arguments)
        try:
            instrument.set_timeout(min(settings.timeout_s, _OPTIONAL_ANSWER_S))
            self._session.identity = instrument.ask("*IDN?").decode(errors="replace").strip()
        except ReceiverError as error:
            instrument.close()
            if error.state != "silent":
                raise
            # It may not know the query. If its answer is only late, a new link does not get it.
            instrument, self._session.identity = Instrument(*arguments), ""
        return instrument

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """End the link after any fault. The cause of a timeout may be in the error queue."""
        try:
            self._instrument.set_timeout(self.settings.timeout_s)
            yield
        except BaseException as fault:
            errors = ""
            if isinstance(fault, ReceiverError) and fault.state == "silent":
                with suppress(ReceiverError):
                    self._instrument.set_timeout(min(self.settings.timeout_s, _OPTIONAL_ANSWER_S))
                    errors = self._take_errors()
            self._session.disconnect()
            # A late answer can look like an error's number, but it has no quoted description.
            if '"' in errors:
                cause = str(fault).partition(";")[0]
                raise ReceiverError(
                    f"{cause}; the instrument reports {errors}", "failing"
                ) from None
            raise

    def _sweep(self) -> bytes | None:
        """Return when a new sweep is over, with the instrument's answer if it gave one."""
        trigger, finished = self.settings.trigger, self.settings.finished
        if trigger is None:
            return None
        if finished is None:
            return self._instrument.complete(trigger)
        self._instrument.send(trigger)
        end = time.monotonic() + self.settings.timeout_s
        while (reply := self._instrument.ask(finished).strip()).upper() in (b"0", b"+0", b"FALSE"):
            if time.monotonic() > end:
                raise ReceiverError("the sweep did not end in time; raise timeout_s", "silent")
            time.sleep(_POLL_S)
        if reply.upper() not in (b"1", b"+1", b"TRUE"):
            raise self._instrument.nonsense(finished, reply, "it should be true or false")
        return reply

    def _take_errors(self) -> str:
        """Empty the error queue, and return its first errors."""
        errors: list[str] = []
        while (query := self.settings.errors) and len(errors) < 100:
            reply = self._instrument.ask(query)
            if not (found := re.match(rb"\s*([-+]?\d{1,6})\s*(,|$)", reply)):
                raise self._instrument.nonsense(query, reply, "it should be an error")
            if not (number := int(found[1])):
                break
            # From −500 down are events, such as power on. Positive numbers are the maker's errors.
            errors.append(reply.decode(errors="replace").strip() if number > -500 else "")
        return printable(" and ".join([*dict.fromkeys(filter(None, errors))][:_MOST_ERRORS]), 300)

    def _check_errors(self, after: str) -> None:
        if errors := self._take_errors():
            raise ReceiverError(f"after {after} the instrument reports {errors}", "failing")

    def _read_power(self, reply: bytes, began: float) -> Observation:
        numbers, point = self._numbers(self._query, reply), self.settings.point
        # A VNA's marker gives a second number, which is 0 when the first is in dB.
        if point is None and len(numbers) != 1 and numbers[1:].tolist() != [0]:
            raise self._nonsense(reply, "for more than one number, set reply or point")
        power = float(numbers[self._index(point or 0, len(numbers), reply)])
        power = -math.inf if power < -_INFINITY else math.nan if power > _INFINITY else power
        return Observation(power, began)

    def _read_trace(self, reply: bytes, began: float) -> Observation:
        settings, numbers = self.settings, self._numbers(self._query, reply)
        # LibreVNA puts each point in brackets, with its frequency first.
        width = 3 if reply.lstrip().startswith(b"[") else 2
        if len(numbers) % width or not len(numbers):
            raise self._nonsense(reply, "it should be pairs of real and imaginary parts")
        rows = np.where(np.abs(numbers) < _INFINITY, numbers, np.nan).reshape(-1, width)
        values = rows[:, -2] + 1j * rows[:, -1]
        trace = None
        if width == 3:
            trace = Trace(rows[:, 0].copy(), values)
        elif settings.frequencies and (settings.trace or settings.reduces_band):
            trace = Trace(self._frequencies(settings.frequencies, len(values)), values)
        if trace is None and (settings.trace or settings.reduces_band):
            raise self._nonsense(reply, "it has no frequencies; set the key frequencies")
        if trace is not None and not np.isfinite(trace.frequency_hz).all():
            raise self._nonsense(reply, "some of its frequencies are not numbers")
        if trace is not None and settings.reduces_band:
            power, frequency = _band_power(trace, settings)
            return Observation(power, began, trace=trace, frequency_hz=frequency)
        point = len(values) // 2 if settings.point is None else settings.point
        value = complex(values[self._index(point, len(values), reply)])
        at = None if trace is None else float(trace.frequency_hz[point])
        return Observation(value, began, trace=trace, frequency_hz=at)

    def _frequencies(self, query: str, count: int) -> Real:
        """They are asked for after each sweep, because a sweep's axis may change them."""
        frequencies = self._numbers(query, reply := self._instrument.ask(query))
        if len(frequencies) != count:
            raise self._instrument.nonsense(query, reply, f"it should be {count} frequencies")
        return frequencies

    def _index(self, point: int, count: int, reply: bytes) -> int:
        if point >= count:
            raise self._nonsense(reply, f"it has {count} points, and no point {point}")
        return point

    def _numbers(self, query: str, reply: bytes) -> Real:
        try:
            if reply.startswith(b"#"):
                block = reply[2 + int(reply[1:2]) :]
                with np.errstate(invalid="ignore"):
                    return np.frombuffer(block, self._binary_type(reply)).astype(np.float64)
            text = re.sub(rb"(?i)[][]|dBm?\s*$", b"", reply)
            return np.array([float(number) for number in text.split(b",")])
        except ValueError:
            raise self._instrument.nonsense(query, reply, "it should be numbers") from None

    def _binary_type(self, reply: bytes) -> str:
        """Makers differ in their defaults, so the type is taken from the setup alone."""
        setup = ";".join(command for command, _ in self.settings.setup_steps).upper()
        bits = re.findall(r"REAL\s*,\s*(32|64)", setup)
        order = re.findall(r"BORD\w*\s+(SWAP|NORM)", setup)
        if not (bits and order):
            raise self._nonsense(reply, 'put "FORM REAL,32" and "FORM:BORD SWAP" in setup')
        return f"{'<' if order[-1] == 'SWAP' else '>'}f{int(bits[-1]) // 8}"

    def _nonsense(self, reply: bytes, hint: str) -> ReceiverError:
        return self._instrument.nonsense(self._query, reply, hint)


def _band_power(trace: Trace, settings: ScpiSettings) -> tuple[float, float]:
    """Return the mean or the minimum of |S|² over the band in dB, and the band's centre in Hz."""
    first, last = float(trace.frequency_hz.min()), float(trace.frequency_hz.max())
    low, high = (1e9 * edge for edge in settings.band_ghz) if settings.band_ghz else (first, last)
    # An edge that is meant to lie on a point may miss it by rounding, even to 32 bits.
    margin = 1e-7 * high
    is_inside = (trace.frequency_hz >= low - margin) & (trace.frequency_hz <= high + margin)
    if low < first - margin or high > last + margin or not is_inside.any():
        raise ReceiverError(
            f"band_ghz is {low / 1e9:g} to {high / 1e9:g}, but the trace has {len(is_inside)} "
            f"points from {first / 1e9:g} to {last / 1e9:g} GHz; the band must lie within them, "
            "and hold at least one",
            "failing",
        )
    powers = np.abs(trace.values[is_inside]) ** 2
    power = float(powers.min() if settings.reduce == "min" else powers.mean())
    return 10 * math.log10(power) if power else -math.inf, (low + high) / 2
