"""A room, a walker and rough receivers, through the real daemon and an emulated OpenSourceRIS."""

from contextlib import contextmanager

import numpy as np
import pytest

from risd import load_channels
from risd.admin import Sound, ask
from risd.surfaces import measured_alphabet
from risd_sim.channels import Receiver, ReceiverSettings, Room, RoomSettings
from risd_sim.studies import strongest_pattern
from tests.support.boards import simulated_board
from tests.support.daemon import PATIENCE, Daemon, surface

pytestmark = pytest.mark.slow

BOARD = measured_alphabet(5.53)
VALUES = np.array(BOARD.values)
NOISE = {"power": {"reading_noise_db": 0.5}, "sounding": {"snr_db": 10}}


class Visitor:
    """Measures what the board latched. Its clock goes 22 ms a reading, however slow the machine."""

    def __init__(self, daemon, board, mode, room):
        self.daemon, self.board, self.mode, self.room = daemon, board, mode, room
        self.now, self.answered = 0.0, None
        self.use()

    def use(self, **faults):
        self.receiver = Receiver(ReceiverSettings(**NOISE[self.mode] | faults), alphabet=BOARD)

    def wait(self):
        while (decision := self.daemon.subscriber.receive(PATIENCE, newest=True)) is not None:
            if decision.pattern != self.answered:
                return decision
        raise AssertionError("no decision came")

    def answer(self, decision):
        self.now, self.answered = self.now + 0.022, decision.pattern
        reading = self.receiver.measure(self.room.at(self.now), VALUES[self.board.states], self.now)
        form = "E" if self.mode == "sounding" else "power_db"
        self.daemon.publisher.send_measurement(decision.pattern, **{form: getattr(reading, form)})

    def finish_round(self):
        """Start a round and answer its probes. Return the learner's status after it."""
        self.daemon.listen()
        # The first starts by itself. To restart it would leave a stale probe to be answered.
        if rounds := self.daemon.status()["learning"]["rounds"]:
            ask(self.daemon.config, Sound())
        for _ in range(1100):
            decision = self.wait()
            if decision.phase == "probing":
                self.answer(decision)
            elif (learning := self.daemon.status()["learning"])["rounds"] > rounds:
                return learning
        raise AssertionError("the round never ended")

    def short_db(self):
        channel = self.room.at(self.now)
        best, shown = VALUES[strongest_pattern(channel, BOARD)], VALUES[self.board.states]
        return 20 * np.log10(abs((channel.effective(best) / channel.effective(shown)).item()))


@contextmanager
def visiting(folder, mode, speed=None, **sounding):
    room = Room(RoomSettings(speed_mps=speed), alphabet=BOARD, gain=1e-6)
    with simulated_board(folder / "board", model="opensourceris", baud=0) as board:
        table = surface("east", board.port, 16, 16, driver="opensourceris")
        control = {"mode": mode, "interval_ms": 0.1}
        with Daemon(folder, [table], control=control, sounding=sounding) as daemon:
            assert daemon.publisher
            yield Visitor(daemon, board, mode, room)


FAULTS = {
    "power": [
        ({"gain_step_db": 6, "gain_step_after": 40}, "gain stepped"),
        ({"clamp_db": 3}, "lowest value"),
        ({"smear": 0.5}, "smeared"),
        ({"lag": 1}, "lag"),
        ({"sensitivity_db": 3}, "heard nothing"),
        ({"sensitivity_db": 3, "when_weak": "nan"}, "missing"),
        ({"transmitter_off": (0, 10**6)}, "transmitter is on"),
    ],
    "sounding": [
        ({"lag": 1}, "lag"),
        ({"sensitivity_db": 0}, "heard nothing"),
        ({"transmitter_off": (0, 10**6)}, "transmitter is on"),
    ],
}


@pytest.mark.parametrize("mode", NOISE)
def test_the_beam_is_found_in_a_room_and_kept_through_each_fault(tmp_path, mode):
    with visiting(tmp_path, mode, patterns=128) as visitor:
        daemon = visitor.daemon
        learning = visitor.finish_round()
        assert visitor.short_db() < 1.2
        assert learning["warning"] is None
        assert learning["probes_done"] <= 128
        assert learning["directions"][0]["share"] > 0.5

        assert daemon.run("ctl", "save", tmp_path / "room.npz").returncode == 0
        saved, phi = load_channels(tmp_path / "room.npz")[0], VALUES[visitor.board.states]
        truth = abs(visitor.room.at().effective(phi).item())
        assert abs(saved.effective(phi).item()) == pytest.approx(truth, rel=0.15)

        for fault, cause in FAULTS[mode]:
            visitor.use(**fault)
            warning = visitor.finish_round()["warning"] or ""
            assert cause in warning, fault
            assert visitor.short_db() < 1.5, fault


def test_a_noise_floor_makes_the_round_longer_and_is_named(tmp_path):
    with visiting(tmp_path, "power") as visitor:
        visitor.use(floor_db=10)
        learning = visitor.finish_round()
    assert learning["probes_done"] > 128
    assert "rest on a noise floor" in learning["warning"]


def test_a_walker_is_followed(tmp_path):
    with visiting(tmp_path, "power", speed=0.5, follow=True) as visitor:
        visitor.finish_round()
        found = []
        for trial in range(300):
            decision = visitor.wait()
            if trial % 30 == 29:
                found.append(visitor.short_db())
            visitor.answer(decision)
        assert visitor.daemon.status()["learning"]["following"]
    assert np.mean(found) < 3.5
