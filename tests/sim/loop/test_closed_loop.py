"""The closed loop itself: its clock, its wires, and that it tells the truth of its boards."""

import re
from pathlib import Path

import numpy as np
import pytest

import risd
from risd_sim.channels._receivers import gaussian_links
from risd_sim.loop._loop import ClosedLoop
from risd_sim.loop._planner import Costs
from risd_sim.loop._radios import MeasuringReceiver, ReportingRadio

RADIO = {"tx_power_dbm": 30, "noise_dbm": 30}
EAST = {"name": "east", "port": "/dev/east", "rows": 4, "columns": 6}
WEST = EAST | {"name": "west", "port": "/dev/west"}


def tables(*surfaces, **control):
    return {"surface": surfaces or [EAST], "radio": RADIO, "control": control}


def links(elements=24, antennas=2, users=2, seed=0):
    return gaussian_links(np.random.default_rng(seed), elements, antennas, users)


@pytest.mark.parametrize(
    "surface",
    [
        EAST | {"rotation": 90, "mirror": True, "dead": [{"row": 1}]},
        EAST | {"stuck": [{"column": 2, "state": 1}]},
        {"driver": "opensourceris", "rotation": 270},
        {"driver": "openris", "tiles": [3, {"number": 1, "rotation": 90, "mirror": True}]},
        {"driver": "openris", "tiles": [1, 2], "rotation": 90, "polarisation": "first"},
    ],
)
def test_a_decision_is_true_of_the_board(surface):
    loop = ClosedLoop(tables({"name": "east", "port": "east"} | surface))
    channel = links(loop.config.surface[0].size)
    seq = loop.report(channel)
    assert loop.run(1, lambda: loop.decisions)
    decision = loop.decision()
    assert (decision.seq, decision.applied) == (seq, {"east": True})
    assert loop.surfaces["east"].states().tolist() == decision.states["east"].tolist()
    power = np.abs(channel.effective(loop.phi()) @ decision.W) ** 2
    own = power.diagonal()
    assert decision.rates == pytest.approx(np.log2(1 + own / (power.sum(axis=1) - own + 1)))


def test_latency_is_the_solve_and_the_wire():
    loop = ClosedLoop(tables(EAST | {"baud": 9600}), costs=Costs(solve=0.003))
    began = loop.now
    loop.report(links())
    loop.run(1)
    [(published, decision)] = loop.decisions
    latched = loop.surfaces["east"].latches[-1].time
    # 24 elements of 3 bits are 9 bytes, and a frame adds about ten.
    assert 15 < (latched - began - 0.003) * 960 < 25
    assert 8 < (published - latched) * 960 < 18
    assert decision.solve_us == 3000
    assert decision.latency_us == round(1e6 * (published - began))
    assert loop.decision(latched) is None
    assert not loop.phi(latched - 1e-6).any()
    assert loop.phi(latched).any()


def test_a_second_precoder_costs_its_time():
    def latency(precode):
        loop = ClosedLoop(tables(), costs=Costs(precode=precode))
        loop.report(links())
        loop.after(0.0006, loop.surfaces["east"].unplug)
        loop.run(1, lambda: loop.decisions)
        return loop.now

    assert latency(0.004) - latency(0) == pytest.approx(0.004)


def test_a_run_depends_on_its_seed_alone():
    def history(seed):
        loop = ClosedLoop(tables(solver="sum-rate", interval_ms=0.1), seed)
        loop.surfaces["east"].fault(bit_errors=1e-3, unplugs=0.02, stalls=0.02, outage_ms=30)
        ReportingRadio(loop, lambda time: links(seed=int(100 * time)))
        loop.run(1)
        return [(time, decision.sum_rate) for time, decision in loop.decisions]

    assert history(1) == history(1) != history(2)


def test_the_world_goes_on_while_the_host_stalls():
    loop = ClosedLoop(tables())
    ReportingRadio(loop, links(), period=0.01, delay=0.002)
    loop.at(0.1, lambda: loop.stall(0.2))
    loop.at(0.15, loop.surfaces["east"].reboot)
    loop.run(1)
    assert not [time for time, _ in loop.decisions if 0.1 < time < 0.3]
    assert next(decision.seq for time, decision in loop.decisions if time > 0.3) == 30
    assert not loop.phi(0.29).any()
    assert loop.phi().any()


def test_a_radio_stamps_its_reports_on_a_clock_of_its_own():
    loop, sent = ClosedLoop(tables()), []
    loop.send = lambda report: sent.append(report.sampled_at - loop.now)
    ReportingRadio(loop, links(), period=0.01, delay=0.002, clock_offset=100)
    loop.run(0.025)
    assert sent == pytest.approx([99.998] * 3)


def test_a_board_comes_back_after_unplugging():
    loop = ClosedLoop(tables(EAST, WEST))
    ReportingRadio(loop, links(48), period=0.05)
    loop.surfaces["west"].unplug(1)
    loop.run(0.9)
    assert (loop.boards["west"].state, loop.decision().held) == ("absent", ["west"])
    assert loop.run(2, lambda: not loop.decision().held)
    assert loop.decision().applied == {"east": True, "west": True}


def test_pins_outlast_a_reload_and_bad_requests_are_refused():
    loop = ClosedLoop(tables(EAST, WEST))
    ReportingRadio(loop, links(48))
    loop.pin("west", 3)
    loop.reload(tables(EAST, WEST | {"port": "/dev/other"}, solver="fair"))
    loop.sound()
    loop.run(0.1)
    assert loop.surfaces["west"].states().tolist() == [3] * 24
    assert (loop.decision().solver, loop.decision().solve_us) == ("fair", 500)
    assert ["probes the channel" in cause for _, cause in loop.refusals] == [True]


@pytest.mark.parametrize("mode", ["sounding", "power"])
def test_a_slow_receiver_teaches_a_beam(mode):
    loop = ClosedLoop(tables(mode=mode))
    channel = links(antennas=1, users=1)
    receiver = MeasuringReceiver(loop, channel, delay_ms=200, snr_db=30)
    assert loop.run(600, lambda: loop.decisions and loop.decision().phase == "tracking")
    assert loop.now / receiver.readings == pytest.approx(0.2, rel=0.25)
    best = risd.solve(channel, risd.Alphabet.uniform(), 1, 1, "sum-rate")
    assert abs(channel.effective(loop.phi())) > 0.85 * abs(channel.effective(best.phi))


def test_a_driver_with_no_simulated_board_is_refused():
    with pytest.raises(risd.InputError, match="no simulated board speaks to the none driver"):
        ClosedLoop(tables(EAST | {"driver": "none"}))


def test_the_example_in_the_manual_runs(capsys):
    page = (Path(__file__).parents[3] / "docs/closed-loop.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert 1.5 < float(re.fullmatch(r"west is back at (\S+) s\n", capsys.readouterr().out)[1]) < 2.6
