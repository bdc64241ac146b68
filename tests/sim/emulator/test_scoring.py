from types import SimpleNamespace

import numpy as np
import pytest

import risd
from risd.prediction import Predictor
from risd.solvers import precode_schedule
from risd_sim.channels import Cell, Estimate, MovingCell
from risd_sim.emulator._rivals import Precoder, Rivals
from risd_sim.emulator._score import Scoreboard

CELL = Cell(surfaces=1, rows=4, columns=4, users=4, antennas=4)
WALK = MovingCell(CELL, seed=2)
PHI = np.exp(1j * np.arange(16))
REPORTS = [Estimate(WALK.at(seq / 100), seq / 100, seq / 100) for seq in range(40)]


def rivals():
    precoder = Precoder(CELL.radio, WALK.at(0), len(REPORTS))
    for seq, report in enumerate(REPORTS):
        precoder.note(seq, report)
    return Rivals(CELL.radio, precoder, precoder)


def sinr_rates(E, W):
    power = np.abs(E @ W) ** 2
    return np.log2(1 + power.diagonal() / (power.sum(axis=1) - power.diagonal() + CELL.radio.noise))


def test_without_a_schedule_a_rival_knows_just_the_report_that_the_decision_answers():
    decision, later = SimpleNamespace(seq=30, solver="lo-risma", schedule=None), WALK.at(0.308)
    plain = risd.solve(REPORTS[30].channel, risd.Alphabet.uniform(), *CELL.radio, "mmse")
    found = rivals().rates(decision, None, later, PHI)["mmse"]
    assert found == pytest.approx(sinr_rates(later.h_d.conj().T, plain.W))


def test_a_rival_with_the_daemons_pattern_gets_the_daemons_rate_and_all_gain_by_prediction():
    predictor, edges, later = Predictor(), np.linspace(0.302, 0.312, 11), WALK.at(0.3085)
    for report in REPORTS[:31]:
        predictor.add(report.channel, report.sampled_at)
    schedule = precode_schedule(predictor.under_pattern(edges, PHI), *CELL.radio, "lo-risma")
    predicted, held = (
        rivals().rates(SimpleNamespace(seq=30, solver="lo-risma", schedule=s), slot, later, PHI)
        for s, slot in ((schedule, 6), (None, None))
    )
    ours = sinr_rates(later.effective(PHI), schedule.W[6])
    assert predicted["random_surface"] == pytest.approx(ours, rel=1e-3)
    assert all(predicted[name].sum() > 1.3 * held[name].sum() for name in held)


@pytest.mark.parametrize(
    ("overruns", "misses", "boards_are_quick", "kept_time"),
    [(5, 5, True, True), (20, 0, False, False), (0, 20, True, False), (0, 20, False, True)],
)
def test_lateness_is_blamed_on_the_machine_unless_the_boards_are_slow(
    overruns, misses, boards_are_quick, kept_time
):
    scores = Scoreboard(0.01, boards_are_quick=boards_are_quick)
    for interval in range(100):
        scores.add_interval(0.02 if interval < overruns else 0.01)
    for _ in range(misses):
        scores.add_miss()
    assert scores.summary()["kept_time"] == kept_time
