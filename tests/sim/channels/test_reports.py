import numpy as np
import pytest

from risd import Channel
from risd_sim.channels import ChannelEstimator, ReportSettings, gaussian


def unequal_users():
    rng = np.random.default_rng(0)
    strengths = np.array([1, 1e-3])
    return Channel(gaussian(rng, 500, 200), *(gaussian(rng, n, 2) * strengths for n in (500, 200)))


def forms():
    channel = unequal_users()
    cascaded = Channel.from_cascade(channel.cascaded(), channel.h_d)
    return [channel, cascaded, Channel.wideband([channel] * 2)]


@pytest.mark.parametrize("channel", forms())
def test_the_error_is_against_each_users_own_link(channel):
    reported = ChannelEstimator(ReportSettings(error_db=-20)).sample(channel, 0).channel
    for k in range(2):
        for link in (lambda c, k=k: c.cascaded()[..., k, :, :]), (lambda c, k=k: c.h_d[..., k]):
            error = np.linalg.norm(link(reported) - link(channel)) / np.linalg.norm(link(channel))
            assert error == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("channel", forms())
def test_a_random_phase_turns_all_of_one_users_channel_alike_and_anew(channel):
    estimator, phi = ChannelEstimator(ReportSettings(random_phase=True)), np.ones(500)
    turns = [estimator.sample(channel, t).channel.effective(phi) for t in (0, 1)]
    turns = (turns / channel.effective(phi)).reshape(2, -1, 2, 200)
    np.testing.assert_allclose(turns / turns[:, :1, :, :1], 1)
    np.testing.assert_allclose(np.abs(turns), 1)
    assert len(set(np.round(turns[:, 0, :, 0], 3).ravel())) == 4


def test_reports_are_lost_and_late_as_often_as_asked():
    estimator = ChannelEstimator(ReportSettings(loss=0.2, delay_ms=2, late=0.1, late_ms=30))
    channel = unequal_users()
    arrived = [report for t in range(5000) if (report := estimator.sample(channel, t))]
    delays = np.array([report.due - report.sampled_at for report in arrived])
    assert len(arrived) == pytest.approx(4000, rel=0.03)
    assert np.mean(delays > 0.00201) == pytest.approx(0.1, rel=0.15)
    assert (delays.min(), delays.max()) == pytest.approx((0.002, 0.032), rel=0.02)
    assert arrived[0].channel is channel
