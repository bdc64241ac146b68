"""A radio for each kind of message. Any other needs only `after`, `listen` and `send`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from risd.model import Channel, Decision, Measurement, dbm_to_watts
from risd_sim.channels import Gnb, GnbSettings, Radio, Receiver, ReceiverSettings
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


class SoundingGnb:
    """A base station that measures E whenever its users sound, whatever the surfaces are doing.

    `flaws` are the keys of `GnbSettings`, such as `period_ms` and `staggered`. A measurement
    arrives `delay` seconds later, with `sampled_at`, and with `time` or else the newest decision's
    `pattern`. A scenario may change the `channel`, and add users to the set `silent`.
    """

    def __init__(
        self,
        loop: ClosedLoop,
        channel: Propagation,
        users: Sequence[str],
        seed: int = 0,
        *,
        delay: float = 0.0,
        sends_time: bool = True,
        offsets_hz: Sequence[float] = (0.0,),
        **flaws: Any,
    ) -> None:
        self.channel, self.users = channel, users
        self.silent: set[str] = set()
        self._loop, self._delay, self._sends_time, self._began = loop, delay, sends_time, loop.now
        radio = loop.config.radio
        powers = Radio(dbm_to_watts(radio.tx_power_dbm), dbm_to_watts(radio.noise_dbm))
        self._gnb = Gnb(GnbSettings(**flaws), powers, offsets_hz, seed)
        self._occasions = self._gnb.occasions(len(users))
        self._schedule()

    def _schedule(self) -> None:
        time, sounding = next(self._occasions)
        self._loop.at(self._began + time, partial(self._measure, sounding))

    def _measure(self, sounding: list[int]) -> None:
        self._schedule()
        loop, decision = self._loop, self._loop.decision()
        heard = [k for k in sounding if self.users[k] not in self.silent]
        if not heard or (decision is None and not self._sends_time):
            return
        E = self._gnb.report(_at(self.channel, loop.now).effective(loop.phi()))[..., heard, :]
        measurement = Measurement(None, E, tuple(self.users[k] for k in heard), loop.now + 1000)
        if self._sends_time:
            measurement.time = loop.now
        elif decision is not None:
            measurement.pattern = decision.pattern
        loop.after(self._delay, partial(loop.send, measurement))


def _at(channel: Propagation, time: float) -> Channel:
    return channel if isinstance(channel, Channel) else channel(time)
