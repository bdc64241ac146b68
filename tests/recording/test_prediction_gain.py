"""What replay says of prediction, on recordings of the closed loop."""

from functools import partial

import msgpack
import numpy as np
import pytest

from risd import Channel, InputError
from risd.cli._replay import command
from risd.recording import Header, Recorder, RecordingSettings, recordings_at, replay
from risd.recording._format import Recording, Timing
from risd_sim.loop import ClosedLoop
from tests.support.daemon import Daemon, surface
from tests.support.fading import PERIOD, Waves

CONFIG = {
    "surface": [{"name": "east", "port": "a", "rows": 4, "columns": 8}],
    "radio": {"tx_power_dbm": 30, "noise_dbm": 0},
}
TIMES = 0.1 + PERIOD * np.arange(30)


def recorded(folder, monkeypatch, reports, **control):
    """Record the loop's decisions on (time, channel, fields), with its clock as the wall's."""
    loop = ClosedLoop(CONFIG | {"control": {"solver": "sum-rate", **control}})
    recorder = Recorder(RecordingSettings(directory=folder), Header(loop.config.specs, 10))
    step = loop.controller.step

    def recording_step():
        if outcome := step():
            recorder.add((outcome.decision, outcome.snapshot))
        return outcome

    with monkeypatch.context() as patch:
        patch.setattr(loop.controller, "step", recording_step)
        patch.setattr("time.time_ns", lambda: round(1e9 * loop.now))
        for time, channel, fields in reports:
            loop.at(time, partial(loop.report, channel, **fields))
        loop.run(0.5)
    recorder.close()
    return replay(recordings_at([folder]), None, False, lambda: None).summary()


@pytest.mark.parametrize(("predict", "stamped"), [("auto", True), (False, True), ("auto", False)])
def test_the_gain_shows_whether_or_not_the_daemon_predicted(
    tmp_path, monkeypatch, predict, stamped
):
    waves = Waves()
    reports = [(t, waves(t), {"sampled_at": t + 500 if stamped else None}) for t in TIMES]
    summary = recorded(tmp_path, monkeypatch, reports, predict=predict)
    assert summary["same_states"] == summary["decisions"] == 30
    assert summary["replayed"]["sum_rate"] == pytest.approx(
        summary["recorded"]["sum_rate"], rel=0.02
    )
    plain, predicted = (summary["prediction"][side] for side in ("as_reported", "predicted"))
    assert summary["prediction"]["intervals"] == 29
    assert predicted["achieved"] > 2 * plain["achieved"] < plain["promised"]
    assert predicted["promised"] == pytest.approx(predicted["achieved"], rel=0.15)


def test_no_gain_is_found_where_only_a_look_ahead_could_give_one(tmp_path, monkeypatch):
    G, draws = Waves().G, [Waves(seed=seed)(0) for seed in range(30)]
    reports = [
        (t, Channel(G, draw.h_r, draw.h_d), {"sampled_at": t})
        for t, draw in zip(TIMES, draws, strict=True)
    ]
    gain = recorded(tmp_path, monkeypatch, reports)["prediction"]
    assert gain["predicted"]["achieved"] < 4
    assert gain["as_reported"]["achieved"] < 4 < 40 < gain["as_reported"]["promised"]


def test_users_who_report_in_turn_are_scored_only_on_their_own_reports(tmp_path, monkeypatch):
    waves, reports = Waves(doppler=6), []
    for step, time in enumerate(TIMES):
        users, c = ([0, 1], [2])[step % 2], waves(time)
        fields = {"users": tuple(users), "sampled_at": time + 100 * users[0]}
        reports.append((time, Channel(c.G, c.h_r[:, users], c.h_d[:, users]), fields))
    summary = recorded(tmp_path, monkeypatch, reports)
    gain = summary["prediction"]
    assert (gain["intervals"], summary["same_states"]) == (14, 30)
    assert gain["predicted"]["achieved"] > 1.7 * gain["as_reported"]["achieved"]


@pytest.mark.parametrize("stamps", [[1.0], [1.0, "2"], [1.0, float("inf")], [1.0, float("nan")]])
def test_damaged_timing_is_refused(stamps):
    data = msgpack.packb({"sampled_at": stamps, "solved_for": [None, None], "interval": None})
    with pytest.raises(InputError, match="timing message is damaged"):
        Timing.decode(data, 2)


def test_a_real_daemon_predicts_records_and_replays(tmp_path, capsys):
    waves = Waves()
    tables = {"radio": CONFIG["radio"], "recording": {"directory": "r"}}
    with Daemon(tmp_path, [surface("east", None, 4, 8)], **tables) as daemon:
        decisions = [daemon.decide(waves(time), sampled_at=time) for time in TIMES.tolist()]
    assert all(d.schedule.at[0] >= time for d, time in zip(decisions, TIMES, strict=True))
    [path] = recordings_at([tmp_path / "r"])
    timings = [msgpack.unpackb(e.data) for e in Recording(path) if e.topic == "timing"]
    assert [timing["sampled_at"] for timing in timings] == [[time] * 3 for time in TIMES]
    command([path])
    shown = capsys.readouterr().out
    plain, predicted = map(float, shown.splitlines()[-2].split()[-2:])
    assert predicted > 2 * plain
