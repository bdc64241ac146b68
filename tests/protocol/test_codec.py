import doctest
import itertools
import re
import subprocess
import sys
import tracemalloc
from zlib import crc32

import pytest
from cobs import cobs
from hypothesis import given, strategies as st

import risd_protocol as rp
from tests.support.protocol import REFERENCE, SPEC, VECTORS

PING = rp.Ping(0x1234)
STATUS = b"\xef\xbe\x00"
INFO = STATUS + bytes.fromhex("0200 0300 02 01 20000000 14000000 04") + b"east"

u16, u32 = st.integers(0, 0xFFFF), st.integers(0, 0xFFFFFFFF)
status = (u16, u16, st.booleans())
# Long runs without a zero fill whole COBS blocks.
patterns = st.binary(max_size=40) | st.integers(240, 520).map(lambda size: b"\xff" * size)
geometries = st.builds(rp.Geometry, *[st.integers(1, 0xFFFF)] * 2, st.integers(1, 8), st.booleans())
frames = st.one_of(
    st.builds(rp.Hello, u16, u16, u32),
    st.builds(rp.Ping, u16),
    st.builds(rp.Set, u16, patterns),
    st.builds(rp.Stage, u16, patterns),
    st.builds(rp.Commit, u16, u16),
    st.builds(rp.Get, u16),
    st.builds(rp.Ack, *status),
    st.builds(rp.Info, *status, geometries, u32, u32, st.binary().map(lambda b: b.decode("l1"))),
    st.builds(rp.Pattern, *status, patterns),
    st.builds(rp.Refusal, *status, st.sampled_from(rp.Reason)),
    st.builds(rp.Unknown, u16, st.integers(2, 255), st.integers(0, 255), patterns),
)


def check_parse(wire, expected, **options):
    """Feed `wire` whole, byte by byte, and with more bytes behind it."""
    assert rp.Decoder(**options).feed(wire) == expected
    decoder = rp.Decoder(**options)
    assert [found for byte in wire for found in decoder.feed(bytes([byte]))] == expected
    decoder, trailing = rp.Decoder(**options), rp.encode(PING)
    assert decoder.feed(wire + trailing[:5]) == expected
    assert decoder.feed(trailing[5:]) == [PING]


def raw(code, body, version=1):
    return rp.Unknown(7, version, code, body)


def garbage(stuffed):
    return rp.Garbage(len(stuffed), stuffed[:64])


@pytest.mark.parametrize("vector", VECTORS["frames"], ids=lambda vector: vector["type"])
def test_frame_vectors(vector):
    convert = {"pattern": bytes.fromhex, "geometry": lambda fields: rp.Geometry(**fields)}
    fields = {key: convert.get(key, lambda x: x)(value) for key, value in vector["fields"].items()}
    frame, wire = getattr(rp, vector["type"])(**fields), bytes.fromhex(vector["wire"])
    assert rp.encode(frame) == wire
    assert cobs.decode(wire[1:-1]) == bytes.fromhex(vector["frame"])
    check_parse(wire, [frame])


def test_crc_and_cobs_vectors():
    assert VECTORS["version"] == rp.VERSION
    for vector in VECTORS["crc"]:
        assert crc32(bytes.fromhex(vector["data"])) == int(vector["crc"], 16)
    for vector in VECTORS["cobs"]:
        assert cobs.encode(bytes.fromhex(vector["data"])) == bytes.fromhex(vector["stuffed"])


def test_the_examples_in_the_spec():
    examples = re.findall(r"^([A-Z]+) +seq (\d+)(.*)\nframe +(.+)\nwire +(.+)$", SPEC, re.MULTILINE)
    assert len(examples) == SPEC.count("\nwire ") > 0
    for name, seq, notes, unstuffed, wire in examples:
        [frame] = rp.Decoder().feed(bytes.fromhex(wire))
        assert (type(frame).__name__.upper(), frame.seq) == (name, int(seq))
        assert getattr(frame, "resting", False) == ("resting" in notes)
        assert cobs.decode(bytes.fromhex(wire)[1:-1]) == bytes.fromhex(unstuffed)
        if hasattr(frame, "pattern"):
            states = rp.Geometry(2, 3, 2, True).unpack(frame.pattern)
            assert notes.endswith("states " + " ".join(map(str, states)))

    data, stuffed = re.search(r"^data +(.+)\nstuffed +(.+)$", SPEC, re.MULTILINE).groups()
    assert cobs.encode(bytes.fromhex(data)) == bytes.fromhex(stuffed)
    assert f"`123456789` it is `{crc32(b'123456789'):08x}`" in SPEC
    sizes = len(rp.encode(rp.Set(1, REFERENCE.pack([1] * 100)))), len(rp.encode(rp.Ack(1, 1, 0)))
    assert "a SET is {} bytes on the wire and its ACK {}.".format(*sizes) in SPEC


def test_the_example_in_the_docstring():
    assert doctest.testmod(rp) == (0, 4)


@given(frames)
def test_any_frame_comes_back(frame):
    check_parse(rp.encode(frame), [frame])


