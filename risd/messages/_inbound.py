"""The daemon's SUB sockets, one for each endpoint, and the events that come of them."""

import time

from risd.common import InputError
from risd.messages._gnuradio import VectorReader
from risd.messages._keys import Keys
from risd.messages._messages import CSI, MEASUREMENT, decode_measurement, decode_report
from risd.messages._settings import CsiSettings
from risd.messages._sockets import Sockets
from risd.messages._subscription import Message, Subscription
from risd.model import Measurement, Report


class Inbound:
    """Where reports and measurements come in."""

    def __init__(self, settings: CsiSettings, keys: Keys | None, elements: int, now: float) -> None:
        self._settings, self._elements = settings, elements
        self._sockets = Sockets(keys)
        try:
            self.subscriptions = [
                Subscription(self._sockets, settings, index, settings.message_limit(elements), now)
                for index in range(len(settings.endpoints))
            ]
        except InputError as error:
            self.close()
            raise InputError(f"csi.endpoints: {error}") from None
        self._vectors = VectorReader(settings.gnuradio, elements) if settings.gnuradio else None

    def decode(self, parts: Message) -> Report | Measurement | None:
        """Turn one message into an event, or into None if its topic is someone else's."""
        if len(parts) > 2:
            raise InputError("a message has two parts, the topic and one map; this one has more")
        topic = parts[0] if len(parts) == 2 else None
        if self._vectors is not None and topic != MEASUREMENT:
            return self._vectors.read([bytes(part) for part in parts])
        if topic == CSI:
            return self._fresh(decode_report(parts[1], self._elements))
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
