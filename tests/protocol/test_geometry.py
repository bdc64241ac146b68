import re

import numpy as np
import pytest
from hypothesis import given, strategies as st

from risd_protocol import Geometry
from tests.support.protocol import SPEC, VECTORS, geometry_of

ALPHABETS = [(bits, off) for bits in range(1, 9) for off in (False, True)]


def pack_with_numpy(geometry, states):
    states = np.asarray(states)
    phases = np.packbits(states[:, None] >> np.arange(geometry.bits)[::-1] & 1).tobytes()
    return phases + np.packbits(states < 2**geometry.bits).tobytes() * geometry.off


@pytest.mark.parametrize("vector", VECTORS["patterns"], ids=lambda vector: vector["pattern"])
def test_vectors(vector):
    geometry, pattern = geometry_of(vector), bytes.fromhex(vector["pattern"])
    assert geometry.pack(vector["states"]) == pattern
    assert geometry.unpack(pattern) == vector["states"]


def test_the_example_in_the_spec():
    states, pattern = re.search(r"^states +(.+)\npattern +(.+)$", SPEC, re.MULTILINE).groups()
    assert Geometry(2, 3, 2, True).pack(map(int, states.split())) == bytes.fromhex(pattern)


@given(st.builds(Geometry, *[st.integers(1, 8)] * 3, st.booleans()), st.data())
def test_any_states_come_back(geometry, data):
    count = geometry.elements
    states = data.draw(
        st.lists(st.integers(0, geometry.states - 1), min_size=count, max_size=count)
    )
    pattern = geometry.pack(states)
    assert pattern == pack_with_numpy(geometry, states)
    assert len(pattern) == geometry.pattern_size
    assert geometry.unpack(pattern) == states


@pytest.mark.parametrize(("bits", "off"), ALPHABETS)
def test_the_largest_surface(bits, off):
    geometry = Geometry(128, 128, bits, off)
    states = np.random.default_rng(bits).integers(geometry.states, size=16_384, dtype=np.int16)
    assert geometry.pack(states) == pack_with_numpy(geometry, states)
    assert geometry.unpack(geometry.pack(states)) == states.tolist()
    assert geometry.pack([geometry.rest_state] * 16_384) == bytes(geometry.pattern_size)


@pytest.mark.parametrize(
    "convert",
    [
        tuple,
        iter,
        bytes,
        *(np.dtype(name).type for name in ("i2", "u2", "u1", "i4", "i8")),
        lambda states: np.array(states, np.dtype("i2").newbyteorder()),
        lambda states: np.repeat(np.int16(states), 2)[::2],
        lambda states: np.int16(states).reshape(2, 3),
        lambda states: np.asfortranarray(np.int16(states).reshape(2, 3)),
    ],
)
def test_states_may_come_in_any_container(convert):
    assert Geometry(2, 3, 2, True).pack(convert([0, 1, 2, 3, 4, 1])) == b"\x1b\x10\xf4"


@pytest.mark.parametrize(("bits", "off"), ALPHABETS)
def test_a_state_that_the_board_lacks_is_refused(bits, off):
    geometry = Geometry(1, 3, bits, off)
    for bad in (*range(geometry.states, 520), -1, -256):
        with pytest.raises(ValueError, match=f"from 0 to {geometry.states - 1}$"):
            geometry.pack(np.int16([0, bad, 0]))


@pytest.mark.parametrize("bad", [-1, 1 << 16, 1.0, "1", None])
def test_what_is_no_state_is_refused(bad):
    with pytest.raises(ValueError, match="whole numbers"):
        Geometry(1, 2, 2, True).pack([0, bad])


def test_wrong_sizes_are_refused():
    geometry = Geometry(2, 3, 2, True)
    with pytest.raises(ValueError, match="has 6 elements, not 5"):
        geometry.pack([0] * 5)
    with pytest.raises(ValueError, match="must have 3 bytes, not 4"):
        geometry.unpack(bytes(4))


def test_unused_bits_do_not_matter():
    assert Geometry(2, 3, 2, True).unpack(b"\x1b\xdf\xf7") == [0, 1, 2, 3, 4, 1]


@pytest.mark.parametrize("shape", [(0, 1, 1), (1, 1 << 16, 1), (1, 1, 0), (1, 1, 9)])
def test_impossible_boards(shape):
    with pytest.raises(ValueError, match="must be from 1 to"):
        Geometry(*shape, off=False)
