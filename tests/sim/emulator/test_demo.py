import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest
from rich.console import Console

from risd import RisdError
from risd_sim.channels import Cell, Scenario
from risd_sim.cli._emulator_view import summary_view
from risd_sim.emulator import BEAM_AZIMUTHS, EmulatorSettings, Run, _demo, run_demo
from tests.support.daemon import START_PATIENCE, on_a_terminal

pytestmark = pytest.mark.slow

DEMO = [sys.executable, "-m", "risd_sim", "demo"]
LOCAL = build_opener(ProxyHandler({}))
ENDLESS = EmulatorSettings(
    "csi", Scenario(cell=Cell(surfaces=1, users=2)), 1, 10, 0, 0, None, (Run("lo-risma", True),)
)


def demo(*flags):
    command = [*DEMO, *map(str, flags)]
    return subprocess.run(command, capture_output=True, text=True, timeout=START_PATIENCE)


def summary(*flags):
    ended = demo("--json", *flags)
    assert (ended.returncode, ended.stderr) == (0, "")
    return json.loads(ended.stdout)


def shown(results):
    console = Console(width=80)
    with console.capture() as screen:
        console.print(summary_view(results))
    return screen.get()


def test_the_demo_compares_the_paper_with_prediction_on_the_same_walk():
    found = summary("--intervals=25")
    runs = found["runs"]
    told = [(run["solver"], run["predicted"], run["intervals"]) for run in runs]
    assert told == [("lo-risma", False, 25), ("lo-risma", True, 25), ("sum-rate", True, 25)]
    assert (found["sum_rate"], len(found["surfaces"])) == (runs[1]["sum_rate"], 4)
    assert found["latency_us"]["median"] > 0
    paper, _, best = (run["sum_rate"] for run in runs)
    assert best["achieved"] > 1.5 * paper["achieved"]
    assert best["achieved"] > max(best["mmse"], paper["random_surface"])
    assert best["no_surface"] > paper["no_surface"]
    assert best["promised"] / best["achieved"] < paper["promised"] / paper["achieved"]

    slow = [run | {"lockstep": run["lockstep"] | {"slowdown": 2.5}} for run in runs]
    assert "ran 2.5 times slower than real time" in shown(slow)
    on_time = [run | {"kept_time": True, "lockstep": None} for run in runs]
    assert f"{best['promised']:.1f} {best['achieved']:.1f}" in " ".join(shown(on_time).split())
    assert "too busy" not in shown(on_time)
    assert "too busy" in shown([*on_time[:2], on_time[2] | {"kept_time": False}])


def test_in_the_hall_end_to_end_reports_come_near_each_elements_channel():
    runs = summary("--scene=hall", "--intervals=150")["runs"]
    told = [(run["mode"], run["solver"]) for run in runs]
    assert told == [("csi", "lo-risma"), ("csi", "sum-rate"), ("end-to-end", "sum-rate")]
    _, known, tracked = (run["sum_rate"] for run in runs)
    assert tracked.keys() == known.keys()
    assert known["achieved"] > tracked["achieved"] > 1.5 * tracked["random_surface"]
    assert tracked["random_surface"] > tracked["no_surface"] > 0
    assert "sum-rate, from end-to-end reports" in shown(runs)


def test_a_daemon_that_is_stopped_again_and_again_slows_the_world_and_changes_no_rate():
    settings = replace(
        ENDLESS, in_hall=True, waits=True, intervals=60, runs=(Run("sum-rate", True),)
    )

    def run(stop_s):
        for event in run_demo(settings):
            if stop_s and 0 < event.get("intervals", 0) < 50:
                [daemon] = (p for p in psutil.Process().children() if "run" in p.cmdline())
                daemon.suspend()
                time.sleep(stop_s)
                daemon.resume()
        return event

    quiet, disturbed = run(0), run(0.07)
    assert disturbed["latency_us"]["p99"] > 50_000
    assert disturbed["lockstep"]["slowdown"] > 1.2
    assert disturbed["sum_rate"] == pytest.approx(quiet["sum_rate"], rel=0.01)


@pytest.mark.parametrize(
    ("change", "is_lockstep"),
    [({}, True), ({"waits": False}, False), ({"baud": 9600}, False), ({"interval_ms": 3}, False)],
)
def test_the_world_does_not_wait_for_what_no_host_could_do(change, is_lockstep):
    settings = replace(ENDLESS, **{"waits": True} | change)
    assert settings.control(settings.runs[0]).get("lockstep", False) == is_lockstep


@pytest.mark.parametrize("lines", [0, 2])
def test_sigterm_ends_the_emulator_cleanly_at_its_start_and_later(tmp_path, lines):
    flags = f"--boards={tmp_path}", "--mode=power", "--json"
    sockets = (f"--{name}=ipc://@risd-{os.getpid()}-{name}" for name in ("endpoint", "decisions"))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*DEMO[:-1], "channel", *flags, *sockets], text=True, **pipes) as running:
        while not (tmp_path / "wall").exists():
            assert running.poll() is None
            time.sleep(0.01)  # The kernels load once the board is there.
        for _ in range(lines):
            running.stdout.readline()
        running.terminate()
        printed, errors = running.communicate()
    assert (running.returncode, errors) == (0, "")
    assert not lines or json.loads(printed.splitlines()[-1])["event"] == "summary"
    assert not (tmp_path / "wall").is_symlink()


