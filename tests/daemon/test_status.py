"""The status says what is so: of the activity, the warnings, the users and their readings."""

import resource
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from risd import Alphabet, RisdError, load_channels
from risd.admin import Pause, Pin, Resume, SetSolver, ask
from risd.control import ControlSettings
from risd.daemon._kernels import needs_of
from risd.daemon.telemetry._details import users_of
from risd.daemon.telemetry._history import History
from risd.daemon.telemetry._warnings import LossWatch, Warnings
from risd.model import Measurement
from risd_sim.loop import ClosedLoop, ReportingRadio
from tests.support.daemon import Daemon, random_channel, run_risd, surface


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    tables = {"control": {"stale_s": 0.2, "holdover_s": 0.2}, "csi": {"user_timeout_s": 0.3}}
    radio = {"tx_power_dbm": 17, "noise_dbm": -71}
    with Daemon(tmp_path_factory.mktemp("s"), [surface(bits=1)], radio=radio, **tables) as daemon:
        yield daemon


def warning(status, event):
    return next((each for each in status["warnings"] if each["event"] == event), {})


def says(daemon, state, meanwhile):
    def has_it(status):
        meanwhile()
        return status["activity"]["state"] == state

    return daemon.wait_for_status(has_it)


def test_a_solver_that_switches_the_surfaces_off_is_not_called_steering(daemon):
    status = says(daemon, "steering", lambda: daemon.decide(random_channel()))
    assert status["activity"]["text"] == "Steering 1 surface for 2 users"
    assert "zf" in status["solvers_off"]
    ask(daemon.config, SetSolver("zf"))
    status = says(daemon, "surfaces-off", lambda: daemon.decide(random_channel()))
    assert status["activity"]["text"] == "Precoding for 2 users, with 1 surface off for zf"
    ask(daemon.config, SetSolver("lo-risma"))


def test_rejections_keep_their_age_past_the_limits_of_the_log(daemon):
    says(daemon, "rejecting", lambda: daemon.publisher.send(random_channel(elements=5)))
    count = daemon.status()["counters"]["messages_rejected"]
    while (status := daemon.status())["counters"]["messages_rejected"] < count + 20:
        daemon.publisher.send(random_channel(elements=5))
    told = warning(status, "message_rejected")
    assert told["age_s"] == pytest.approx(status["source"]["rejection_age_s"], abs=0.002)
    assert sum(entry["event"] == "message_rejected" for entry in daemon.logs) == 5


def test_a_pause_outlasts_the_fallback_and_says_so(daemon):
    says(daemon, "steering", lambda: daemon.decide(random_channel()))
    ask(daemon.config, Pause())
    status = daemon.wait_for_status(
        lambda status: "long time; the surfaces keep" in warning(status, "source").get("cause", "")
    )
    assert (status["activity"]["state"], status["source"]["state"]) == ("paused", "fallback")
    assert "Paused: every surface keeps its pattern" in daemon.run("status").stdout
    ask(daemon.config, Resume())
    daemon.wait_for_status(lambda status: "took control" in warning(status, "source")["cause"])


def test_a_command_that_timed_out_is_never_carried_out(daemon):
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        with suppress(RisdError):
            while True:  # Until the signal has taken effect.
                ask(daemon.config, Resume(), 0.05)
        with pytest.raises(RisdError, match="withdrawn"):
            ask(daemon.config, Pause(), 0.05)
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    assert not any(daemon.status()["paused"] for _ in range(3))


def test_the_users_of_a_dead_radio_are_named_until_they_are_back(daemon):
    def others_go_on(status):
        daemon.decide(random_channel(users=1), users=["alive"])
        return "dead" in warning(status, "users").get("cause", "")

    daemon.decide(random_channel(users=1), users=["dead"])
    assert "dead" in [user["id"] for user in daemon.wait_for_status(others_go_on)["lost_users"]]
    daemon.decide(random_channel(users=4), users=["dead", "alive", 0, 1])
    assert daemon.wait_for_status(lambda s: warning(s, "users")["over"])["lost_users"] == []


