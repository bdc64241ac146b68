"""Play a receiver in a room, which can only measure the link from end to end."""

import heapq
import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from risd.messages import Publisher, Subscriber
from risd.model import Bearing, Channel, Complex, Decision, array_response
from risd.solvers import solve
from risd_sim.channels import Reading, Receiver, Room, mean_power
from risd_sim.emulator._boards import BoardProcesses
from risd_sim.emulator._settings import EmulatorSettings

#: The azimuths in degrees at which the summary gives the beam.
BEAM_AZIMUTHS = range(-60, 61, 2)

# Brings a random pattern to an SNR near 20 dB with the default radio.
_PATH_GAIN = 3e-6
_SCORE_EVERY_S = 0.05


class Measurer:
    """Measures what the board really latched, and scores that against the best pattern.

    With a `publisher` it answers each announced pattern with a measurement. Without, it only
    scores, and an instrument reads `amplitude`.
    """

    def __init__(
        self,
        settings: EmulatorSettings,
        publisher: Publisher | None,
        subscriber: Subscriber,
        boards: BoardProcesses,
    ) -> None:
        self._settings, self._boards = settings, boards
        self._publisher, self._subscriber = publisher, subscriber
        [surface] = boards.surfaces
        self._alphabet, shape = surface.alphabet, (surface.rows, surface.columns)
        self._room = Room(settings.room, shape, self._alphabet, settings.seed, gain=_PATH_GAIN)
        self._receiver = Receiver(settings.scenario.receiver, settings.seed, self._alphabet)
        self.transmitter = self._room.transmitter
        self._scan = _scan(self._room)
        self._on_the_way: list[tuple[float, int, int, Reading]] = []
        self._last: Decision | None = None
        self._announced = self._probes = self._lost = 0
        self._began = self._found_at = math.inf
        self._total_db, self._scored = np.zeros(2), 0

    def amplitude(self, moment: float) -> complex:
        """Return what the antenna receives at a monotonic time, in √mW. Any thread may ask."""
        E = self._receiver.truth(self._channel(moment), self._boards.phi(moment))
        return complex(E.item()) * math.sqrt(1e3 * self._settings.radio.tx_power)

    def summary(self) -> dict[str, Any]:
        now = time.monotonic()
        gain_db, optimum_db = self._gains_db(now)
        mean_db, mean_optimum_db = (self._total_db / max(self._scored, 1)).tolist()
        feed = self._channel(now).G
        assert feed is not None
        beam = np.abs(self._scan @ (self._boards.phi(now) * feed[:, 0])) / np.abs(feed).sum()
        return {
            "intervals": self._announced,
            "phase": self._last and self._last.phase,
            "probes": self._probes,
            "lost": self._lost,
            "probing_seconds": max(0, min(now, self._found_at) - self._began),
            "tracking_seconds": max(0, now - self._found_at),
            "gain_db": gain_db,
            "optimum_db": optimum_db,
            "mean_gain_db": mean_db if self._scored else None,
            "mean_shortfall_db": mean_optimum_db - mean_db if self._scored else None,
            "azimuth_deg": self._room.receivers(max(0, now - self._began))[0].azimuth_deg,
            "beam": np.round(beam, 3).tolist(),
        }

    def play(self) -> Iterator[None]:
        """Yield after each announcement, and now and then without one."""
        while self._publisher is not None and not self._publisher.wait_for_subscriber(0.1):
            yield
        order = itertools.count()
        while not self._is_over():
            due = self._on_the_way[0][0] if self._on_the_way else math.inf
            wait = min(_SCORE_EVERY_S, max(0, due - time.monotonic()))
            if decision := self._subscriber.receive(math.ceil(wait * 1e3) / 1e3, newest=True):
                self._note(decision)
                if self._publisher is not None and (reading := self._measure()):
                    heapq.heappush(
                        self._on_the_way, (reading.due, next(order), decision.pattern, reading)
                    )
            while self._on_the_way and self._on_the_way[0][0] <= time.monotonic():
                self._deliver(*heapq.heappop(self._on_the_way)[2:])
            self._score()
            yield

    def _is_over(self) -> bool:
        has_tracked = time.monotonic() > self._found_at + self._settings.tracking_s
        return has_tracked or self._announced >= (self._settings.intervals or math.inf)

    def _score(self) -> None:
        """Score at even moments, so that a dither counts for as long as it is on the board."""
        moment = self._found_at + (self._scored + 1) * _SCORE_EVERY_S
        if moment <= time.monotonic():
            self._total_db += self._gains_db(moment)
            self._scored += 1

    def _note(self, decision: Decision) -> None:
        now = time.monotonic()
        self._began = min(self._began, now)
        self._announced += 1
        if decision.phase != "probing":
            # What the daemon announces before its first round is no beam.
            self._found_at = min(self._found_at, now if self._probes else math.inf)
        elif self._last is None or decision.pattern != self._last.pattern:
            self._probes += 1
        self._last = decision

    def _measure(self) -> Reading | None:
        now = time.monotonic()
        reading = self._receiver.measure(self._channel(now), self._boards.phi(now), now)
        self._lost += reading is None
        return reading

    def _deliver(self, pattern: int, reading: Reading) -> None:
        assert self._publisher is not None
        if self._settings.mode == "power":
            self._publisher.send_measurement(pattern, power_db=reading.power_db)
        else:
            self._publisher.send_measurement(pattern, E=reading.E)

    def _channel(self, moment: float) -> Channel:
        """A walker sets off when the daemon is first heard."""
        return self._room.at(max(0, moment - self._began))

    def _gains_db(self, moment: float) -> tuple[float, float]:
        """Return the power with the latched pattern and with the best, over that of random ones."""
        channel = self._channel(moment)
        best = solve(channel, self._alphabet, *self._settings.radio, "sum-rate")
        [random] = mean_power(channel, np.array(self._alphabet.values))
        latched, optimum = (
            10 * math.log10(abs(self._receiver.truth(channel, phi).item()) ** 2 / random)
            for phi in (self._boards.phi(moment), best.phi)
        )
        return latched, optimum


def _scan(room: Room) -> Complex:
    """Return the steering vectors (azimuths, N) to points as high and as far as the receiver."""
    [place] = room.receivers()
    bearings = [Bearing(each, place.elevation_deg, place.distance_m) for each in BEAM_AZIMUTHS]
    return array_response(room.shape, room.settings.pitch_mm, room.settings.frequency_ghz, bearings)