@given(
    st.lists(st.tuples(st.binary(max_size=30), frames), max_size=4), st.lists(st.integers(0, 99))
)
def test_noise_between_frames_costs_none_however_the_stream_is_cut(parts, sizes):
    stream = b"".join(noise + rp.encode(frame) for noise, frame in parts)
    decoder, cuts = rp.Decoder(), [0, *itertools.accumulate(sizes), None]
    found = [item for a, b in itertools.pairwise(cuts) for item in decoder.feed(stream[a:b])]
    assert found == rp.Decoder().feed(stream)
    assert [item for item in found if isinstance(item, rp.Frame)] == [frame for _, frame in parts]


def test_no_flip_of_one_or_two_bits_and_no_lost_byte_makes_another_frame():
    frame = rp.Set(2, b"\x1b\x00\xf4")
    wire = rp.encode(frame)
    flips = itertools.combinations_with_replacement(range(8 * len(wire)), 2)
    damaged = [(int.from_bytes(wire) ^ (1 << a | 1 << b)).to_bytes(len(wire)) for a, b in flips]
    damaged += [wire[:place] + wire[place + 1 :] for place in range(len(wire))]
    for data in damaged:
        *found, last = rp.Decoder().feed(data + rp.encode(PING))
        assert last == PING
        assert all(isinstance(item, rp.Garbage) or item == frame for item in found)


@pytest.mark.parametrize(
    "stuffed",
    [
        b"rst:0x1 (POWERON_RESET)\r\n",
        b"\x01",
        b"\xff" * 700,
        rp.encode(PING)[1:-2],
        b"\x0a" + rp.encode(PING)[2:-1],
        rp.encode(PING)[1:-1] + b"\x01",
        cobs.encode(bytes(4)),
        cobs.encode(b"\1\2\3" + crc32(b"\1\2\3").to_bytes(4, "little")),
    ],
    ids=["text", "empty", "long", "cut", "short block", "extra zero", "CRC alone", "seven bytes"],
)
def test_garbage_is_reported_and_the_next_frame_is_found(stuffed):
    check_parse(stuffed + rp.encode(PING), [garbage(stuffed), PING])


def test_zeros_alone_are_nothing():
    check_parse(bytes(5), [])


def test_an_empty_block_may_follow_a_full_one():
    frame = rp.Set(0x0101, b"\xff" * 246)
    wire = rp.encode(frame)
    assert (wire[1], len(wire)) == (0xFF, 257)
    check_parse(wire, [frame], frame_limit=254)
    check_parse(wire[:-1] + b"\1\0", [frame], frame_limit=254)


@pytest.mark.parametrize("filler", [b"\0", b"\xff"])
@pytest.mark.parametrize("limit", [32, 253, 254, 255, 508, 600])
def test_the_frame_limit_is_exact(limit, filler):
    fits, too_long = (rp.Set(0x0101, filler * (size - 8)) for size in (limit, limit + 1))
    check_parse(rp.encode(fits), [fits], frame_limit=limit)
    check_parse(rp.encode(too_long), [garbage(rp.encode(too_long)[1:-1])], frame_limit=limit)


def test_endless_garbage_takes_bounded_memory():
    decoder, chunk = rp.Decoder(), b"U" * 4096
    tracemalloc.start()
    for _ in range(5000):
        assert decoder.feed(chunk) == []
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000
    assert decoder.feed(rp.encode(PING)) == [rp.Garbage(5000 * 4096, b"U" * 64), PING]


@pytest.mark.parametrize(
    ("frame", "meaning"),
    [
        (raw(0x01, b"\5\0\6\0\0\0more"), rp.Hello(7, 5, 6)),
        (raw(0x05, b"\5\0more"), rp.Commit(7, 5)),
        (raw(0x80, b"\xef\xbe\xfemore"), rp.Ack(7, 0xBEEF, False)),
        (raw(0x83, STATUS + b"\x63more"), rp.Refusal(7, 0xBEEF, False, rp.Reason.OTHER)),
        (
            raw(0x81, INFO[:8] + b"\xfe" + INFO[9:] + b"more"),
            rp.Info(7, 0xBEEF, False, rp.Geometry(2, 3, 2, False), 32, 20, "east"),
        ),
    ],
)
def test_what_later_versions_may_add_is_ignored(frame, meaning):
    check_parse(rp.encode(frame), [meaning])


@pytest.mark.parametrize(
    "frame",
    [
        raw(0x02, b"", version=2),
        raw(0x70, b"vendor"),
        raw(0x01, bytes(5)),
        raw(0x05, b"\1"),
        raw(0x80, STATUS[:2]),
        raw(0x83, STATUS),
        raw(0x81, INFO[:-1]),
        raw(0x81, INFO[:10]),
        raw(0x81, STATUS + bytes(2) + INFO[5:]),
        raw(0x81, INFO[:7] + b"\x09" + INFO[8:]),
    ],
)
def test_a_good_crc_around_something_else_is_unknown(frame):
    check_parse(rp.encode(frame), [frame])


@pytest.mark.parametrize("frame", [rp.Ping(1 << 16), rp.Hello(0, 1, -1), rp.Commit(0, 0.5)])
def test_a_field_that_does_not_fit_is_refused(frame):
    with pytest.raises(ValueError, match="out of range"):
        rp.encode(frame)


def test_neither_the_codec_nor_the_simulated_board_needs_numpy():
    code = "import sys, risd_sim.cli._board, risd_sim.boards._risd; exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
