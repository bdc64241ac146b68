"""One board misbehaves in each way in turn, beside a healthy one."""

import itertools

import pytest

from tests.support.boards import simulated_board
from tests.support.daemon import Daemon, random_channel, surface
from tests.support.messages import rates_by_formula, reflections

pytestmark = pytest.mark.slow

SEEDS = itertools.count()


class Cell:
    def __init__(self, daemon, good, bad):
        self.daemon, self.good, self.bad = daemon, good, bad

    def decide(self):
        """Send a new channel. Whatever the other board does, the healthy one must follow it."""
        self.channel = random_channel(seed=next(SEEDS))
        decision = self.daemon.decide(self.channel)
        assert decision.applied["good"]
        return decision

    def recovers(self):
        self.daemon.wait_for_status(lambda status: status["surfaces"][1]["confirmed"])
        decision = self.decide()
        if decision.held or not decision.applied["bad"]:
            decision = self.daemon.wait_for_decision(lambda d: not d.held and d.applied["bad"])
        assert self.bad.states == decision.states["bad"].tolist()
        self.assert_truthful(decision)
        return decision

    def assert_truthful(self, decision):
        phi = reflections(self.good.states + self.bad.states)
        assert decision.rates == pytest.approx(rates_by_formula(self.channel, phi, decision.W))


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    with (
        simulated_board(folder / "good", rows=2, columns=4, baud=0) as good,
        simulated_board(folder / "bad", rows=2, columns=4, baud=0) as bad,
        Daemon(
            folder,
            [surface("good", good.port, 2, 4), surface("bad", bad.port, 2, 4, timeout_ms=300)],
        ) as daemon,
    ):
        daemon.wait_for_status(lambda status: status["surfaces"][0]["state"] == "ready")
        yield Cell(daemon, good, bad)


def test_a_deaf_board_is_never_called_applied_and_its_last_frames_are_logged(cell):
    before, since = cell.recovers(), len(cell.daemon.logs)
    cell.bad.fault(losses=1, direction="in")
    decision = cell.decide()
    assert not decision.applied["bad"]
    assert cell.bad.states == before.states["bad"].tolist()
    cell.assert_truthful(decision)
    entry = cell.daemon.wait_for_log("board", surface="bad", state="silent", since=since)
    assert "sent" in entry["frames"][-1]
    assert cell.decide().held == ["bad"]
    cell.bad.fault(losses=0)
    cell.recovers()


def test_a_reboot_is_seen_and_mended_without_a_new_report(cell):
    decision, since = cell.recovers(), len(cell.daemon.logs)
    cell.bad.reboot()
    cell.daemon.wait_for_log("board", surface="bad", state="rebooted", since=since)
    cell.bad.wait_for(
        lambda event: event.get("states") == decision.states["bad"].tolist(),
        since=max(i for i, e in enumerate(cell.bad.events) if e.get("cause") == "boot"),
    )
    cell.recovers()


def test_an_unplugged_board_is_followed_to_its_new_port(cell):
    cell.recovers()
    since = len(cell.daemon.logs)
    cell.bad.unplug()
    cell.daemon.wait_for_log("board", surface="bad", state="absent", since=since)
    assert not cell.decide().applied["bad"]
    assert "absent" in cell.daemon.run("status").stdout
    cell.bad.plug()
    cell.recovers()
    assert sum(entry.get("state") == "absent" for entry in cell.daemon.logs[since:]) == 1


def test_noise_in_both_directions_harms_no_decision(cell):
    cell.recovers()
    cell.bad.say(b"booting...\r\n\0\x01\x02")
    cell.bad.hear(b"AT\r\0ATE0\r")
    cell.recovers()


def test_a_stalled_port_holds_up_neither_the_other_board_nor_the_end(tmp_path):
    with (
        simulated_board(tmp_path / "stalled", rows=2, columns=4, baud=0) as stalled,
        # It would be waited for longer than this test waits for anything.
        Daemon(
            tmp_path,
            [surface("good", None, 2, 4), surface("bad", stalled.port, 2, 4, timeout_ms=6e4)],
        ) as daemon,
    ):
        daemon.wait_for_status(lambda status: status["surfaces"][1]["state"] == "ready")
        daemon.decide(random_channel())
        stalled.stall()
        daemon.publisher.send(random_channel(seed=1))
        for seq in range(1, 10):
            daemon.wait_for_status(lambda s, n=seq: s["surfaces"][0]["counters"]["confirmed"] > n)
            daemon.publisher.send(random_channel(seed=seq + 1))
            decision = daemon.wait_for_decision()
            assert (decision.seq, decision.applied) == (seq, {"good": True, "bad": False})


def test_a_missing_board_and_a_wrong_one_are_named_and_the_daemon_runs_on(tmp_path):
    with simulated_board(tmp_path / "other", rows=3, columns=5, baud=0) as other:
        surfaces = [surface("missing", tmp_path / "none", 2, 4), surface("wrong", other.port, 2, 4)]
        with Daemon(tmp_path, surfaces) as daemon:
            daemon.wait_for_log("board", surface="missing", state="absent")
            cause = daemon.wait_for_log("board", surface="wrong", state="refused")["cause"]
            assert "3 × 5" in cause
            assert "2 × 4" in cause
            assert daemon.decide(random_channel()).applied == {"missing": False, "wrong": False}
        assert len(other.latched) == 1


def test_a_synchronised_round_is_timed_from_its_staging(tmp_path):
    with (
        simulated_board(tmp_path / "slow", rows=4, columns=4, usb_latency_ms=20) as board,
        Daemon(tmp_path, [surface(port=board.port)], control={"synchronise": True}) as daemon,
    ):
        daemon.wait_for_status(lambda status: status["surfaces"][0]["state"] == "ready")
        assert daemon.decide(random_channel()).states["east"].tolist() == board.states
        assert board.latched[-1]["cause"] == "commit"
        assert daemon.status()["surfaces"][0]["link_us"] >= 2 * 20_000


def test_a_board_lost_while_probing_is_announced_and_the_round_goes_on_when_it_is_back(tmp_path):
    with simulated_board(tmp_path / "bad", rows=2, columns=4, baud=0) as bad:
        surfaces = [surface("good", None, 2, 4), surface("bad", bad.port, 2, 4)]
        with Daemon(tmp_path, surfaces, control={"mode": "sounding"}) as daemon:
            daemon.wait_for_decision(lambda decision: decision.phase == "probing")
            bad.unplug()
            assert daemon.wait_for_decision(lambda d: not d.applied["bad"]).phase == "tracking"
            bad.plug()
            daemon.wait_for_decision(lambda decision: decision.phase == "probing")
            daemon.run("ctl", "pause")
            assert "resume and unpin first" in daemon.run("ctl", "sound").stderr