def test_a_saved_channel_carries_its_radio_and_alphabet_and_a_full_disk_is_named(daemon, tmp_path):
    daemon.decide(random_channel())
    assert daemon.run("ctl", "save", tmp_path / "now.npz").returncode == 0
    saved = load_channels(tmp_path / "now.npz").conditions
    assert (saved.tx_power_dbm, saved.noise_dbm) == (17, -71)
    ((alphabet, size),) = saved.alphabets
    assert (alphabet.values, size) == (pytest.approx(Alphabet.uniform(1).values), 16)

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    words = "ctl", "save", tmp_path / "full.npz", "--config", daemon.config
    ended = run_risd(*words, preexec_fn=fill_the_disk)
    assert ended.returncode == 1
    assert "full.npz" in ended.stderr
    assert not list(tmp_path.glob("*full*"))


def test_each_reading_names_its_pattern_and_whether_that_still_shows(tmp_path):
    with Daemon(tmp_path, control={"mode": "power"}) as daemon:
        daemon.listen()
        ask(daemon.config, Pin(None, 1))
        first = daemon.wait_for_decision(lambda decision: decision.held).pattern
        daemon.publisher.send_measurement(first, power_db=-50)
        (user,) = daemon.wait_for_status(lambda status: status["users"])["users"]
        assert (user["power_db"], user["pattern"], user["fresh"]) == (-50, first, True)
        ask(daemon.config, Pin(None, 2))
        status = daemon.wait_for_status(lambda status: status["surfaces"][0]["states"][0] == 2)
        assert (status["users"][0]["pattern"], status["users"][0]["fresh"]) == (first, False)


@pytest.mark.parametrize(("bit_errors", "is_troubled"), [(0, False), (2.5e-4, True)])
def test_a_board_that_drops_patterns_is_in_trouble_until_it_stops(bit_errors, is_troubled):
    loop = ClosedLoop({"surface": [{"name": "east", "port": "a", "rows": 10, "columns": 10}]})
    channels = [random_channel(100, seed=seed) for seed in range(2)]
    radio = ReportingRadio(loop, lambda time: channels[round(time / 0.05) % 2], period=0.05)
    watch, troubles = LossWatch(), []
    loop.every(0.1, lambda: troubles.append(watch.troubles([loop.boards["east"]], loop.now)))
    loop.surfaces["east"].fault(bit_errors=bit_errors)
    loop.run(8)
    assert ("unconfirmed" in troubles[-1].get("east", "")) == is_troubled
    loop.surfaces["east"].fault(bit_errors=0)
    radio.silent = True
    loop.run(10.5)
    assert not troubles[-1]


def test_the_pace_is_zero_once_decisions_have_stopped():
    loop, history = (
        ClosedLoop({"surface": [{"name": "a", "port": "a", "rows": 4, "columns": 4}]}),
        History(),
    )
    loop.report(random_channel())
    loop.run(0.1)
    for step in range(100):
        history.add(loop.decision(), step / 100)
    assert [history.figures(now)["decisions_per_s"] for now in (0.99, 3)] == [100, 0]


def test_a_warning_ends_with_good_news_or_when_it_stops_recurring_and_few_are_kept():
    warnings = Warnings()
    for number in range(100):
        warnings.note({"event": "board", "level": "warning", "surface": str(number)}, number)
    warnings.note({"event": "board", "level": "info", "surface": "98"}, 100)
    told = [(each["subject"], each["over"], each["age_s"]) for each in warnings.status(100)]
    assert told[:2] == [("99", False, 1), ("98", True, 2)]
    assert len(told) == 20
    warnings.note({"event": "message_rejected", "level": "warning"}, 100)
    assert [warnings.status(now)[0]["over"] for now in (104, 106)] == [False, True]


def test_a_receiver_has_its_name_and_the_power_of_all_antennas():
    users = users_of(None, Measurement(1, np.array([[6, 8j], [0, 0]])), ["desk"])
    assert [(user["id"], user["power_db"]) for user in users] == [("desk", 20), (1, None)]


def test_the_power_mode_loads_no_kernel():
    script = """if True:
        import sys
        from risd.control import ControlSettings
        from risd.daemon import run_daemon
        from risd.daemon._kernels import Kernels, needs_of
        Kernels(print).load(needs_of(ControlSettings(mode="power")))
        sys.exit(str([name for name in sys.modules if ".kernels." in name]))
    """
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.stderr == "[]\n"
    assert needs_of(ControlSettings(solver="fair", predict=False)) == (("fair",), False, False)
