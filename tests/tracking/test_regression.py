"""The kernels against the textbook's formulas in NumPy, and the policy on made-up rates."""

import numpy as np
import pytest

from risd.tracking._band import Band
from risd.tracking._model import Model
from risd.tracking._policy import Policy
from risd.tracking._surfaces import Surfaces
from risd.tracking.kernels._state import DEPTH, TABLE, TICKS
from risd_sim.channels import gaussian


def test_the_forecast_is_the_conditional_mean_and_variance():
    rng, surfaces = np.random.default_rng(0), Surfaces([(2, 2), (3, 5)], 1.0)
    model = Model(surfaces, 2, rng)
    track, theta = model.track, np.array([0.4, -0.9, 0.01, 0.02, 0.03, -0.02, 0.5])
    track["paths"], track["surfaces"][0], track["thetas"][0] = 1, 1, theta
    track["weights"][:2] = rng.random(track["weights"][:2].shape) / 50
    track["weights"][2, -4:], track["noise"] = rng.random(4), (0.1, 0, 0)
    count = DEPTH + 7
    ticks = np.cumsum(rng.integers(5, 60, count + 1))
    phis, Y = np.exp(2j * np.pi * rng.random((count + 1, 19))), gaussian(rng, count, 2)
    for phi, y, gap in zip(phis, Y, np.diff(ticks, prepend=ticks[0]) / TICKS, strict=False):
        pattern = surfaces.pattern(phi)
        model.add(pattern, model.predict(pattern.phi, np.zeros(1))[2], y, 1, gap)
    model.fit(is_steered=False)
    ahead = (ticks[-1] - ticks[-2]) / TICKS
    mean, variance, _ = model.predict(phis[-1] * surfaces.scale, np.array([ahead]))

    t, (y, x) = (ticks[:, None] - ticks[0]) / TICKS, np.indices((3, 5)).reshape(2, -1) - [[1], [2]]
    phase = (theta[0] + theta[2] * t) * x + (theta[1] + theta[3] * t) * y + theta[6] * t
    phis /= np.sqrt(19)
    z = (phis[:, 4:] * np.exp(1j * (phase + theta[4] * x**2 + theta[5] * y**2))).sum(axis=1)
    ticks, phis, z = (each[-DEPTH - 1 :] for each in (ticks, phis, z))
    lags = ticks[:, None] - ticks
    k = (TABLE[abs(lags), 0] + 1j * np.sign(lags)[..., None] * TABLE[abs(lags), 1]) @ track[
        "weights"
    ].T
    R = k[..., 0] + k[..., 1] * (phis @ phis.conj().T) + k[..., 2] * np.outer(z, z.conj())
    gains = R[-1, :-1] @ np.linalg.inv(R[:-1, :-1] + 0.1 * np.eye(DEPTH))
    np.testing.assert_allclose(mean[0], gains @ Y[-DEPTH:], rtol=1e-8)
    assert variance[0] == pytest.approx((R[-1, -1] - gains @ R[:-1, -1]).real, rel=1e-8)

    links = np.empty((1, 1, 19, 2), complex), np.empty((1, 2, 1), complex)
    model.fill_links(lambda alpha: alpha, ahead, np.ones(2), 0, links)
    np.testing.assert_allclose(phis[-1] @ links[0][0, 0] + links[1][0, :, 0].conj(), mean[0])


def test_taps_keep_a_short_response_and_tell_noise_from_a_long_one():
    band, rng = Band((1000, 2)), np.random.default_rng(0)
    near, far = (np.exp(2j * np.pi * taps * np.arange(1000)[:, None] / 1000) for taps in (3.3, 60))
    columns, noise, missed = band.reduce(near + 0.3 * far + 0.1 * gaussian(rng, 1000, 2))
    assert np.mean(np.abs(band.expand(columns) - near) ** 2) < 0.005
    assert (noise, missed) == pytest.approx((0.01, 0.09), rel=0.15)
    np.testing.assert_allclose(band.sample(columns), band.expand(columns)[band.solved])


@pytest.mark.parametrize(("steering", "holding"), [(10, 3), (10, 9), (9, 10), (3, 10)])
def test_the_policy_keeps_to_the_better_choice_and_notices_a_reversal(steering, holding):
    policy = Policy()

    def mean_rate(rates):
        earned = []
        for _ in range(4000):
            earned.append(rates[policy.is_steering])
            policy.note(4, earned[-1], None if policy.is_steering else 20)
        return np.mean(earned[2200:]), np.mean(earned)

    assert mean_rate({True: steering, False: holding})[1] > 0.99 * 10
    assert mean_rate({True: holding, False: steering})[0] > 0.99 * 10
