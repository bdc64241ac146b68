"""What a precoder can be expected to give on a forecast."""

import numpy as np

from risd.common import InputError
from risd.model import Complex, Forecast, Real
from risd.solvers._problem import Problem, Solution
from risd.solvers.kernels._expectation import evaluate_slots, leakage, qr_factor, slot_rates

_NO_FIRST_HOP = np.empty((0, 0, 0), np.complex128)


class Errors:
    """T sets of a forecast's variances under one pattern, in the shapes that `leakage` reads."""

    def __init__(
        self, G: Complex | None, phi: Complex, reflected: Real, direct: Real, shape: tuple[int, ...]
    ) -> None:
        """Check them against the `shape` (T, S, K, M) of the channels that they belong to."""
        (T, S, K, M), N = shape, len(phi)
        if (
            reflected.shape not in ((T, K), (T, N, K))
            or direct.shape != (T, K)
            or (G is not None and G.size != S * N * M)
        ):
            raise InputError("the forecast's errors do not agree with its links in shape")
        self._G = _NO_FIRST_HOP if G is None else np.ascontiguousarray(G, complex).reshape(S, N, M)
        self._phi = np.ascontiguousarray(phi, complex)
        if T > 1 and G is not None and reflected.ndim == 2 and N > M:
            # Only ‖diag(phi) G w‖ matters, so for many precoders M rows do for N.
            self._G, self._phi = qr_factor(self._G, self._phi), np.ones(M, complex)
        self._reflected = np.array(reflected, float, order="C").reshape(T, -1, K)
        self._direct = np.array(direct, float, order="C")

    def leakage(self, W: Complex, first: int = 0, stop: int | None = None) -> Real:
        """Return the interference (T, S, K) that these sets of errors add under W (S, M, K)."""
        return leakage(self._G, self._phi, W, self._reflected[first:stop], self._direct[first:stop])

    def evaluate_slots(self, E: Complex, W: Complex, noise: float) -> tuple[Real, Real]:
        """Return the rates (T, K) and noises (T, S, K) of the slot that begins at each E."""
        return evaluate_slots(E, W, self._G, self._phi, self._reflected, self._direct, noise)


def expected_rates(problem: Problem, found: Solution, E: Complex) -> Real:
    """Return the rates (K,) of `found`, whose pattern gives E, with the error as interference."""
    forecast, (K, M) = problem.channel, E.shape[-2:]
    assert isinstance(forecast, Forecast)
    E = np.ascontiguousarray(E).reshape(1, -1, K, M)
    W = np.ascontiguousarray(found.W).reshape(-1, M, K)
    variances = forecast.reflected_error[None], forecast.direct_error[None]
    leaked = Errors(forecast.G, found.phi, *variances, E.shape).leakage(W)
    # Rounding alone could otherwise make an error look like a gain.
    return np.asarray(np.minimum(slot_rates(E, W, leaked + problem.noise)[0], found.rates))
