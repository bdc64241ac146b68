"""The learners' model, fitted to a logged run instead of to probes of its own."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from risd.common import InputError
from risd.learning.model._directions import Direction, directions_of
from risd.learning.model._fields import in_units
from risd.learning.model._groups import Groups
from risd.learning.model._path_search import Candidate, PathSearch
from risd.learning.model._paths import Grid, grids_of
from risd.learning.model._pattern_search import PatternSearch
from risd.learning.offline._log_model import LogModel
from risd.model import Aperture, Complex, Real, States, SurfaceSet

_MOST_SEARCHED = 384
_STARTS = 6
# A log is a walk if it has fewer independent patterns than this share of what it could have.
_WALK = 0.1
_SMALL = 0.15


@dataclass(frozen=True)
class LogFit:
    """A channel that explains a log: a pattern measures `direct + phi @ cascade`.

    From powers alone the phase common to both is arbitrary, and with two states so is a mirror
    image. Neither changes any power.

    Attributes:
        states: (N,) the pattern with the highest power.
        cascade: (N,) in the unit whose square is a reading.
        paths: the main ones, the strongest first.
    """

    states: States
    cascade: Complex
    direct: complex
    paths: list[Direction]
    aperture: Aperture

    def predict(self, states: States) -> Real:
        """Return the power (…,) in dB of patterns (…, N)."""
        fields = self.direct + self.aperture.phi(np.asarray(states)) @ self.cascade
        return np.asarray(20 * np.log10(np.maximum(np.abs(fields), 1e-300)))


def fit_readings(
    surfaces: SurfaceSet, states: States, values: ArrayLike, counts: ArrayLike | None = None
) -> LogFit:
    """Fit a few paths and a per-element residual for each element to the patterns (R, N) of a log.

    `values` (R,) are powers in dB, or complex fields, and each is the mean of `counts` readings.
    Those that are not finite are left out. The patterns may be anything, even a walk that changes
    one element at a time.
    """
    groups = Groups(surfaces.aperture, surfaces.shapes, (1, 1))
    values = np.asarray(values)
    usable = np.isfinite(values)
    measured = values[usable] if np.iscomplexobj(values) else 10 ** (values[usable] / 20)
    if np.count_nonzero(measured) < 4:
        raise InputError(f"a fit needs at least 4 readings, not {np.count_nonzero(measured)}")
    unit = np.median(np.abs(measured[measured != 0]))
    measured = in_units(measured + 0.0, np.array(unit))
    weights = np.ones(len(measured)) if counts is None else np.asarray(counts, float)[usable]
    phi = surfaces.aperture.phi(np.asarray(states)[usable])[:, groups.leaders]
    grids = grids_of(groups)
    log = LogModel((phi - groups.centre) / groups.swing, measured, weights, grids)

    paths_alone = log.with_paths(_starts(groups, grids, log))
    fit = log.with_free_terms(paths_alone)

    ones = np.ones(1)
    search = PatternSearch(groups, np.array([fit.mean]), fit.c[:, None], ones, 1e-12 * ones)
    best = search.climb(search.start(np.random.default_rng(0)))
    is_walk = log.rank < _WALK * min(len(measured), groups.count)
    if is_walk and fit.free_share < _SMALL:
        # On a walk, drift and coupling pass for residuals. They hold for the patterns nearby, but
        # add up to nonsense for others.
        fit = paths_alone
    scaled = unit * np.array([[fit.mean]]), unit * fit.c[None, :, None]
    channel = groups.channel(*scaled, shared=True)
    total = float(np.vdot(fit.c, fit.c).real)
    paths = directions_of(groups, 0, fit.paths, total, coherent=log.is_coherent)
    cascade, direct = channel.cascaded().ravel(), complex(channel.h_d.conj().item())
    return LogFit(groups.states(best), cascade, direct, paths, surfaces.aperture)


def _starts(groups: Groups, grids: list[Grid], log: LogModel) -> list[Candidate]:
    """Return a few paths that may be the strongest."""
    search = PathSearch(groups, grids)
    for row in np.random.default_rng(0).permutation(len(log.measured))[:_MOST_SEARCHED]:
        search.add(log.levels[row], abs(log.measured[row]), log.precision[row])
    return search.candidates(_STARTS)
