import http.client
import json
import re
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from itertools import product
from pathlib import Path

import msgspec
import numpy as np
import pytest

import risd
from tests.support.daemon import Daemon, random_channel, run_risd, surface
from tests.support.web import Web

JSON = {"Content_Type": "application/json"}
COMMANDS = ["pause", "resume", "pin", "unpin", "solver", "sound", "save", "aim", "pick"]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    surfaces = [surface("east", columns=8, rows=2, off=False), surface("west", rows=1)]
    with Daemon(tmp_path_factory.mktemp("web"), surfaces) as daemon, Web(daemon.config) as web:
        yield daemon, web


@pytest.fixture
def daemon(served):
    return served[0]


@pytest.fixture
def web(served):
    yield served[1]
    assert served[1].post("resume").code == served[1].post("unpin").code == 200


def test_the_status_is_the_daemons_and_shows_the_change_just_made(daemon, web):
    decision = daemon.decide(random_channel(20), users=["desk", 2**60 + 1])
    assert web.post("pause").json == {"done": "paused: the surfaces keep their patterns"}
    status = web.get("status").json
    assert status["paused"]
    assert status.keys() == daemon.status().keys()
    rates = {user["id"]: user["rate"] for user in status["users"]}
    assert rates == pytest.approx(dict(zip(decision.users, decision.rates, strict=True)), rel=0.05)
    assert [state["deg"] for state in status["surfaces"][0]["reflections"]] == [0, 90, 180, 270]
    samples = web.get("view").json["samples"]
    assert [str(2**60 + 1), True] in [s for s in samples if "users" in s][-1]["users"]


@pytest.mark.parametrize(
    ("pattern", "expected"), [(2, [2] * 16), ([1, 3] * 8, [1, 3] * 8), ("0xffffffff", [3] * 16)]
)
def test_a_pin_takes_a_state_a_list_or_hex(daemon, web, pattern, expected):
    assert web.post("pin", surface="east", pattern=pattern).json == {"done": "pinned east"}
    daemon.wait_for_status(lambda status: status["surfaces"][0]["states"] == expected)


def test_an_aimed_beam_points_where_it_was_aimed(daemon, web):
    assert web.post("aim", surface="east", azimuth_deg=30, source="0").code == 200
    # At half a wavelength, a beam to 30° falls back a quarter turn with each column.
    daemon.wait_for_status(
        lambda status: (
            set(np.diff(np.reshape(status["surfaces"][0]["states"], (2, 8))).flat) <= {-1, 3}
            and status["surfaces"][0]["pinned"]
        )
    )
    web.get("status")
    peak = web.get("view?surface=east").json["beam"]["peak"]
    assert peak == pytest.approx({"azimuth_deg": 30, "elevation_deg": 0, "db": 0}, abs=0.6)


def test_a_codebook_is_sent_listed_and_picked_from_and_a_bad_one_changes_nothing(daemon, web):
    book = json.dumps([{"id": "<b>", "description": "=1+1", "states": [1] * 16 + [4, 0, 1, 2]}])
    assert web.send("PUT", "codebook", book).json == {"done": "the codebook has 1 entry"}
    refused = web.send("PUT", "codebook", '[{"id": 7, "states": [1, 2]}]')
    assert refused.code == 400
    assert refused.json["error"].startswith("the codebook: entry '7'")
    assert web.get("codebook").json == [{"id": "<b>", "description": "=1+1"}]
    assert "has no entry '9'" in web.post("pick", id=9).json["error"]
    assert web.post("pick", id="<b>", surface="west").code == 200
    status = daemon.wait_for_status(lambda status: status["surfaces"][1]["states"] == [4, 0, 1, 2])
    assert [each["pinned"] for each in status["surfaces"]] == [False, True]


def test_the_saved_channel_is_the_reported_one(daemon, web, tmp_path):
    channel = random_channel(20, seed=3)
    daemon.decide(channel, users=["desk", 2**60 + 1])
    (tmp_path / "channel.npz").write_bytes(web.post("save").body)
    [saved] = risd.load_channels(tmp_path / "channel.npz")
    np.testing.assert_allclose(saved.cascaded(), channel.cascaded(), rtol=1e-5)
    with np.load(tmp_path / "channel.npz") as file:
        assert (file["risd_tx_power_dbm"], file["risd_noise_dbm"]) == (24, -80)


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        ("pin", '{"surface": "north"}', "there is no surface 'north'; there are east, west"),
        ("pin", '{"surface": "east", "pattern": [1, 2]}', "east has 16 elements, not 2"),
        ("pin", '{"pattern": [true]}', "True is not the number of a state"),
        ("pin", '{"pattern": 1' + "0" * 30 + "}", "is not the number of a state"),
        ("pin", '{"pattern": {}}', "is not the number of a state"),
        ("pin", '{"surface": "\\ud800"}', "surface: "),
        ("pin", '{"sufrace": "east"}', "sufrace: unknown key"),
        ("pin", '{"surface": ', "not valid JSON"),
        ("pin", "[1]", "send a JSON object"),
        ("solver", '{"name": "magic"}', "there is no solver 'magic'"),
        ("solver", "{}", "name: this key is required"),
        ("sound", "", 'only control.mode = "sounding"'),
        ("aim", '{"azimuth_deg": 10}', "name a surface"),
        ("aim", '{"azimuth_deg": NaN}', "azimuth_deg: "),
        ("aim", '{"azimuth_deg": 90}', "less than 90"),
        ("aim", '{"surface": "east", "azimuth_deg": 0, "source": "left"}', "is no direction"),
        ("dance", "", "POST /api/dance: not found"),
    ],
)
def test_a_bad_request_gets_its_cause_and_changes_nothing(daemon, web, path, body, cause):
    answer = web.send("POST", path, body, **JSON)
    assert 400 <= answer.code < 500
    assert cause in answer.json["error"]
    assert not any(each["pinned"] for each in daemon.status()["surfaces"])


