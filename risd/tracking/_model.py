"""One user's Gaussian process, and the order in which its kernels run. See `kernels._state`."""

import cmath
import math
from collections.abc import Callable

import numpy as np

from risd.model import Complex, Real
from risd.tracking._surfaces import Pattern, Surfaces
from risd.tracking.kernels._forecast import fill_links, predict
from risd.tracking.kernels._refine import refine_path
from risd.tracking.kernels._search import search
from risd.tracking.kernels._state import DEPTH, KERNELS, LINES, TABLE, TICKS, TRACK
from risd.tracking.kernels._update import insert, regress
from risd.tracking.kernels._weights import add_path, reweight

#: A user has been found once its paths have this share of its cascade's power.
_FOUND = 0.3
#: The log-likelihood ratio at which a candidate becomes a path: before the user has been found,
#: after that, and then if its phases are estimated, which makes false paths likelier.
_FIRST_PATH, _FURTHER_PATH, _FURTHER_UNLOCKED = 8.0, 9.0, 12.0
#: The `loading` of a search, before and after the user has been found.
_LOADINGS = (0.3, 0.02)
#: The matched filter, and the rest of a search, run once for so many columns of reports.
_FILTER_COLUMNS, _SEARCH_COLUMNS = 8, 32
_PHASE_SWEEPS = 2


class Model:
    """Regression on the newest reports of one user, whose scale is near 1. Times are in periods.

    Each report goes through `learn`, `add` and `fit`. Their `is_steered` says whether recent
    patterns have differed, without which nothing can be learnt of paths.

    Attributes:
        track: the record that the kernels share.
        Y: (DEPTH, C) the reports, in a ring.
        suspect: the direction on the grid that the reports' amplitudes point to, or -1.
    """

    def __init__(self, surfaces: Surfaces, columns: int, rng: np.random.Generator) -> None:
        self._surfaces, self._rng = surfaces, rng
        self._tracks = np.zeros(1, TRACK)
        self.track = track = self._tracks[0]
        track["noise"], track["candidate"] = (0.02, 1e-3, 1e-3), -1
        track["weights"][:2] = 0.5 / KERNELS
        self.Y, self._alpha = np.zeros((2, DEPTH, columns), np.complex128)
        self._patterns = np.zeros((DEPTH, surfaces.elements), np.complex128)
        self._beams = np.zeros((DEPTH, 3, len(surfaces.directions)), np.float32)
        self._known = TABLE, surfaces.places, self._tracks, self._patterns
        self.reports, self.suspect = 0, -1
        self.is_found, self.is_locked = False, True

    def predict(self, phi: Complex, ahead: Real) -> tuple[Complex, Real, Complex]:
        """Return the mean (J, C) and variance (J,) under `phi`, and its `overlaps` for `add`."""
        return predict(*self._known, self._alpha, phi, ahead)

    def fill_links(
        self,
        sample: Callable[[Complex], Complex],
        ahead: float,
        scales: Real,
        user: int,
        links: tuple[Complex, Complex],
    ) -> None:
        """Run the kernel of that name, on the subcarriers that `sample` makes of the columns."""
        alpha = sample(self._alpha).reshape(DEPTH, -1)
        fill_links(*self._known, alpha, ahead, scales, user, *links)

    def learn(self, is_steered: bool) -> None:
        """Improve the covariance. Its weights, and the paths, take turns to spread the work."""
        track, reports = self.track, self.reports
        if reports < 3:
            return
        if reports < 32 or reports % 2 == 0:
            reweight(TABLE, self._tracks, self._alpha)
            by_paths = sum(track["gains"][: track["paths"]].tolist())
            self.is_found = bool(by_paths > _FOUND * (by_paths + track["weights"][1].sum()))
        if is_steered and (paths := int(track["paths"])):
            track["strongest"] = strongest = track["gains"][:paths].argmax()
            chosen = {strongest if reports % 2 else reports // 2 % paths}
            newest = track["added"][:paths].argmax()
            if reports - track["added"][newest] < 3:
                chosen.add(newest)
            for path in chosen:
                refine_path(*self._known, self._alpha, path)
        further = _FURTHER_PATH if self.is_locked else _FURTHER_UNLOCKED
        if track["candidate_score"] > (further if self.is_found else _FIRST_PATH):
            add_path(self._tracks, self._surfaces.directions, self._beams)
            track["candidate"], track["candidate_score"] = -1, 0

    def add(
        self, pattern: Pattern, overlaps: Complex, y: Complex, phase: complex, gap: float
    ) -> None:
        """Store the report `y`, turned by `phase`, which came `gap` after the one before."""
        stored = self._tracks, self._patterns, self._beams, self.Y
        insert(self._surfaces.places, *stored, *pattern, overlaps, y * phase, gap)
        self.track["phases"][self.reports % DEPTH] = phase
        self.reports += 1

    def fit(self, is_steered: bool) -> None:
        """Solve the regression, and look for a path if that is due."""
        self._alpha = regress(TABLE, self._tracks, self.Y, 0 if self.is_locked else _PHASE_SWEEPS)
        C = self.Y.shape[1]
        searches, wait = divmod(self.reports, math.ceil(C / _SEARCH_COLUMNS) * (1 + self.is_found))
        if is_steered and self.reports > 8 and not wait:
            is_coherent = searches % math.ceil(min(C, _SEARCH_COLUMNS) / _FILTER_COLUMNS) == 0
            options = _LOADINGS[self.is_found], self._rng.random(), is_coherent
            self.suspect = search(TABLE, self._tracks, self._beams, self.Y, self._alpha, *options)

    def dopplers(self) -> Real:
        """Return each path's Doppler shift in radians for each period.

        θ₆ follows it slowly, since a gain with a short coherence time can take up the difference.
        So the rotation of the path's mean gain, from five periods ago to three, is added.
        """
        track, paths = self.track, int(self.track["paths"])
        lags = np.abs(track["ticks"] + [[5 * TICKS], [3 * TICKS]])
        k = TABLE[lags, 0, LINES:] @ track["weights"][2 : 2 + paths, LINES:].T
        before, after = (k * track["z"][:, :paths].conj()).mT @ self._alpha
        return np.asarray(track["thetas"][:paths, 6] + np.angle(np.vecdot(before, after)) / 2)

    def rescale_time(self, ratio: float) -> None:
        """Count time in periods that are `ratio` times as long. Call it just before `add`."""
        self.track["ages"] /= ratio
        self.track["thetas"][:, [2, 3, 6]] *= ratio

    def unlock(self) -> None:
        """Estimate phases from now on. Turn each report onto the next, and flatten the spectra."""
        track, Y, self.is_locked = self.track, self.Y, False
        for i in range(track["newest"] - 1, track["newest"] - DEPTH, -1):
            turn = cmath.rect(1, cmath.phase(np.vdot(Y[i], Y[i + 1])))
            Y[i] *= turn
            track["phases"][i] *= turn
        track["weights"][:2] = track["weights"][:2].mean()

    def lock(self, rotation: float) -> None:
        """Replace the estimated phases by a steady `rotation`, in radians for each period."""
        phases, self.is_locked = self.track["phases"], True
        steady = phases[self.track["newest"]] * np.exp(1j * rotation * self.track["ages"])
        self.Y *= (steady * phases.conj())[:, None]
        phases[:] = steady
