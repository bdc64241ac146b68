"""Fitting paths, and then per-element residuals, to the readings of any patterns.

The model is field = mean + levels @ c, where c is a few near-field paths plus a Gaussian residual
for each group of elements. From amplitudes alone this is phase retrieval. A learner's own patterns
are nearly orthogonal, so gradient steps fit them. A log's may be nearly all alike, and need
Gauss-Newton steps.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from risd.learning.model._fields import Fields
from risd.learning.model._fit import precision_of
from risd.learning.model._path_search import Candidate
from risd.learning.model._paths import Grid, PropagationPath
from risd.learning.offline._posterior import Posterior
from risd.model import Complex, Real

_KNEE = 1.5
_MOST_PATHS = 8
# Of one path: its gain's two parts, and the four of its shape.
_NUMBERS = 6
# The weight of a change in a path's shape, against a unit error in one reading.
_STIFFNESS = 0.02
_EXACT_STEPS = 4
# The prior standard deviation of the paths' parameters and the direct link, in those steps.
_USUAL_MOVE = 0.1
# The variance of all residuals together, over the noise of a reading. The data choose among these.
_RATIOS = 10.0 ** np.arange(-2, 5.1, 0.25)
_USUAL_RATIO = 20
# Exact steps are left out where each would take more multiplications than this.
_MOST_WORK = 2e10
# A squared error over so many times the median has a reduced weight.
_ROBUST_LIMIT = 30
_DRAWS = 32
_MOST_UNSTRUCTURED, _RANDOM_STARTS, _PROJECTIONS = 64, 24, 60


@dataclass(frozen=True)
class Fitted:
    """Fields are `mean + levels @ c`. `cost` is the sum of the weighted squares of the errors."""

    mean: complex
    c: Complex
    paths: list[PropagationPath]
    gains: Complex
    cost: float
    #: The per-element residuals' share of the power of `c`.
    residual_share: float = 1.0
    #: The variance of each real residual over that of the noise, or 0 if it was not estimated.
    ratio: float = 0.0


class LogModel:
    """Amplitudes or fields (R,), in a unit near their median, for levels (R, G)."""

    def __init__(self, levels: Complex, measured: Fields, counts: Real, grids: list[Grid]) -> None:
        self.levels, self.measured, self._grids = levels, measured, grids
        self.is_coherent = np.iscomplexobj(measured)
        knee = np.inf if self.is_coherent else _KNEE
        self.precision = counts / counts.mean() * precision_of(np.abs(measured), knee)
        #: About how many independent patterns there are.
        self.rank = _effective_rank(levels)
        self._numbers = len(measured) * (1 + self.is_coherent)

    def with_paths(self, starts: list[Candidate]) -> Fitted:
        """Fit the best of `starts`, and add paths for as long as each explains more than chance."""
        mean = complex(np.median(self.measured.real), np.median(self.measured.imag))
        fit = self._fit_paths(mean, [], np.zeros(0, np.complex128))
        tried = [self._fit_paths(s.mean, [s.path], np.sqrt([s.path.power + 0j])) for s in starts]
        penalty = 2 * math.log(self.levels.shape[1]) + 2 * _NUMBERS
        # Similar patterns have correlated residuals, and so count as fewer readings.
        independent = min(self._numbers, 2 * self.rank)
        while len(fit.paths) < _MOST_PATHS and self._numbers > _NUMBERS * (len(fit.paths) + 2):
            tried += [self._fit_paths(fit.mean, *each) for each in self._further_paths(fit)]
            better, tried = min(tried, key=lambda each: each.cost), []
            numbers = independent if fit.paths else self._numbers
            if numbers * math.log((fit.cost + 1e-12) / (better.cost + 1e-12)) < penalty:
                break
            fit = better
        return fit

    def unstructured(self) -> Fitted | None:
        """Fit amplitudes with no paths, by Gerchberg-Saxton iterations from many random starts.

        This escapes the local minima of a few groups. It returns None if the groups are many.
        """
        R, G = self.levels.shape
        if self.is_coherent or min(_MOST_UNSTRUCTURED, self.rank * 4, R / 4) < G:
            return None
        rows = slice(None, None, math.ceil(R / 512))
        root = np.sqrt(self.precision[rows, None])
        design = root * np.column_stack([np.ones(R), self.levels])[rows]
        inverse = np.linalg.solve(design.conj().T @ design + 0.01 * np.eye(G + 1), design.conj().T)
        design, inverse = design.astype(np.complex64), inverse.astype(np.complex64)
        sizes = (root * self.measured[rows, None]).astype(np.float32)
        phases = np.random.default_rng(0).random((len(design), _RANDOM_STARTS))
        fields = np.exp(2j * np.pi * phases).astype(np.complex64)
        for _ in range(_PROJECTIONS):
            terms = inverse @ (fields * (sizes / (np.abs(fields) + 1e-9)))
            fields = design @ terms
        best = terms[:, ((np.abs(fields) - sizes) ** 2).sum(axis=0).argmin()].astype(np.complex128)
        cost = self._cost(best[0] + self.levels @ best[1:])
        return Fitted(best[0], best[1:], [], np.zeros(0, np.complex128), cost)

    def with_residuals(self, fit: Fitted, start: Fitted | None = None) -> Fitted:
        """Add a residual for each group, by ridge regression with the likeliest penalty."""
        mean, c = self._descend(fit) if start is None else (start.mean, start.c)
        sizes, share, ratio = (self._numbers, 2 * len(c)), 1.0, 0.0
        paths = self._derivatives(fit.paths, fit.gains)
        prior = np.eye(2 + paths.shape[1]) * (fit.cost / self._numbers + 1e-12) ** 0.5 / _USUAL_MOVE
        for _ in range(_EXACT_STEPS * (min(sizes) ** 2 * max(sizes) < _MOST_WORK)):
            fields = mean + self.levels @ c
            turn = self._weights(fields)
            columns = np.column_stack(
                [np.ones(len(turn)), np.full(len(turn), 1j), self.levels @ paths]
            )
            # The prior is centred on the paths as they were fitted, in every step.
            rest = self._real(turn, self._aligned(fields) - fit.mean - self.levels @ fit.c)
            moves, terms, ratio = _solve(
                np.vstack([self._real(turn, columns), prior]),
                self._by_residuals(turn, len(prior)),
                np.pad(rest, (0, len(prior))),
            )
            mean = fit.mean + moves[0] + 1j * moves[1]
            c = fit.c + paths @ moves[2:] + terms[: len(c)] + 1j * terms[len(c) :]
            share = float(terms @ terms / (np.vdot(c, c).real + 1e-300))
        cost = self._cost(mean + self.levels @ c)
        return Fitted(mean, c, fit.paths, fit.gains, cost, share, ratio)

    def posterior(self, paths_alone: Fitted, fit: Fitted) -> tuple[Posterior, Complex]:
        """Return the Laplace approximation at `fit`, and draws (D, 1 + G) of the error.

        A draw goes through the paths' exact form, because an error in a path's direction costs a
        beam nothing to first order.
        """
        fields = fit.mean + self.levels @ fit.c
        turn, G = self._weights(fields), len(fit.c)
        noise = max(fit.cost / self._numbers, 1e-8) ** 0.5
        widths = np.append([3, 3], [[abs(gain) / 2] * 2 + [1] * 4 for gain in fit.gains]) / noise
        own = self.levels @ self._derivatives(fit.paths, fit.gains)
        ones = np.ones(len(own))
        fixed = self._real(turn, np.column_stack([ones, 1j * ones, own]))
        design = fixed * widths
        if fit.ratio:
            design = np.hstack([design, self._by_residuals(turn * fit.ratio**0.5)])
        rest = self._aligned(fields) - paths_alone.mean - self.levels @ paths_alone.c
        emphasis = np.sqrt(self.precision) / np.abs(turn)
        posterior = Posterior(
            design, self._real(turn, rest), self._real(turn, fields), emphasis, len(widths)
        )

        draws = posterior.draws(_DRAWS)
        moves = draws[:, : len(widths)] * widths
        means = moves[:, 0] + 1j * moves[:, 1]
        c = np.zeros((_DRAWS, G), np.complex128)
        if fit.ratio:
            c += fit.ratio**0.5 * (draws[:, -2 * G : -G] + 1j * draws[:, -G:])
        steps = moves[:, 2:].reshape(_DRAWS, len(fit.paths), _NUMBERS).swapaxes(0, 1)
        for path, gain, step in zip(fit.paths, fit.gains, steps, strict=True):
            moved = (gain + step[:, :1] + 1j * step[:, 1:2]) * path.grid.path(
                path.shape + step[:, 2:]
            )
            c[:, path.grid.span] += moved - gain * path.grid.path(path.shape)
        errors, values = np.column_stack([means, c]), np.append(fit.mean, fit.c)
        if not self.is_coherent:
            # The common phase changes no power, so it is no error.
            errors -= 1j * np.outer((errors @ values.conj()).imag, values) / np.vdot(values, values)
        return posterior, errors

    def _fit_paths(self, mean: complex, paths: list[PropagationPath], gains: Complex) -> Fitted:
        """Fit the direct link, and each path's gain and shape, by nonlinear least squares."""
        parts = [[g.real, g.imag, *path.shape] for path, g in zip(paths, gains, strict=True)]
        start = np.concatenate([[mean.real, mean.imag], *parts])
        stiffness = np.diag([1e-6] * 2 + ([1e-6] * 2 + [_STIFFNESS] * 4) * len(paths))
        root = np.sqrt(self.precision)

        def unpacked(x: Real) -> Fitted:
            rows = x[2:].reshape(-1, _NUMBERS)
            gains = rows[:, 0] + 1j * rows[:, 1]
            moved = [
                PropagationPath(w.grid, r[2:].copy(), float(r[:2] @ r[:2]))
                for w, r in zip(paths, rows, strict=True)
            ]
            c = self._derivatives(moved, gains)[:, ::_NUMBERS] @ gains
            return Fitted(complex(*x[:2]), c, moved, gains, 0)

        def residuals(x: Real) -> Real:
            fit = unpacked(x)
            fields = fit.mean + self.levels @ fit.c
            found = self._real(root * self._back(fields), fields - self._aligned(fields))
            return np.append(found, stiffness @ (x - start))

        def jacobian(x: Real) -> Real:
            fit = unpacked(x)
            own = self.levels @ self._derivatives(fit.paths, fit.gains)
            columns = np.column_stack([np.ones(len(own)), np.full(len(own), 1j), own])
            turn = root * self._back(fit.mean + self.levels @ fit.c)
            return np.vstack([self._real(turn, columns), stiffness])

        solved = optimize.least_squares(
            residuals, start, jacobian, loss="soft_l1", f_scale=0.5, ftol=1e-4, max_nfev=40
        )
        fit = unpacked(solved.x)
        order = np.argsort(-np.abs(fit.gains))
        cost = self._cost(fit.mean + self.levels @ fit.c)
        return Fitted(fit.mean, fit.c, [fit.paths[i] for i in order], fit.gains[order], cost)

    def _further_paths(self, fit: Fitted) -> list[tuple[list[PropagationPath], Complex]]:
        """Return the paths and gains with one more: on each surface, the errors' best match."""
        fields = fit.mean + self.levels @ fit.c
        weights = np.abs(self._weights(fields)) ** 2
        errors = weights * (self._aligned(fields) - fields)
        correlation = errors.conj() @ self.levels / weights.sum()
        found = []
        for grid in self._grids:
            known = [0.75 * path.shape[2:] for path in fit.paths if path.grid is grid]
            for curvature in known[:1] or grid.curvatures:
                peak = np.abs(grid.spectrum(correlation[grid.span], curvature, 3)).argmax()
                shape = np.append(grid.slopes(3)[peak], curvature)
                gain = (grid.path(shape) @ correlation[grid.span]).conjugate()
                found.append(
                    ([*fit.paths, PropagationPath(grid, shape, 0)], np.append(fit.gains, gain))
                )
        return found

    def _descend(self, fit: Fitted) -> tuple[complex, Complex]:
        """Fit residuals of a usual size. Without phases that takes many steps, so cheap ones."""
        G = len(fit.c)
        weights = np.abs(self._weights(fit.mean + self.levels @ fit.c)) ** 2
        ridge = np.append(0, np.full(G, G / _USUAL_RATIO))
        base = fit.mean + self.levels @ fit.c

        def cost(x: Real) -> tuple[float, Real]:
            terms = x.view(np.complex128)
            fields = base + terms[0] + self.levels @ terms[1:]
            errors = fields - self._aligned(fields)
            weighted = weights * errors
            slope = (
                np.append(weighted.sum(), (weighted.conj() @ self.levels).conj()) + ridge * terms
            )
            total = np.vdot(errors, weighted).real + np.vdot(terms, ridge * terms).real
            return float(total), 2 * slope.view(np.float64)

        # A start on the real axis could never leave it.
        start = 1e-3 * np.random.default_rng(0).standard_normal(2 * G + 2)
        steps = int(np.clip(_MOST_WORK / 10 / self.levels.size, 30, 400))
        solved = optimize.minimize(
            cost, start, jac=True, method="L-BFGS-B", options={"maxiter": steps}
        )
        terms = solved.x.view(np.complex128)
        return fit.mean + terms[0], fit.c + terms[1:]

    def _derivatives(self, paths: list[PropagationPath], gains: Complex) -> Complex:
        """Return how c (G, 6 a path) changes with each path's gain, in two parts, and shape."""
        columns = np.zeros((len(paths), _NUMBERS, self.levels.shape[1]), np.complex128)
        for own, path, gain in zip(columns, paths, gains, strict=True):
            values = path.grid.path(path.shape)
            own[:, path.grid.span] = [values, 1j * values, *(1j * gain * values * path.grid.terms)]
        return columns.reshape(-1, self.levels.shape[1]).T

    def _by_residuals(self, turn: Complex, zero_rows: int = 0) -> Real:
        """Return how what is measured changes with the residuals' real and imaginary parts."""
        turned = turn[:, None] * self.levels
        R, G = turned.shape
        jacobian = np.zeros((self._numbers + zero_rows, 2 * G))
        jacobian[:R, :G], jacobian[:R, G:] = turned.real, -turned.imag
        if self.is_coherent:
            jacobian[R : 2 * R, :G], jacobian[R : 2 * R, G:] = turned.imag, turned.real
        return jacobian

    def _back(self, fields: Complex) -> Complex:
        """Return the factors that turn what is measured of each field onto the real axis."""
        return np.ones_like(fields) if self.is_coherent else np.exp(-1j * np.angle(fields))

    def _aligned(self, fields: Complex) -> Complex:
        """Return the measurements, with the phases of `fields` if they have none."""
        return np.asarray(self.measured * self._back(fields).conj())

    def _real(self, turn: Complex, values: Complex) -> Real:
        """Return the real numbers that are measured of turn (R,) times values (R, …)."""
        turned = (turn * values.T).T
        return np.concatenate([turned.real, turned.imag]) if self.is_coherent else turned.real

    def _squares(self, fields: Complex) -> Real:
        return np.asarray(self.precision * np.abs(fields - self._aligned(fields)) ** 2)

    def _cost(self, fields: Complex) -> float:
        squares = self._squares(fields)
        return float(np.minimum(squares, _ROBUST_LIMIT * np.median(squares)).sum())

    def _weights(self, fields: Complex) -> Complex:
        """Return `_back` times the root of each measurement's weight, low for an outlier."""
        squares = self._squares(fields)
        usual = _ROBUST_LIMIT * np.median(squares) + 1e-20
        return np.asarray(
            self._back(fields) * np.sqrt(self.precision / np.maximum(squares / usual, 1))
        )


