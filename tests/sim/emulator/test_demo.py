import json
import subprocess
import sys

import numpy as np
import psutil
import pytest

from risd import Alphabet, Decision, solve
from risd_sim.channels._site import Radio
from risd_sim.emulator._score import Scoreboard
from tests.support.daemon import START_PATIENCE, on_a_terminal, random_channel
from tests.support.messages import rates_by_formula

DEMO = [sys.executable, "-m", "risd_sim", "demo"]


def demo(*flags):
    return subprocess.run([*DEMO, *flags], capture_output=True, text=True, timeout=START_PATIENCE)


def test_the_score_comes_from_what_was_latched_and_never_from_the_decisions_claims():
    radio, alphabet = Radio(0.25, 1e-11), Alphabet.uniform()
    reported, actual = random_channel(seed=0), random_channel(seed=1)
    best, latched = solve(reported, alphabet, *radio), np.ones(16)
    names = {"phase": "tracking", "source": "tracking", "solver": "lo-risma"}
    claims = {"states": {"east": best.states}, "applied": {"east": True}, "sum_rate": 1e3}
    decision = Decision(seq=0, pattern=0, solve_us=0, latency_us=0, W=best.W, **names, **claims)
    scores = Scoreboard(radio, 0)
    scores.add_rates(reported, actual, latched, decision, alphabet)
    scores.add_interval(0.01, missed=False)
    rates = scores.summary()["sum_rate"]
    assert rates["achieved"] == pytest.approx(rates_by_formula(actual, latched, best.W).sum())
    plain = solve(reported, alphabet, *radio, "mmse").W
    assert rates["mmse"] == pytest.approx(rates_by_formula(actual, 0 * latched, plain).sum())


def test_the_demo_ends_by_itself_and_in_a_still_cell_beats_mmse_and_a_random_surface():
    ended = demo("--intervals=30", "--speed=0", "--interval-ms=30", "--json")
    summary = json.loads(ended.stdout)
    rates = summary["sum_rate"]
    assert (ended.returncode, summary["intervals"], len(summary["surfaces"])) == (0, 30, 4)
    assert rates["achieved"] > max(rates["mmse"], rates["random_surface"])
    assert summary["latency_us"]["median"] > 0


def test_the_demo_draws_live_and_ctrl_c_leaves_no_process(tmp_path):
    scenario = tmp_path / "small.toml"
    scenario.write_text("[cell]\nsurfaces = 1\nusers = 2")
    screen = on_a_terminal([*DEMO, "--intervals=99999", "--scenario", scenario], until=b"missed")
    assert b"surface-1" in screen
    commands = [process.info["cmdline"] or [] for process in psutil.process_iter(["cmdline"])]
    assert not [command for command in commands if f"--scenario={scenario}" in command]


def test_a_solver_that_cannot_run_in_the_loop_is_refused_before_anything_starts():
    ended = demo("--solver=risma")
    assert ended.returncode != 0
    assert "only its discrete states" in ended.stderr
