"""Choose what each pattern is to measure, besides serving.

A probe is white noise, which may show a path in any direction, plus a few beams. A beam at a path
measures its gain and pointing error, and a beam at a candidate confirms it or rules it out.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from risd.model import FREE, Aperture, Channel, Complex, States
from risd.solvers import Solution
from risd.tracking._model import Model
from risd.tracking._surfaces import Surfaces
from risd.tracking.kernels._probe import add_beams, choose_states, rate_gradient
from risd.tracking.kernels._state import PARAMETERS

#: The size of a probe: what it is worth on all elements together, in nats of sum rate.
_DEPTH = 0.5
#: The amplitude of its white part against that of its beams, and its beams for each surface.
_WHITE, _BEAMS = 0.7, 2
#: The odds of a beam at a user's strongest path, and those that a path has more while it is new.
_PATH_ODDS, _NEW_ODDS, _NEW_REPORTS = 3.0, 2.0, 8
#: The odds of a beam at a candidate and at a suspect, before and after their user has been found.
_SEARCH_ODDS = ((6.0, 6.0), (2.0, 1.0))


class _Target(NamedTuple):
    theta: Any
    surface: int
    is_path: bool
    odds: float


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
        """Return the `solution`'s pattern with a new probe.

        Only the rates of users who have been found count against the probe. So a surface that
        serves none of them shows the probe alone.
        """
        (M, K), N, phi = channel.h_d.shape[-2:], channel.elements, solution.phi
        W = np.ascontiguousarray(solution.W.reshape(-1, M, K) * [m.is_found for m in models])
        links = channel.cascaded().reshape(-1, K, N, M), channel.h_d.reshape(W.shape)
        gradient = rate_gradient(*links, W, phi, noise) * (N / _DEPTH / (K if in_turn else 1))
        targets, serving = [], set()
        for model in models:
            targets += (own := self._targets(model))
            serving |= {target.surface for target in own if target.is_path and model.is_found}
        for surface, elements in enumerate(self._surfaces.slices):
            if surface not in serving:
                gradient[elements] = 0
        probe = self._draw(targets)
        if aperture.is_continuous:
            return np.asarray(np.exp(1j * np.angle(np.abs(gradient) * phi + probe.conj())))
        alphabets = aperture.tables, aperture.sizes, aperture.table_of, aperture.held
        return choose_states(*alphabets, phi, gradient, probe)

    def _targets(self, model: Model) -> list[_Target]:
        track, targets = model.track, []
        count, thetas = int(track["paths"]), track["thetas"]
        gains, where, added = (track[k][:count].tolist() for k in ("gains", "surfaces", "added"))
        for p in range(count):
            odds = _PATH_ODDS * (gains[p] / max(gains)) ** 0.5
            odds += _NEW_ODDS * (model.reports - added[p] < _NEW_REPORTS)
            targets.append(_Target(thetas[p], where[p], True, odds))
        directions = int(track["candidate"]), model.suspect
        for direction, odds in zip(directions, _SEARCH_ODDS[model.is_found], strict=True):
            if direction >= 0:
                surface, *slopes = self._surfaces.directions[direction].item()
                targets.append(_Target(slopes + [0.0] * (PARAMETERS - 2), surface, False, odds))
        return targets

    def _draw(self, targets: list[_Target]) -> Complex:
        """Return a probe (N,), whose beams are a weighted sample of the `targets`."""
        surfaces, N = self._surfaces, self._surfaces.elements
        count = min(len(targets), _BEAMS * len(surfaces.slices))
        draws = self._rng.standard_normal(2 * (N + 3 * count)).view(np.complex128)
        probe: Complex = draws[:N] * (_WHITE * 0.5**0.5)
        if count:
            waits = self._rng.exponential(size=len(targets)) / [target.odds for target in targets]
            chosen = [targets[i] for i in waits.argsort()[:count].tolist()]
            thetas, where, is_path, _ = map(np.array, zip(*chosen, strict=True))
            mixes = draws[N:].reshape(-1, 3)
            mixes[:, 1:] *= is_path[:, None]
            mixes /= np.sqrt(_BEAMS * np.vecdot(mixes, mixes).real)[:, None]
            add_beams(probe, surfaces.places, thetas, where, mixes)
        return probe
