"""Averaging, several receivers, a publisher beside them, and kinds from other packages."""

import math
import queue
import select
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from risd.common import InputError
from risd.model import Decision, Measurement
from risd.receivers import Measurer, Reading, Receiver, ReceiverError, decibels, parse_receiver
from risd.receivers._averaging import mean_value
from risd.receivers._registry import find_kind
from tests.support import textboard
from tests.support.receivers import PATIENCE, measure, reading, wait_for_state

NAN = math.nan


class Scripted(Receiver):
    """A plug-in that gives what the test has queued under its name."""

    scripts = None

    def read(self):
        try:
            item = self.scripts[self.settings.name].get(timeout=0.005)
        except queue.Empty:
            return []
        if isinstance(item, Exception):
            raise item
        return [item if isinstance(item, Reading) else Reading(item, math.inf)]

    def close(self):
        pass


@pytest.fixture(autouse=True)
def scripts(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "lab_meter", sys.modules[__name__])
    offered = {"scripted": "lab_meter:Scripted", "lost": "no_such_module:X", "odd": "os:getcwd"}
    textboard.declare(tmp_path, "meters", {"risd.receivers": offered})
    monkeypatch.syspath_prepend(tmp_path)
    Scripted.scripts = {name: queue.SimpleQueue() for name in "ab"}
    yield Scripted.scripts
    find_kind.cache_clear()


def table(name, **keys):
    return {"name": name, "kind": "scripted", "timeout_s": 3600} | keys


def announce(measurer, pattern, now=None):
    # The second surface is absent. The controller goes on probing without it.
    surfaces = {"states": {}, "applied": {"east": True, "west": False}, "held": ["west"]}
    rest = {"seq": None, "source": "", "solver": "", "solve_us": 0, "latency_us": 0}
    decision = Decision(pattern=pattern, phase="probing", **surfaces, **rest)
    measurer.announce(decision, now or time.monotonic())


def give(measurer, name, *items):
    """Return once the receiver's thread has dealt with the items."""
    worker = next(worker for worker in measurer.receivers.workers if worker.name == name)
    last = Reading(1j, -time.monotonic())
    for item in *items, last:
        Scripted.scripts[name].put(item)
    end = time.monotonic() + PATIENCE
    while worker.last is None or worker.last[:2] != last:
        assert time.monotonic() < end
        select.select([], [], [], 0.001)


def poll(measurer, later=0):
    measurement = measurer.poll(time.monotonic() + later)
    return measurement and (measurement.pattern, pytest.approx(measurement.value, nan_ok=True))


@pytest.fixture
def measurer():
    measurer = Measurer()
    with closing(measurer.receivers):
        yield measurer


def configure(measurer, *tables, takes="power"):
    measurer.configure([parse_receiver(table) for table in tables], takes)


def test_decibels_are_averaged_as_powers_and_amplitudes_with_their_phases():
    assert mean_value([0.0, -math.inf]) == pytest.approx(-3.0103, abs=1e-4)
    assert mean_value([-math.inf] * 2) == -math.inf
    assert mean_value([2 + 1j, 1 - 0.5j]) == 1.5 + 0.25j


def test_only_sound_readings_that_began_after_settling_are_averaged(measurer):
    configure(measurer, table("a", settle_ms=100, average=2))
    announce(measurer, 7, now := time.monotonic())
    give(measurer, "a", Reading(0.0, now + 0.099), Reading(-50.0, now + 0.101), NAN, 1e9, math.inf)
    announce(measurer, 7)
    assert poll(measurer) is None
    give(measurer, "a", -50.0)
    assert poll(measurer) == (7, [-50])
    assert poll(measurer) is None


def test_half_a_measurement_is_dropped_with_its_pattern_but_kept_at_a_timeout(measurer):
    configure(measurer, table("a", average=2))
    announce(measurer, 7)
    give(measurer, "a", -10.0)
    announce(measurer, 8)
    give(measurer, "a", -math.inf)
    assert poll(measurer) is None
    assert poll(measurer, later=3601) == (8, [-math.inf])
    announce(measurer, 9)
    assert poll(measurer, later=3601) is None


