"""Baselines and plug-ins as `[sounding] learner`, and errors in any learner, on the closed loop."""

import numpy as np
import pytest

from risd import Channel
from risd.learning.online._fits import Fits
from risd_sim.channels import mean_power
from risd_sim.loop import ClosedLoop, MeasuringReceiver
from tests.support.daemon import random_channel

LINK = random_channel(elements=16, antennas=1, users=1)
PLUGIN = """
import pathlib, threading
import numpy as np

def fault(method):
    path = pathlib.Path(__file__).with_name(method)
    return path.exists() and eval(path.read_text())

class Flip:
    def __init__(self, shapes, alphabet):
        assert shapes == [(4, 4)] and len(alphabet.values) == 2
        self.states, self.level, self.turn = np.zeros(16, int), -np.inf, 0

    def ask(self):
        return fault("ask") or self.states ^ (np.arange(16) == self.turn % 16)

    def tell(self, states, power_db):
        fault("tell")
        self.turn += 1
        if power_db > self.level:
            self.states, self.level = states, power_db

    def best(self):
        return fault("best") or self.states
"""


def start(learner, mode="power", channel=LINK, **keys):
    loop = ClosedLoop(
        {
            "surface": [
                {"name": "a", "port": "a", "rows": 4, "columns": 4, "bits": 1, "off": False}
            ],
            "control": {"mode": mode, "plugin_timeout_s": 30},
            "sounding": {"learner": learner, "patterns": 48} | keys,
        }
    )
    receiver = MeasuringReceiver(loop, channel)
    finish_round(loop)
    return loop, receiver


def learning(loop):
    return loop.controller.state.mode.status().learning


def finish_round(loop):
    rounds = learning(loop).rounds
    assert loop.run(10, until=lambda: learning(loop).rounds > rounds), loop.errors
    loop.run(0.1)


def gain_db(loop, channel=LINK):
    power = abs(channel.effective(loop.phi()).item()) ** 2
    return 10 * np.log10(power / mean_power(channel, np.array([1, -1])).item())


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "lab.py").write_text(PLUGIN)
    return f"{tmp_path}/lab.py:Flip"


@pytest.mark.parametrize("mode", ["power", "sounding"])
@pytest.mark.parametrize("name", ["greedy", "random", "codebook"])
def test_a_baseline_steers_and_is_named(name, mode):
    loop, _ = start(name, mode)
    assert gain_db(loop) > 3
    assert (loop.decision().solver, learning(loop).learner) == (name, name)
    assert (loop.decision().phase, learning(loop).state) == ("tracking", "holding")


def test_a_plugin_suppresses_by_negated_readings(plugin):
    loop, _ = start(plugin, goal="suppress")
    assert gain_db(loop) < -10
    assert loop.decision().solver == "lab.py:Flip"


def test_a_change_brings_a_new_round_but_a_round_that_hears_nothing_keeps_the_pattern(plugin):
    loop, receiver = start(plugin)
    receiver.channel = other = Channel(LINK.G[::-1], LINK.h_r, LINK.h_d)
    finish_round(loop)
    assert gain_db(loop, other) > 3
    best, receiver.channel = loop.phi(), Channel(0 * LINK.G, LINK.h_r, 0 * LINK.h_d)
    finish_round(loop)
    assert np.array_equal(loop.phi(), best)


def test_with_follow_a_plugin_goes_on_asking_and_a_pause_keeps_its_best(plugin):
    loop, _ = start(plugin, follow=True)
    held, _ = start(plugin)
    assert len({decision.states["a"].tobytes() for _, decision in loop.decisions[-4:]}) == 4
    loop.pause()
    loop.run(0.1)
    assert gain_db(loop) >= gain_db(held)


@pytest.mark.parametrize(
    ("method", "code", "cause"),
    [
        ("tell", "1 / 0", r"(?s)ZeroDivisionError.*lab\.py.*in tell"),
        ("ask", "[0] * 15", r"ask\(\) returned 15 values"),
        ("ask", "'left'", r"ask\(\) returned str"),
        ("best", "[0.5] * 16", r"best\(\) gave element 0 the state 0.5"),
        ("best", "[0, 2] * 8", "element 1 the state 2, but its states are 0 to 1"),
        ("ask", "threading.Event().wait(3)", r"(?s)did not return.*in ask"),
    ],
)
def test_a_failing_plugin_is_reported_and_the_boards_keep_their_pattern(
    plugin, tmp_path, method, code, cause
):
    loop, _ = start(plugin)
    best, hangs = loop.phi(), "wait" in code
    loop._supervisor.plugins.timeout = 0.2 if hangs else 30
    (tmp_path / method).write_text(code)
    loop.sound()
    assert loop.run(5, until=lambda: loop.errors)
    with pytest.raises(Exception, match=cause):
        raise loop.errors[0][1]
    loop.run(0.1)
    for _ in range(8):
        assert np.array_equal(loop.phi(), best)
        assert learning(loop).failed
        loop.run(0.1)
    assert "lab.py:Flip" in learning(loop).warning
    if not hangs:
        (tmp_path / method).unlink()
        finish_round(loop)
        assert (learning(loop).failed, learning(loop).state) == (False, "holding")


@pytest.mark.parametrize("is_answered", [True, False])
def test_our_own_learner_starts_afresh_after_any_error(monkeypatch, is_answered):
    loop, receiver = start("risd", patterns=128)
    best = gain_db(loop)
    loop.sound()
    assert loop.run(5, until=lambda: learning(loop).probes_done == 60)
    with monkeypatch.context() as patch:
        patch.setattr(Fits, "add", lambda *_: 1 / 0)
        if not is_answered:
            # The probe is lost, and is skipped once the reference pattern has been answered.
            receiver.silent = True
            loop.after(0.9, lambda: setattr(receiver, "silent", False))
        assert loop.run(3, until=lambda: loop.errors)
    loop.run(0.1)
    assert gain_db(loop) == best
    finish_round(loop)
    assert (len(loop.errors), learning(loop).warning) == (1, None)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"learner": "gready"}, "there are risd, greedy"), ({"group": [2, 2]}, "leave `group` out")],
)
def test_settings_that_cannot_work_are_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        start(keys.pop("learner", "greedy"), **keys)
