import json
from contextlib import suppress
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, strategies as st

from risd import Decision, InputError
from risd.messages._messages import decode_decision, decode_measurement, decode_report, encode_event
from tests.support.daemon import random_channel
from tests.support.messages import MALFORMED, as_bytes, as_json, as_lists, from_bytes, packed

CHANNEL = random_channel()


@pytest.mark.parametrize(
    ("payload", "tolerance"),
    [
        (packed(), 0),
        (packed(array=as_lists), 0),
        (as_json(), 0),
        (packed(array=lambda values: as_bytes(values, "<c8")), 1e-6),
        (packed(comment={"unknown": ["keys", None]}), 0),
    ],
    ids=["bytes", "lists", "JSON", "single precision", "unknown key"],
)
def test_every_form_of_a_report_gives_the_same_links(payload, tolerance):
    report = decode_report(payload)
    for link in ("G", "h_r", "h_d"):
        np.testing.assert_allclose(getattr(report, link), getattr(CHANNEL, link), rtol=tolerance)


@pytest.mark.parametrize(("payload", "cause"), MALFORMED.values(), ids=MALFORMED)
def test_a_malformed_report_is_refused_with_its_cause(payload, cause):
    with pytest.raises(InputError) as refusal:
        decode_report(payload)
    assert cause in str(refusal.value)


@pytest.mark.parametrize(("N", "M", "K"), [(16_384, 1, 1), (1, 256, 1), (1, 1, 1024)])
def test_each_limit_admits_its_own_size_and_no_more(N, M, K):
    assert decode_report(packed(random_channel(N, M, K))).h_r.shape == (N, K)
    with pytest.raises(InputError, match="over the limit"):
        decode_report(packed(random_channel(*(size + (size > 1) for size in (N, M, K)))))


def test_text_from_the_wire_cannot_steer_a_terminal():
    with pytest.raises(InputError) as refusal:
        decode_report(packed(G=as_bytes(CHANNEL.G) | {"dtype": "\x1b[2J\n"}))
    assert str(refusal.value).isprintable()


@given(st.sampled_from([packed(users=["a", 1], weights=[1, 2]), as_json()]), st.data())
def test_a_damaged_report_is_refused_or_finite(payload, data):
    damaged = bytearray(payload)
    for place in data.draw(st.lists(st.integers(0, len(payload) - 1), min_size=1, max_size=4)):
        damaged[place] = data.draw(st.integers(0, 255))
    with suppress(InputError):
        assert np.isfinite(decode_report(bytes(damaged)).h_r).all()


def test_a_measurement_carries_a_channel_or_powers():
    body = {"version": 1, "pattern": 7}
    E = decode_measurement(msgpack.packb(body | {"E": as_bytes([[1j, 2]])}))
    power = decode_measurement(json.dumps(body | {"power_db": [-50, -60.5]}).encode())
    assert (E.pattern, E.value.tolist(), power.value.tolist()) == (7, [[1j, 2]], [-50, -60.5])
    with pytest.raises(InputError, match="E or power_db"):
        decode_measurement(msgpack.packb(body))


def decision(**changes):
    names = {"phase": "tracking", "source": "tracking", "solver": "lo-risma"}
    boards = {"states": {"east": np.array([0, 4], np.int16)}, "applied": {"east": True}}
    return Decision(seq=3, pattern=9, solve_us=1, latency_us=2, **names, **boards, **changes)


def test_a_decision_has_the_documented_keys_in_both_encodings():
    sent = decision(W=np.array([[1j], [2]]), users=("a",), rates=np.array([1.5]), sum_rate=1.5)
    plain = msgpack.unpackb(encode_event(sent))
    text = json.loads(encode_event(sent, "json"))
    assert from_bytes(plain.pop("W")).tolist() == [[1j], [2]]
    assert text.pop("W") == {"re": [[0], [2]], "im": [[1], [0]]}
    assert plain == text
    assert plain == {
        "version": 1,
        "seq": 3,
        "pattern": 9,
        "states": {"east": [0, 4]},
        "applied": {"east": True},
        "held": [],
        "users": ["a"],
        "rates": [1.5],
        "sum_rate": 1.5,
        "phase": "tracking",
        "source": "tracking",
        "solver": "lo-risma",
        "solve_us": 1,
        "latency_us": 2,
    }
    assert decode_decision(encode_event(sent, "json")).W.tolist() == [[1j], [2]]


def test_a_decision_without_a_channel_leaves_the_precoder_out():
    message = msgpack.unpackb(encode_event(replace(decision(), seq=None)))
    assert not {"W", "users", "rates", "sum_rate"} & set(message)
    assert message["seq"] is None
