"""`risd solve`, `risd inspect` and `risd publish`."""

import csv
import io
import re
import signal
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.io
import zmq

from risd import Alphabet, Channel, solve
from risd.files import save_channel
from risd.messages._keys import write_key_pair
from risd.messages._messages import decode_report
from tests.support.boards import simulated_board
from tests.support.channel_files import (
    cascade_of,
    draw_last,
    make_set,
    renamed,
    save,
    stacked_of,
    without_direct,
)
from tests.support.daemon import PATIENCE, RISD, Daemon, free_port, on_a_terminal, surface
from tests.support.sockets import raw_socket

POWERS = "--tx-power-dbm 30 --noise-dbm 20"


def channels_of(arrays):
    return [Channel(*links) for links in zip(*arrays.values(), strict=True)]


@pytest.mark.parametrize(
    ("flags", "alphabet", "solver"),
    [
        ("", Alphabet.uniform(2), "lo-risma"),
        ("--bits 1 --no-off --solver sum-rate", Alphabet.uniform(1, off=False), "sum-rate"),
        ("--continuous", Alphabet.continuous(), "lo-risma"),
    ],
)
def test_solve_saves_what_the_library_finds(risd, tmp_path, flags, alphabet, solver):
    arrays, weights = make_set(), [0.1, 0.9]
    save(tmp_path / "a.npz", arrays | {"weights": weights})
    printed = risd(f"solve a.npz --out out.npz {POWERS} {flags}")
    found = [solve(c, alphabet, 1, 0.1, solver, weights) for c in channels_of(arrays)]
    with np.load(tmp_path / "out.npz") as out:
        for name in ("phi", "W", "rates", "sum_rate"):
            np.testing.assert_allclose(out[name], [getattr(s, name) for s in found], strict=True)
        if alphabet.values:
            np.testing.assert_array_equal(out["alphabet"][out["states"]], out["phi"])
        else:
            assert "states" not in out
        assert (out["risd_format"], out["solver"], out["noise_dbm"]) == (1, solver, 20)
        assert f"sum rate {out['sum_rate'].mean():.5g} bit/s/Hz" in printed


def test_fair_remembers_from_draw_to_draw(risd, tmp_path):
    arrays = make_set(K=5, M=2)
    save(tmp_path / "a.npz", arrays)
    risd(f"solve a.npz --solver fair --out out.npz {POWERS}")
    last = None
    for channel in channels_of(arrays):
        last = solve(channel, Alphabet.uniform(2), 1, 0.1, "fair", start=last)
    with np.load(tmp_path / "out.npz") as out:
        np.testing.assert_allclose(out["rates"][-1], last.rates)


def test_every_form_of_a_set_gives_the_same_solution(risd, tmp_path):
    arrays = make_set()
    for name, values in renamed(draw_last(arrays)).items():
        save(tmp_path / f"{name}.mat", {name: values})
    save(tmp_path / "total.mat", {"H_total": stacked_of(arrays)})
    save(tmp_path / "cascade.npz", {"cascade": cascade_of(arrays), "h_d": arrays["h_d"]})
    states = []
    for files in ("H_BI.mat H_IU.mat H_BU.mat", "total.mat", "cascade.npz"):
        risd(f"solve {files} --out out.npz {POWERS}")
        with np.load(tmp_path / "out.npz") as out:
            states.append(out["states"].tolist())
    assert states[0] == states[1] == states[2]


def test_a_wideband_set_in_each_format_of_results(risd, tmp_path):
    arrays = make_set(S=4)
    save(tmp_path / "a.npz", arrays)
    for suffix in ("npz", "mat", "csv"):
        risd(f"solve a.npz --out out.{suffix} {POWERS}")
    with np.load(tmp_path / "out.npz") as file:
        out = dict(file)
    assert (out["phi"].shape, out["W"].shape) == ((7, 8), (7, 4, 3, 2))
    E = np.einsum("tsknm,tn->tskm", cascade_of(arrays), out["phi"]) + arrays["h_d"].conj().mT
    power = np.abs(E @ out["W"]) ** 2
    own = np.einsum("tskk->tsk", power)
    rates = np.log2(1 + own / (power.sum(axis=-1) - own + 0.1)).mean(axis=1)
    np.testing.assert_allclose(out["rates"], rates, atol=1e-9)

    mat = scipy.io.loadmat(tmp_path / "out.mat", squeeze_me=True)
    for name, values in out.items():
        np.testing.assert_array_equal(mat[name], values)
    rows = list(csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text())))
    assert [row["draw"] for row in rows] == list("0123456")
    assert rows[5]["risd_format"] == "1"
    assert f"formula: {out['formula']}" in rows[5]
    assert float(rows[5]["sum_rate"]) == out["sum_rate"][5]
    assert int(rows[5]["states_7"]) == out["states"][5, 7]
    assert float(rows[5]["W_3_2_0_im"]) == out["W"][5, 3, 2, 0].imag


