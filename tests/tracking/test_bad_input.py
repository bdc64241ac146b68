"""Bad arguments are refused by name and change nothing, and odd reports harm no one."""

import numpy as np
import pytest

import risd
from risd.common import InputError, SolverError
from risd_sim.channels import gaussian

ALPHABET = risd.Alphabet.uniform(2, off=False)
STATES, E = np.zeros(6, int), np.ones((2, 3), complex)


def tracker(**changes):
    arguments = {"shapes": [(2, 3)], "alphabet": ALPHABET, "tx_power": 1, "noise": 0.01}
    return risd.Tracker(**arguments | changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"shapes": (2, 3)}, "rows, columns"),
        ({"shapes": [(0, 3)]}, "rows, columns"),
        ({"shapes": [(1000, 1000)]}, "limit"),
        ({"alphabet": [1, -1]}, "risd.Alphabet"),
        ({"alphabet": risd.Aperture([(ALPHABET, 5)])}, "6 elements"),
        ({"tx_power": -20}, "not dB"),
        ({"noise": np.nan}, "noise"),
        ({"solver": "best"}, "no solver"),
        ({"timeout": 0}, "timeout"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_bad_setting_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        tracker(**changes)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((STATES[:5], E, 1), r"shape \(6,\)"),
        ((STATES + 4, E, 1), "no state 4"),
        ((STATES - 1, E, 1), "no state -1"),
        ((STATES + 0.5, E, 1), "whole numbers"),
        ((STATES, E[0], 1), "users, antennas"),
        ((STATES, [[1, 2], [3]], 1), "users, antennas"),
        ((STATES, np.ones((2, 300)), 1), "order of its axes"),
        ((STATES, E[:, :2], 1), "2 antennas"),
        ((STATES, E[None], 1), "1 subcarriers"),
        ((STATES, [[1, 1, 1], [1, np.nan, 1]], 1), "user 1"),
        ((STATES, E * 1e200, 1), "over 1e"),
        ((STATES, E, np.inf), "time"),
        ((STATES, E, 1, ["a", "a"]), "distinct"),
        ((STATES, E, 1, "ab"), "distinct"),
    ],
)
def test_a_bad_report_is_named_and_changes_nothing(arguments, words):
    known = tracker()
    known.tell(STATES, E, 0.5)
    before = known.status()
    with pytest.raises(InputError, match=words):
        known.tell(*arguments)
    assert known.status() == before


def test_nothing_is_precoded_until_a_user_is_heard():
    silent = tracker()
    silent.tell(STATES, [[np.nan] * 3, [0] * 3], 0)
    assert silent.users == ()
    assert silent.ask(0).shape == (6,)
    for call in (lambda: silent.precode(STATES, 0), lambda: silent.schedule(STATES, [0, 1])):
        with pytest.raises(InputError, match="no user has been heard"):
            call()


@pytest.mark.parametrize("fixed", [{1: STATES}, {0: STATES[:2]}, {0: STATES + 9}])
def test_a_bad_fixed_surface_is_refused(fixed):
    with pytest.raises(InputError):
        tracker().ask(0, fixed=fixed)


def test_late_reports_are_passed_over_and_a_clock_that_is_set_back_begins_anew():
    known = tracker()
    for time in (100, 100.1, 100.2, 100.2, 100.15):
        known.tell(STATES, E, time)
    assert known.status().users[0].reports == 3
    known.tell(STATES, E[:1], 5)
    assert [user.reports for user in known.status().users] == [1]


def test_a_failing_solver_leaves_the_tracker_usable():
    failing = tracker(solver=lambda *_: 1 / 0)
    failing.tell(STATES, E, 0)
    failing.restart()
    with pytest.raises(SolverError, match="ZeroDivisionError"):
        failing.ask(0)
    assert (failing.ask(0, fixed={0: STATES}) == STATES).all()
    assert failing.precode(STATES, 0).expected_rates.sum() > 0


@pytest.mark.parametrize(
    "seed", [0, 3, 5, 6, *(pytest.param(n, marks=pytest.mark.slow) for n in (7, 8, 9, 10))]
)
def test_odd_reports_give_finite_precoders_within_the_power(seed):
    rng = np.random.default_rng(seed)
    shape = [(1, 1), (2, 3), (2, 2, 2), (40, 2, 1)][seed % 4]
    odd = tracker(
        shapes=[(1, 1), (1, 4), (3, 2)][: 1 + seed % 3],
        alphabet=risd.Alphabet.uniform(1),
        noise=None if seed % 2 else 0.01,
        solver=["sum-rate", "in-turn", "fair"][seed // 4],
        timeout=np.inf,
    )
    time, steady, scale = 1.7e9 * (seed % 2), gaussian(rng, *shape), 1.0
    for step in range(120):
        if step % 30 == 0:
            odd.restart()
            is_noisy = rng.random() < 0.5
        time += rng.choice([0.01, 1e-6, 0, 500, -3], p=[0.85, 0.06, 0.03, 0.03, 0.03])
        scale = 10 ** rng.uniform(-9, 9) if rng.random() < 0.05 else scale
        states = odd.ask(time)
        states = np.full_like(states, 2) if rng.random() < 0.1 else states
        odd.tell(states, scale * (steady + is_noisy * gaussian(rng, *shape)), time)
        slot = odd.precode(states, time + rng.choice([0, 0.01, -1, 1e6]))
        assert np.isfinite(slot.expected_rates).all()
        axes = -2 if odd.solver == "in-turn" else (-2, -1)
        assert np.linalg.norm(slot.W, axis=axes).max() <= 1
    assert np.isfinite(odd.status().forecast_error_db or 0)
