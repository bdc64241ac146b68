"""The learners' model of the cascade, fitted to a log in place of their own probes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from risd.common import InputError
from risd.files import Reduce, reduced
from risd.learning.model._directions import Direction, directions_of
from risd.learning.model._fields import Fields, in_units
from risd.learning.model._groups import Groups
from risd.learning.model._path_search import Candidate, PathSearch
from risd.learning.model._paths import Grid, grids_of
from risd.learning.offline._log_model import LogModel
from risd.learning.offline._posterior import Posterior
from risd.learning.offline._search import Target, best_pattern
from risd.model import Aperture, Complex, Real, States, SurfaceSet

_MOST_SEARCHED = 384
_STARTS = 6
# A log is a walk if it has fewer independent patterns than this share of what it could have.
_WALK = 0.1
_SMALL = 0.15
_MUCH_LESS = 0.7
_MOST_COMPONENTS = 12
# A band's principal components that are this far below the first are left out.
_LEAST_COMPONENT = 10 ** (-50 / 20)


@dataclass(frozen=True)
class LogFit:
    """A channel that explains a log: a pattern gives the fields (F,) `direct + phi @ cascade`.

    From powers alone the phase common to both is arbitrary, and with two states so is a mirror
    image. Neither changes any power. Elements of one group share their sum evenly, so the channel
    holds only for patterns that give them one state.

    Attributes:
        cascade, direct: (N, F) and (F,), in the unit whose square is a reading.
        paths: the main ones, the strongest first.
        errors: (D, 1 + N, P) draws of the error in both, for each component of the band.
        spectra: (P, F) those components.
        posterior: of the strongest one. It is None, and D is 0, unless it was asked for.
    """

    aperture: Aperture
    groups: Groups
    cascade: Complex
    direct: Complex
    paths: list[Direction]
    errors: Complex
    spectra: Complex
    posterior: Posterior | None
    reduce: Reduce = "mean"

    @cached_property
    def states(self) -> States:
        """The pattern (N,) with the highest power."""
        target = Target(self.cascade, self.direct, self.reduce, sign=1, floor=0)
        return best_pattern(self.groups, self.aperture, [target])

    def fields(self, states: States) -> Complex:
        """Return the fields (…, F) of patterns (…, N)."""
        return self.direct + self.aperture.phi(np.asarray(states)) @ self.cascade

    def predict(self, states: States) -> Real:
        """Return the power (…,) in dB of patterns (…, N)."""
        return to_db(reduced(np.abs(self.fields(states)) ** 2, self.reduce))

    def field_errors(self, states: States) -> Complex:
        """Return draws (D, F) of the error in the field of one pattern (N,)."""
        return np.asarray(np.append(1, self.aperture.phi(states)) @ self.errors @ self.spectra)


def fit_readings(
    surfaces: SurfaceSet,
    states: States,
    values: ArrayLike,
    counts: ArrayLike | None = None,
    *,
    tile: tuple[int, int] = (1, 1),
    with_posterior: bool = False,
) -> LogFit:
    """Fit a few paths, and a residual for each tile of elements, to the patterns (R, N) of a log.

    `values` are powers (R,) in dB, or complex fields (R,) or (R, F) across a band. Each is the mean
    of `counts` readings. Those that are not finite are left out. The patterns may be anything, even
    a walk that changes one element at a time.
    """
    groups = Groups(surfaces.aperture, surfaces.shapes, tile)
    values = np.asarray(values).reshape(len(states), -1)
    usable = np.isfinite(values).all(axis=1)
    measured = values[usable] if np.iscomplexobj(values) else 10 ** (values[usable] / 20)
    if (heard := np.count_nonzero(measured.any(axis=1))) < 4:
        raise InputError(f"a fit needs at least 4 readings, not {heard}")
    weights = np.ones(len(measured)) if counts is None else np.asarray(counts, float)[usable]
    levels = surfaces.aperture.phi(np.asarray(states)[usable])[:, groups.leaders]
    levels -= groups.centre
    levels /= groups.swing

    def fit(component: Fields) -> LogFit:
        return _fit_narrowband(
            surfaces.aperture, groups, levels, component, weights, with_posterior
        )

    if measured.shape[1] == 1:
        return fit(measured[:, 0])
    # The field is linear in the pattern at each frequency, and so is any mix of frequencies.
    spectra, mean = _principal_components(measured), measured.mean(axis=0)
    fits = [fit(component) for component in (measured @ spectra.conj().T).T]
    rest = mean - mean @ spectra.conj().T @ spectra
    return replace(
        fits[0],
        cascade=np.hstack([each.cascade for each in fits]) @ spectra,
        direct=np.concatenate([each.direct for each in fits]) @ spectra + rest,
        errors=np.concatenate([each.errors for each in fits], axis=2),
        spectra=spectra,
    )


def to_db(power: Real) -> Real:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-300)))


def _fit_narrowband(
    aperture: Aperture,
    groups: Groups,
    levels: Complex,
    measured: Fields,
    weights: Real,
    with_posterior: bool,
) -> LogFit:
    unit = np.median(np.abs(measured[measured != 0]))
    grids = grids_of(groups)
    log = LogModel(levels, in_units(measured + 0.0, np.array(unit)), weights, grids)
    # With phases, a matched filter finds the first path as it does the others.
    paths_alone = log.with_paths([] if log.is_coherent else _starts(groups, grids, log))
    fit = log.with_residuals(paths_alone)
    if (free := log.unstructured()) and free.cost < _MUCH_LESS * fit.cost:
        paths_alone = replace(free, c=0 * free.c)
        fit = log.with_residuals(paths_alone, free)
    posterior, errors = None, np.zeros((0, 1 + groups.count), np.complex128)
    if with_posterior:
        posterior, errors = log.posterior(paths_alone, fit)
    if log.rank < _WALK * min(levels.shape) and fit.residual_share < _SMALL:
        # When successive patterns differ in few elements, the per-element residuals absorb drift
        # and mutual coupling. They hold for similar patterns, and for no others.
        fit = paths_alone

    rows = unit * np.vstack([np.append(fit.mean, fit.c), errors])
    channel = groups.channel(rows[:, :1], rows[:, 1:, None], shared=True)
    terms = np.concatenate([channel.h_d.conj().T[..., None], channel.cascaded()], axis=1)
    total = float(np.vdot(fit.c, fit.c).real)
    paths = directions_of(groups, 0, fit.paths, total, coherent=log.is_coherent)
    spectra = np.ones((1, 1), np.complex128)
    cascade, direct = terms[0, 1:], terms[0, 0]
    return LogFit(aperture, groups, cascade, direct, paths, terms[1:], spectra, posterior)


def _starts(groups: Groups, grids: list[Grid], log: LogModel) -> list[Candidate]:
    """Return a few paths that may be the strongest."""
    search = PathSearch(groups, grids)
    for row in np.random.default_rng(0).permutation(len(log.measured))[:_MOST_SEARCHED]:
        search.add(log.levels[row], abs(log.measured[row]), log.precision[row])
    return search.candidates(_STARTS)


def _principal_components(traces: Complex) -> Complex:
    """Return the orthonormal spectra (P, F) in which traces (R, F) vary beyond their noise."""
    _, sizes, spectra = np.linalg.svd(traces - traces.mean(axis=0), full_matrices=False)
    # White noise has singular values up to about 2.5 times their median. Few have no such median.
    noise = 2.5 * np.median(sizes) if len(sizes) > 2 * _MOST_COMPONENTS else 0
    count = np.count_nonzero(sizes > max(noise, _LEAST_COMPONENT * sizes[0]))
    return np.asarray(spectra[: np.clip(count, 1, _MOST_COMPONENTS)])
