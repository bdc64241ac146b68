"""The power of samples: against formulas, and from the real GNU Radio."""

import math
import subprocess
from pathlib import Path

import numpy as np
import pytest

from risd.receivers import parse_receiver
from risd.receivers.kinds._iq import PowerMeter
from tests.support.daemon import free_port
from tests.support.receivers import measure_until_heard, reading, wait_for_state
from tests.support.tools import require_tool

SYSTEM_PYTHON = "/usr/bin/python3"
TONE = {"name": "sdr", "kind": "iq", "sample_rate": 1e6, "tone_hz": -123_456}


def power_db(samples, **keys):
    table = TONE | {"endpoint": "tcp://127.0.0.1:5557", "samples": len(samples)} | keys
    return 10 * math.log10(PowerMeter(parse_receiver(table)).power(samples.astype("c8")))


def test_a_tone_is_measured_beside_a_strong_dc_offset():
    samples = 1 + 1e-3 * np.exp(-2j * np.pi * 0.123_456 * np.arange(4096))
    assert power_db(samples) == pytest.approx(-60, abs=0.01)
    assert power_db(samples, bandwidth_hz=1) == pytest.approx(-60, abs=0.05)
    assert power_db(samples, tone_hz=None) == pytest.approx(0, abs=0.01)


def test_a_band_holds_its_share_of_white_noise_even_across_the_edge():
    noise = np.random.default_rng(0).normal(0, math.sqrt(0.5), 2 << 16).view(complex)
    assert power_db(noise, tone_hz=490e3, bandwidth_hz=100e3) == pytest.approx(-10, abs=0.2)


@pytest.mark.outside_tool
@pytest.mark.parametrize(("sink", "key"), [("pub", ""), ("pub", "rx0"), ("push", "")])
def test_the_real_gnu_radio_is_followed(sink, key):
    require_tool("GNU Radio", SYSTEM_PYTHON, "-c", "import gnuradio.zeromq")
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    flowgraph = Path(__file__).with_name("tone_flowgraph.py")
    table = TONE | {"endpoint": endpoint, "socket": sink, "key": key, "settle_ms": 400}
    with subprocess.Popen(
        [SYSTEM_PYTHON, flowgraph, endpoint, sink, key],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as radio:
        assert radio.stdout.readline()
        with reading(table) as receivers:
            for level in -20, -55, -31:
                print(level, file=radio.stdin, flush=True)
                assert radio.stdout.readline()
                assert measure_until_heard(receivers) == [pytest.approx(level, abs=0.1)]
        if key:
            with reading(table | {"key": "", "timeout_s": 1}) as receivers:
                assert 'set key = "rx0"' in wait_for_state(receivers, "silent")
