"""The daemon's socket for decisions."""

import zmq

from risd.common import InputError
from risd.messages._keys import Keys
from risd.messages._messages import DECISION, encode_event
from risd.messages._settings import DecisionSettings
from risd.messages._sockets import SEND_QUEUE, Sockets
from risd.model import Decision

_MORE = int(zmq.SNDMORE)


class Outbound:
    """Publishes without ever blocking: a subscriber that falls behind loses messages."""

    def __init__(self, settings: DecisionSettings, keys: Keys | None) -> None:
        self._format = settings.format
        self.subscribers = 0
        self._sockets = Sockets(keys)
        # To a SUB, an XPUB is a PUB. To us, it tells whether anyone is listening.
        options = {zmq.SNDHWM: SEND_QUEUE, zmq.MAXMSGSIZE: 4096, zmq.XPUB_VERBOSER: 1}
        self._socket = self._sockets.create(zmq.XPUB, options)
        try:
            self._sockets.attach(self._socket, settings.endpoint, bind=True)
        except InputError as error:
            self.close()
            raise InputError(f"decisions.endpoint: {error}") from None

    def publish(self, decision: Decision) -> None:
        payload = encode_event(decision, self._format)
        self._socket.send(DECISION, _MORE)
        self._socket.send(payload)

    def count_subscribers(self) -> None:
        """Take in the subscriptions that came or went. Call it regularly: they queue up."""
        for _ in range(1000):
            if not self._socket.poll(0):
                break
            change = self._socket.recv()
            if change[:1] in (b"\0", b"\1") and DECISION.startswith(change[1:]):
                self.subscribers = max(0, self.subscribers + (1 if change[0] else -1))

    def close(self) -> None:
        self._sockets.close()
