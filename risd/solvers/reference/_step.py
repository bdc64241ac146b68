"""The surface's half of the problem: a convex quadratic in `phi`, once the precoder is fixed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from risd.model import Channel, Complex, Real

_MAX_GRADIENT_STEPS = 5000


@dataclass(frozen=True)
class SurfaceStep:
    """Minimise ‖E(phi) B − T‖²_F over the elements that are `free`.

    Attributes:
        B: (M, r).
        T: (K, r).
        free: (N,) the other elements keep the value that they are given.
    """

    channel: Channel
    B: Complex
    T: Complex
    free: NDArray[np.bool_]

    @classmethod
    def for_precoder(cls, channel: Channel, W: Complex, free: NDArray[np.bool_]) -> Self:
        """Pose ‖EW − I‖²_F, up to a constant, with r = min(M, K) columns instead of K."""
        T, R = np.linalg.qr(W.conj().T)
        return cls(channel, R.conj().T, T, free)

    def value(self, phi: Complex) -> float:
        """Return the objective less its constant ‖T‖², which would drown the rest."""
        EB = self.channel.effective(phi) @ self.B
        return float(np.vdot(EB, EB - 2 * self.T).real)

    def gradient(self, phi: Complex) -> Complex:
        """Return the derivative (N,) in the conjugate of `phi`."""
        G, h_r = self.channel.G, self.channel.h_r
        Z = self.B @ (self.channel.effective(phi) @ self.B - self.T).conj().T
        if G is not None and h_r is not None:
            return np.asarray(np.vecdot(G, h_r @ Z.conj().T))
        return np.asarray(np.einsum("knm,mk->n", self.channel.cascaded(), Z).conj())

    @cached_property
    def reach(self) -> Real:
        """(K, N) how far each free element can move each row of E B. It is 0 for the others."""
        G, h_r = self.channel.G, self.channel.h_r
        if G is not None and h_r is not None:
            norms = np.abs(h_r.T) * np.linalg.norm(G @ self.B, axis=1)
        else:
            norms = np.linalg.norm(self.channel.cascaded() @ self.B, axis=2)
        return np.where(self.free, norms, 0)

    @cached_property
    def curvature(self) -> Real:
        """(N,) a diagonal that lies above the Hessian, by Cauchy-Schwarz for each user."""
        return np.asarray(self.reach.sum(axis=1) @ self.reach)

    @cached_property
    def live(self) -> NDArray[np.bool_]:
        """(N,) the free elements that matter. A surface that serves no user has none."""
        return self.curvature > np.finfo(float).tiny

    def least_squares(self, phi: Complex) -> tuple[Complex, Complex]:
        """Return A and b such that the objective is ‖A x + b‖², where x is `phi[live]`."""
        columns = (self.channel.cascaded()[:, self.live] @ self.B).transpose(0, 2, 1)
        b = self.channel.effective(np.where(self.live, 0, phi)) @ self.B - self.T
        return columns.reshape(b.size, columns.shape[-1]), b.ravel()

    def exact(self, phi: Complex, accuracy: float = 1e-6) -> Complex:
        """Return the minimiser over |phi_n| ≤ 1, by accelerated projected gradients from `phi`."""
        live = self.live
        stride = live / np.where(live, self.curvature, 1)
        ahead, run = phi, 0
        for count in range(1, _MAX_GRADIENT_STEPS):
            last, phi = phi, np.where(live, to_disc(ahead - stride * self.gradient(ahead)), phi)
            if count % 4 == 0 and self._gap(phi) <= accuracy * abs(self.value(phi)):
                break
            overshot = np.vdot(self.curvature * (ahead - phi), phi - last).real > 0
            run = 0 if overshot else run + 1
            ahead = phi + run / (run + 3) * (phi - last)
        return phi

    def closed_form(self, phi: Complex, mu: float) -> Complex:
        """Return the paper's v̄: the minimiser with every multiplier `mu`, of any modulus."""
        A, b = self.least_squares(phi)
        # A is rank deficient, so a ridge under its rounding error would leave the system singular.
        mu = max(mu, 1e-13 * float(np.sum(self.reach**2)))
        Ah = A.conj().T
        if len(A) < len(Ah):
            x = Ah @ np.linalg.solve(A @ Ah + mu * np.eye(len(A)), b)
        else:
            x = np.linalg.solve(Ah @ A + mu * np.eye(len(Ah)), Ah @ b)
        phi = phi.copy()
        phi[self.live] = -x
        return phi

    def _gap(self, phi: Complex) -> float:
        """Bound how far the objective is above its minimum. Zero means the KKT conditions hold."""
        gradient = self.gradient(phi)[self.live]
        return 2 * float(np.vdot(gradient, phi[self.live]).real + np.abs(gradient).sum())


def to_disc(phi: Complex) -> Complex:
    return np.asarray(phi / np.maximum(np.abs(phi), 1))
