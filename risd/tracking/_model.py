"""One user's Gaussian process, and the order in which its kernels run. See `kernels._state`."""

import cmath
import math

import numpy as np

from risd.model import Complex, Real
from risd.tracking._surfaces import Pattern, Surfaces
from risd.tracking.kernels._forecast import fill_links, predict
from risd.tracking.kernels._search import search
from risd.tracking.kernels._state import DEPTH, KERNELS, TABLE, TRACK
from risd.tracking.kernels._update import add_path, insert, refine_path, regress, reweight

#: The log-likelihood ratio at which a candidate becomes a path.
_ACCEPTED = 9.0
_AMPLITUDE = 8.0
_SWEEPS = 2
_SEARCH_COLUMNS = 8
_REWEIGHT = 1
_REFINE = 0
_KNOWN, _LOADED, _WHITE_LOAD = 0.3, 0.3, 0.02
TUNE = {
    "rate": 0.01,
    "curve": 0.008,
    "s0": 0.1,
    "s1": 0.002,
    "s2": 0.001,
    "s3": 0.05,
    "echo": 0.1,
    "tie": 1.0,
    "drop": 0.4,
    "inertia": 2.0,
    "penalty": 0.03,
    "pfloor": 1e-4,
    "floor": 1e-4,
    "diffuse": 0.02,
    "n1": 0.01,
    "n2": 0.1,
    "loading": 1.0,
    "same": 0.4,
}


class Model:
    """Regression on the newest reports of one user, whose scale is near 1. Times are in periods.

    Attributes:
        track: the record that the kernels share.
        Y: (DEPTH, C) the reports, in a ring.
    """

    def __init__(self, surfaces: Surfaces, columns: int, rng: np.random.Generator) -> None:
        self._surfaces, self._rng = surfaces, rng
        self._tracks = np.zeros(1, TRACK)
        self.track = track = self._tracks[0]
        track["tune"][: len(TUNE)] = list(TUNE.values())
        track["noise"], track["candidate"] = (0.02, 1e-3, 1e-3), -1
        track["weights"][:2] = 0.5 / KERNELS
        self.Y, self._alpha = np.zeros((2, DEPTH, columns), np.complex128)
        self._patterns = np.zeros((DEPTH, surfaces.elements), np.complex128)
        self._beams = np.zeros((DEPTH, 3, len(surfaces.directions)), np.float32)
        self._known = TABLE, surfaces.places, self._tracks, self._patterns
        self.reports = 0
        self.suspect, self.share = -1, 0.0

    def predict(self, phi: Complex, ahead: Real) -> tuple[Complex, Real, Complex]:
        """Return the mean (J, C) and variance (J,) under `phi`, and its `overlaps` for `add`."""
        return predict(*self._known, self._alpha, phi, ahead)

    def fill_links(self, sample, ahead, scales, user, cascade, h_d) -> None:
        alpha = sample(self._alpha).reshape(DEPTH, -1)
        fill_links(*self._known, alpha, ahead, scales, user, cascade, h_d)

    def learn(self, is_steered: bool) -> None:
        """Improve the covariance. `add` must follow before the next forecast."""
        track, reports = self.track, self.reports
        if reports < 3:
            return
        if reports < 32 or reports % _REWEIGHT == 0:
            reweight(TABLE, self._tracks, self._alpha)
        if is_steered and (paths := int(track["paths"])):
            track["strongest"] = strongest = track["gains"][:paths].argmax()
            newest = track["added"][:paths].argmax()
            chosen = {strongest if reports % 2 else reports // 2 % paths}
            if _REFINE == 1:
                chosen = {strongest, reports % paths}
            if reports - track["added"][newest] < 3:
                chosen.add(newest)
            for path in chosen:
                refine_path(*self._known, self._alpha, path)
        if track["candidate_score"] > _ACCEPTED:
            add_path(self._tracks, self._surfaces.directions, self._beams)
            track["candidate"], track["candidate_score"] = -1, 0

    def add(
        self, pattern: Pattern, overlaps: Complex, y: Complex, phase: complex, gap: float
    ) -> None:
        """Store the report `y`, which has been turned by `phase`. `fit` must follow."""
        stored = self._tracks, self._patterns, self._beams, self.Y
        insert(self._surfaces.places, *stored, *pattern, overlaps, y, gap)
        self.track["phases"][self.reports % DEPTH] = phase
        self.reports += 1

    def fit(self, is_locked: bool, is_steered: bool) -> None:
        self._alpha = regress(TABLE, self._tracks, self.Y, 0 if is_locked else _SWEEPS)
        C, track = self.Y.shape[1], self.track
        by_paths = sum(track["gains"][: track["paths"]].tolist())
        self.share = by_paths / (by_paths + track["weights"][1].sum())
        if is_steered and self.reports > 8 and self.reports % math.ceil(C / 32) == 0:
            is_coherent = self.reports % math.ceil(C / _SEARCH_COLUMNS) == 0
            self.suspect, self.suspect_score = search(
                TABLE,
                self._tracks,
                self._beams,
                self.Y,
                self._alpha,
                _LOADED if self.share < _KNOWN else _WHITE_LOAD,
                self._rng.random(),
                is_coherent,
            )

    def rescale_time(self, ratio: float) -> None:
        """Count time in periods that are `ratio` times as long. `add` must follow."""
        self.track["ages"] /= ratio
        self.track["thetas"][:, [2, 3, 6]] *= ratio

    def unlock(self) -> None:
        """Turn each report onto the one after it, and begin the spectra anew."""
        track, Y = self.track, self.Y
        for i in range(track["newest"] - 1, track["newest"] - DEPTH, -1):
            turn = cmath.rect(1, cmath.phase(np.vdot(Y[i], Y[i + 1])))
            Y[i] *= turn
            track["phases"][i] *= turn
        track["weights"][:2] = track["weights"][:2].mean()

    def lock(self, rotation: float) -> None:
        """Replace the estimated phases by a steady `rotation`, in radians for each period."""
        phases = self.track["phases"]
        steady = phases[self.track["newest"]] * np.exp(1j * rotation * self.track["ages"])
        self.Y *= (steady * phases.conj())[:, None]
        phases[:] = steady