def test_a_receiver_that_stays_away_is_waited_for_once(measurer):
    configure(measurer, table("a"), table("b"))
    for pattern, later in (1, 3601), (2, 0):
        announce(measurer, pattern)
        give(measurer, "b", -40.0)
        assert poll(measurer, later) == (pattern, [NAN, -40])
    give(measurer, "a")
    announce(measurer, 3)
    give(measurer, "b", -40.0)
    assert poll(measurer) is None
    give(measurer, "a", -30.0)
    assert poll(measurer) == (3, [-30, -40])


def test_a_publishers_users_follow_ours_and_are_missing_when_it_is(measurer):
    configure(measurer, table("a"))
    measurer.join(Measurement(0, np.array([-1.0, -2.0])), 0)
    announce(measurer, 1)
    give(measurer, "a", -40.0)
    assert poll(measurer) is None
    measurer.join(Measurement(1, np.array([-60.0, -70.0])), 0)
    assert measurer.deadline == 0
    assert poll(measurer) == (1, [-40, -60, -70])
    announce(measurer, 2)
    give(measurer, "a", -41.0)
    assert poll(measurer) is None
    assert poll(measurer, later=3601) == (2, [-41, NAN, NAN])
    announce(measurer, 3)
    give(measurer, "a", -42.0)
    assert poll(measurer) == (3, [-42, NAN, NAN])
    with pytest.raises(InputError, match="must hold power_db"):
        measurer.join(Measurement(3, np.ones((1, 1), complex)), 0)


@pytest.mark.parametrize(("takes", "value"), [("complex", np.array([[0.1j]])), ("power", [-20])])
def test_a_complex_reading_serves_either_mode(takes, value, measurer):
    configure(measurer, table("a"), takes=takes)
    announce(measurer, 1)
    give(measurer, "a", 0.1j)
    assert measurer.poll(0).value == pytest.approx(value)


@pytest.mark.parametrize("takes", ["power", "complex"])
def test_an_unlocked_phase_costs_no_power_in_the_mean(takes, measurer):
    configure(measurer, table("a", average=16), takes=takes)
    rng = np.random.default_rng(1)
    for pattern in range(5):
        announce(measurer, pattern)
        levels = -50 + 0.5 * rng.standard_normal(16)
        give(measurer, "a", *(10 ** (levels / 20) * np.exp(2j * np.pi * rng.random(16))).tolist())
        assert decibels(measurer.poll(0).value.item()) == pytest.approx(-50, abs=0.5)


def test_a_locked_phase_is_averaged_below_the_noise():
    noise = np.random.default_rng(1).standard_normal((2, 4000)).T @ [1, 1j]
    assert mean_value((0.3j + noise).tolist()) == pytest.approx(0.3j, abs=0.05)


def test_a_plug_in_that_raises_is_failing_and_is_made_again(scripts):
    with reading(table("a")) as receivers:
        scripts["a"].put(ZeroDivisionError())
        assert "kind scripted raised ZeroDivisionError" in wait_for_state(receivers, "failing")
        scripts["a"].put(ReceiverError("the meter is off"))
        assert wait_for_state(receivers, "absent") == "the meter is off"
        scripts["a"].put(-3.0)
        wait_for_state(receivers, "ready")
        assert receivers.workers[0].counters["connects"] == 3


def test_a_plug_in_that_hangs_costs_only_its_timeout(monkeypatch):
    release = queue.SimpleQueue()
    monkeypatch.setattr(Scripted, "read", lambda _: release.get())
    with reading(table("a", timeout_s=0.01)) as receivers:
        assert math.isnan(*measure(receivers))
    release.put([])


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("absent", "there is no kind 'absent'; those installed are scpi, .*scripted"),
        ("lost", "cannot be loaded: ModuleNotFoundError"),
        ("odd", "is not a risd.receivers.Receiver"),
    ],
)
def test_a_broken_package_is_named(kind, message):
    with pytest.raises(InputError, match=message):
        find_kind(kind)
