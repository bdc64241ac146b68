"""Play a receiver that can only measure the link from end to end."""

import heapq
import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from risd.messages import Publisher, Subscriber
from risd.model import Channel, Complex, Decision
from risd.solvers import solve
from risd_sim.channels import (
    Reading,
    Receiver,
    ReceiverSettings,
    gaussian_links,
    mean_power,
)
from risd_sim.emulator._boards import BoardProcesses
from risd_sim.emulator._settings import EmulatorSettings

# Brings Gaussian links to an SNR near 20 dB with the default radio.
_PATH_GAIN = 3e-6
_IDLE_S = 0.1


class Measurer:
    """Answers each announced pattern with a measurement of what the board really latched."""

    def __init__(
        self,
        stage: EmulatorSettings,
        flaws: ReceiverSettings,
        publisher: Publisher,
        subscriber: Subscriber,
        rig: BoardProcesses,
    ) -> None:
        self._mode, self._rig = stage.mode, rig
        self._publisher, self._subscriber = publisher, subscriber
        self._receiver = Receiver(flaws, stage.seed, rig.alphabet)
        links = gaussian_links(np.random.default_rng(stage.seed), rig.elements)
        self._channel = Channel.from_cascade(_PATH_GAIN * links.cascaded(), _PATH_GAIN * links.h_d)
        self._random_power = float(mean_power(self._channel, np.array(rig.alphabet.values))[0])
        best = solve(self._channel, rig.alphabet, *stage.cell.radio, "sum-rate")
        self._optimum_db = self._gain_db(best.phi)
        self._on_the_way: list[tuple[float, int, int, Reading]] = []
        self._last: Decision | None = None
        self._announced = self._probes = self._lost = 0
        self._began = self._found_at = math.inf

    def summary(self) -> dict[str, Any]:
        now = time.monotonic()
        return {
            "intervals": self._announced,
            "phase": self._last and self._last.phase,
            "probes": self._probes,
            "lost": self._lost,
            "probing_seconds": max(0, min(now, self._found_at) - self._began),
            "gain_db": self._gain_db(self._rig.phi(now)),
            "optimum_db": self._optimum_db,
        }

    def play(self, intervals: int | None) -> Iterator[None]:
        """Yield after each announcement, and now and then without one."""
        while not self._publisher.wait_for_subscriber(_IDLE_S):
            yield
        order = itertools.count()
        while intervals is None or self._announced < intervals:
            due = self._on_the_way[0][0] if self._on_the_way else math.inf
            wait = min(_IDLE_S, max(0, due - time.monotonic()))
            decision = self._subscriber.receive(math.ceil(wait * 1e3) / 1e3, newest=True)
            if decision is not None and (reading := self._measure(decision)):
                heapq.heappush(
                    self._on_the_way, (reading.due, next(order), decision.pattern, reading)
                )
            while self._on_the_way and self._on_the_way[0][0] <= time.monotonic():
                self._deliver(*heapq.heappop(self._on_the_way)[2:])
            yield

    def _measure(self, decision: Decision) -> Reading | None:
        now = time.monotonic()
        self._began = min(self._began, now)
        self._announced += 1
        if decision.phase != "probing":
            self._found_at = min(self._found_at, now)
        elif self._last is None or decision.pattern != self._last.pattern:
            self._probes += 1
        self._last = decision
        reading = self._receiver.measure(self._channel, self._rig.phi(now), now)
        self._lost += reading is None
        return reading

    def _deliver(self, pattern: int, reading: Reading) -> None:
        if self._mode == "power":
            self._publisher.send_measurement(pattern, power_db=reading.power_db)
        else:
            self._publisher.send_measurement(pattern, E=reading.E)

    def _gain_db(self, phi: Complex) -> float:
        """The power that `phi` really gives, over the mean with random patterns."""
        power = np.abs(self._receiver.truth(self._channel, phi)[0, 0]) ** 2
        return float(10 * np.log10(power / self._random_power))
