"""What a precoder achieves on an effective channel."""

import numpy as np

from risd.model._arrays import Complex, Real


def user_rates(E: Complex, W: Complex, noise: float) -> Real:
    """Return log₂(1 + SINR) for each user (K,), given E (K, M) and W (M, K).

        SINR_k = |(EW)_kk|² / (Σ_{j≠k} |(EW)_kj|² + σ²)

    With a leading subcarrier axis on both, the rates are the mean over subcarriers.
    """
    power = np.abs(E @ W) ** 2
    own = np.eye(power.shape[-1], dtype=bool)
    interference = np.where(own, 0, power).sum(axis=-1)
    rates = np.log1p(power[..., own] / (interference + noise)) / np.log(2)
    return np.asarray(rates.mean(axis=0) if rates.ndim == 2 else rates)
