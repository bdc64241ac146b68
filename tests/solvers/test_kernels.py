"""Each kernel against the formula in its docstring, worked out with plain NumPy."""

import itertools

import numpy as np
import pytest

from risd import Alphabet, Aperture, Channel
from risd.solvers._lo_risma import _sweep, with_precoder
from risd.solvers._problem import Problem
from risd.solvers._search import Point, Search
from risd.solvers.kernels._ascent import ascend
from risd.solvers.kernels._downlink import achieved, regularised_zf, score
from risd.solvers.kernels._drift import drift
from risd.solvers.kernels._schedule import schedule
from risd.solvers.kernels._uplink import downlink, rate_gradient
from tests.support import solving
from tests.support.solving import cascade, effective, gaussian, rayleigh

TWO_BITS = Alphabet.uniform(2)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def search_for(channel, alphabet=TWO_BITS):
    return Search(Problem(channel, Aperture([(alphabet, channel.elements)]), 1.0, 1.0))


def derivative_along(objective, E, dE):
    return (objective(E + 1e-6 * dE) - objective(E - 1e-6 * dE)) / 2e-6


def uplink_rates(E, q, noise):
    """In nats, from the SINR of an MMSE receiver."""
    found, E = [], E / np.sqrt(noise)[..., None]
    for k, e in enumerate(E):
        others = np.where(np.arange(len(q)) == k, 0, q)
        covariance = np.eye(len(e)) + E.conj().T @ (others[:, None] * E)
        found.append(np.log1p(q[k] * (e @ np.linalg.solve(covariance, e.conj())).real))
    return np.array(found)


@pytest.mark.parametrize("cascaded", [False, True])
@pytest.mark.parametrize(("N", "M"), [(1, 1), (7, 2), (300, 5)])
def test_the_packed_channel_gives_the_same_products(rng, cascaded, N, M):
    channel = rayleigh(0, N, M, 4)
    channel.h_r[: N // 2, 1] = channel.h_r[N // 3 :, 2] = channel.h_r[:, 3] = 0
    C = cascade(channel)
    search = search_for(Channel.from_cascade(C, channel.h_d) if cascaded else channel)
    reach = (np.linalg.norm(channel.h_d, axis=0) + np.linalg.norm(C, axis=2).sum(axis=1)).max()
    phi, Z = gaussian(rng, N), gaussian(rng, 1, 4, M)
    assert search.effective(phi)[0] == pytest.approx(effective(channel, phi) / reach)
    assert search.gradient(Z) == pytest.approx(np.einsum("knm,km->n", C, Z[0]) / reach)
    assert search.element_power == pytest.approx((np.abs(C / reach) ** 2).sum(axis=(0, 2)))


@pytest.mark.parametrize("size", [2, 5, 257])
def test_a_step_gives_each_element_its_best_state(rng, size):
    values = gaussian(rng, size)
    search = search_for(rayleigh(0, 70, 1, 1), Alphabet.measured(values))
    phi, g, curvature = rng.choice(values, 70), gaussian(rng, 70), rng.random(70)
    change = values - phi[:, None]
    gains = (g[:, None] * change).real - 0.4 * curvature[:, None] * np.abs(change) ** 2
    assert np.array_equal(search.step(phi, g, curvature, 0.4).states, gains.argmax(axis=1))
    assert search.step(phi, 0 * g, curvature, 0.4) is None


def test_after_a_descent_no_single_element_can_lower_the_error():
    search = search_for(rayleigh(0, 12, 3, 4))
    began = with_precoder(search, search.random())

    def error(phi):
        return np.linalg.norm(search.effective(phi)[0] @ began.W[0] - np.eye(4))

    phi = _sweep(search, began).point.phi
    others = [np.where(np.arange(12) == n, v, phi) for n in range(12) for v in TWO_BITS.values]
    assert error(phi) == min(map(error, others)) < error(began.point.phi)


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (5, 2), (19, 19)])
def test_the_precoder_and_its_score(rng, shape):
    E, dE = gaussian(rng, 2, 2, *shape)
    W = regularised_zf(E, 0.1)
    assert np.allclose(W, [solving.regularised_zf(e, 1, 0.1) for e in E])

    def squared_error(E):
        return np.linalg.norm(E @ W - np.eye(shape[0])) ** 2 - 2 * shape[0]

    rates, error, Z = score(E, W, 0.1)
    assert rates == pytest.approx(sum(solving.rates(E[s], W[s], 0.1) for s in range(2)) / 2)
    assert error == pytest.approx(squared_error(E))
    W[0, :, 0] = 0
    assert achieved(E, W, np.full(shape[0], 0.1)) == pytest.approx(score(E, W, 0.1)[0])
    W = regularised_zf(E, 0.1)
    assert (Z * dE).sum().real == pytest.approx(-derivative_along(squared_error, E, dE), rel=1e-5)


