"""One pattern for all receivers, each of which is either being searched for or followed."""

import math
from collections.abc import Sequence

import numpy as np

from risd.learning.model._directions import Direction, directions_of
from risd.learning.model._fields import Fields, norms
from risd.learning.model._groups import Groups, Indices
from risd.learning.online.following._acquisition import Acquisition, Beam, BeamGrid
from risd.learning.online.following._tracker import BeamTracker
from risd.model import Complex, Real

# A receiver gets a warning if it has been without its beam for this share of so many readings.
_MOST_OUTAGE, _LATELY = 0.2, 400
_FEWEST_READINGS_TO_A_BEAM = 25
_HIT = 2.6

_NO_PATH = (
    "no line of sight was found to receiver {}: it moves too fast, or the surface does not stand "
    "out from its direct path and noise; check that the transmitter is on, take readings faster, "
    "or shield the direct path"
)
_LOSSES = (
    "the beam keeps losing receiver {}: it moves too fast, or its direct path or noise is too "
    "strong; a receiver should take 25 readings to cross a beam, so take readings faster"
)
_TOO_FAST = (
    "receiver {} moves too fast, and crosses a beam in about {:.0f} readings; the full gain needs "
    "25, so take readings faster"
)
_NARROWED = (
    "only the middle of the surface is steered to receiver {}: it moves too fast, or reads too "
    "noisily, for a narrower beam; take readings faster"
)


