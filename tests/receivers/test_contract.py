"""What every kind of receiver must do, on each of its transports and with each of its presets."""

import cmath
import math
from contextlib import contextmanager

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
]
VNAS = ["scpi zna", "scpi zva", "scpi pna", "scpi fieldfox", "scpi librevna"]
PRESETS = ["scpi fsw", *VNAS, "lines esp32", "lines oai", "lines pyoranris"]


@contextmanager
def bench(name, folder, lag_ms=0, **keys):
    kind, model = name.split()
    link = Link()
    with (
        serve(kind, link, folder, Flaws(lag_ms=lag_ms, period_ms=3), model=model) as instrument,
        reading(instrument.table | keys) as receivers,
    ):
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


@pytest.mark.parametrize("name", ["scpi fsv", "iq gnuradio", "lines tcp"])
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
@pytest.mark.parametrize("name", ["scpi fsv", "iq gnuradio", "lines tcp", "srsran udp"])
def test_silence_and_nonsense_cost_only_the_readings_missed(name, fault, tmp_path):
    with bench(name, tmp_path, timeout_s=0.2) as (link, instrument, receivers):
        follows(link, receivers, -40)
        instrument.fault = fault
        link.set(-45)
        assert math.isnan(*measure(receivers))
        assert wait_for_state(receivers, "silent", "failing").isprintable()
        instrument.fault = None
        follows(link, receivers, -60)
