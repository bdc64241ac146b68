"""The two ends that a testbed writes against: a publisher of reports, a subscriber to decisions."""

import math
import threading
import time
import weakref
from collections import deque
from collections.abc import Sequence
from typing import Self

import numpy as np
import zmq
from numpy.typing import ArrayLike

from risd.common import InputError
from risd.messages._keys import KeyFile, Keys
from risd.messages._messages import (
    CSI,
    DECISION,
    MEASUREMENT,
    decode_decision,
    encode_event,
    encode_measurement,
)
from risd.messages._sockets import SEND_QUEUE, Socket, Sockets
from risd.model import Channel, Decision, Measurement, Report, UserId

# What a subscriber keeps of the decisions that it has not read, and how often it sees to that.
_MOST_UNREAD = 10_000
_MOST_UNREAD_BYTES = 128 << 20
_TRIMMING_S = 0.25


class _Client:
    def __init__(
        self,
        kind: int,
        options: dict[zmq.SocketOption, int],
        endpoint: str,
        bind: bool,
        secret_key: KeyFile | None,
        authorized_keys: Sequence[KeyFile] | None,
    ) -> None:
        if isinstance(authorized_keys, str):
            raise InputError("authorized_keys must be a list of key files")
        keys = Keys.load(secret_key, authorized_keys or ())
        if keys is not None and not bind and len(keys.peers) > 1:
            raise InputError("the end that connects pins one key: give just the daemon's")
        self._sockets = Sockets(keys)
        self._socket = self._sockets.create(kind, options)
        try:
            self._sockets.attach(self._socket, endpoint, bind=bind)
        except InputError:
            self._sockets.close()
            raise

    def close(self) -> None:
        """Close the socket."""
        self._sockets.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _readable(self, deadline: float | None) -> bool:
        left = None if deadline is None else max(0, round((deadline - time.monotonic()) * 1e3))
        return bool(self._socket.poll(left))


class Publisher(_Client):
    """Sends channel reports or measurements to a daemon. Use it from one thread.

    Args:
        endpoint: one of the daemon's `csi.endpoints`.
        bind: false if the daemon binds instead.
        secret_key: this end's key file from `risd keygen`, to use CURVE.
        authorized_keys: the public key files of the daemons that may listen.
    """

    def __init__(
        self,
        endpoint: str = "tcp://127.0.0.1:5556",
        *,
        bind: bool = True,
        secret_key: KeyFile | None = None,
        authorized_keys: Sequence[KeyFile] | None = None,
    ) -> None:
        # A short queue keeps reports fresh, and lingering delivers the last one after `close`.
        options = {zmq.SNDHWM: SEND_QUEUE, zmq.LINGER: 1000}
        super().__init__(zmq.XPUB, options, endpoint, bind, secret_key, authorized_keys)
        self._seq = 0
        self._topics: set[bytes] = set()

    def wait_for_subscriber(self, timeout: float | None = None) -> bool:
        """Wait up to `timeout` seconds for a daemon. What is sent before one listens is lost."""
        deadline = None if timeout is None else time.monotonic() + timeout
        self._note_subscriptions()
        while not any(CSI.startswith(topic) for topic in self._topics):
            if not self._readable(deadline):
                return False
            self._note_subscriptions()
        return True

    def send(
        self,
        channel: Channel,
        *,
        users: Sequence[UserId] | None = None,
        weights: ArrayLike | None = None,
        tx_power_dbm: float | None = None,
        noise_dbm: float | None = None,
        sampled_at: float | None = None,
    ) -> int:
        """Send one report without blocking, and return its `seq`, which counts up from 0.

        With `users`, one id for each user of `channel`, it updates just those users. Without, it
        replaces all of them. `sampled_at` is when the channel was measured, in seconds on any
        steady clock. It lets the daemon predict the channel.
        """
        _require_seconds(sampled_at=sampled_at)
        if weights is not None:
            weights = np.asarray(weights, dtype=np.float64)
        for name, values in (("users", users), ("weights", weights)):
            if values is not None and np.shape(values) != (channel.users,):
                raise InputError(f"{name} needs one entry for each of the {channel.users} users")
        report = Report(
            self._seq,
            channel.G,
            channel.h_r,
            channel.cascade,
            channel.h_d,
            None if users is None else tuple(users),
            weights,
            tx_power_dbm,
            noise_dbm,
            time.time(),
            sampled_at,
        )
        self._publish(CSI, encode_event(report))
        self._seq += 1
        return report.seq

    def send_measurement(
        self,
        pattern: int | None = None,
        *,
        E: ArrayLike | None = None,
        power_db: ArrayLike | None = None,
        users: Sequence[UserId] | None = None,
        sampled_at: float | None = None,
        time: float | None = None,
    ) -> None:
        """Send what was measured under one pattern, without blocking.

        Args:
            pattern: the number that the decision gave. It may be left out if `time` is given.
            E: the end-to-end channel (K, M), or (S, K, M). A user who was not heard is NaN.
            power_db: (K,), in place of `E`. None or NaN is no reading, and -inf is no signal.
            users: an id for each user.
            sampled_at: when it was measured, in seconds on any steady clock.
            time: when it was measured, in Unix seconds. The daemon looks up what was showing.
        """
        measurement = make_measurement(pattern, E, power_db, users, sampled_at, time)
        self._publish(MEASUREMENT, encode_measurement(measurement))

    def _publish(self, topic: bytes, payload: bytes) -> None:
        self._socket.send_multipart((topic, payload))
        self._note_subscriptions()

    def _note_subscriptions(self) -> None:
        while self._socket.poll(0):
            change = self._socket.recv()
            if change.startswith(b"\1"):
                self._topics.add(change[1:])
            else:
                self._topics.discard(change[1:])