@pytest.mark.parametrize("noise", [1e-6, 1, 1e20])
def test_the_uplink_has_the_rates_of_the_downlink(rng, noise):
    E, dE = gaussian(rng, 2, 1, 6, 4)
    q, weights = np.array([[0.1, 0, 0.5, 0.05, 0, 0.35]]), rng.random(6)
    noise = noise * (0.5 + rng.random(6))

    def objective(E):
        return weights @ uplink_rates(E[0], q[0], noise)

    value, Z = schedule(E, q, weights, noise, 0)[1], rate_gradient(E, q, weights, noise)
    assert value / objective(E) == pytest.approx(1)
    assert (Z * dE).sum().real / derivative_along(objective, E, dE) == pytest.approx(1, rel=1e-3)
    [W] = downlink(E, q, weights, noise)
    assert np.linalg.norm(W) == pytest.approx(1)
    wanted = uplink_rates(E[0], q[0], noise) / np.log(2)
    assert solving.rates(E[0], W, noise) == pytest.approx(wanted, rel=1e-6, abs=0)


def test_a_user_without_power_comes_back_when_it_is_worth_it(rng):
    E, weights = gaussian(rng, 1, 3, 2), np.array([1, 1, 0.01])
    q, _, settled = schedule(E, np.array([[0, 0.5, 0.5]]), weights, np.full(3, 1e-6), 20)
    assert settled
    assert q[0] == pytest.approx([0.5, 0.5, 0], abs=0.01)


def test_no_swap_of_users_betters_a_settled_schedule(rng):
    for _ in range(20):
        E, weights = gaussian(rng, 1, 9, 5), 0.5 + rng.random(9)
        noise = 1e-5 * (0.2 + rng.random(9))
        q, value, settled = schedule(E, np.zeros((1, 9)), weights, noise, 30)
        assert settled
        for leaves, joins in itertools.product(np.flatnonzero(q), np.flatnonzero(q == 0)):
            swapped = q[0].copy()
            swapped[[leaves, joins]] = swapped[[joins, leaves]]
            assert weights @ uplink_rates(E[0], swapped, noise) < value * (1 + 2e-5)


@pytest.mark.parametrize("cascaded", [False, True])
@pytest.mark.parametrize("damping", [1e-3, 0.5])
def test_an_ascent_keeps_its_channel_and_rate_true(cascaded, damping):
    carriers = [rayleigh(seed, 200, 7, 3) for seed in range(2)]
    for each in carriers:
        each.h_r[:70, 1] = each.h_r[120:, 2] = 0
    if cascaded:
        carriers = [Channel.from_cascade(cascade(each), each.h_d) for each in carriers]
    search = search_for(Channel.wideband(carriers))
    search.assume_noises()
    q, weights = np.full((2, 3), 1 / 3), np.ones(3)

    def rate(point):
        return sum(uplink_rates(E, q[0], search.noise).sum() for E in search.effective(point.phi))

    began = search.random()
    fixed = *search.links, *search.alphabets, search.ones
    *found, value, _, steps, _ = ascend(
        *fixed, *began, q, weights, search.noises, rate(began), damping, 3, 20
    )
    point = Point(*found)
    assert steps == 3
    assert np.allclose(search.effective(point.phi), point.E, rtol=1e-10, atol=0)
    assert rate(began) < rate(point) == pytest.approx(value)


def test_drift_ignores_only_each_users_common_phase(rng):
    E = gaussian(rng, 1, 3, 2)
    assert drift(E, E * np.exp(1j * np.arange(3))[:, None]) == pytest.approx(0)
    assert drift(E, E[..., ::-1].conj() * [1, -1]) == pytest.approx(1)
    assert drift(E, 2 * E) == pytest.approx(1 / 5)
