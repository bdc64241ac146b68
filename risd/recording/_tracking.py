"""Repeat the steps of the end-to-end mode's tracker from a recording."""

import math
import time

import numpy as np

from risd import tracking
from risd.common import InputError
from risd.control import Planner
from risd.messages import decode_measurement
from risd.model import Decision, Measurement, Patterns, Real, States, SurfaceSet, dbm_to_watts
from risd.recording._format import Entry, Observed, Tracked, decode


class TrackerReplay:
    """Tells a new tracker what the recorded one was told, and asks it at the same times.

    The measurements were taken under the recorded patterns, whatever this tracker would show.
    """

    def __init__(self, surfaces: SurfaceSet) -> None:
        self._surfaces = surfaces
        self._tracker: tracking.Tracker | None = None
        self._measurement = b""
        self._untold: list[tuple[States, Measurement, float]] = []
        self._step: Tracked | None = None
        self._states: States | None = None
        self._fixed: set[int] = set()

    @property
    def has_step(self) -> bool:
        """Whether the next decision is a tracker's."""
        return self._step is not None

    def take(self, entry: Entry) -> None:
        if entry.topic == "measurement":
            self._measurement = entry.data
        elif entry.topic == "observation":
            observed = decode(entry.topic, entry.data, Observed)
            if observed.time is not None and observed.states is not None:
                states = np.array(observed.states, np.int16)
                self._untold.append((states, decode_measurement(self._measurement), observed.time))
        elif entry.topic == "tracking":
            self._step = decode(entry.topic, entry.data, Tracked)

    def decide(
        self, planner: Planner, recorded: Decision, held: Patterns, budget: float | None
    ) -> tuple[States, Real, float] | None:
        """Return the states, the expected rates and the microseconds, or None with no users."""
        step, self._step, surfaces = self._step, None, self._surfaces
        assert step is not None
        if self._tracker is None:
            tracking.load_tracking()
            shapes = list(surfaces.shapes.values())
            self._tracker = tracking.Tracker(shapes, surfaces.aperture, 1, 1, timeout=math.inf)
        tracker, untold, self._untold = self._tracker, self._untold, []
        tracker.tx_power, tracker.noise = map(dbm_to_watts, (step.tx_power_dbm, step.noise_dbm))
        tracker.solver = planner.function
        # Those who left did so before the others were told, perhaps with other antennas.
        tracker.forget(set(tracker.users).difference(recorded.users or ()))
        for states, measurement, at in untold:
            try:
                tracker.tell(states, measurement.value, at, measurement.users)
            except InputError:  # A reload began a new tracker.
                tracker.forget(tracker.users)
                tracker.tell(states, measurement.value, at, measurement.users)
        began = time.perf_counter()
        if step.asked_for is not None or self._states is None:
            fixed = {list(surfaces.specs).index(name): states for name, states in held.items()}
            if self._fixed - fixed.keys():
                tracker.restart()
            self._fixed = set(fixed)
            at = step.serves_at if step.asked_for is None else step.asked_for
            self._states = tracker.ask(at, fixed=fixed, budget=budget)
        if not tracker.users or recorded.rates is None:
            return None
        states = surfaces.join(surfaces.split(self._states) | held)
        rates = tracker.precode(states, step.serves_at, budget=budget).expected_rates
        return states, rates, (time.perf_counter() - began) * 1e6