def _effective_rank(levels: Complex) -> float:
    """Return about how many directions the patterns vary in, judged by a sample of them."""
    sample = levels[:: math.ceil(len(levels) / 512)]
    sample = sample - sample.mean(axis=0)
    products = sample @ sample.conj().T
    return float(products.trace().real ** 2 / (np.vdot(products, products).real + 1e-30))


def _solve(fixed: Real, free: Real, targets: Real) -> tuple[Real, Real, float]:
    """Fit targets (M,) ≈ fixed @ moves + free @ terms, and return moves, terms and a ratio.

    That is the terms' variance over the noise's: the one that makes the targets likeliest, once
    whatever the fixed columns can explain has been taken out (restricted maximum likelihood).
    """
    u, triangle = np.linalg.qr(fixed)
    rest, others = targets - u @ (u.T @ targets), free - u @ (u.T @ free)
    is_tall = len(others) > others.shape[1]
    powers, vectors = np.linalg.eigh(others.T @ others if is_tall else others @ others.T)
    seen = powers > 1e-10 * max(powers[-1], 1)
    powers, vectors = powers[seen], vectors[:, seen]
    along = vectors.T @ (others.T @ rest) / np.sqrt(powers) if is_tall else vectors.T @ rest

    ratios = _RATIOS[:, None] / free.shape[1]
    left = rest @ rest - (along**2 * ratios * powers / (1 + ratios * powers)).sum(axis=1)
    costs = (len(rest) - u.shape[1]) * np.log(np.maximum(left, 1e-300))
    costs += np.log1p(ratios * powers).sum(axis=1)
    ratio = ratios[costs.argmin()]
    shrunk = along * ratio / (1 + ratio * powers)
    terms = vectors @ (shrunk * np.sqrt(powers)) if is_tall else others.T @ (vectors @ shrunk)
    return np.linalg.solve(triangle, u.T @ (targets - free @ terms)), terms, float(ratio[0])
