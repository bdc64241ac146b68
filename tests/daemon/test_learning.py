"""Both modes through the real daemon, measuring what the emulated board really latched."""

import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from risd import Channel
from risd.surfaces.drivers._opensourceris import measured_alphabet
from risd_sim.channels._receivers import Receiver, ReceiverSettings, gaussian_links
from risd_sim.studies._bench import ONE_BIT, strongest_pattern
from tests.support.boards import simulated_board
from tests.support.daemon import START_PATIENCE, Daemon, run_risd, surface

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"


class Radio:
    """A receiver behind a surface. It sees what `board` latched, or else what it is told."""

    def __init__(self, daemon, elements, alphabet=ONE_BIT, board=None, **faults):
        self.daemon, self.alphabet, self.board = daemon, alphabet, board
        self.elements, self.values = elements, np.array(alphabet.values)
        self.receiver = Receiver(ReceiverSettings(**faults), alphabet=alphabet)
        self.lost = self.strays = 0
        self.move(seed=0)

    def move(self, seed):
        links = gaussian_links(np.random.default_rng([seed, 4]), self.elements)
        self.channel = Channel(1e-5 * links.G, links.h_r, 1e-5 * links.h_d)

    def answer_until(self, phase, *, strays=False):
        """Answer each decision, and return the first in `phase`, unanswered."""
        for _ in range(5000):
            decision = self.daemon.wait_for_decision()
            if decision.phase == phase:
                return decision
            self.answer(decision, strays)
        raise AssertionError(f"{phase} never began: {self.daemon.status()['learning']}")

    def short_db(self, states):
        best = strongest_pattern(self.channel, self.alphabet)
        fields = [abs(self.channel.effective(self.values[s]).item()) for s in (best, states)]
        return 20 * np.log10(fields[0] / fields[1])

    def answer(self, decision, strays=False):
        states = self.board.states if self.board else decision.states["east"]
        reading = self.receiver.measure(self.channel, self.values[states], now=0)
        if reading is None:
            self.lost += 1
            return
        # A late one, an unknown one, the true one, and a repeat. The strays are wrong, but not so
        # wrong that a learner would set them aside by itself.
        for offset, is_true in (-1, False), (10**6, False), (0, True), (0, False):
            if is_true:
                self._send(decision.pattern, reading)
            elif strays:
                self.strays += 1
                self._send(decision.pattern + offset, self._of_another_pattern())

    def _of_another_pattern(self):
        states = np.random.default_rng(self.strays).integers(2, size=self.elements)
        return Receiver(ReceiverSettings()).measure(self.channel, self.values[states], now=0)

    def _send(self, pattern, reading):
        form = "E" if self.daemon.tables["control"]["mode"] == "sounding" else "power_db"
        self.daemon.publisher.send_measurement(pattern, **{form: getattr(reading, form)})


@pytest.mark.parametrize(
    ("mode", "noise", "most_probes", "within_db"),
    [("sounding", {"snr_db": 20}, 512, 0.7), ("power", {"reading_noise_db": 0.5}, 1024, 1.5)],
)
def test_a_late_receiver_learns_through_an_opensourceris_despite_lost_and_stray_measurements(
    tmp_path, mode, noise, most_probes, within_db
):
    with simulated_board(tmp_path / "board", model="opensourceris", baud=0) as board:
        table = surface("east", board.port, 16, 16, driver="opensourceris")
        with Daemon(tmp_path, [table], control={"mode": mode, "interval_ms": 0.1}) as daemon:
            # The first probe has gone out to nobody.
            daemon.wait_for_status(lambda status: status["counters"]["decisions"] > 0)
            radio = Radio(daemon, 256, measured_alphabet(5.53), board, loss=0.05, **noise)
            decision = radio.answer_until("tracking", strays=True)
            assert decision.states["east"].tolist() == board.states
            status = daemon.status()

    assert radio.short_db(decision.states["east"]) < within_db
    assert radio.lost > 0.03 * most_probes
    assert status["counters"]["measurements"] == status["learning"]["probes_done"] == most_probes
    assert status["counters"]["decisions"] <= 1.02 * most_probes
    assert status["counters"]["measurements_ignored"] >= radio.strays - 3
    assert status["learning"]["held_out_error_db"] < -3
    assert (status["learning"]["rounds"], status["learning"]["warning"]) == (1, None)


def test_sounding_again_on_request_and_on_a_mismatch_and_saving_the_channel(tmp_path):
    table = surface(bits=1, off=False)
    with Daemon(tmp_path, [table], control={"mode": "sounding", "interval_ms": 0.1}) as daemon:
        radio = Radio(daemon, 16)
        radio.answer_until("tracking")
        assert daemon.run("ctl", "sound").returncode == 0
        radio.answer_until("probing")
        radio.answer_until("tracking")
        radio.move(seed=1)
        radio.answer_until("probing")
        decision = radio.answer_until("tracking")
        learning = daemon.status()["learning"]
        assert daemon.run("ctl", "save", tmp_path / "learned.npz").returncode == 0

    assert (learning["rounds"], learning["mismatches"]) == (3, 1)
    E = radio.channel.effective(radio.values[decision.states["east"]])
    assert decision.sum_rate == pytest.approx(np.log2(1 + abs(E.item()) ** 2 * 10**10.4))
    out = tmp_path / "solved.npz"
    done = run_risd("solve", tmp_path / "learned.npz", "--out", out, "--bits", 1, "--no-off")
    assert done.returncode == 0, done.stderr
    with np.load(out) as solved:
        assert radio.short_db(solved["states"][0]) < 0.5


def test_a_schedule_starts_rounds_and_a_random_phase_is_logged(tmp_path):
    tables = {"control": {"mode": "sounding", "interval_ms": 0.1}, "sounding": {"repeat_s": 0.1}}
    with Daemon(tmp_path, [surface(bits=1, off=False)], **tables) as daemon:
        radio = Radio(daemon, 16)
        radio.answer_until("tracking")
        radio = Radio(daemon, 16, random_phase=True)
        daemon.wait_for_decision(lambda decision: decision.phase == "probing")
        for _ in range(1000):
            radio.answer(daemon.wait_for_decision())
            if (learning := daemon.status()["learning"])["rounds"] == 2:
                break
        assert (learning["rounds"], learning["mismatches"]) == (2, 0)
        daemon.wait_for_log("measurements", cause='use mode = "power"')


@pytest.mark.parametrize("mode", ["sounding", "power"])
def test_the_example_receiver_gains(tmp_path, mode):
    config = tomllib.loads((EXAMPLES / "receiver.toml").read_text())
    with Daemon(tmp_path, config["surface"], control={"mode": mode, "interval_ms": 0.1}) as daemon:
        command = [sys.executable, EXAMPLES / "receiver.py", "--once"]
        command += ["--csi", daemon.csi, "--decisions", daemon.decisions]
        command += ["--power"] * (mode == "power")
        shown = subprocess.check_output(command, text=True, timeout=START_PATIENCE)
    phase, power_db, _ = shown.splitlines()[-1].split()
    # 64 paths of −100 dB, with one bit each: (2 / π)² of their coherent sum, or a little more.
    assert phase == "tracking:"
    assert float(power_db) == pytest.approx(-100 + 20 * np.log10(64 * 2 / np.pi), abs=1.2)
