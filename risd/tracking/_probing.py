"""Choose what each pattern is to measure, besides serving."""

from collections.abc import Sequence

import numpy as np

from risd.model import FREE, Aperture, Channel, Complex, States
from risd.solvers import Solution
from risd.tracking._model import _KNOWN, Model
from risd.tracking._surfaces import Surfaces
from risd.tracking.kernels._probe import add_beams, choose_states, rate_gradient
from risd.tracking.kernels._state import PARAMETERS

_DEPTH = 0.5
_WHITE = 0.7
_TARGETS = 2
_PATH, _NEW, _CANDIDATE, _SUSPECT = 3.0, 2.0, 2.0, 2.0


class Prober:
    def __init__(self, surfaces: Surfaces, rng: np.random.Generator) -> None:
        self._surfaces, self._rng = surfaces, rng

    def random(self, aperture: Aperture) -> States | Complex:
        """Return a pattern of independent, uniform states."""
        draws = self._rng.random(aperture.elements)
        if aperture.is_continuous:
            return np.asarray(np.exp(2j * np.pi * draws))
        states = (draws * aperture.sizes[aperture.table_of]).astype(np.int16)
        return np.where(aperture.held == FREE, states, aperture.held)

    def perturb(
        self,
        aperture: Aperture,
        channel: Channel,
        solution: Solution,
        noise: float,
        in_turn: bool,
        models: Sequence[Model],
    ) -> States | Complex:
        surfaces, (M, K), N = self._surfaces, channel.h_d.shape[-2:], channel.elements
        W, phi = np.ascontiguousarray(solution.W).reshape(-1, M, K), solution.phi
        gradient = rate_gradient(
            channel.cascaded().reshape(-1, K, N, M), channel.h_d.reshape(W.shape), W, phi, noise
        )
        gradient *= N / _DEPTH / (K if in_turn else 1)
        targets, odds, known = [], [], set()
        for model in models:
            track = model.track
            count, thetas = int(track["paths"]), track["thetas"]
            gains, where = track["gains"][:count].tolist(), track["surfaces"][:count].tolist()
            share = model.share
            known.update(where if share > _KNOWN else ())
            for p, added in enumerate(track["added"][:count].tolist()):
                targets.append((thetas[p], where[p], 1))
                odds.append(
                    _PATH * (gains[p] / max(gains)) ** 0.5 + _NEW * (model.reports - added < 8)
                )
            for g, odd in (
                (track["candidate"], _CANDIDATE),
                (model.suspect, _SUSPECT * (share < _KNOWN)),
            ):
                if g >= 0 and odd:
                    surface, *slopes = surfaces.directions[g].item()
                    targets.append((slopes + [0] * (PARAMETERS - 2), surface, 0))
                    odds.append(odd * (3 if share < _KNOWN else 1))
        for surface, elements in enumerate(surfaces.slices):
            if surface not in known:
                gradient[elements] = 0
        count = min(len(odds), _TARGETS * len(surfaces.slices))
        draws = self._rng.standard_normal(2 * (N + 3 * count)).view(np.complex128)
        probe = draws[:N] * (_WHITE * 0.5**0.5)
        if count:
            order = (self._rng.exponential(size=len(odds)) / odds).argsort()[:count]
            thetas, where, is_path = map(np.array, zip(*(targets[i] for i in order), strict=True))
            mixes = draws[N:].reshape(-1, 3)
            mixes[:, 1:] *= is_path[:, None]
            mixes /= np.sqrt(_TARGETS * np.vecdot(mixes, mixes).real)[:, None]
            add_beams(probe, surfaces.places, thetas, where, mixes)
        if aperture.is_continuous:
            return np.asarray(np.exp(1j * np.angle(np.abs(gradient) * phi + probe.conj())))
        alphabets = aperture.tables, aperture.sizes, aperture.table_of, aperture.held
        return choose_states(*alphabets, phi, gradient, probe)
