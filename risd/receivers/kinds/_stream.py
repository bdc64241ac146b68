"""Bytes with a bound on their age, from a source that several receivers may share."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from queue import Empty, SimpleQueue
from typing import NamedTuple

from risd.receivers._receiver import ReceiverError
from risd.receivers._worker import USER_GONE_S
from risd.receivers.kinds._t_tracer import Event, TracerDecoder
from risd.receivers.kinds._transports import GAP, Transport, cause_of, open_transport

# Also the most by which a time of arrival is put too early.
_WAIT_S = 0.005
# A server may send a new client its history first.
_GREETING_S = 0.1
_MAX_CHUNK_BYTES = 1 << 20


class Chunk(NamedTuple):
    """Bytes that had not yet arrived at the monotonic time `after`, and their events if decoded."""

    data: bytes
    after: float
    events: Sequence[Event] = ()


class _Shared:
    """A UDP port or a serial port can be opened only once, but may carry many users' values."""

    def __init__(self) -> None:
        self.turn = threading.Lock()
        self.queues: list[SimpleQueue[Chunk | ReceiverError]] = []
        self.transport: Transport | None = None
        self.decoder: TracerDecoder | None = None
        self.opened_at = self.empty_at = self.heard_at = -math.inf
        self.is_suspect = False


_SHARED: dict[tuple[object, ...], _Shared] = {}
_SHARING = threading.Lock()


class Stream:
    """One receiver's view of a source. Whichever receiver has the turn reads for all.

    A stream that can be decoded only from its start has one `decoder` for each connection.
    """

    def __init__(
        self,
        source: str,
        baud: int = 0,
        greeting: str = "",
        decoder: Callable[[str], TracerDecoder] | None = None,
    ) -> None:
        self._key = source, baud, greeting, decoder
        self._queue: SimpleQueue[Chunk | ReceiverError] = SimpleQueue()
        with _SHARING:
            self._shared = _SHARED.setdefault(self._key, _Shared())
            self._shared.queues.append(self._queue)

    @property
    def decoder(self) -> TracerDecoder | None:
        return self._shared.decoder

    def read(self) -> Chunk | None:
        """Wait a moment for bytes. Raises ReceiverError if the source is absent or lost."""
        shared, timeout = self._shared, _WAIT_S
        if self._queue.empty() and shared.turn.acquire(blocking=False):
            try:
                self._fetch()
            finally:
                shared.turn.release()
            timeout = 0
        try:
            item = self._queue.get(timeout=timeout)
        except Empty:
            return None
        if isinstance(item, ReceiverError):
            raise ReceiverError(str(item), item.state)
        return item

    def close(self) -> None:
        with _SHARING:
            self._shared.queues.remove(self._queue)
            if not self._shared.queues:
                del _SHARED[self._key]
                self._drop()
            elif time.monotonic() - self._shared.heard_at > USER_GONE_S:
                # A peer that lost power shows only as silence, and the others keep the link open.
                self._shared.is_suspect = True

    def _fetch(self) -> None:
        shared, (source, baud, greeting, decoder) = self._shared, self._key
        item: Chunk | ReceiverError | None
        try:
            if shared.transport is None or shared.is_suspect:
                self._drop()
                shared.transport, shared.is_suspect = open_transport(source, baud, greeting), False
                shared.decoder = decoder(source) if decoder else None
                shared.opened_at = shared.heard_at = time.monotonic()
                shared.empty_at = -math.inf
                item = Chunk(GAP.strip(), -math.inf)  # What follows may be the rest of a line.
            else:
                item = self._drain(shared.transport)
        except ReceiverError as error:
            self._drop()
            item = error
        except OSError as error:
            self._drop()
            item = ReceiverError(f"lost {source} ({cause_of(error)}); check that it runs")
        if item is not None:
            for queue in shared.queues.copy():
                queue.put(item)

    def _drain(self, transport: Transport) -> Chunk | None:
        """Date the bytes by the last read that found none, which is right however late we are."""
        shared, data = self._shared, bytearray()
        after = shared.empty_at
        transport.wait(_WAIT_S)
        while len(data) < _MAX_CHUNK_BYTES:
            now = time.monotonic()
            try:
                more = transport.take()
            except OSError:
                if data:  # What came before the end is passed on first.
                    break
                raise
            if not more:
                if now > shared.opened_at + _GREETING_S:
                    shared.empty_at = now
                break
            data += more
            shared.heard_at = now
        if not data or (decoder := shared.decoder) is None:
            return Chunk(bytes(data), after) if data else None
        events = decoder.feed(bytes(data))
        if decoder.reply:
            transport.send(decoder.reply)
            decoder.reply = b""
        return Chunk(b"", after, events)

    def _drop(self) -> None:
        transport, self._shared.transport = self._shared.transport, None
        if transport is not None:
            transport.close()


class DeviceFilter:
    """Keeps one device's records: those of the one named, or else of the first that is heard."""

    def __init__(self, wanted: str | None) -> None:
        self._wanted = self._current = wanted and wanted.lower()
        self._heard_at = -math.inf
        #: The last device that was passed over.
        self.other: str | None = None

    def accepts(self, device: str) -> bool:
        device, now = device.lower(), time.monotonic()
        if not self._wanted and now - self._heard_at > USER_GONE_S:
            self._current = device
        if device != self._current:
            self.other = device
            return False
        self._heard_at = now
        return True
