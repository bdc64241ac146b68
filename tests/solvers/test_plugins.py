"""A user's own function as a solver."""

import sys

import numpy as np
import pytest

from risd import Alphabet, Aperture, Channel, InputError, SolverError, precode, solve
from risd.model import EffectiveForecast, Forecast
from risd.solvers import find_solver, precode_schedule, warm_up
from tests.support.solving import effective, rates, rayleigh, regularised_zf

TWO_BITS, CHANNEL = Alphabet.uniform(2), rayleigh(0, 6, 3, 2)
STATES, W = np.array([0, 1, 2, 3, 4, 0]), np.eye(3, 2)


def run(result, alphabet=TWO_BITS, channel=CHANNEL):
    return solve(channel, alphabet, 2, 0.5, lambda *_: result)


@pytest.mark.parametrize("states", [STATES, tuple(STATES), STATES.astype("f4"), (STATES, None)])
def test_states_alone_get_the_regularised_zero_forcing_precoder(states):
    found, phi = run(states), np.array([1, 1j, -1, -1j, 0, 1])
    E = effective(CHANNEL, phi)
    assert (found.states.tolist(), found.phi.tolist()) == (STATES.tolist(), phi.tolist())
    assert np.allclose(found.W, regularised_zf(E, 2, 0.5))
    assert found.rates == pytest.approx(rates(E, found.W, 0.5))


def test_its_own_precoder_is_scored_and_kept_for_as_long_as_its_pattern():
    def own(*_):
        return STATES, W

    forecast = Forecast(CHANNEL, [0.1, 0.1], [0.1, 0.1])
    found = solve(forecast, TWO_BITS, 2, 0.5, own)
    assert found.rates == pytest.approx(rates(effective(CHANNEL, found.phi), W, 0.5))
    assert (found.expected_rates < found.rates).all()
    assert np.array_equal(precode(CHANNEL, found.phi, 2, 0.5, own, start=found).W, W)
    assert not np.array_equal(precode(CHANNEL, -found.phi, 2, 0.5, own, start=found).W, W)
    periods = EffectiveForecast.of([forecast] * 3, [0, 1, 2], found.phi)
    plan = precode_schedule(periods, 2, 0.5, own, start=found)
    assert np.array_equal([*plan.W, plan.interval_W], [W] * 3)
    assert plan.interval_rates == pytest.approx(found.expected_rates)


def test_it_gets_the_arguments_and_can_spoil_none_of_them():
    def step(channel, alphabet, tx_power, noise, start):
        assert (alphabet, tx_power, noise) == (TWO_BITS, 2, 0.5)
        assert np.array_equal(channel.G, CHANNEL.G)
        with pytest.raises(ValueError, match="read-only"):
            channel.h_r[0] = 0
        start.states[0] += 1
        return start.states

    first = run(STATES)
    assert solve(CHANNEL, TWO_BITS, 2, 0.5, step, start=first).states[0] == 1
    assert first.states[0] == 0
    assert CHANNEL.h_r.flags.writeable


def test_stuck_and_dead_elements_keep_their_states():
    def last_state(channel, alphabet, *_):
        return [len(alphabet.values) - 2] * channel.elements

    aperture = Aperture([(TWO_BITS, 6)], stuck={1: 2}, dead=[2])
    found = solve(CHANNEL, aperture, 2, 0.5, last_state)
    assert found.phi.tolist() == [-1j, -1, 0, -1j, -1j, -1j]
    with pytest.raises(SolverError, match="different alphabets"):
        solve(CHANNEL, Aperture([(TWO_BITS, 3), (Alphabet.uniform(1), 3)]), 2, 0.5, last_state)


@pytest.mark.parametrize("alphabet", [TWO_BITS, Alphabet.continuous()])
def test_it_may_hand_on_the_answer_of_another_solver(alphabet):
    band = Channel.wideband([CHANNEL, rayleigh(1, 6, 3, 2)])
    found = solve(band, alphabet, 2, 0.5, lambda *given: solve(*given[:4], "sum-rate"))
    assert found.rates == pytest.approx(solve(band, alphabet, 2, 0.5, "sum-rate").rates)


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (None, "None in the place of states"),
        ("012340", "a str in the place of states"),
        ([[0, 1], [2], [3]], "NumPy cannot read"),
        (STATES.reshape(2, 3), r"shape \(2, 3\), not \(6,\)"),
        (STATES - 1, "state -1 for element 0, whose states are 0 to 4"),
        (STATES + 65536, "state 65536 for element 0"),
        (STATES / 2, "not whole numbers"),
        (np.exp(1j * STATES), "an index into alphabet.values"),
        (STATES * np.nan, "NaN"),
        ((STATES, W.T), r"W of shape \(2, 3\), not \(3, 2\)"),
        ((STATES, 2 * W), "4 times the power"),
        ((STATES, 1e200 * W), "inf times the power"),
        ((STATES, W * np.nan), "W with NaN"),
    ],
)
def test_an_invalid_answer_names_the_cause(result, cause):
    with pytest.raises(SolverError, match=f"solver <lambda> returned .*{cause}"):
        run(result)


def test_a_continuous_alphabet_takes_coefficients():
    assert run(np.exp(1j * STATES), Alphabet.continuous()).states is None
    with pytest.raises(SolverError, match="return exp"):
        run(STATES, Alphabet.continuous())


def test_a_file_runs_only_to_solve_and_its_errors_have_their_traceback(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "lab.py").write_text(
        "open('ran', 'w').close()\n"
        "def ones(channel, *_): return [1] * channel.elements\n"
        "def broken(*_): return 1 / 0\n"
        "def leaves(*_): raise SystemExit(3)\n"
    )
    assert find_solver("lab.py:ones").in_loop
    warm_up(solvers=["lab.py:ones"])
    assert not (tmp_path / "ran").exists()
    assert solve(CHANNEL, TWO_BITS, 1, 1, "lab.py:ones").states.tolist() == [1] * 6
    with pytest.raises(SolverError, match=r"(?s)lab.py:broken raised ZeroDiv.*line 3") as caught:
        solve(CHANNEL, TWO_BITS, 1, 1, "lab.py:broken")
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    with pytest.raises(SolverError, match="SystemExit"):
        solve(CHANNEL, TWO_BITS, 1, 1, "lab.py:leaves")
    with pytest.raises(InputError, match="it has ones, broken, leaves"):
        solve(CHANNEL, TWO_BITS, 1, 1, "lab.py:other")
