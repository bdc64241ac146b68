"""Walkers, and receivers that pass over weak patterns, on the closed loop."""

import itertools

import numpy as np
import pytest

from risd.surfaces import measured_alphabet
from risd_sim.channels import Room, RoomSettings
from risd_sim.loop import ClosedLoop, MeasuringReceiver
from risd_sim.studies import strongest_pattern

BOARD = measured_alphabet(5.53)
NOISE = {"power": {"reading_noise_db": 0.5}, "sounding": {"snr_db": 10}}
both_modes = pytest.mark.parametrize("mode", NOISE)


def set_up(mode, channel_at, *, follow=True, **faults):
    tables = {
        "surface": [{"name": "east", "port": "any", "driver": "opensourceris"}],
        "control": {"mode": mode, "interval_ms": 22},
        "sounding": {"follow": follow},
    }
    loop = ClosedLoop(tables)
    return loop, MeasuringReceiver(loop, channel_at, **NOISE[mode] | faults)


def walker(speed):
    return Room(RoomSettings(speed_mps=speed), alphabet=BOARD, gain=1e-6)


def learning(loop):
    return loop.controller.state.mode.status().learning


def short_db(loop, receiver, seconds):
    """Run on, and return the mean dB under the optimum."""
    found = []
    for _ in range(6):
        loop.run(seconds / 6)
        channel = receiver.channel(loop.now)
        best = np.array(BOARD.values)[strongest_pattern(channel, BOARD)]
        found.append(abs((channel.effective(best) / channel.effective(loop.phi())).item()))
    return 20 * np.log10(found).mean()


@both_modes
def test_a_walker_is_followed_and_found_again_after_a_jump(mode):
    room = walker(0.5)
    loop, receiver = set_up(mode, room.at)
    assert loop.run(5, until=lambda: learning(loop).following)
    loop.run(0.5)
    first = len(loop.decisions)
    assert short_db(loop, receiver, 3) < 3.5
    dithers = [decision for _, decision in loop.decisions[first:]]
    assert len(dithers) > 3 / 0.025
    assert {dither.phase for dither in dithers} == {"tracking"}
    assert all(b.pattern == a.pattern + 1 for a, b in itertools.pairwise(dithers))
    assert all((dither.W is not None) == (mode == "sounding") for dither in dithers)

    receiver.channel = lambda t: room.at(t + 6)
    assert loop.run(1, until=lambda: learning(loop).mismatches)
    assert loop.run(5, until=lambda: learning(loop).following)
    loop.run(1)
    assert short_db(loop, receiver, 1) < 4


def test_a_round_with_follow_has_its_own_result():
    loop, receiver = set_up("power", walker(0).at)
    assert loop.run(8, until=lambda: learning(loop).state == "holding")
    before = learning(loop)
    assert before.held_out_error_db is not None
    weaker = Room(RoomSettings(speed_mps=0.5, direct_db=7), alphabet=BOARD, gain=1e-6)
    receiver.channel = weaker.at
    loop.sound()
    loop.run(0.1)
    assert (learning(loop).state, learning(loop).following) == ("searching", False)
    assert loop.run(10, until=lambda: learning(loop).rounds > before.rounds)
    after = learning(loop)
    assert (after.state, after.held_out_error_db) == ("following", None)
    assert 6 < after.gain_db[0] < before.gain_db[0] - 2
    assert after.directions[0].is_ambiguous


def test_a_beam_that_gets_no_readings_is_lost():
    faults = {"sensitivity_db": 5, "when_weak": "nan"}
    room = walker(0.5)
    loop, receiver = set_up("power", room.at, **faults)
    assert loop.run(10, until=lambda: learning(loop).following)
    receiver.channel = lambda t: room.at(t + 2.5)
    assert loop.run(0.5, until=lambda: learning(loop).state == "searching")
    assert (learning(loop).unlocked, learning(loop).gain_db) == ([0], [])


def test_a_receiver_gets_the_full_gain_while_it_stands_and_is_followed_when_it_leaves():
    room = walker(0.5)
    loop, receiver = set_up("power", lambda t: room.at(max(0, t - 8)))
    loop.run(7)
    assert not learning(loop).following
    assert short_db(loop, receiver, 1) < 1.2
    loop.run(1.5)
    assert short_db(loop, receiver, 2) < 3.5
    assert learning(loop).following


@both_modes
@pytest.mark.parametrize("command", ["pause", "pin"])
def test_a_pause_or_a_pin_keeps_the_beam_of_that_moment(mode, command):
    room = walker(0.5)
    loop, receiver = set_up(mode, room.at)
    assert loop.run(5, until=lambda: learning(loop).following)
    loop.run(1.5)
    receiver.channel = lambda _, then=loop.now: room.at(then)
    getattr(loop, command)()
    assert short_db(loop, receiver, 0.6) < 3.5


def test_no_dither_is_left_on_the_surface_when_the_receiver_rests():
    loop, receiver = set_up("power", walker(0).at)
    assert loop.run(5, until=lambda: learning(loop).following)
    loop.run(1)
    receiver.silent = True
    loop.run(6)
    assert "no measurement" in learning(loop).warning
    assert short_db(loop, receiver, 6) < 2


@both_modes
def test_a_round_ends_although_weak_patterns_get_no_answer(mode):
    faults = {"sensitivity_db": 0, "when_weak": "nothing"}
    loop, receiver = set_up(mode, walker(0).at, follow=False, **faults)
    assert loop.run(120, until=lambda: learning(loop).rounds)
    assert short_db(loop, receiver, 1) < 1.5


def test_a_receiver_that_rests_uses_no_probes_up():
    loop, receiver = set_up("power", walker(0).at, follow=False)
    loop.run(0.5)
    receiver.silent, done = True, learning(loop).probes_done
    loop.run(100)
    assert learning(loop).probes_done == done
