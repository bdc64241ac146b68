"""Random channels, and the signal model written out again with none of risd's code."""

import numpy as np

from risd import Channel


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def rayleigh(seed, N, M, K, direct=True):
    rng = np.random.default_rng(seed)
    G, h_r, h_d = gaussian(rng, N, M), gaussian(rng, N, K), gaussian(rng, M, K)
    return Channel(G, h_r, h_d if direct else None)


def nudged(channel, share, seed=0):
    """Return the channel with a random error of that share on each entry."""
    rng = np.random.default_rng(seed)
    links = channel.G, channel.h_r, channel.h_d
    return Channel(*(link * (1 + share * gaussian(rng, *link.shape)) for link in links))


def some_users(channel, users):
    return Channel(channel.G, channel.h_r[:, users], channel.h_d[:, users])


def cascade(channel):
    return np.array([np.diag(column.conj()) @ channel.G for column in channel.h_r.T])


def effective(channel, phi):
    return channel.h_r.conj().T @ np.diag(phi) @ channel.G + channel.h_d.conj().T


def rates(E, W, noise):
    heard = np.abs(E @ W) ** 2
    others = [np.delete(row, k).sum() for k, row in enumerate(heard)]
    return np.log1p(heard.diagonal() / (np.array(others) + noise)) / np.log(2)


def regularised_zf(E, tx_power, noise):
    K, M = E.shape
    W = np.linalg.solve(E.conj().T @ E + K * noise / tx_power * np.eye(M), E.conj().T)
    return W * np.sqrt(tx_power) / np.linalg.norm(W)


def water_filling(gains, weights, tx_power):
    """Return the highest Σ weights · log₂(1 + p · gains) with Σp = tx_power, by bisection."""
    low, high = 0, (tx_power + (1 / gains).sum()) / weights.min()
    for _ in range(100):
        level = (low + high) / 2
        powers = np.maximum(weights * level - 1 / gains, 0)
        low, high = (level, high) if powers.sum() < tx_power else (low, level)
    return weights @ np.log2(1 + powers * gains)
