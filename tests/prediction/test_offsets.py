"""The estimator of a report's phase, gain and delay, against its formula and a dense search."""

import math

import numpy as np
import pytest

from risd.prediction import delay_ramp, fit_offsets

WIFI = np.r_[-28:0:2, -1:28:2, 28] * 312.5e3
BANDS = {
    "two": np.arange(2.0),
    "eight": np.arange(8.0),
    "100 MHz": 3.5e9 + 30e3 * np.arange(3276),
    "Wi-Fi": WIFI,
    "two carriers": np.r_[0:40, 100:140].astype(float),
}


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / math.sqrt(2)


def ramp(positions, delay):
    return np.exp(-2j * np.pi * (positions - (positions[0] + positions[-1]) / 2) * delay)


@pytest.mark.parametrize("scale", [1, 1e-120, 1e120])
@pytest.mark.parametrize("band", BANDS)
def test_exact_offsets_are_found_in_the_whole_unambiguous_range(band, scale):
    rng, positions = np.random.default_rng(0), BANDS[band]
    for delay in rng.uniform(-0.2, 0.2, 10) / np.diff(positions).min():
        reference, gain = scale * normal(rng, len(positions), 2), normal(rng, 1)[0]
        report = gain * ramp(positions, delay)[:, None] * reference
        found = fit_offsets(report, reference, positions, math.inf)
        fitted = found.gain * delay_ramp(positions, found.delay)
        assert fitted == pytest.approx(gain * ramp(positions, delay), rel=2e-4)
        assert found.coherence == pytest.approx(1)


@pytest.mark.parametrize("max_delay", [math.inf, 0.02])
def test_in_noise_the_delay_is_that_of_a_dense_search(max_delay):
    rng, positions, grid = np.random.default_rng(1), np.arange(200.0), np.arange(-4000, 4000) / 8000
    ramps = ramp(positions, grid[:, None]).conj()
    for delay in rng.uniform(-0.02, 0.02, 20):
        reference = normal(rng, 200, 1)
        report = ramp(positions, delay)[:, None] * reference + 2 * normal(rng, 200, 1)
        heights = abs(ramps @ (report * reference.conj())[:, 0]) * (abs(grid) <= max_delay)
        found = fit_offsets(report, reference, positions, max_delay)
        assert found.delay == pytest.approx(grid[heights.argmax()], abs=1 / 8000)


@pytest.mark.parametrize("missing", [0, math.nan])
def test_subcarriers_that_were_not_sounded_are_skipped(missing):
    positions, reference = np.arange(64.0), normal(np.random.default_rng(2), 64, 2)
    report = 2j * ramp(positions, -0.03)[:, None] * reference
    report[1::2] = report[:10] = missing
    assert fit_offsets(report, reference, positions, math.inf) == pytest.approx(
        (2j, -0.03, 1), rel=1e-4
    )


def test_a_narrowband_report_has_no_delay_and_an_empty_one_no_offsets():
    reference, one = normal(np.random.default_rng(3), 1, 4), np.zeros(1)
    assert fit_offsets(-3 * reference, reference, one, math.inf) == pytest.approx((-3, 0, 1))
    assert fit_offsets(0 * reference, reference, one, math.inf) == (1, 0, 0)
