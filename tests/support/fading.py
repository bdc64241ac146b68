"""Small channels of plane waves, whose value at any time is known exactly."""

import numpy as np

from risd import Channel

PERIOD = 0.01


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


class Waves:
    """Each link is a sum of paths, with Doppler shifts up to `doppler` Hz (11.7 at 1 m/s)."""

    def __init__(self, doppler=11.7, seed=0, elements=32, antennas=4, users=3, paths=24):
        self.rng = rng = np.random.default_rng(seed)
        self.G = gaussian(rng, elements, antennas)
        self.gains = [gaussian(rng, n, users, paths) / paths**0.5 for n in (elements, antennas)]
        self.shifts = doppler * np.cos(rng.uniform(0, np.pi, (2, users, paths)))

    def __call__(self, time):
        turns = np.exp(2j * np.pi * self.shifts * time)
        return Channel(self.G, *((g * t).sum(-1) for g, t in zip(self.gains, turns, strict=True)))

    def report(self, time, error_db=-200, random_phase=False):
        true, size = self(time), 10 ** (error_db / 20)
        turn = np.exp(2j * np.pi * self.rng.random(true.users) * random_phase)
        links = [turn * (h + size * gaussian(self.rng, *h.shape)) for h in (true.h_r, true.h_d)]
        return Channel(self.G, *links)


def by_user(channel):
    """Return all that a user receives by, (K, entries), conjugated as in E."""
    K = channel.users
    cascade = np.moveaxis(channel.cascaded(), -3, 0).reshape(K, -1) / channel.elements**0.5
    return np.hstack([cascade, np.moveaxis(channel.h_d, -1, 0).reshape(K, -1).conj()])


def error_db(forecast, truth, any_phase=False):
    """Return the error of the worst user against its power."""
    f, x = by_user(forecast), by_user(truth)
    if any_phase:
        f = f * np.exp(1j * np.angle((x * f.conj()).sum(1, keepdims=True)))
    return 10 * np.log10(np.max((abs(f - x) ** 2).sum(1) / (abs(x) ** 2).sum(1)) + 1e-300)
