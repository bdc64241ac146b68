"""The paper's algorithms, against cvxpy, the KKT conditions and exhaustive search."""

import subprocess
import sys
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

from risd import Alphabet, Aperture, Channel, InputError, SolverError, solve
from risd.model._rates import user_rates
from risd.model._scaling import scaled, unit_scale
from risd.solvers._lo_risma import _sweep, with_precoder
from risd.solvers._problem import Problem
from risd.solvers._search import Search
from risd.solvers.reference._relaxation import gram, randomise, relax
from risd.solvers.reference._risma import closed_form_move
from risd.solvers.reference._step import SurfaceStep
from risd_sim.channels._cell import Cell
from risd_sim.channels._fading import gaussian
from risd_sim.channels._single_user import SingleUser

ANY_PHASE = Alphabet.continuous()
TWO_BITS = Alphabet.uniform(2)
CASES = [
    ("risma", ANY_PHASE, 3),
    ("risma-closed-form", ANY_PHASE, 3),
    ("lo-risma-sdr", TWO_BITS, 2),
    ("single-ccp", TWO_BITS, 1),
    ("single-ccp", ANY_PHASE, 1),
    ("single-sdr", TWO_BITS, 1),
]
every_solver = pytest.mark.parametrize(("solver", "alphabet", "K"), CASES)


def rayleigh(seed, N, M, K):
    rng = np.random.default_rng(seed)
    return Channel(gaussian(rng, N, M), gaussian(rng, N, K), gaussian(rng, M, K))


def random_step(seed, N=8, M=3, K=4):
    """A step strong enough that some elements end inside the disc and some on its edge."""
    channel = rayleigh(seed, N, M, K)
    W = 0.2 * gaussian(np.random.default_rng(seed + 100), M, K)
    return SurfaceStep.for_precoder(channel, W, np.ones(N, bool)), W


def paper_quadratic(channel, W):
    """Return Q and z of the paper's vᴴQv − 2 Re(vᴴz), where v = (conj(phi), 1)."""
    stacked = [
        np.vstack([np.diag(channel.h_r[:, k].conj()) @ channel.G, channel.h_d[:, k].conj()])
        for k in range(channel.users)
    ]
    Q = sum(H @ W @ W.conj().T @ H.conj().T for H in stacked)
    return Q, sum(H @ W[:, k] for k, H in enumerate(stacked))


