"""`risd.Bench`, on simulated boards behind real ports."""

import csv
import os
import signal
import threading
import time

import numpy as np
import pytest

import risd
from risd.bench import _hardware
from risd.config import Config
from risd.surfaces import Board
from risd_sim.instruments import Flaws, serve
from tests.support.boards import PATIENCE, simulated_board
from tests.support.daemon import surface
from tests.support.driving import connect, driven
from tests.support.lab import Lab, write_config
from tests.support.receivers import Link

RNG = np.random.default_rng(0)


def open_files():
    return sorted(os.listdir("/proc/self/fd"))


def wait_until(condition):
    end = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.01)


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    with simulated_board(tmp_path_factory.mktemp("port") / "board", baud=0) as process:
        yield process


@pytest.fixture
def table(far):
    return {"name": "east", "port": far.port, "rows": 10, "columns": 10, "timeout_ms": 10_000}


def test_a_pattern_is_confirmed_and_stays_through_a_hold_time_and_a_reboot(far, table, tmp_path):
    states = RNG.integers(4, size=(10, 10))
    with risd.Bench(write_config(tmp_path, surface=[table | {"hold_ms": 100}])) as bench:
        assert (bench.shapes, bench.alphabet) == ([(10, 10)], risd.Alphabet.uniform(2))
        bench.show(states)
        assert far.states == states.ravel().tolist()
        far.unplug()
        wait_until(lambda: not bench.backend.boards[0].ready)
        far.plug()
        wait_until(lambda: far.states == states.ravel().tolist())
        with pytest.raises(risd.InputError, match=r"no \[\[receiver\]\]"):
            bench.measure(states)
    time.sleep(0.2)
    assert far.states == states.ravel().tolist()
    with pytest.raises(risd.RisdError, match="closed"):
        bench.show(states)


def test_a_hold_timer_that_cannot_be_switched_off_is_renewed(far, table, monkeypatch):
    monkeypatch.setattr(_hardware, "_without_hold", lambda settings: settings)
    with risd.Bench(Config(surface=[table | {"hold_ms": 400}])) as bench:
        bench.show(states := RNG.integers(4, size=100))
        time.sleep(0.6)
        wait_until(lambda: far.states == states.tolist())


def test_a_port_that_another_holds_is_named_and_a_dropped_bench_lets_go(far, table):
    with driven(**table) as board:
        connect(board)
        with pytest.raises(risd.RisdError, match=f"east: {far.port} is held by .* running risd"):
            risd.Bench(Config(surface=[table]))
    board.wait_closed(PATIENCE)
    before = open_files()
    risd.Bench(Config(surface=[table]))
    assert open_files() == before


@pytest.mark.parametrize(
    ("states", "cause"),
    [
        (np.zeros(15), r"shape \(15,\), but the bench has 16 elements"),
        (np.zeros((8, 2)), r"give shape \(16,\) or \(2, 8\)"),
        ([0] * 9 + [5] + [0] * 6, "5 at element 9, in row 1 and column 1 of east.*0 to 4"),
        (-np.ones(16), "-1.0 at element 0"),
        (np.full(16, 65536), "65536 at"),
        (np.full(16, 0.5), "0.5 at"),
        (np.full(16, np.nan), "nan at"),
        (np.ones(16, complex), "not its reflection coefficient"),
        ("0x00", "whole numbers, not '0x00'"),
        (None, "whole numbers, not None"),
        ([[0], [0, 1]], "no array"),
    ],
)
def test_a_wrong_pattern_is_refused_with_its_cause(states, cause):
    with risd.Bench(Config(surface=[surface(rows=2, columns=8)])) as bench:
        bench.show(np.ones(16, bool))
        with pytest.raises(risd.InputError, match=cause):
            bench.show(states)
        assert bench.backend.boards[0].in_force.tolist() == [1] * 16


def test_surfaces_that_differ_have_an_aperture():
    surfaces = [surface(), surface("west", rows=1, bits=1, off=False)]
    with risd.Bench(Config(surface=surfaces)) as bench:
        assert (bench.shapes, bench.alphabet.elements) == ([(4, 4), (1, 4)], 20)
        bench.show([3] * 16 + [1] * 4)
        assert [board.in_force.tolist() for board in bench.backend.boards] == [[3] * 16, [1] * 4]
        with pytest.raises(risd.InputError, match="column 3 of west"):
            bench.show([0] * 19 + [2])


def test_no_reading_of_a_lagging_receiver_is_stale(tmp_path):
    link = Link()
    with serve("lines", link, tmp_path, Flaws(period_ms=2, lag_ms=10), model="tcp") as sender:
        # On a busy machine the sender itself may be late, which is lag too.
        receiver = sender.table | {"settle_ms": 60}
        with risd.Bench(Config(surface=[surface()], receiver=[receiver])) as bench:
            for level in range(-60, -50):
                link.set(level)
                assert bench.measure(np.zeros(16)).power_db == pytest.approx([level], abs=0.01)


