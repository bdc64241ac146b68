"""Stored series, and `risd publish` playing them."""

import subprocess
import sys
import time

import numpy as np
import pytest
import scipy.io
import zmq

from risd.common import InputError
from risd.messages import decode_measurement, decode_report
from risd.receivers import read_series
from tests.support.receivers import PATIENCE

TIMES = np.array([10.0, 10.05, 10.4])


def published(path, decode, count, *flags):
    endpoint = f"ipc://{path.parent}/csi"
    command = [sys.executable, "-m", "risd", "publish", path, "--endpoint", endpoint, *flags]
    with zmq.Context() as context, context.socket(zmq.SUB) as daemon:
        daemon.rcvtimeo = 1000 * PATIENCE
        daemon.subscribe(b"")
        daemon.connect(endpoint)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            try:
                return [decode(daemon.recv_multipart()[-1]) for _ in range(count)]
            finally:
                process.terminate()


def test_a_capture_is_played_at_its_times_and_its_own_snr(tmp_path):
    rng = np.random.default_rng(0)
    subcarriers = np.r_[-200:0, 1:201]
    noise = rng.standard_normal((3, 400, 2, 2)) @ [1, 1j] / np.sqrt(2)
    H = 7 * (10 * np.exp(-0.05j * subcarriers)[:, None] + noise)
    np.savez(path := tmp_path / "capture.npz", H=H, time_s=TIMES, subcarrier=subcarriers)
    found = published(
        path, decode_measurement, 5, "--loop", "--tx-power-dbm", "0", "--noise-dbm", "-60"
    )
    assert [m.sampled_at for m in found] == pytest.approx([*TIMES, 10.6, 10.65])
    assert found[2].time - found[1].time > 0.3
    assert abs(found[0].time - time.time()) < PATIENCE
    assert found[0].value.shape == (401, 1, 2)
    assert 10 * np.log10(np.mean(abs(found[0].value) ** 2)) + 60 == pytest.approx(20, abs=1)


def test_links_with_times_are_played_as_reports(tmp_path):
    links = {"G": np.ones((3, 8, 2)), "h_r": np.ones((3, 8, 1)), "h_d": np.ones((3, 2, 1))}
    np.savez(path := tmp_path / "walk.npz", time_s=TIMES, **{k: 1j * v for k, v in links.items()})
    assert [
        report.sampled_at for report in published(path, decode_report, 3, "--interval-ms", "20")
    ] == pytest.approx(TIMES)


def test_a_calibrated_channel_from_matlab_is_sent_as_it_is(tmp_path):
    E = np.array([[1j, np.nan], [2, 3], [4, 5]])
    scipy.io.savemat(path := tmp_path / "run.mat", {"E": E, "time_s": TIMES})
    sent = list(read_series([path]).measurements(1e-9))
    assert np.array_equal(sent, E[..., None], equal_nan=True)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"time_s": [0, 1, 1]}, r"time_s must rise, and its entry 2 \(from 0\)"),
        ({"time_s": [0, 1]}, r"H has shape \(3, 4, 1\), but it must be \(time, subcarrier"),
        ({"subcarrier": [1, 2]}, "subcarrier has 2 entries, and H has 4"),
        ({"H": np.zeros((3, 4, 1), complex)}, "H holds nothing but 0"),
        ({"H": np.array([[1j, 1], [np.inf, 1], [1, 1]])}, "H is not finite at time 1"),
    ],
)
def test_a_series_that_cannot_be_played_is_refused_by_name(variables, cause, tmp_path):
    np.savez(
        path := tmp_path / "run.npz", **{"H": np.full((3, 4, 1), 1j), "time_s": TIMES} | variables
    )
    with pytest.raises(InputError, match=f"run.npz: {cause}"):
        read_series([path])
