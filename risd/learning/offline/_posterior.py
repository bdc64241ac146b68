"""What a linearised fit says of its own errors, of single readings, and of a change in gain."""

from dataclasses import dataclass

import numpy as np

from risd.model import Real

_NEPERS = np.log(10) / 20


@dataclass(frozen=True)
class GainStep:
    """From reading `index` on, the gain is `size_db` higher. `significance` is a z-score."""

    index: int
    size_db: float
    significance: float


class Posterior:
    """Bayesian linear regression: targets = design @ ξ + noise, with ξ and the noise N(0, σ² I).

    The targets have the covariance σ² K, where K = I + design @ designᵀ. Each of the R readings
    gives one real number, or two: then all real parts come first, and M = 2R.

    Args:
        design: (M, P) the weighted Jacobian, each column times its prior's standard deviation / σ.
        targets: (M,) the weighted differences between the readings and the prior's mean.
        fitted: (M,) the weighted fitted values.
        emphasis: (R,) the factor that undoes each reading's robust weight.
        fixed: how many columns have so wide a prior that they use up a degree of freedom.
    """

    def __init__(
        self, design: Real, targets: Real, fitted: Real, emphasis: Real, fixed: int
    ) -> None:
        is_tall = len(design) > design.shape[1]
        powers, vectors = np.linalg.eigh(design.T @ design if is_tall else design @ design.T)
        seen = powers > max(1e-4, 1e-14 * powers[-1])
        self._powers, vectors = powers[seen], vectors[:, seen]
        others = (design if is_tall else design.T) @ (vectors / np.sqrt(self._powers))
        left = others if is_tall else vectors
        self._right: Real = vectors if is_tall else others
        # K⁻¹ = I − basis @ basisᵀ.
        self._basis = left * np.sqrt(self._powers / (1 + self._powers))
        self._targets, self._fitted, self._emphasis = targets, fitted, emphasis
        self._errors = self._whitened(targets)
        variance = float(targets @ self._errors) / max(len(targets) - fixed, 1)
        self.std = float(np.sqrt(max(variance, 1e-12)))

    def draws(self, count: int) -> Real:
        """Return deviations (count, P) of ξ from its mean, drawn from the posterior."""
        noise = np.random.default_rng(0).standard_normal((count, len(self._right)))
        shrunk = (noise @ self._right * (1 - (1 + self._powers) ** -0.5)) @ self._right.T
        return np.asarray(self.std * (noise - shrunk))

    def studentised(self) -> Real:
        """Return the size (R,) of each leave-one-out residual, in its standard deviations."""
        variances = np.maximum(1 - np.einsum("mk,mk->m", self._basis, self._basis), 1e-12)
        squares = self._by_reading(self._errors**2 / variances).mean(axis=0)
        return np.asarray(np.sqrt(squares) * self._emphasis / self.std)

    def gain_step(self, removed: GainStep | None = None) -> GainStep:
        """Return the likeliest step in gain, by a generalised least-squares test at each reading.

        `removed` is a step that was taken out of the readings before the fit.
        """
        fitted, errors = self._by_reading(self._fitted), self._errors
        known = 0.0 if removed is None else -removed.size_db * _NEPERS
        if removed is not None:
            earlier = fitted * (np.arange(fitted.shape[1]) < removed.index)
            errors = errors + known * self._whitened(earlier.ravel())
        scores = (fitted * self._by_reading(errors)).sum(axis=0).cumsum()
        explained = np.einsum("pr,prk->rk", fitted, self._by_reading(self._basis))
        np.cumsum(explained, axis=0, out=explained)
        variances = (fitted**2).sum(axis=0).cumsum() - np.einsum("rk,rk->r", explained, explained)
        # The scale of all readings together is no step, so it is projected out.
        shared = (fitted * self._by_reading(self._whitened(self._fitted))).sum(axis=0).cumsum()
        scores = (scores - shared / shared[-1] * scores[-1])[:-1]
        variances = np.maximum(variances - shared**2 / shared[-1], 1e-12)[:-1]
        last = int((scores**2 / variances).argmax())
        # The earlier readings' gain over the later ones', as a logarithm.
        size = known + np.log(np.clip(1 + scores[last] / variances[last] - known, 0.3, 3))
        significance = -np.expm1(-abs(size)) * np.sqrt(variances[last]) / self.std
        return GainStep(last + 1, float(-size / _NEPERS), float(significance))

    def _whitened(self, values: Real) -> Real:
        return np.asarray(values - self._basis @ (values @ self._basis))

    def _by_reading(self, values: Real) -> Real:
        return values.reshape(-1, len(self._emphasis), *values.shape[1:])