def test_a_run_asks_tells_and_leaves_the_best_pattern_with_every_reading_logged(tmp_path):
    class Counting:
        def __init__(self):
            self.told = []

        def ask(self):
            return [len(self.told) % 2] * 8 + [0] * 8

        def tell(self, states, power_db):
            self.told.append(power_db)

        def best(self):
            return [1] * 16

    lab, log = Lab(receivers=2), tmp_path / "run.csv"
    for _ in range(2):
        with risd.Bench(lab, log=log) as bench:
            run = bench.run(learner := Counting(), readings=3)
    assert run.power_db == pytest.approx(20 * np.log10(np.abs(lab.field(run.patterns))))
    assert np.array_equal(learner.told, run.power_db)
    assert run.states.tolist() == lab.states.tolist() == [1] * 16
    rows = list(csv.DictReader(log.read_text().splitlines()))
    assert [row["id"] for row in rows] == [str(n) for n in range(1, 7) for _ in range(2)]
    assert [float(row["power_db"]) for row in rows[6:]] == pytest.approx(
        run.power_db.ravel(), abs=1e-3
    )


def test_complex_readings_have_values_and_a_missed_one_is_nan(tmp_path):
    with serve("scpi", Link(-40), tmp_path, Flaws(period_ms=0), model="pna") as vna:
        away = {"name": "away", "kind": "lines", "source": str(tmp_path / "no"), "timeout_s": 0.05}
        receivers = [vna.table | {"trace": True, "timeout_s": 1}, away]
        with risd.Bench(Config(surface=[surface()], receiver=receivers)) as bench:
            reading = bench.measure(np.zeros(16))
    assert reading.values[0] == pytest.approx(0.01 * np.exp(1j * Link.PHASE))
    assert reading.power_db == pytest.approx([-40, np.nan], nan_ok=True)
    trace = reading.traces[vna.table["name"]]
    assert len(trace.frequency_hz) == len(trace.values) > 1


def test_ctrl_c_in_the_middle_of_a_frame_leaves_a_bench_that_works(far, table, monkeypatch):
    def interrupt(board, data, now):
        if threading.current_thread() is not threading.main_thread():
            return receive(board, data, now)
        monkeypatch.undo()
        raise KeyboardInterrupt

    receive = Board._receive
    with risd.Bench(Config(surface=[table])) as bench:
        monkeypatch.setattr(Board, "_receive", interrupt)
        with pytest.raises(KeyboardInterrupt):
            bench.show(RNG.integers(4, size=100))
        bench.show(states := RNG.integers(4, size=100))
        assert far.states == states.tolist()
        assert bench.backend.boards[0].counters["timeouts"] == 0


def test_ctrl_c_leaves_a_whole_log_and_closed_ports(table, tmp_path):
    def measure_for_ever():
        with risd.Bench(config, log=tmp_path / "run.csv") as bench:
            bench.measure(np.zeros(100))
            threading.Timer(
                0.05, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]
            ).start()
            while True:
                bench.measure(RNG.integers(4, size=100))

    (tmp_path / "meter.py").write_text("def read():\n    return -50.0\n")
    meter = {"name": "desk", "kind": "python", "call": "meter.py:read"}
    config, before = write_config(tmp_path, surface=[table], receiver=[meter]), open_files()
    with pytest.raises(KeyboardInterrupt):
        measure_for_ever()
    assert open_files() == before
    text = (tmp_path / "run.csv").read_text()
    assert text.endswith("\n")
    assert {row["power_db"] for row in csv.DictReader(text.splitlines())} == {"-50.000"}


@pytest.mark.parametrize("is_weak", [False, True])
def test_silence_ends_a_bench_unless_an_earlier_pattern_is_still_heard(
    is_weak, tmp_path, monkeypatch
):
    monkeypatch.setattr(_hardware, "_LONGEST_SILENCE_S", 0)
    (tmp_path / "lab.py").write_text(
        "heard = [0, 1]\nshown = [0]\n"
        "def show(states):\n    shown[0] = states[0, 0]\n"
        "def read():\n    return -50.0 if shown[0] in heard else float('nan')\n"
    )
    board = surface() | {"driver": "python", "call": "lab.py:show"}
    meter = {"name": "desk", "kind": "python", "call": "lab.py:read", "timeout_s": 0.4}
    lab = risd.common.load_plugin(f"{tmp_path}/lab.py:show").__globals__
    with risd.Bench(write_config(tmp_path, surface=[board], receiver=[meter])) as bench:
        assert bench.measure(np.ones(16)).power_db == [-50]
        if is_weak:
            assert np.isnan(bench.measure(np.full(16, 2)).power_db).all()
            assert lab["shown"] == [2]
        else:
            lab["heard"].clear()
            with pytest.raises(risd.RisdError, match=r"no reading came for .* desk is silent"):
                bench.measure(np.full(16, 2))