class Follower:
    """Each receiver reads its own beam, so all are dithered, or searched for, at once.

    `beams` are those that are known. `backgrounds` (K,) are as in `Beam`, for the others.
    """

    def __init__(
        self,
        groups: Groups,
        grids: list[BeamGrid],
        rng: np.random.Generator,
        backgrounds: Real,
        beams: Sequence[Beam | None] = (),
    ) -> None:
        self._groups, self._grids, self._rng = groups, grids, rng
        self._backgrounds, self._count = backgrounds.copy(), len(backgrounds)
        self._trackers = {k: BeamTracker(groups, beam) for k, beam in enumerate(beams) if beam}
        self._searches: dict[int, Acquisition] = {}
        self._weights = np.ones(self._count, np.complex128)
        self._not_found: set[int] = set()
        self._readings = self._probes = 0
        self._is_control = self._is_random = False
        #: For each receiver that has been lost, the running share of readings with no beam on it.
        self._outages: dict[int, float] = {}
        self._paces, self._amplitudes = np.zeros((2, self._count))
        # Where nothing is steered, a chequerboard reflects least into any one direction.
        self._idle = np.zeros(groups.count, np.complex128)
        for grid in grids:
            self._idle[grid.grid.members] = 1e-9 * grid.grid.chequerboard()
        # What does not switch reflects like a mirror. Two states leave the sign of its phase open.
        self._specular = groups.centre / groups.swing
        for grid in grids:
            self._specular.imag[grid.grid.span] *= not grid.is_mirrored
        self._levels: Complex = np.zeros(0, np.complex128)
        self._fields: Complex = np.zeros((0, 0), np.complex128)
        #: How often a beam that was locked on has been lost.
        self.losses = 0
        #: How many searches in a row have left a receiver without a beam.
        self.failures = 0

    @property
    def has_beam(self) -> bool:
        return bool(self._locked())

    @property
    def has_lost(self) -> bool:
        return bool(self._searches)

    @property
    def is_searching(self) -> bool:
        return bool(self._searches) or not all(t.is_locked for t in self._trackers.values())

    @property
    def unlocked(self) -> list[int]:
        return [k for k in range(self._count) if k not in self._locked()]

    def is_still(self, readings: int) -> bool:
        is_due = self._readings % (readings // 12) == 0
        return is_due and all(tracker.is_still(readings) for tracker in self._trackers.values())

    def hit(self) -> tuple[int, float] | None:
        """Return a receiver whose last reading stood far above its background, and that level."""
        backgrounds = {k: tracker.beam().background for k, tracker in self._trackers.items()}
        backgrounds |= {k: search.background for k, search in self._searches.items()}
        hits = ((k, size) for k, size in backgrounds.items() if self._amplitudes[k] > _HIT * size)
        return next(hits, None)

    def search(self) -> None:
        """Search for every receiver that has no beam."""
        for k in set(range(self._count)) - self._trackers.keys() - self._searches.keys():
            self._searches[k] = Acquisition(self._grids, float(self._backgrounds[k]))

    def give_up(self) -> None:
        """End all searches, so that the receivers that are locked on have the whole surface."""
        for k, search in self._searches.items():
            self._backgrounds[k] = search.background
        self.failures = self.failures + 1 if self._searches else 0
        self._not_found |= self._searches.keys()
        if self._locked():
            self._searches = {}

    def aim(self) -> Indices | None:
        """Return the choice that points straight at the receivers that are locked on, if any."""
        beams = [self._weights[k] * tracker.aim() for k, tracker in self._locked().items()]
        return self._groups.toward(sum(beams, self._idle)) if beams else None

    def probe(self) -> Indices:
        """Return the choice to measure next. The searches take turns."""
        slope = sum((self._weights[k] * t.dither() for k, t in self._trackers.items()), self._idle)
        self._is_control = self._is_random = False
        if searches := list(self._searches.values()):
            groups, self._probes = self._groups, self._probes + 1
            weight = max(len(searches), 1.5 * len(self._trackers))
            share = weight / (weight + len(self._trackers))
            # Once a path is suspected, every fourth probe is a control: beams elsewhere, or none.
            self._is_control = self._probes % 4 == 0 and any(s.has_suspect for s in searches)
            self._is_random = self._is_control and self._probes % 8 == 0
            if self._is_random:
                beams = np.exp(2j * np.pi * self._rng.random(groups.count)) / groups.count**0.5
            else:
                search = searches[(self._probes - self._probes // 4) % len(searches)]
                beams = search.probe(groups, self._rng, share, is_control=self._is_control)
            slope = slope + weight**0.5 * beams
        return self._groups.toward(slope)

    def update(self, choice: Indices, fields: Fields) -> None:
        """Take the measurement (K, M) of a choice."""
        amplitudes, levels = norms(fields) / fields.shape[1] ** 0.5, self._groups.chosen(choice)
        self._readings, self._amplitudes = self._readings + 1, amplitudes
        reflections = levels + self._specular
        factors = [grid.array_factor(reflections) for grid in self._grids if self._searches]
        for k, amplitude in enumerate(amplitudes.tolist()):
            if k in self._trackers:
                self._track(k, reflections, amplitude)
            elif search := self._searches.get(k):
                if self._is_control:
                    search.note_control(amplitude)
                search.update(factors, amplitude, is_random=self._is_random)
                if beam := search.beam():
                    self._trackers[k] = BeamTracker(self._groups, beam)
                    del self._searches[k]
                elif search.readings == _LATELY:
                    self._not_found.add(k)
        locked = self._locked()
        for k, share in self._outages.items():
            self._outages[k] += ((k not in locked) - share) / _LATELY
        if not np.isnan(amplitudes).all():
            earlier = self._fields if self._fields.size else 0j
            self._levels, self._fields = levels, np.where(np.isnan(fields), earlier, fields)

    def beams(self) -> list[Beam | None]:
        locked = self._locked()
        return [locked[k].beam() if k in locked else None for k in range(self._count)]

    def model(self) -> tuple[Complex, Complex]:
        """Return means (K, M) and cascades (K, G, M) that give the last measurement.

        It is scaled down if it stands out from those before, so that no outlier is promised.
        """
        means = self._fields.copy()
        cascades = np.zeros((len(means), self._groups.count, means.shape[1]), np.complex128)
        for k, tracker in self._locked().items():
            size = float(norms(means[k])) / means.shape[1] ** 0.5
            c = tracker.cascade()
            means[k] *= min(1.2 * tracker.amplitude() / max(size, 1e-300), 1)
            cascades[k], means[k] = np.outer(c / (self._levels @ c + 1e-9), means[k]), 0
        return means, cascades

    def directions(self) -> list[Direction]:
        found = []
        for k, tracker in self._locked().items():
            found += directions_of(self._groups, k, tracker.beam().paths, 0, coherent=False)
        return found

    def gains(self) -> list[float]:
        """Return each receiver's power over that of a random pattern, once all are locked on."""
        return [] if self.unlocked else [self._trackers[k].gain() for k in range(self._count)]

    def warnings(self) -> list[str]:
        """Say why receivers do not have the full gain."""
        unstable = [k for k, share in self._outages.items() if share > _MOST_OUTAGE]
        too_fast = np.flatnonzero(self._paces > 1.2 / _FEWEST_READINGS_TO_A_BEAM).tolist()
        narrowed = [k for k, tracker in self._trackers.items() if tracker.is_narrowed]
        causes = {
            _NO_PATH: self._not_found,
            _TOO_FAST: too_fast,
            _LOSSES: unstable,
            _NARROWED: narrowed,
        }
        found, named, pace = [], set[int](), 1 / max(self._paces.max(), 1e-9)
        for text, receivers in causes.items():
            if new := sorted(set(receivers) - named):
                found.append(text.format(", ".join(map(str, new[:8])), 5 * math.ceil(pace / 5)))
                named.update(new)
        return found

    def _locked(self) -> dict[int, BeamTracker]:
        return {k: tracker for k, tracker in self._trackers.items() if tracker.is_locked}

    def _track(self, k: int, levels: Complex, amplitude: float) -> None:
        tracker = self._trackers[k]
        was_locked = tracker.is_locked
        tracker.update(levels, amplitude)
        if tracker.is_lost:
            beam = self._trackers.pop(k).beam()
            self._searches[k] = Acquisition(self._grids, beam.background, near=beam)
            if was_locked:
                self._outages.setdefault(k, 0)
                self.losses += 1
        elif was_locked:
            self._not_found.discard(k)
            if self._count == 1:
                tracker.avoid_fade()
            self._paces[k] += (tracker.beams_a_reading() - self._paces[k]) / 60
            # A step up the sum of the decibels, so that beams that overlap add in phase.
            usual = np.mean([abs(each.field) for each in self._trackers.values()])
            weight = 0.9 * self._weights[k] + 0.1 * usual / tracker.field
            self._weights[k] = weight / abs(weight) * min(max(abs(weight), 0.6), 1.5)