@pytest.mark.parametrize("seed", range(3))
def test_relaxation_box_problem_and_exact_step_have_one_optimum(seed):
    step, W = random_step(seed)
    channel = step.channel
    phi = cp.Variable(8, complex=True)
    E = channel.h_r.conj().T @ cp.diag(phi) @ channel.G + channel.h_d.conj().T
    error = cp.sum_squares(E @ W - np.eye(4))
    box = cp.Problem(cp.Minimize(error), [cp.abs(phi) <= 1]).solve(cp.CLARABEL)

    R = gram(*step.least_squares(np.zeros(8, complex)))
    # The step drops the K − M columns of the identity that no pattern can reach.
    relaxed = np.trace(R @ relax(R, accuracy=1e-8)).real + 4 - 3
    exact = channel.effective(step.exact(np.zeros(8, complex)))
    assert relaxed == pytest.approx(box, rel=1e-5)
    assert np.linalg.norm(exact @ W - np.eye(4)) ** 2 == pytest.approx(box, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_exact_step_meets_the_kkt_conditions(seed):
    step, W = random_step(seed)
    v = np.append(step.exact(np.zeros(8, complex), accuracy=1e-9).conj(), 1)
    Q, z = paper_quadratic(step.channel, W)
    pull, v = (z - Q @ v)[:-1], v[:-1]
    mu = (pull / v).real
    inside = np.abs(v) < 1 - 1e-9
    assert 0 < inside.sum() < 8
    assert np.abs(v).max() <= 1 + 1e-12
    np.testing.assert_allclose(pull, mu * v, atol=1e-4)
    assert mu.min() > -1e-7
    np.testing.assert_allclose(mu[inside], 0, atol=1e-7)


@pytest.mark.parametrize("N", [5, 30])
def test_closed_form_is_the_papers_formula_limited_to_modulus_one(N):
    step, W = random_step(0, N)
    Q, z = paper_quadratic(step.channel, W)
    B = np.linalg.inv(Q + 0.01 * np.eye(N + 1))
    nu = ((B @ z)[-1] - 1) / B[-1, -1]
    v = (B @ z - nu * B[:, -1])[:-1]
    found = closed_form_move(step, np.zeros(N, complex), 0.01).phi
    np.testing.assert_allclose(found.conj(), v / np.maximum(np.abs(v), 1), atol=1e-9)


def test_candidates_from_a_rank_one_optimum_keep_its_phases():
    v = np.exp(1j * np.array([0.3, 2.0, -1.0, 0.7]))
    drawn = randomise(np.outer(v, v.conj()), np.random.default_rng(0))
    np.testing.assert_allclose(np.angle(drawn) - np.angle(v[:3] / v[3]), 0, atol=1e-5)
    assert np.mean(np.abs(drawn) ** 2) == pytest.approx(1, rel=0.1)


@every_solver
def test_solution_is_feasible_and_its_rates_are_true(solver, alphabet, K):
    channel = rayleigh(1, 5, 2, K)
    found = solve(channel, alphabet, 2.0, 0.1, solver)
    if alphabet.values:
        np.testing.assert_array_equal(found.phi, np.array(alphabet.values)[found.states])
    else:
        assert found.states is None
    assert np.abs(found.phi).max() <= 1 + 1e-12
    assert np.linalg.norm(found.W) ** 2 <= 2
    np.testing.assert_allclose(found.rates, user_rates(channel.effective(found.phi), found.W, 0.1))
    assert found.sum_rate > solve(channel, alphabet, 2.0, 0.1, "mmse").sum_rate


@every_solver
def test_units_and_form_of_the_channel_do_not_matter(solver, alphabet, K):
    channel = rayleigh(2, 4, 2, K)
    other = Channel.from_cascade(1e6 * channel.cascaded(), 1e6 * channel.h_d)
    first = solve(channel, alphabet, 1.0, 0.1, solver)
    np.testing.assert_allclose(
        solve(other, alphabet, 1.0, 0.1e12, solver).phi, first.phi, atol=1e-6
    )


@every_solver
def test_a_channel_of_zeros_gives_zero_rates(solver, alphabet, K):
    found = solve(Channel(np.zeros((3, 2)), np.zeros((3, K))), alphabet, 1.0, 0.1, solver)
    assert found.sum_rate == 0
    assert np.isfinite(found.phi).all()


@every_solver
def test_faulty_elements_are_left_alone(solver, alphabet, K):
    if alphabet.values:
        lossy = Alphabet.measured([0.5j, -0.8])
        aperture = Aperture([(alphabet, 3), (lossy, 2)], stuck={1: 3}, dead=[2])
    else:
        aperture = Aperture([(alphabet, 5)], dead=[2])
    found = solve(rayleigh(3, 5, 2, K), aperture, 1.0, 0.1, solver)
    assert found.phi[2] == 0
    if alphabet.values:
        assert found.phi[1] == -1j
        assert set(found.phi[3:]) <= {0.5j, -0.8}


def test_risma_goes_on_from_a_start_and_heeds_a_budget():
    cell = Cell(rows=4, columns=4)
    problem = cell.draw(np.random.default_rng(0)), ANY_PHASE, *cell.radio, "risma"
    cold = solve(*problem)
    assert solve(*problem, start=cold).iterations < cold.iterations
    assert solve(*problem, budget=1e-9).iterations == 1


@pytest.mark.parametrize("solver", ["single-ccp", "single-sdr"])
def test_one_antenna_gets_every_path_in_phase(solver):
    channel = rayleigh(4, 12, 1, 1)
    total = np.abs(channel.cascaded()).sum() + np.abs(channel.h_d).sum()
    rate = solve(channel, ANY_PHASE, 3.0, 0.5, solver).sum_rate
    assert rate == pytest.approx(np.log2(1 + 3 * total**2 / 0.5), rel=1e-6)


def test_both_single_user_methods_reach_the_relaxations_upper_bound():
    site = SingleUser(rows=3, columns=4)
    P, noise = site.radio
    for seed in range(3):
        channel = site.draw(np.random.default_rng(seed))
        R = gram(channel.cascaded()[0].T, channel.h_d.conj())
        bound = np.log2(1 + P * np.trace(R @ relax(-R, accuracy=1e-7)).real / noise)
        for solver in "single-ccp", "single-sdr":
            assert -1e-5 < bound - solve(channel, ANY_PHASE, P, noise, solver).sum_rate < 0.01


def test_switching_elements_off_can_help_one_user_once_phases_are_quantised():
    def rates(alphabet):
        channels = (rayleigh(seed, 8, 2, 1) for seed in range(20))
        return np.array([solve(c, alphabet, 1.0, 1.0, "single-ccp").sum_rate for c in channels])

    gain = rates(Alphabet.uniform(1)) - rates(Alphabet.uniform(1, off=False))
    assert gain.min() >= 0
    assert gain.max() > 0.01


def test_the_papers_mmse_baseline_differs_from_ours_by_under_one_percent():
    cell = Cell(rows=1, columns=1, radius_m=150)
    P, noise = cell.radio
    papers = ours = 0
    for seed in range(50):
        channel = cell.draw(np.random.default_rng(seed))
        H = channel.h_d
        W = np.linalg.solve(H @ H.conj().T + 8 * noise / P * np.eye(8), H)
        papers += user_rates(H.conj().T, np.sqrt(P) * W / np.linalg.norm(W), noise).sum()
        ours += solve(channel, TWO_BITS, P, noise, "mmse").sum_rate
    assert 1 < ours / papers < 1.01


def error_drop(channel, found):
    """Return K − ‖EW − I‖², with EW at unit scale: what the SMSE has lost of its constant."""
    reach = np.linalg.norm(channel.h_d, axis=0) + np.linalg.norm(channel.cascaded(), axis=2).sum(1)
    EW = channel.effective(found.phi) @ found.W / (np.linalg.norm(found.W) * reach.max())
    return 2 * np.trace(EW).real - np.linalg.norm(EW) ** 2


def tiny_problems(count):
    """Yield problems of six elements at unit scale, and E for each of their 5⁶ patterns."""
    cell = Cell(rows=2, columns=3, surfaces=1, antennas=3, users=3, obstacles=0, radius_m=10)
    patterns = np.array(list(product(TWO_BITS.values, repeat=6)))
    for seed in range(count):
        channel = cell.draw(np.random.default_rng(seed))
        c = unit_scale(channel, 1.0)
        channel, noise = scaled(channel, c), c * c * cell.radio.noise / cell.radio.tx_power
        every_E = np.tensordot(patterns, channel.cascaded(), (1, 1)) + channel.h_d.conj().T
        yield Problem(channel, Aperture([(TWO_BITS, 6)]), 1.0, noise, seed=seed), every_E


def squared_error(E, W):
    return np.linalg.norm(E @ W - np.eye(3), axis=(-2, -1)) ** 2


def test_distance_of_the_discrete_step_from_exhaustive_search():
    shares = []
    for problem, every_E in tiny_problems(100):
        search = Search(problem)
        start = with_precoder(search, search.random())
        moved = (_sweep(search, start) or start).point
        before, after = (
            squared_error(problem.channel.effective(point.phi), start.W[0])
            for point in (start.point, moved)
        )
        shares.append((before - after) / (before - squared_error(every_E, start.W[0]).min()))
    optimal = np.sum(np.isclose(shares, 1))
    print(f"optimal on {optimal}; share of the best drop {np.mean(shares):.4f}, {min(shares)=:.4f}")
    assert optimal >= 90
    assert np.mean(shares) > 0.995
    assert 0.9 < min(shares) <= max(shares) < 1 + 1e-9


def test_distance_of_lo_risma_from_the_best_of_all_patterns():
    shares = []
    for problem, every_E in tiny_problems(10):
        Eh = every_E.conj().mT
        every_W = np.linalg.solve(Eh @ every_E + 3 * problem.noise * np.eye(3), Eh)
        every_W /= np.linalg.norm(every_W, axis=(1, 2), keepdims=True)
        found = solve(problem.channel, TWO_BITS, 1.0, problem.noise, "lo-risma")
        drop = 3 - squared_error(problem.channel.effective(found.phi), found.W)
        shares.append(drop / (3 - squared_error(every_E, every_W).min()))
    print(f"share of the best drop {np.mean(shares):.4f}, {min(shares)=:.4f}")
    assert np.mean(shares) > 0.95
    assert max(shares) < 1 + 1e-6


def test_lo_risma_is_no_worse_than_the_relaxation():
    cell = Cell(rows=2, columns=3, surfaces=1, antennas=4, users=4, obstacles=0, radius_m=10)
    channels = [cell.draw(np.random.default_rng(seed)) for seed in range(6)]
    fast, relaxed = (
        np.mean([error_drop(c, solve(c, TWO_BITS, *cell.radio, solver)) for c in channels])
        for solver in ("lo-risma", "lo-risma-sdr")
    )
    assert fast >= relaxed


def test_lo_risma_approaches_risma_as_the_bits_grow():
    cell = Cell()
    channels = [cell.draw(np.random.default_rng(seed)) for seed in range(20)]

    def means(alphabet, solver):
        pairs = [(c, solve(c, alphabet, *cell.radio, solver)) for c in channels]
        return np.mean([(error_drop(c, found), found.sum_rate) for c, found in pairs], axis=0)

    ideal = means(ANY_PHASE, "risma")
    drop, rate = np.transpose([means(Alphabet.uniform(b), "lo-risma") / ideal for b in (1, 2, 5)])
    assert drop[0] < drop[1] < drop[2]
    assert drop[2] == pytest.approx(1, abs=0.05)
    assert rate[2] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("solver", ["lo-risma-sdr", "single-sdr"])
@pytest.mark.parametrize("crashes", [True, False])
def test_failure_of_the_sdp_solver_is_a_clear_error(monkeypatch, solver, crashes):
    def fail(*_, **__):
        if crashes:
            raise cp.SolverError("out of luck")

    monkeypatch.setattr(cp.Problem, "solve", fail)
    with pytest.raises(SolverError, match="SCS found no answer"):
        solve(rayleigh(0, 3, 2, 1), TWO_BITS, 1.0, 1.0, solver)


def test_a_relaxation_that_would_never_end_is_refused():
    with pytest.raises(InputError, match="at most 512 elements, not 600"):
        solve(rayleigh(0, 600, 1, 1), TWO_BITS, 1.0, 1.0, "lo-risma-sdr")


def test_cvxpy_and_matplotlib_load_only_when_needed():
    code = """
import sys, risd, risd_sim.cli._study as cli
cli.set_up("all", cli.load_scenario(None))
for solver in "risma", "single-ccp":
    risd.solve(risd.Channel([[1]], [[1]]), risd.Alphabet.continuous(), 1, 1, solver)
print({"cvxpy", "matplotlib", "distributed"} & sys.modules.keys())
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