def test_every_change_needs_the_token_and_is_described(daemon, web):
    paths = web.request("GET", "/openapi.json").json["paths"]
    changes = [(verb, path) for path in paths for verb in paths[path] if verb != "get"]
    assert {f"/api/{name}" for name in COMMANDS} < {path for _, path in changes}
    for verb, path in changes:
        assert paths[path][verb]["security"]
        for headers in {}, {"Authorization": "Bearer"}, {"Authorization": "Bearer wröng"}:
            assert web.request(verb.upper(), path, **headers).code == 401
    assert not daemon.status()["paused"]
    assert web.request("GET", "/docs").code == 404


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "localhost.other.example"},
        {"Host": "[bad"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site"},
    ],
)
def test_another_sites_page_can_neither_read_nor_steer(daemon, web, headers):
    assert web.send("GET", "status", **headers).code == 403
    assert web.send("POST", "pause", **headers).code == 403
    assert not daemon.status()["paused"]


def test_behind_a_proxy_that_replaces_the_host_the_refusal_names_the_cure(web):
    refused = web.send("POST", "resume", Origin="https://lab.example")
    assert "proxy_set_header Host $http_host" in refused.json["error"]


def test_no_request_can_name_code_to_run(daemon, web, tmp_path):
    (tmp_path / "lab.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\nf = print")
    (daemon.config.parent / "lab.py").write_text((tmp_path / "lab.py").read_text())
    described = web.request("GET", "/openapi.json").json
    fields = {key for s in described["components"]["schemas"].values() for key in s["properties"]}
    for name in f"{tmp_path}/lab.py:f", "lab.py:f", "lab:f":
        assert "only the daemon's configuration" in web.post("solver", name=name).json["error"]
        for path, field in product(COMMANDS, fields | {"solver", "learner", "call", "driver"}):
            if path not in ("pause", "save"):
                assert web.post(path, **{field: name}).code < 500
        assert web.send("PUT", "codebook", json.dumps([{"id": 1, "pattern": name}])).code == 400
    assert daemon.decide(random_channel(20)).solver == "lo-risma"
    assert not (tmp_path / "ran").exists()


def test_a_lasting_fault_exits_with_78_which_the_unit_does_not_restart(daemon, web, tmp_path):
    (tmp_path / "token").write_text("short")
    flags = "web", "--config", daemon.config
    assert run_risd(*flags, "--token-file", tmp_path / "token").returncode == 78
    assert run_risd(*flags, "--port", web.port).returncode == 1
    unit = (Path(__file__).parents[2] / "systemd/risd-web.service").read_text()
    assert "78" in re.search("RestartPreventExitStatus=(.*)", unit)[1].split()


def test_a_tunnel_may_have_another_port(web):
    assert web.send("POST", "resume", Host="localhost:9", Origin="http://localhost:9").code == 200


def test_the_page_may_load_only_its_own_files(web):
    page = web.request("GET", "/")
    policy = page.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'; script-src 'self';")
    assert "unsafe" not in policy
    assert b"http" not in page.body
    assert web.request("GET", "/../_app.py").code == 404


@pytest.mark.parametrize(
    ("header", "code"),
    [(("Content-Length", 9 << 20), 413), (("Transfer-Encoding", "chunked"), 411)],
)
def test_a_request_of_no_bounded_size_is_refused_before_it_is_read(web, header, code):
    with closing(http.client.HTTPConnection("127.0.0.1", web.port)) as link:
        link.putrequest("POST", "/api/pin")
        link.putheader("Authorization", f"Bearer {web.token}")
        link.putheader(*header)
        link.endheaders()
        assert link.getresponse().status == code


def test_under_another_name_reading_needs_the_token_which_a_file_keeps(daemon, tmp_path):
    with Web(daemon.config, "--host", "lab.example", "--token-file", tmp_path / "token") as web:
        web.token = (tmp_path / "token").read_text().strip()
        assert web.token not in web.printed
        assert (tmp_path / "token").stat().st_mode & 0o077 == 0
        assert web.get("status").code == web.get("view").code == 401
        assert web.request("GET", "/").code == 200
        assert web.send("GET", "status", Host="lab.example").json["pid"] == daemon.process.pid


def test_many_readers_do_not_make_it_ask_more_often_and_a_lost_daemon_is_said(daemon, tmp_path):
    reply, asked = msgspec.msgpack.encode({"result": daemon.status()}), []
    config = tmp_path / "risd.toml"
    config.write_text('[control]\nsocket = "ctl"')

    def play_the_daemon():
        with suppress(OSError):
            while True:
                with listener.accept()[0] as link:
                    asked.append(link.makefile("rb").read())
                    link.sendall(reply)

    with ExitStack() as stack:
        listener = stack.enter_context(socket.socket(socket.AF_UNIX))
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(tmp_path)  # A socket's whole path may be too long.
            listener.bind("ctl")
            listener.listen()
            web = stack.enter_context(Web("risd.toml"))
        threading.Thread(target=play_the_daemon, daemon=True).start()
        web.get("status")
        began, before = time.monotonic(), len(asked)
        with ThreadPoolExecutor(20) as readers:
            answers = list(readers.map(web.get, ["status", "view"] * 30))
        assert {answer.code for answer in answers} == {200}
        assert len(asked) - before <= 4 * (time.monotonic() - began) + 2

        listener.shutdown(socket.SHUT_RDWR)
        assert web.get("status").code == web.post("pause").code == 503
        view = web.get("view").json
        assert view["status"] is None
        assert "no daemon" in view["away"]