def test_the_traced_street_is_served_from_reports_with_every_fault(tmp_path):
    (tmp_path / "rough.toml").write_text(
        'trace = "street"\n[reports]\nerror_db = -25\nrandom_phase = true\n'
        "loss = 0.2\ndelay_ms = 5\nlate = 0.1\nlate_ms = 40"
    )
    flags = "--solver=sum-rate", "--intervals=30", "--interval-ms=30", "--speed=0.1"
    found = summary("--scenario", tmp_path / "rough.toml", *flags)
    assert [surface["name"] for surface in found["surfaces"]] == ["north", "south"]
    assert found["sum_rate"]["achieved"] > found["sum_rate"]["random_surface"] > 0


def test_on_the_bench_the_daemon_reads_the_instrument_and_follows_the_walker():
    walking = replace(ENDLESS, mode="power", speed_mps=0.2, interval_ms=1, tracking_s=4)
    events = list(run_demo(replace(walking, follow=True, bench=True)))
    first, last = next(event for event in events if event.get("tracking_seconds")), events[-1]
    # That is more than the width of the beam.
    assert abs(last["azimuth_deg"] - first["azimuth_deg"]) > 12
    assert last["mean_shortfall_db"] < 5
    peak = max(zip(last["beam"], BEAM_AZIMUTHS, strict=True))[1]
    assert peak == pytest.approx(last["azimuth_deg"], abs=6)
    assert f"{last['mean_shortfall_db']:.1f} dB short" in shown([last])


def test_the_demo_draws_live_and_ctrl_c_leaves_no_process(tmp_path, monkeypatch):
    monkeypatch.setenv("RISD_TEST_DEMO", str(tmp_path))
    scenario = tmp_path / "small.toml"
    scenario.write_text("[cell]\nsurfaces = 1\nusers = 2")
    screen = on_a_terminal([*DEMO, "--intervals=99999", "--scenario", scenario], until=b"latency")
    assert b"surface-1" in screen
    environments = [process.info["environ"] or {} for process in psutil.process_iter(["environ"])]
    assert not [found for found in environments if found.get("RISD_TEST_DEMO") == str(tmp_path)]


def test_a_daemon_that_dies_is_reported_with_the_end_of_its_log(tmp_path, monkeypatch):
    broken = "import os, sys\nif 'run' in sys.orig_argv: os.write(2, b'no structlog'); os._exit(3)"
    (tmp_path / "sitecustomize.py").write_text(broken)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    with pytest.raises(
        RisdError, match=r"the daemon ended with 3. The end of its log:\n  no structlog"
    ):
        list(run_demo(ENDLESS))


def test_a_daemon_that_refuses_every_report_is_reported_with_its_reason(monkeypatch):
    def with_one_more_surface(name, module, words, log):
        if module == "risd":
            with words[-1].open("a") as config:
                config.write('[[surface]]\nname = "x"\ndriver = "none"\nrows = 1\ncolumns = 1')
        return real(name, module, words, log)

    real = _demo.child
    monkeypatch.setattr(_demo, "child", with_one_more_surface)
    monkeypatch.setattr(_demo, "_ANSWER_TIMEOUT_S", 2)
    with pytest.raises(RisdError, match=r"refuses its messages: .*101"):
        list(run_demo(ENDLESS))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--solver=risma"], "only its discrete states"),
        (["--mode=csi", "--follow"], "--follow needs --mode power"),
        (["--mode=power", "--scene=hall"], "--scene needs --mode csi or end-to-end"),
        (["--trace=none.npz"], "none.npz cannot be read"),
    ],
)
def test_what_cannot_run_is_refused_before_anything_starts(flags, cause):
    ended = demo(*flags)
    assert ended.returncode == (78 if "solver" in flags[0] else 1)
    assert cause in ended.stderr


def test_with_web_the_page_shows_the_demos_daemon_until_ctrl_c():
    pytest.importorskip("fastapi")
    command = [*DEMO, "--web", "--mode=sounding", "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as running:
        try:
            address = re.search(r"http://127.0.0.1:\d+", running.stderr.readline())[0]
            running.stderr.readline()
            assert Path(running.stderr.readline().split()[-1]).is_file()
            end, status = time.monotonic() + START_PATIENCE, {}
            while not (status.get("learning") or {}).get("rounds"):
                assert time.monotonic() < end
                time.sleep(0.1)  # Status is asked for, not pushed.
                with suppress(HTTPError), LOCAL.open(f"{address}/api/status") as answer:
                    status = json.load(answer)
        finally:
            running.send_signal(signal.SIGINT)
        found = json.loads(running.stdout.read())
    assert (running.returncode, status["mode"]) == (0, "sounding")
    assert found["probes"] > 0
