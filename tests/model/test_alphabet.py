import numpy as np
import pytest

from risd import Alphabet, Aperture, InputError

ONE_BIT, TWO_BITS = Alphabet.uniform(1, off=False), Alphabet.uniform(2)


@pytest.mark.parametrize("bits", range(1, 9))
def test_uniform_states_go_round_the_circle_and_then_off(bits):
    count = 2**bits
    phases = np.exp(2j * np.pi * np.arange(count) / count).tolist()
    assert Alphabet.uniform(bits, off=False).values == pytest.approx(phases)
    assert Alphabet.uniform(bits).values == pytest.approx([*phases, 0])


def test_quarter_turns_are_exact():
    assert TWO_BITS.values == (1, 1j, -1, -1j, 0)


def test_faults_override_what_an_element_is_told():
    aperture = Aperture([(ONE_BIT, 2), (TWO_BITS, 3)], stuck={2: 3}, dead=[0])
    assert aperture.elements == 5
    assert aperture.phi(np.ones(5, np.int16)).tolist() == [0, -1, -1j, 1j, 1j]


def test_holding_a_surface_spares_its_faults_and_the_original():
    aperture = Aperture([(TWO_BITS, 4)], stuck={1: 3})
    held = aperture.holding(slice(0, 2), np.array([2, 2], np.int16))
    assert held.phi(np.zeros(4, np.int16)).tolist() == [-1, -1j, 1, 1]
    assert aperture.phi(np.zeros(4, np.int16)).tolist() == [1, -1j, 1, 1]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Alphabet.uniform(0), "from 1 to 8"),
        (lambda: Alphabet.uniform(9), "from 1 to 8"),
        (lambda: Alphabet.uniform(2.0), "whole number"),
        (lambda: Alphabet.measured([]), "1 to 257"),
        (lambda: Alphabet.measured([1, np.nan]), "NaN"),
        (lambda: Alphabet.measured(["one"]), "complex numbers"),
        (lambda: Alphabet.measured([1, 1e200]), "linear"),
        (lambda: Aperture([]), "at least one surface"),
        (lambda: Aperture([(2, 4)]), "pairs"),
        (lambda: Aperture([ONE_BIT]), "pairs"),
        (lambda: Aperture([(ONE_BIT, 2.5)]), "pairs"),
        (lambda: Aperture([(ONE_BIT, 1), (Alphabet.continuous(), 1)]), "cannot be mixed"),
        (lambda: Aperture([(ONE_BIT, 2)], stuck={0: 2}), "no state 2"),
        (lambda: Aperture([(ONE_BIT, 2)], stuck={0: 0.5}), "no state 0.5"),
        (lambda: Aperture([(ONE_BIT, 2)], dead=[-1]), "no element -1"),
        (lambda: Aperture([(ONE_BIT, 2)], dead=[False, True]), "no element False"),
    ],
)
def test_a_bad_alphabet_or_aperture_names_the_cause(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
