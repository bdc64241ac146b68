"""One of the daemon's SUB sockets, which reconnects, and skips outdated reports in a flood."""

import math
import time
from collections.abc import Callable, Hashable

import zmq
from zmq.utils.monitor import recv_monitor_message

from risd.messages._backlog import scope_of, serve_newest
from risd.messages._messages import CSI, MEASUREMENT
from risd.messages._settings import CsiSettings
from risd.messages._sockets import Socket, Sockets
from risd.messages._wire import Payload

#: A message's parts.
Message = list[Payload]

# Every message is checked in full, unless that has kept the loop busy for this long without a
# break. Then reports that a newer one replaces are passed over, until a second without any.
_LONGEST_BUSY_S = 0.02
_SKIPPING_S = 1.0
_LONGEST_SCAN_S = 0.01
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


class Subscription:
    """One endpoint."""

    def __init__(
        self, sockets: Sockets, settings: CsiSettings, index: int, limit: int, now: float
    ) -> None:
        self.endpoint = settings.endpoints[index]
        self.messages = self.skipped = 0
        self._busy_since, self._skip_until = math.inf, -math.inf
        self._limit = f"csi.max_message_mb = {limit / 2**20:.3g}"
        self._settings = settings
        # A short queue bounds both memory and the age of what is in it.
        options = {zmq.RCVHWM: 32, zmq.MAXMSGSIZE: limit}
        self.socket: Socket = sockets.create(zmq.SUB, options)
        for topic in (b"",) if settings.gnuradio else (CSI, MEASUREMENT):
            self.socket.subscribe(topic)
        self._monitor = self.socket.get_monitor_socket(_WATCHED)
        self._dropped_at = math.inf
        self._heard, self._heard_at, self._quiet_since = 0, math.inf, now
        self._silence_limit = settings.reconnect_s
        peer = index if len(settings.authorized_keys) > 1 else 0
        sockets.attach(self.socket, self.endpoint, bind=settings.bind, peer=peer)

    def serve(self, now: float, take: Callable[[Message, str], bool]) -> None:
        """Hand over the message that a poll has found, or in a flood the newest of many.

        `take` is given a message and the endpoint, and says whether it accepted the message.
        """
        busy = time.thread_time()
        self._busy_since = min(self._busy_since, busy)
        waiting = [self._next()]
        if busy - self._busy_since < _LONGEST_BUSY_S and now >= self._skip_until:
            take(waiting[0], self.endpoint)
            return
        scopes = [self._scope(waiting[0])]
        while time.thread_time() < busy + _LONGEST_SCAN_S and self.socket.poll(0):
            waiting.append(self._next())
            scopes.append(self._scope(waiting[-1]))
        if skipped := serve_newest(scopes, lambda index: take(waiting[index], self.endpoint)):
            self.skipped += skipped
            self._skip_until = now + _SKIPPING_S

    def note_empty(self) -> None:
        """Call this when a poll has found no more messages."""
        self._busy_since = math.inf

    def maintain(self, now: float) -> str | None:
        """Reconnect if the link is dead or long silent. Return the fault, if there was one."""
        fault = self._read_monitor(now)
        # A poll reads a message's first part ahead. libzmq aborts if it is disconnected then.
        if self._settings.bind or self.socket.poll(0):
            return fault
        if self.messages != self._heard:
            # Reconnecting can lose a message, so a publisher that is always slow is given time.
            self._set_silence_limit(3 * (now - self._heard_at))
            self._heard, self._heard_at, self._quiet_since = self.messages, now, now
        if now - self._dropped_at > _RETRY_GRACE_S:
            self._reconnect(now)
            return (
                f"the publisher sent over {self._limit}, "
                "or is not a PUB socket, or has other keys; reconnecting"
            )
        if now - self._quiet_since > self._silence_limit and self.endpoint.startswith("tcp"):
            # Something between us may hold the connection open for a publisher that is gone.
            # The limit doubles, in case the publisher is merely quiet.
            self._set_silence_limit(2 * self._silence_limit)
            self._reconnect(now)
        return fault

    def _next(self) -> Message:
        """Take one message. Three of its parts are enough to refuse a longer one."""
        parts: Message = []
        more = True
        while more:
            # Asking the frame whether more follow is much quicker than asking the socket.
            frame = self.socket.recv(_NO_WAIT, copy=False)
            more = frame.more
            if len(parts) < 3:
                # The last part is the large one, and in a flood it is seldom read.
                parts.append(frame.bytes if more else frame.buffer)
        self.messages += 1
        return parts

    def _scope(self, message: Message) -> Hashable:
        """Of two messages with the same scope, only the newer matters. None is like no other."""
        if self._settings.gnuradio and message[0] != MEASUREMENT:
            return tuple(message[:-1])
        is_report = len(message) == 2 and message[0] == CSI
        return scope_of(message[1]) if is_report else None

    def _set_silence_limit(self, seconds: float) -> None:
        least = self._settings.reconnect_s
        self._silence_limit = min(max(least, seconds), _LONGEST_SILENCE_FACTOR * least)

    def _read_monitor(self, now: float) -> str | None:
        fault = None
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            if event == zmq.EVENT_DISCONNECTED:
                self._dropped_at = now
                if self._settings.bind and not fault:
                    fault = f"a publisher has left, or has sent over {self._limit}"
            elif event & _REFUSED:
                fault = "a handshake failed; both ends need matching keys, or none"
            else:
                self._dropped_at, self._quiet_since = math.inf, now
        return fault

    def _reconnect(self, now: float) -> None:
        self.socket.disconnect(self.endpoint)
        self.socket.connect(self.endpoint)
        self._dropped_at, self._quiet_since = math.inf, now
