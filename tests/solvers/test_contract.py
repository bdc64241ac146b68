"""What `risd.solve` promises of every solver that can run in the loop."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from risd import Alphabet, Aperture, Channel, InputError, solve
from risd.solvers._solve import precode
from risd_sim.channels._cell import Cell
from tests.support.solving import cascade, effective, gaussian, nudged, rates, rayleigh

STEERING = ["lo-risma", "sum-rate", "fair"]
ALL = [*STEERING, "mrt", "zf", "mmse", "wmmse"]
TWO_BITS = Alphabet.uniform(2)
ALPHABETS = [
    Alphabet.uniform(1, off=False),
    TWO_BITS,
    Alphabet.uniform(8),
    Alphabet.measured([0.55j, -0.8 + 0.1j, 0.55j, 0.1]),
    Alphabet.measured([0.5]),
    Alphabet.continuous(),
]


def check(found, channel, tx_power, noise):
    assert np.linalg.norm(found.W) ** 2 <= tx_power
    real = rates(effective(channel, found.phi), found.W, noise)
    assert found.rates == pytest.approx(real, rel=1e-6, abs=1e-9)


@st.composite
def awkward_channels(draw):
    N = draw(st.sampled_from([1, 2, 9, 49, 133]))
    M, K = draw(st.integers(1, 5)), draw(st.integers(1, 6))
    channel = rayleigh(draw(st.integers(0, 99)), N, M, K, direct=draw(st.booleans()))
    G, h_r, h_d = channel.G, channel.h_r, channel.h_d
    for k in range(K):
        kind = draw(st.sampled_from(["plain", "silent", "twin", "faint", "part", "direct"]))
        if kind == "twin":
            h_r[:, k], h_d[:, k] = h_r[:, 0], h_d[:, 0]
        elif kind == "part":
            h_r[: N // 3, k] = h_r[N - N // 3 :, k] = 0
        else:
            h_r[:, k] *= {"plain": 1, "faint": 1e-5}.get(kind, 0)
            h_d[:, k] *= {"silent": 0, "faint": 1e-5}.get(kind, 1)
    return Channel(G, h_r, h_d)


@settings(max_examples=300)
@given(awkward_channels(), st.sampled_from(ALPHABETS), st.integers(-20, 8))
def test_any_channel_gets_a_feasible_answer_with_true_rates(channel, alphabet, snr_bels):
    noise = 2 * 10.0**-snr_bels
    found = {name: solve(channel, alphabet, 2, noise, name) for name in ALL}
    for name, each in found.items():
        check(each, channel, 2, noise)
        if name not in STEERING:
            assert not each.phi.any()
        elif alphabet.values:
            assert np.array_equal(each.phi, np.array(alphabet.values)[each.states])
        else:
            assert each.states is None
            assert np.abs(each.phi) == pytest.approx(1)
    assert found["sum-rate"].sum_rate >= found["lo-risma"].sum_rate * (1 - 1e-12)


@pytest.mark.parametrize("solver", ALL)
def test_a_channel_of_zeros_gets_no_power(solver):
    channel = Channel(np.zeros((60, 2)), np.zeros((60, 3)))
    found = solve(channel, TWO_BITS, 1, 1, solver)
    found = solve(channel, TWO_BITS, 1, 1, solver, start=found)
    assert not found.W.any()
    assert found.sum_rate == 0


@pytest.mark.parametrize("solver", ALL)
@pytest.mark.parametrize("scale", [1e-60, 1e-6, 1e6, 1e60])
def test_the_units_do_not_matter(solver, scale):
    cell = Cell()
    channel, (tx_power, noise) = cell.draw(np.random.default_rng(0)), cell.radio
    plain = solve(channel, TWO_BITS, tx_power, noise, solver)
    louder = Channel(scale * channel.G, channel.h_r, scale * channel.h_d)
    for found in (
        solve(louder, TWO_BITS, tx_power, noise * scale**2, solver),
        solve(channel, TWO_BITS, tx_power * scale, noise * scale, solver),
    ):
        assert np.array_equal(found.states, plain.states)
        assert found.sum_rate == pytest.approx(plain.sum_rate, rel=1e-6)


@pytest.mark.parametrize("solver", STEERING)
@pytest.mark.parametrize("side", [2, 7])
def test_the_cascade_gives_the_same_answer(solver, side):
    cell = Cell(rows=side, columns=side, antennas=3, users=5)
    for seed in range(10):
        channel = cell.draw(np.random.default_rng(seed))
        forms = channel, Channel.from_cascade(cascade(channel), channel.h_d)
        one, other = (solve(form, TWO_BITS, *cell.radio, solver) for form in forms)
        assert np.array_equal(one.states, other.states)
        assert one.rates == pytest.approx(other.rates)


@pytest.mark.parametrize("solver", STEERING)
@pytest.mark.parametrize(("count", "K"), [(5, 1), (5, 3), (40, 3)])
def test_each_surface_keeps_to_its_alphabet_and_faults_stay(solver, count, K):
    first, second = ALPHABETS[0], ALPHABETS[3]
    aperture = Aperture([(first, count), (second, count)], stuck={1: 1, count: 3}, dead=[2])
    channel = rayleigh(0, 2 * count, K, K)
    found = solve(channel, aperture, 1, 1, solver)
    found = solve(channel, aperture, 1, 1, solver, start=found)
    wanted = [(first if n < count else second).values[s] for n, s in enumerate(found.states)]
    wanted[2] = 0
    assert found.phi.tolist() == wanted
    assert found.states[[1, count, 2]].tolist() == [1, 3, 0]
    check(found, channel, 1, 1)


@pytest.mark.parametrize("solver", STEERING)
@pytest.mark.parametrize(("N", "K"), [(6, 1), (6, 2), (60, 2)])
def test_a_dead_continuous_element_reflects_nothing(solver, N, K):
    aperture = Aperture([(Alphabet.continuous(), N)], dead=[3])
    found = solve(rayleigh(0, N, K, K), aperture, 1, 1, solver)
    assert np.abs(found.phi) == pytest.approx(1 - np.eye(N)[3])


@pytest.mark.parametrize("solver", ALL)
def test_subcarriers_share_a_pattern_and_have_a_precoder_each(solver):
    carriers = [nudged(rayleigh(0, 60, 3, 4), 0.5, seed) for seed in range(3)]
    found = solve(Channel.wideband(carriers), TWO_BITS, 2, 9, solver)
    assert np.linalg.norm(found.W, axis=(1, 2)) ** 2 == pytest.approx(2)
    each = [rates(effective(c, found.phi), W, 9) for c, W in zip(carriers, found.W, strict=True)]
    assert found.rates == pytest.approx(np.mean(each, axis=0))


@pytest.mark.parametrize("solver", STEERING)
@pytest.mark.parametrize("N", [20, 80])
def test_solving_for_the_band_beats_solving_for_its_centre(solver, N):
    gains = []
    for draw in range(5):
        carriers = [nudged(rayleigh(draw, N, 2, 2), 1, seed) for seed in range(5)]
        band = Channel.wideband(carriers)
        centre = solve(carriers[2], TWO_BITS, 1, N, solver).phi
        whole = solve(band, TWO_BITS, 1, N, solver)
        gains.append(whole.sum_rate / precode(band, centre, 1, N, solver).sum_rate)
        cascades = Channel.wideband([Channel.from_cascade(cascade(c), c.h_d) for c in carriers])
        assert solve(cascades, TWO_BITS, 1, N, solver).rates == pytest.approx(whole.rates)
    assert np.mean(gains) > 1.1


@pytest.mark.parametrize("solver", STEERING)
def test_the_same_input_gives_the_same_bits_in_any_thread(solver):
    channel = rayleigh(0, 100, 4, 6)
    start = solve(nudged(channel, 0.1), TWO_BITS, 1, 1, solver)
    kept = pickle.dumps(start)

    def answers(budget):
        starts = None, start, copy.deepcopy(start)
        found = [solve(channel, TWO_BITS, 1, 1, solver, start=s, budget=budget) for s in starts]
        return [each.phi.tobytes() + each.W.tobytes() for each in found]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answers, [None, 1e3] * 8)) == [answers(None)] * 16
    assert pickle.dumps(start) == kept


@pytest.mark.parametrize("solver", [*ALL, "risma"])
def test_precode_keeps_the_pattern_that_it_is_given(solver):
    channel, phi = rayleigh(0, 9, 3, 4), gaussian(np.random.default_rng(1), 9)
    found = precode(channel, phi, 2, 1, solver)
    assert np.array_equal(found.phi, phi)
    assert found.states is None
    assert np.linalg.norm(found.W) ** 2 == pytest.approx(2)
    check(found, channel, 2, 1)


@pytest.mark.parametrize("solver", STEERING)
def test_arrays_of_any_type_or_layout_do(solver):
    channel = rayleigh(0, 60, 2, 3)
    G, h_r = channel.G.astype(np.complex64), np.round(channel.h_r.real * 9).astype(np.int8)
    wanted = solve(Channel(G.astype(complex), h_r.astype(complex)), TWO_BITS, 1.0, 1.0, solver)
    odd = Channel(np.asfortranarray(G), h_r.tolist())
    odd.G.flags.writeable = odd.h_d.flags.writeable = False
    odd.h_r = np.asfortranarray(h_r)
    found = solve(odd, TWO_BITS, np.float32(1), 1, solver, np.ones(6, np.int8)[::2])
    assert np.array_equal(found.W, wanted.W)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"channel": np.ones((4, 2))}, "risd.Channel"),
        ({"alphabet": 2}, "risd.Alphabet"),
        ({"alphabet": Aperture([(TWO_BITS, 5)])}, "4 elements, but the surfaces have 5"),
        ({"tx_power": 0}, "tx_power must be positive"),
        ({"tx_power": "1"}, "one real number"),
        ({"noise": -80}, "linear, not dB"),
        ({"noise": np.nan}, "noise must be positive"),
        ({"noise": [1, 1]}, "one real number"),
        ({"noise": 1e-80}, "check the units"),
        ({"solver": "lo_risma"}, "choose from lo-risma"),
        ({"weights": [1]}, "weights must be 2"),
        ({"weights": [1, -1]}, "weights must be 2"),
        ({"weights": [1, np.nan]}, "weights must be 2"),
        ({"weights": [1, 1j]}, "weights must be 2"),
        ({"start": np.ones(4)}, "earlier Solution"),
        ({"budget": -1}, "0 seconds or more"),
        ({"budget": np.nan}, "0 seconds or more"),
        ({"users": ["a", "a"]}, "2 distinct ids"),
        ({"users": [1]}, "2 distinct ids"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_a_bad_argument_names_the_cause(change, cause):
    good = {"channel": rayleigh(0, 4, 2, 2), "alphabet": TWO_BITS, "tx_power": 1, "noise": 1}
    with pytest.raises(InputError, match=cause):
        solve(**good | change)


@pytest.mark.parametrize("link", ["G", "h_r", "h_d"])
def test_a_channel_spoilt_after_it_was_built_is_refused(link):
    channel = rayleigh(0, 4, 2, 2)
    getattr(channel, link)[0, 0] = np.nan
    with pytest.raises(InputError, match="NaN"):
        solve(channel, TWO_BITS, 1, 1)
    setattr(channel, link, np.ones((3, 3)))
    with pytest.raises(InputError, match="shape"):
        solve(channel, TWO_BITS, 1, 1)