def make_measurement(
    pattern: int | None,
    E: ArrayLike | None,
    power_db: ArrayLike | None,
    users: Sequence[UserId] | None,
    sampled_at: float | None,
    time: float | None,
) -> Measurement:
    """Check the arguments of `Publisher.send_measurement`."""
    if (E is None) == (power_db is None):
        raise InputError("a measurement needs E or power_db, and not both")
    if pattern is None and time is None:
        raise InputError("a measurement needs the pattern or the time that it was taken at")
    _require_seconds(sampled_at=sampled_at, time=time)
    value = (
        np.atleast_1d(np.asarray(power_db, np.float64))
        if E is None
        else np.asarray(E, np.complex128)
    )
    if E is not None and value.ndim not in (2, 3):
        raise InputError(f"E must have shape (K, M) or (S, K, M), not {value.shape}")
    K = value.shape[-1 if E is None else -2]
    if users is not None and np.shape(users) != (K,):
        raise InputError(f"users needs one entry for each of the {K} users")
    ids = None if users is None else tuple(users)
    return Measurement(pattern, value, ids, sampled_at, time)


def _require_seconds(**times: float | None) -> None:
    for name, seconds in times.items():
        if seconds is not None and not math.isfinite(seconds):
            raise InputError(f"{name} must be a finite number of seconds, not {seconds}")


class Subscriber(_Client):
    """Receives a daemon's decisions. Use it from one thread.

    Args:
        endpoint: the daemon's `decisions.endpoint`.
        secret_key: this end's key file from `risd keygen`, to use CURVE.
        authorized_keys: a list of the daemon's one public key file.
    """

    def __init__(
        self,
        endpoint: str = "tcp://127.0.0.1:5557",
        *,
        secret_key: KeyFile | None = None,
        authorized_keys: Sequence[KeyFile] | None = None,
    ) -> None:
        super().__init__(zmq.SUB, {zmq.RCVHWM: 0}, endpoint, False, secret_key, authorized_keys)
        self._socket.subscribe(DECISION)
        self._unread = _Unread(self._socket)
        self._stop_trimming = weakref.finalize(self, self._unread.stop)

    def receive(self, timeout: float | None = None, *, newest: bool = False) -> Decision | None:
        """Return the next decision, or None after `timeout` seconds.

        With `newest`, skip those that a later one has already replaced.
        """
        deadline = None if timeout is None else time.monotonic() + timeout
        with self._unread.lock:
            self._unread.fetch()
            while not self._unread.payloads:
                if not self._readable(deadline):
                    return None
                self._unread.fetch()
            payload = self._unread.take(newest)
        return decode_decision(payload)

    def close(self) -> None:
        """Close the socket."""
        self._stop_trimming()
        super().close()


class _Unread:
    """A queue that drops its oldest decisions when it is full. ZeroMQ's would drop the newest.

    So the socket's own queue has no limit, and a thread empties it now and then, in case the
    subscriber does not. Whoever holds `lock` may use the socket.
    """

    def __init__(self, socket: Socket) -> None:
        self.lock = threading.Lock()
        self.payloads: deque[bytes] = deque()
        self._socket, self._bytes = socket, 0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._trim, name="risd-subscriber", daemon=True)
        self._thread.start()

    def fetch(self) -> None:
        while self._socket.poll(0):
            parts = self._socket.recv_multipart()
            if parts[0] == DECISION and len(parts) == 2:
                while len(self.payloads) >= _MOST_UNREAD or self._bytes > _MOST_UNREAD_BYTES:
                    self.take(newest=False)
                self.payloads.append(parts[1])
                self._bytes += len(parts[1])

    def take(self, newest: bool) -> bytes:
        while True:
            payload = self.payloads.popleft()
            self._bytes -= len(payload)
            if not (newest and self.payloads):
                return payload

    def stop(self) -> None:
        self._stopping.set()
        # The garbage collector may call this in any thread.
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _trim(self) -> None:
        while not self._stopping.wait(_TRIMMING_S):
            if self.lock.acquire(blocking=False):
                try:
                    self.fetch()
                finally:
                    self.lock.release()
