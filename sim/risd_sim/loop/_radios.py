"""The two simplest radios. Any other needs no more than the loop's `after`, `listen` and `send`."""

from collections.abc import Callable
from functools import partial
from typing import Any

from risd.model import Channel, Decision, Measurement
from risd_sim.channels import Receiver, ReceiverSettings
from risd_sim.loop._loop import ClosedLoop

#: A channel that never changes, or one for each time, such as `MovingCell.at`.
Propagation = Channel | Callable[[float], Channel]


class ReportingRadio:
    """Samples the channel in each `period`, and its report arrives `delay` seconds later.

    With a `clock_offset`, reports have a `sampled_at` that far ahead of the loop's clock.
    `fields` go into every report. A scenario may change them, the `channel` and `silent`.
    """

    def __init__(
        self,
        loop: ClosedLoop,
        channel: Propagation,
        period: float = 0.01,
        delay: float = 0.0,
        clock_offset: float | None = None,
        **fields: Any,
    ) -> None:
        self.channel, self.fields, self.silent = channel, fields, False
        self._loop, self._delay, self._clock_offset = loop, delay, clock_offset
        loop.every(period, self._sample)

    def _sample(self) -> None:
        if self.silent:
            return
        loop, fields = self._loop, self.fields
        if self._clock_offset is not None:
            fields = {"sampled_at": loop.now + self._clock_offset} | fields
        loop.after(self._delay, partial(loop.report, _at(self.channel, loop.now), **fields))


class MeasuringReceiver:
    """Measures what the surfaces really show when a pattern is announced, one reading at a time.

    `flaws` are the keys of `ReceiverSettings`, such as `delay_ms` and `snr_db`. It sends power in
    the power mode, and else E. A scenario may change the `channel` and `silent`.
    """

    def __init__(self, loop: ClosedLoop, channel: Propagation, seed: int = 0, **flaws: Any) -> None:
        self.channel, self.silent = channel, False
        #: How many readings it has taken, lost ones too.
        self.readings = 0
        #: The pattern of the last measurement that it sent.
        self.answered: int | None = None
        self._loop = loop
        self._receiver = Receiver(ReceiverSettings(**flaws), seed, loop.config.surface[0].alphabet)
        self._newest = 0
        self._busy = False
        loop.listen(self._hear)

    def _hear(self, decision: Decision) -> None:
        self._newest = decision.pattern
        if not self._busy:
            self._measure()

    def _measure(self) -> None:
        if self.silent:
            return
        loop = self._loop
        self.readings += 1
        if reading := self._receiver.measure(_at(self.channel, loop.now), loop.phi(), loop.now):
            takes_power = loop.config.control.mode_info.takes == "power"
            value = reading.power_db if takes_power else reading.E
            self._busy = True
            loop.at(reading.due, partial(self._deliver, Measurement(self._newest, value)))

    def _deliver(self, measurement: Measurement) -> None:
        self._busy = False
        if not self.silent:
            self.answered = measurement.pattern
            self._loop.send(measurement)
        if self._newest != measurement.pattern:
            self._measure()


def _at(channel: Propagation, time: float) -> Channel:
    return channel if isinstance(channel, Channel) else channel(time)
