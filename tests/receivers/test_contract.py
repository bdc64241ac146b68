"""What every kind of receiver must do, on each of its transports and with each of its presets."""

import cmath
import math
import time
from contextlib import contextmanager, nullcontext

import pytest

from risd.receivers import decibels
from risd_sim.instruments import Flaws, serve
from tests.support.receivers import Link, measure, measure_until_heard, reading, wait_for_state

TRANSPORTS = [
    "scpi fsv",
    "iq gnuradio",
    "lines tcp",
    "lines serial",
    "lines file",
    "srsran ue",
    "srsran udp",
    "srsran websocket",
    "oai 2026",
    "python function",
]
VNAS = ["scpi zna", "scpi zva", "scpi pna", "scpi fieldfox", "scpi librevna"]
LINES = ["esp32", "esp32-csi", "oai", "pyoranris", "pyoranris-srs"]
PRESETS = ["scpi fsw", *VNAS, *(f"lines {model}" for model in LINES), "oai 2025"]


class Meter:
    """A function of the user's own, with the faults of the emulated instruments."""

    current = None

    def __init__(self, link, lag_ms):
        self.link, self.lag, self.fault, self.is_plugged = link, lag_ms / 1e3, None, True
        self.table = {"kind": "python", "call": f"{__name__}:read_meter"}
        Meter.current = self

    def plug(self):
        self.is_plugged = True

    def unplug(self):
        self.is_plugged = False


def read_meter():
    meter = Meter.current
    if not meter.is_plugged:
        raise FileNotFoundError("/dev/usbtmc0")
    while meter.fault == "silent":
        time.sleep(0.005)
    return "OVLD" if meter.fault else decibels(meter.link(time.monotonic() - meter.lag))


@contextmanager
def bench(name, folder, lag_ms=0, **keys):
    kind, model = name.split()
    link, flaws = Link(), Flaws(lag_ms=lag_ms, period_ms=3)
    if kind == "python":
        running = nullcontext(Meter(link, lag_ms))
    else:
        running = serve(kind, link, folder, flaws, model=model)
    with running as instrument, reading(instrument.table | {"name": "desk"} | keys) as receivers:
        yield link, instrument, receivers


def follows(link, receivers, *levels):
    for level in levels:
        link.set(level)
        assert decibels(*measure_until_heard(receivers)) == pytest.approx(level, abs=0.02)


@pytest.mark.parametrize("name", TRANSPORTS + PRESETS)
def test_each_value_is_of_the_level_that_was_set_before_it(name, tmp_path):
    with bench(name, tmp_path) as (link, _, receivers):
        follows(link, receivers, -40, -71, -33, -62)
        assert receivers.workers[0].settings.has_phase == (name in VNAS)
        if name in VNAS:
            assert cmath.phase(*measure(receivers)) == pytest.approx(Link.PHASE, abs=1e-4)
        assert receivers.take_events() == [("desk", "ready", "")]


@pytest.mark.parametrize(
    "name", ["scpi fsv", "iq gnuradio", "lines tcp", "oai 2026", "python function"]
)
def test_settling_outlasts_a_lag(name, tmp_path):
    with bench(name, tmp_path, lag_ms=40, settle_ms=100) as (link, _, receivers):
        follows(link, receivers, -40, -71)


@pytest.mark.parametrize("name", ["srsran ue", "srsran websocket"])
def test_timestamps_make_settling_needless(name, tmp_path):
    with bench(name, tmp_path, lag_ms=60) as (link, _, receivers):
        follows(link, receivers, -40, -71)


@pytest.mark.parametrize("name", TRANSPORTS)
def test_unplugging_costs_only_the_readings_missed(name, tmp_path):
    with bench(name, tmp_path, timeout_s=0.2) as (link, instrument, receivers):
        follows(link, receivers, -40)
        instrument.unplug()
        link.set(-45)
        assert math.isnan(*measure(receivers))
        assert wait_for_state(receivers, "absent", "silent")
        instrument.plug()
        follows(link, receivers, -60)
        assert receivers.workers[0].state == "ready"


@pytest.mark.parametrize("fault", ["silent", "nonsense"])
@pytest.mark.parametrize(
    "name", ["scpi fsv", "iq gnuradio", "lines tcp", "srsran udp", "oai 2026", "python function"]
)
def test_silence_and_nonsense_cost_only_the_readings_missed(name, fault, tmp_path):
    with bench(name, tmp_path, timeout_s=0.2) as (link, instrument, receivers):
        follows(link, receivers, -40)
        instrument.fault = fault
        link.set(-45)
        assert math.isnan(*measure(receivers))
        assert wait_for_state(receivers, "silent", "failing").isprintable()
        instrument.fault = None
        follows(link, receivers, -60)
