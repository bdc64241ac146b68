"""What a precoder achieves on an effective channel."""

import math

import numpy as np

from risd.model._arrays import Complex, Real


def user_rates(E: Complex, W: Complex, noise: float, *, in_turn: bool = False) -> Real:
    """Return log₂(1 + SINR) for each user (K,), given E (K, M) and W (M, K).

        SINR_k = |(EW)_kk|² / (Σ_{j≠k} |(EW)_kj|² + σ²)

    With a leading subcarrier axis on both, the rates are the mean over subcarriers. With
    `in_turn`, each user has its beam alone, for a K-th of the time.
    """
    power = np.abs(E @ W, order="C") ** 2
    K = power.shape[-1]
    diagonal = power.reshape(*power.shape[:-2], K * K)[..., :: K + 1]
    own, diagonal[...] = diagonal.copy(), 0
    rates = np.log1p(own / (noise if in_turn else power.sum(axis=-1) + noise))
    rates /= math.log(2) * (K if in_turn else 1)
    return np.asarray(rates.mean(axis=0) if rates.ndim == 2 else rates)