def test_the_output_says_how_to_use_it(risd, tmp_path):
    save(tmp_path / "a.mat", renamed(draw_last(make_set())))
    printed = risd("solve a.mat --tx-power 5 --noise 1 --out linear.npz")
    assert "y = (H_IUᴴ Φ H_BI + H_BUᴴ) x" in printed
    assert "for y = (H_IUᵀ Φ H_BI + H_BUᵀ) x, use --conj h_r --conj h_d" in printed
    printed = risd(f"solve a.mat --tx-power-dbm {10 * np.log10(5)} --noise-dbm 0 --out dbm.mat")
    scale = float(re.search(r"where the noise is 1, use W × (\S+)", printed)[1])
    in_dbm = scipy.io.loadmat(tmp_path / "dbm.mat", squeeze_me=True)
    with np.load(tmp_path / "linear.npz") as out:
        np.testing.assert_allclose(np.linalg.norm(out["W"], axis=(1, 2)) ** 2, 5)
        np.testing.assert_allclose(in_dbm["W"] * scale, out["W"], atol=1e-4)
        assert (out["tx_power"], out["noise"], out["noise_dbm"]) == (5, 1, 30)
        assert str(out["formula"]).startswith("y = (H_IU^H diag(phi) H_BI + H_BU^H) x + n")
        assert "watts" in in_dbm["units"]
    assert "contradict" in risd("solve a.mat --noise 1 --noise-dbm 0", code=1)
    assert "must be from" in risd("solve a.mat --noise 0", code=2)


def test_solve_says_when_sum_rate_would_give_much_more(risd, tmp_path):
    arrays = without_direct(make_set(T=3, K=3))
    # One path to the surface carries one stream, so serving all three users is wasteful.
    arrays["G"] = arrays["G"][..., :1] * arrays["G"][:, :1]
    save(tmp_path / "one_path.npz", arrays)
    save(tmp_path / "one_user.npz", make_set(T=3, K=1))
    assert "--solver sum-rate gives" in risd(f"solve one_path.npz {POWERS}")
    assert "Note" not in risd(f"solve one_user.npz {POWERS}")


def test_the_plot(risd, tmp_path):
    save(tmp_path / "a.npz", make_set(T=1, K=1))
    risd("solve a.npz --plot rates.svg")
    assert "1 draw of 8 elements, 3 antennas, 1 user" in (tmp_path / "rates.svg").read_text()


def test_no_failure_touches_a_file(risd, tmp_path):
    arrays = make_set()
    whole = save(tmp_path / "a.npz", arrays).read_bytes()
    save(tmp_path / "b.mat", arrays)
    risd("solve a.npz --out out.npz")
    (tmp_path / "cut.npz").write_bytes(whole[:-50])
    save(tmp_path / "pickled.npz", arrays | {"G": np.array([None])})
    arrays["G"][6, 0, 0] = np.inf
    save(tmp_path / "late.npz", arrays)
    (tmp_path / "link.npz").symlink_to("a.npz")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for line, cause in {
        "cut.npz --out out.npz": "truncated",
        "pickled.npz --out out.npz": "pickled",
        "late.npz --out out.npz": "draw 6",
        "a.npz --out out.npz --solver single-ccp": "one user",
        "a.npz --out out.npz --solver best": "no solver 'best'",
        "a.npz --out out.npz --bits 2 --continuous": "contradict",
        "a.npz --out out.npz --plot nowhere/a.png": "does not exist",
        "a.npz --out out.txt": "must end in",
        "a.npz --out link.npz": "one of the inputs",
        "--out b.mat a.npz": "seems to hold channels",
        "a.npz --var G": "takes LINK=",
        "a.npz --conj G --no-conj G": "contradict",
    }.items():
        assert cause in risd(f"solve {line}", code=1)
    assert "from -300 to 300" in risd("solve a.npz --out out.npz --noise-dbm nan", code=2)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_inspect_leads_to_the_options_and_then_shows_the_gains(risd, tmp_path):
    ones = {"G": np.full((10, 2), 0.1j), "h_r": np.full((2, 10), 0.01j), "h_d": np.zeros((2, 2))}
    save(tmp_path / "a.npz", renamed(ones, ("H1", "H2", "Hd")) | {"\x1b[2J": 1})
    printed = risd("inspect a.npz", code=1)
    assert "--var G=NAME --var h_r=NAME" in printed
    assert "\x1b" not in printed
    line = "inspect a.npz --var G=H1 --var h_r=H2"
    assert "--axes h_d=MK\n" in risd(line, code=1)
    assert "--no-conj h_r " in risd(f"{line} --axes h_d=MK", code=1)
    words = " ".join(risd(f"{line} --axes h_d=MK --conj h_r").split())
    assert "h_r H2 as K × N, conjugated" in words
    assert "G -20.0 dB h_r -40.0 dB cascade -60.0 dB through one element surface -40.0 dB" in words
    assert words.endswith("h_d none")


