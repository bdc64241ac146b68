"""The MATLAB client, run by the real Octave."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import zmq

from risd import Decision
from risd.messages import decode_measurement, decode_report, encode_event
from risd.model import Schedule
from tests.support.daemon import START_PATIENCE, Daemon, free_port, surface
from tests.support.sockets import raw_socket
from tests.support.tools import require_tool

pytestmark = pytest.mark.outside_tool

CLIENT = Path(__file__).parents[2] / "examples" / "matlab"
OCTAVE = "octave-cli", "--norc", "--no-history", "--path", CLIENT, "--eval"
WALL = surface("wall", rows=8, columns=8, bits=1, off=False)


@pytest.fixture(autouse=True, scope="module")
def _octave():
    require_tool("Octave with instrument-control", *OCTAVE, "pkg load instrument-control")


def octave(script, **options):
    ended = subprocess.run(
        [*OCTAVE, script], capture_output=True, text=True, timeout=START_PATIENCE, **options
    )
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def serving(folder, mode, format):
    """Return a daemon on TCP, and the arguments by which the examples find it."""
    csi, decisions = free_port(), free_port()
    tables = {
        "csi": {"endpoints": [f"tcp://127.0.0.1:{csi}"], "bind": True},
        "decisions": {"endpoint": f"tcp://127.0.0.1:{decisions}", "format": format},
        "control": {"mode": mode},
    }
    return Daemon(folder, [WALL], **tables), f"'127.0.0.1', {csi}, {decisions}"


@pytest.mark.parametrize("format", ["msgpack", "json"])
def test_the_precoder_gives_in_octave_the_rate_that_the_daemon_expects(tmp_path, format):
    daemon, where = serving(tmp_path, "csi", format)
    with daemon:
        expected, got = map(float, re.findall(r"\d+\.\d+", octave(f"report({where});")))
    assert got == pytest.approx(expected, abs=0.002)
    assert got > 5


def test_power_readings_from_octave_find_a_beam(tmp_path):
    daemon, where = serving(tmp_path, "power", "msgpack")
    with daemon:
        shown = octave(f"rand('seed', 1); measure({where});")
        assert daemon.status()["counters"]["messages_rejected"] == 0
    # One bit gives 64 × (2/π)², which is 14.1 dB.
    assert float(re.search(r"(\S+) dB", shown)[1]) > 13


def test_arrays_arrive_exactly_whatever_their_shape(tmp_path):
    script = """
        link = @(varargin) 1e-17 * complex(randn(varargin{:}), randn(varargin{:}));
        [G, h_r, wide_G, wide_h_r, cascade, E] = deal( ...
            link(4, 1), link(4, 3), link(5, 4, 2), link(5, 4), link(2, 4), link(1, 3));
        save -v6 sent.mat G h_r wide_G wide_h_r cascade E
        p = risd.Publisher('127.0.0.1', PORT);
        p.send('G', G, 'h_r', h_r, 'h_d', [], 'users', {'süd', 2e6, 'c'}, 'sampled_at', 1.25);
        p.send('G', wide_G, 'h_r', wide_h_r, 'users', 'one', 'weights', 2);
        p.send('cascade', cascade);
        p.send_measurement(1720787, 'E', E);
        p.send_measurement(2^30, 'power_db', [NaN; -Inf; -40]);
        p.send_measurement([], 'E', wide_G, 'users', 1:4, 'time', 1.7e9 + 0.25);
        input('');
    """
    with raw_socket(zmq.SUB) as daemon:
        daemon.subscribe(b"")
        script = script.replace("PORT", str(daemon.bind_to_random_port("tcp://127.0.0.1")))
        with subprocess.Popen([*OCTAVE, script], cwd=tmp_path, stdin=subprocess.PIPE) as client:
            payloads = [daemon.recv_multipart()[1] for _ in range(6)]
            client.stdin.write(b"1\n")
    sent = scipy.io.loadmat(tmp_path / "sent.mat")
    narrow, wide, cascaded = map(decode_report, payloads[:3])
    channel, powers, timed = map(decode_measurement, payloads[3:])
    for got, wanted in (
        (narrow.G, sent["G"]),
        (narrow.h_r, sent["h_r"]),
        (wide.G, sent["wide_G"]),
        (wide.h_r, sent["wide_h_r"][..., None]),
        (cascaded.cascade, sent["cascade"][..., None]),
        (channel.value, sent["E"]),
        (timed.value, sent["wide_G"]),
        (powers.value, np.array([np.nan, -np.inf, -40])),
    ):
        np.testing.assert_array_equal(got, wanted, strict=True)
    assert (narrow.users, narrow.sampled_at, narrow.h_d) == (("süd", 2_000_000, "c"), 1.25, None)
    assert (wide.users, wide.seq, channel.pattern) == (("one",), 1, 1720787)
    assert (timed.pattern, timed.users, timed.time) == (None, (1, 2, 3, 4), 1.7e9 + 0.25)


@pytest.mark.parametrize("format", ["msgpack", "json"])
def test_the_newest_decision_is_read_whole(tmp_path, format):
    W = np.arange(24).reshape(4, 3, 2) * (1 + 2j)
    schedule = Schedule(np.arange(4) / 8, W, np.arange(8.0).reshape(4, 2) / 4)
    fields = {
        "pattern": 2**31 + 5,
        "states": {"east wall": np.array([0, 200, 256])},
        "applied": {"east wall": True},
        "W": W[1],
        "users": ("süd", -300),
        "schedule": schedule,
    }
    fields |= dict.fromkeys(("phase", "source", "solver"), "x") | {"solve_us": 1, "latency_us": 2}
    script = """
        s = risd.Subscriber('127.0.0.1', PORT);
        first = s.receive(60).seq;
        do d = s.receive(60, 'newest'); until d.seq == 99
        assert(isempty(s.receive(0.01)) && first == 0 && d.pattern == 2^31 + 5);
        assert(d.states.eastWall, [0; 200; 256]);
        assert(d.applied.eastWall && isequal(d.users, {'süd'; -300}));
        [W, all_W, at, rates] = deal(d.W, d.schedule.W, d.schedule.at, d.schedule.rates);
        save -v6 read.mat W all_W at rates
    """
    with raw_socket(zmq.XPUB) as daemon:
        script = script.replace("PORT", str(daemon.bind_to_random_port("tcp://127.0.0.1")))
        with subprocess.Popen([*OCTAVE, script], cwd=tmp_path) as client:
            assert daemon.recv() == b"\1decision"
            for seq in range(100):
                payload = encode_event(Decision(seq=seq, **fields), format)
                daemon.send_multipart([b"decision", payload])
        assert client.returncode == 0
    read = scipy.io.loadmat(tmp_path / "read.mat")
    wanted = {"W": W[1], "all_W": W, "at": schedule.at[:, None], "rates": schedule.rates}
    for name, values in wanted.items():
        np.testing.assert_array_equal(read[name], values, strict=True)


def test_a_wrong_port_is_explained():
    with raw_socket(zmq.XPUB) as decisions, raw_socket(zmq.SUB) as secure:
        secure.curve_publickey, secure.curve_secretkey = zmq.curve_keypair()
        secure.curve_server = True
        ports = [each.bind_to_random_port("tcp://127.0.0.1") for each in (decisions, secure)]
        attempt = "try risd.Publisher('127.0.0.1', {}); catch e, disp(e.message); end\n"
        wrong, keys, closed = octave(
            "".join(map(attempt.format, [*ports, free_port()]))
        ).splitlines()
    assert "wrong kind of socket" in wrong
    assert "asks for keys" in keys
    assert "needs csi.bind = true" in closed
