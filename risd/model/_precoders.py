"""Linear precoders in closed form.

Each takes the effective channel E (…, K, M) and returns W (…, M, K) with ‖W‖²_F = tx_power, or
zeros where E is zero. Leading axes are subcarriers, each with a power budget of its own.
"""

import numpy as np

from risd.model._arrays import Complex


def mrt_precoder(E: Complex, tx_power: float) -> Complex:
    """Maximum-ratio transmission: W ∝ Eᴴ."""
    return at_power(E.conj().mT, tx_power)


def zero_forcing_precoder(E: Complex, tx_power: float) -> Complex:
    """W ∝ E⁺. The pseudo-inverse also exists for K > M, and for users without a channel."""
    return at_power(np.asarray(np.linalg.pinv(E), np.complex128), tx_power)


def regularised_zf_precoder(E: Complex, tx_power: float, noise: float) -> Complex:
    """W ∝ (EᴴE + μI)⁻¹ Eᴴ with μ = Kσ²/P, also known as the MMSE precoder."""
    mu = E.shape[-2] * noise / tx_power
    # Unlike the normal equations, the SVD keeps its accuracy at any signal-to-noise ratio.
    U, s, Vh = np.linalg.svd(E, full_matrices=False)
    s = np.where(s > 1e-14 * s[..., :1], s, 0)
    gains = s / (s**2 + mu)
    return at_power((Vh.conj().mT * gains[..., None, :]) @ U.conj().mT, tx_power)


def at_power(W: Complex, tx_power: float) -> Complex:
    """Scale W to ‖W‖²_F = tx_power, less just enough that rounding cannot take it over."""
    peak = np.abs(W).max(axis=(-2, -1), keepdims=True)
    W = W / np.where(peak > 0, peak, 1)
    norm = np.linalg.norm(W, axis=(-2, -1), keepdims=True)
    return np.ascontiguousarray(W * (np.sqrt(tx_power) * (1 - 1e-13) / np.maximum(norm, 1)))