@contextmanager
def publishing(*words):
    command = [*RISD, "publish", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_late_subscriber_gets_every_draw_at_the_pace_asked_for(tmp_path):
    arrays, weights = make_set(T=3, S=2), np.arange(6.0).reshape(3, 2)
    path = save(tmp_path / "a.npz", arrays | {"weights": weights})
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    words = "--endpoint", endpoint, "--interval-ms", 40, "--loop", "--noise-dbm", 0
    with publishing(path, *words) as process, raw_socket(zmq.SUB) as socket:
        assert any(line.startswith("Waiting") for line in process.stdout)
        socket.connect(endpoint)
        socket.subscribe(b"csi")
        reports = [decode_report(socket.recv_multipart()[1]) for _ in range(8)]
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE) == 0
    for seq, report in enumerate(reports):
        assert (report.seq, report.noise_dbm, report.tx_power_dbm) == (seq, 0, None)
        np.testing.assert_array_equal(report.h_r, arrays["h_r"][seq % 3])
        np.testing.assert_array_equal(report.weights, weights[seq % 3])
    # Seven intervals, of which a stall on a busy machine may swallow one.
    assert reports[-1].time - reports[0].time > 0.2


@pytest.mark.slow
def test_progress_shows_on_a_terminal(tmp_path):
    path, endpoint = save(tmp_path / "a.npz", make_set()), f"tcp://127.0.0.1:{free_port()}"
    command = ["sh", "-c", 'exec "$@" 2>&1', "-", *RISD, "publish", path, "--loop"]
    with raw_socket(zmq.SUB) as socket:
        socket.connect(endpoint)
        socket.subscribe(b"")
        assert b"Playing" in on_a_terminal([*command, "--endpoint", endpoint], b"3/?")


def test_a_published_set_drives_a_board_through_the_daemon(tmp_path):
    save(tmp_path / "a.npz", make_set(T=10, N=16))
    (daemon_public, daemon_secret), (public, secret) = (
        write_key_pair(tmp_path / name) for name in ("daemon", "player")
    )
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    csi = {"endpoints": [endpoint], "bind": True}
    csi |= {"secret_key": str(daemon_secret), "authorized_keys": [str(public)]}
    words = tmp_path / "a.npz", "--endpoint", endpoint, "--connect", *POWERS.split()
    with (
        simulated_board(tmp_path / "east", rows=4, columns=4) as board,
        Daemon(tmp_path, [surface("east", board.port)], csi=csi) as daemon,
    ):
        daemon.wait_for_log("board", state="ready")
        daemon.listen()
        with publishing(*words, "--timeout", 0.2) as stranger:
            assert stranger.wait(PATIENCE) == 1
        with publishing(
            *words, "--secret-key", secret, "--authorized-key", daemon_public
        ) as player:
            decisions = [daemon.wait_for_decision(lambda decision: decision.seq is not None)]
            while decisions[-1].seq < 9:
                decisions.append(daemon.wait_for_decision())
            assert player.wait(PATIENCE) == 0
        decided = [decision.states["east"].tolist() for decision in decisions]
        assert all(decision.applied["east"] for decision in decisions)
        assert board.states == decided[-1]
        latched = [event["states"] for event in board.latched]
        places = [latched.index(states) for states in decided]
        assert places == sorted(places)


def test_a_saved_channel_brings_its_radio_and_its_alphabets(risd, tmp_path):
    channel = Channel.from_cascade(np.full((1, 6, 1), 1e-4))
    alphabets = [(Alphabet.measured([0.5, -0.5]), 2), (Alphabet.uniform(2), 4)]
    save_channel(tmp_path / "a.npz", channel, tx_power_dbm=0, noise_dbm=-90, alphabets=alphabets)
    assert "transmit power 0 dBm, noise -90 dBm, 2 elements of 2 states" in risd("inspect a.npz")
    for options, snr in {"": 250, "--bits 1 --tx-power-dbm 10": 3600}.items():
        risd(f"solve a.npz --out b.npz {options}")
        with np.load(tmp_path / "b.npz") as out:
            assert out["sum_rate"] == pytest.approx(np.log2(1 + snr))
    save_channel(tmp_path / "c.npz", channel, tx_power_dbm=3)
    assert "solve them one at a time" in risd("solve a.npz c.npz", code=1)


def test_a_solver_from_a_plain_file(risd, tmp_path):
    save_channel(tmp_path / "a.npz", Channel.from_cascade(np.full((1, 6, 1), 1e-4)))
    (tmp_path / "=lab.py").write_text(
        "def ones(channel, alphabet, tx_power, noise, start):\n"
        "    return [1] * channel.elements\n"
        "def broken(*arguments):\n"
        "    return 1 / 0\n"
    )
    risd("solve a.npz --solver ./=lab.py:ones --out b.csv")
    [row] = csv.DictReader((tmp_path / "b.csv").read_text().splitlines())
    assert (row["solver"], row["states_5"]) == ("'=lab.py:ones", "1")
    assert "ZeroDivisionError" in risd("solve a.npz --solver ./=lab.py:broken", code=1)
    assert "absent" in risd("solve a.npz --solver ./=lab.py:absent", code=1)
