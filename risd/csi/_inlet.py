"""The daemon's SUB sockets, one for each endpoint, which mend their own connections."""

import math
import time

import zmq
from zmq.utils.monitor import recv_monitor_message

from risd._errors import InputError
from risd.csi._gnuradio import VectorReader
from risd.csi._messages import CSI, MEASUREMENT, decode_measurement, decode_report
from risd.csi._settings import CsiSettings
from risd.csi._sockets import Socket, Sockets
from risd.model._events import Measurement, Report

# libzmq announces a retry at once after an ordinary disconnect. After a protocol error it never
# tries again, and says nothing.
_RETRY_GRACE_S = 0.3
_LONGEST_SILENCE_FACTOR = 16
_REFUSED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_WATCHED = (
    _REFUSED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
)
_NO_WAIT = int(zmq.NOBLOCK)


class Inlet:
    """Where reports and measurements come in."""

    def __init__(self, settings: CsiSettings, elements: int, now: float) -> None:
        self._settings = settings
        self._sockets = Sockets(settings.keys())
        try:
            self.feeds = [
                Feed(self._sockets, settings, index, settings.message_limit(elements), now)
                for index in range(len(settings.endpoints))
            ]
        except InputError as error:
            self.close()
            raise InputError(f"csi.endpoints: {error}") from None
        self._vectors = VectorReader(settings.gnuradio, elements) if settings.gnuradio else None

    def decode(self, parts: list[bytes]) -> Report | Measurement | None:
        """Turn one message into an event, or into None if its topic is someone else's."""
        if len(parts) > 2:
            raise InputError("a message has two parts, the topic and one map; this one has more")
        topic = parts[0] if len(parts) == 2 else None
        if self._vectors is not None and topic != MEASUREMENT:
            return self._vectors.read(parts)
        if topic == CSI:
            return self._fresh(decode_report(parts[1]))
        if topic == MEASUREMENT:
            return decode_measurement(parts[1])
        if topic is None:
            raise InputError("a message has two parts, the topic and one map; this one has one")
        return None

    def close(self) -> None:
        self._sockets.close()

    def _fresh(self, report: Report) -> Report:
        limit = self._settings.max_age_ms
        if limit is not None and report.time is not None:
            age = (time.time() - report.time) * 1e3
            if age > limit:
                raise InputError(f"the report is {age:.0f} ms old, over csi.max_age_ms = {limit:g}")
        return report


class Feed:
    """One endpoint."""

    def __init__(
        self, sockets: Sockets, settings: CsiSettings, index: int, limit: int, now: float
    ) -> None:
        self.endpoint = settings.endpoints[index]
        self.messages = 0
        self._limit = limit
        self._settings = settings
        # A short queue bounds both memory and the age of what is in it.
        options = {zmq.RCVHWM: 32, zmq.MAXMSGSIZE: limit}
        self.socket: Socket = sockets.create(zmq.SUB, options)
        for topic in (b"",) if settings.gnuradio else (CSI, MEASUREMENT):
            self.socket.subscribe(topic)
        self._monitor = self.socket.get_monitor_socket(_WATCHED)
        self._dropped_at = math.inf
        self._heard, self._heard_at, self._quiet_since = 0, math.inf, now
        self._patience = settings.reconnect_s
        peer = index if len(settings.authorized_keys) > 1 else 0
        sockets.attach(self.socket, self.endpoint, bind=settings.bind, peer=peer)

    def receive(self) -> list[bytes]:
        """Return the parts of the message that a poll has found waiting, up to three of them."""
        parts: list[bytes] = []
        more = True
        while more:
            # Asking the frame whether more follow is much quicker than asking the socket.
            frame = self.socket.recv(_NO_WAIT, copy=False)
            more = frame.more
            if len(parts) < 3:
                parts.append(frame.bytes)
        self.messages += 1
        return parts

    def maintain(self, now: float) -> str | None:
        """Reconnect if the link is dead or long silent. Return the fault, if there was one."""
        fault = self._read_monitor(now)
        if self._settings.bind:
            return fault
        if self.messages != self._heard:
            # Reconnecting can lose a message, so a publisher that is always slow is given time.
            self._set_patience(3 * (now - self._heard_at))
            self._heard, self._heard_at, self._quiet_since = self.messages, now, now
        if now - self._dropped_at > _RETRY_GRACE_S:
            self._reconnect(now)
            return (
                f"the publisher sent over csi.max_message_mb = {self._limit / 2**20:.3g}, "
                "or is not a PUB socket, or has other keys; reconnecting"
            )
        if now - self._quiet_since > self._patience and self.endpoint.startswith("tcp"):
            # Something between us may hold the connection open for a publisher that is gone.
            # Backing off spares one that is merely quiet.
            self._set_patience(2 * self._patience)
            self._reconnect(now)
        return fault

    def _set_patience(self, seconds: float) -> None:
        least = self._settings.reconnect_s
        self._patience = min(max(least, seconds), _LONGEST_SILENCE_FACTOR * least)

    def _read_monitor(self, now: float) -> str | None:
        fault = None
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            if event == zmq.EVENT_DISCONNECTED:
                self._dropped_at = now
            elif event & _REFUSED:
                fault = "a handshake failed; both ends need matching keys, or none"
            else:
                self._dropped_at, self._quiet_since = math.inf, now
        return fault

    def _reconnect(self, now: float) -> None:
        self.socket.disconnect(self.endpoint)
        self.socket.connect(self.endpoint)
        self._dropped_at, self._quiet_since = math.inf, now
