"""The end-to-end mode in the real daemon, with its status, metrics, recording and replay."""

import time
from urllib.request import urlopen

import numpy as np
import pytest

from risd import Alphabet, load_channels, precode
from risd.recording import recordings_at, replay
from risd.solvers import achieved_rates
from risd_sim.channels import Gnb, GnbSettings, Hall, HallSettings
from tests.support.daemon import Daemon, free_port, surface

USERS = ["4a1f", "<b>"]


def test_it_steers_from_measurements_and_a_replay_repeats_its_decisions(tmp_path):
    settings = HallSettings(
        direct="blocked", users=2, speed_mps=0.0, rows=8, columns=8, subcarriers=4
    )
    channel, alphabet = Hall(settings, 3).at(0), Alphabet.uniform(2, off=False)
    gnb, values = Gnb(GnbSettings(), settings.radio, settings.offsets_hz), np.array(alphabet.values)
    control = {"mode": "end-to-end", "solver": "in-turn", "lockstep": True, "stale_s": 600}
    tables = {
        "control": control | {"lead_ms": 1},
        "csi": {"user_timeout_s": 600},
        "radio": {"tx_power_dbm": 20, "noise_dbm": -90},
        "recording": {"directory": "r"},
        "metrics": {"port": (port := free_port())},
    }
    table = surface(rows=8, columns=8, off=False, pitch_mm=42.8, frequency_ghz=3.5)
    with Daemon(tmp_path, [table], **tables) as daemon:
        decision = daemon.wait_for_decision()
        assert decision.W is None
        first_phi = values[decision.states["east"]]
        daemon.publisher.send_measurement(E=np.ones((1, 4)), time=time.time() + 60)
        daemon.wait_for_log("measurement_ignored", cause="synchronise")
        for step in range(100):
            E = gnb.report(channel.effective(values[decision.states["east"]]))
            daemon.publisher.send_measurement(
                decision.pattern, E=E, users=USERS, sampled_at=step / 100
            )
            decision = daemon.wait_for_decision(
                lambda new, step=step: new.schedule and new.schedule.at[0] > step / 100
            )
        E = channel.effective(values[decision.states["east"]])
        achieved = achieved_rates("in-turn", E, decision.W, settings.radio.noise).sum()
        assert achieved > 1.5 * precode(channel, first_phi, *settings.radio, "in-turn").sum_rate
        assert decision.sum_rate == pytest.approx(achieved, rel=0.2)

        status = daemon.status()
        assert status["activity"]["text"] == "Steering 1 surface for 2 users"
        assert [user["id"] for user in status["tracking"]["users"]] == USERS
        paths = [path for user in status["tracking"]["users"] for path in user["paths"]]
        assert {path["surface"] for path in paths} == {"east"}
        assert "<b>: " in daemon.run("status").stdout
        with urlopen(f"http://127.0.0.1:{port}/metrics") as page:
            metrics = page.read().decode()
        assert 'risd_ignored_total{cause="future"} 1.0' in metrics
        assert "risd_steering 1.0" in metrics
        assert daemon.run("ctl", "save", tmp_path / "now.npz").returncode == 0
        assert load_channels(tmp_path / "now.npz")[0].users == 2

    summary = replay(recordings_at([tmp_path / "r"]), None, False, lambda: None).summary()
    assert summary["same_states"] == summary["decisions"] == 100
    recorded = summary["recorded"]["sum_rate"]
    assert summary["replayed"]["sum_rate"] == pytest.approx(recorded, rel=0.05)
