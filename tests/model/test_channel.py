import numpy as np
import pytest

from risd import Channel, InputError
from risd.model import _precoders
from risd.model._rates import user_rates
from risd.model._scaling import scaled, unit_scale
from tests.support import solving
from tests.support.solving import cascade, gaussian, rayleigh

PHI = np.exp(1j * np.arange(5))


def test_both_hops_to_the_user_are_conjugated_and_phi_is_not():
    E = Channel([[2j]], [[1 + 1j]], [[3j]]).effective([1j])
    assert E.item() == (1 - 1j) * 1j * 2j - 3j


def test_every_form_gives_the_formula():
    one, other = rayleigh(0, 5, 3, 2), rayleigh(1, 5, 3, 2)
    wanted = np.array([solving.effective(c, PHI) for c in (one, other)])
    cascaded = Channel.from_cascade(cascade(one), one.h_d)
    assert one.effective(PHI) == pytest.approx(wanted[0])
    assert cascaded.effective(PHI) == pytest.approx(wanted[0])
    assert Channel.wideband([one, other]).effective(PHI) == pytest.approx(wanted)
    assert Channel.wideband([cascaded, other]).effective(PHI) == pytest.approx(wanted)
    assert (cascaded.elements, cascaded.antennas, cascaded.users) == (5, 3, 2)


def test_a_channel_keeps_its_own_copy():
    G = np.ones((2, 1), complex)
    channel = Channel(G, G)
    G[:] = np.nan
    assert channel.effective([1, 1]).item() == 2


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Channel(np.ones((4, 2)), np.ones((3, 2))), "number of elements"),
        (lambda: Channel(np.ones(4), np.ones((4, 2))), r"G must have shape \(N, M\)"),
        (lambda: Channel(np.ones((4, 0)), np.ones((4, 2))), "G must have shape"),
        (lambda: Channel(np.ones((4, 2)), np.ones((4, 3)), np.ones((3, 2))), "h_d must have"),
        (lambda: Channel([[1], [1, 2]], [[1], [1]]), "rectangular"),
        (lambda: Channel([["1"]], [[1]]), "numbers"),
        (lambda: Channel([[1]], [[np.inf]]), "h_r holds NaN"),
        (lambda: Channel.from_cascade(np.ones((4, 2))), r"\(K, N, M\)"),
        (lambda: Channel.wideband([]), "each subcarrier"),
        (lambda: Channel.wideband([rayleigh(0, 2, 1, 1), rayleigh(0, 3, 1, 1)]), "the same"),
        (lambda: rayleigh(0, 2, 1, 1).effective([1]), r"shape \(2,\)"),
        (lambda: rayleigh(0, 2, 1, 1).effective([1, np.nan]), "phi holds NaN"),
    ],
)
def test_a_bad_channel_names_the_cause(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_rates_count_a_row_as_what_one_user_hears():
    E, W = np.array([[3, 1], [0, 2j]]), np.eye(2)
    assert user_rates(E, W, 2.0) == pytest.approx([np.log2(1 + 9 / 3), np.log2(1 + 4 / 2)])
    band = user_rates(np.array([E, 0 * E]), np.array([W, W]), 2.0)
    assert band == pytest.approx(user_rates(E, W, 2.0) / 2)


@pytest.mark.parametrize("shape", [(2, 4), (4, 2), (1, 1)])
def test_regularised_zf_lies_between_zf_and_mrt(shape):
    E = gaussian(np.random.default_rng(0), *shape)
    assert _precoders.regularised_zf_precoder(E, 3, 0.5) == pytest.approx(
        solving.regularised_zf(E, 3, 0.5)
    )
    assert _precoders.regularised_zf_precoder(E, 3, 1e-14) == pytest.approx(
        _precoders.zero_forcing_precoder(E, 3)
    )
    assert _precoders.regularised_zf_precoder(E, 3, 1e14) == pytest.approx(
        _precoders.mrt_precoder(E, 3)
    )


def test_zero_forcing_leaves_no_interference():
    E = gaussian(np.random.default_rng(0), 3, 4)
    EW = E @ _precoders.zero_forcing_precoder(E, 1)
    assert np.allclose(EW, EW[0, 0] * np.eye(3))


def test_the_unit_scale_makes_the_largest_possible_signal_one():
    channel = Channel([[3], [1j]], [[1, 0], [2, 1]], [[5j, 0]])
    for form in (channel, Channel.from_cascade(cascade(channel), channel.h_d)):
        assert unit_scale(form, 4) == pytest.approx(1 / (2 * (5 + 3 + 2)))
        assert scaled(form, 0.1).effective([1, 1j]) == pytest.approx(form.effective([1, 1j]) / 10)
