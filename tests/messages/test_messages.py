import json
from contextlib import suppress
from dataclasses import replace

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import given, strategies as st

from risd import Decision, InputError, Publisher
from risd.messages._messages import decode_decision, decode_measurement, decode_report, encode_event
from risd.model import Schedule
from tests.support.daemon import PATIENCE, free_port, random_channel
from tests.support.messages import MALFORMED, as_bytes, as_json, as_lists, from_bytes, packed
from tests.support.sockets import raw_socket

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


@pytest.mark.parametrize("band", [(), (3,)], ids=["narrowband", "wideband"])
@pytest.mark.parametrize(
    ("encode", "array"),
    [
        (msgpack.packb, as_bytes),
        (msgpack.packb, as_lists),
        (lambda body: json.dumps(body).encode(), as_lists),
        (lambda body: json.dumps(body).replace("NaN", "null").encode(), as_lists),
    ],
)
def test_a_measurement_names_its_users_and_its_time(band, encode, array):
    E = np.ones((*band, 2, 4)) * [[1j], [np.nan]]
    body = {"version": 1, "users": ["4a1f", 7], "sampled_at": 2.5, "time": 1.7e9}
    got = decode_measurement(encode(body | {"E": array(E)}))
    assert (got.pattern, got.users, got.sampled_at, got.time) == (None, ("4a1f", 7), 2.5, 1.7e9)
    np.testing.assert_array_equal(got.value, E, strict=True)
    part = E.copy()
    part.flat[0] = np.nan
    for change, cause in [
        ({"time": None}, "pattern is missing.*or else give time"),
        ({"users": [1]}, "users has 1 entries, but the measurement has 2"),
        ({"users": [1, 1]}, "the same user twice"),
        ({"E": array(part)}, "NaN for part of a user"),
        ({"E": array(np.full(E.shape, np.inf))}, "infinity"),
    ]:
        with pytest.raises(InputError, match=cause):
            decode_measurement(encode(body | {"E": array(E)} | change))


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
    assert not {"W", "users", "rates", "sum_rate", "schedule"} & set(message)
    assert message["seq"] is None


@pytest.mark.parametrize("band", [(), (5,)], ids=["narrowband", "wideband"])
def test_a_schedule_in_both_encodings(band):
    W = np.arange(3 * np.prod(band, dtype=int) * 8).reshape(3, *band, 4, 2) * (1 + 2j)
    sent = decision(schedule=Schedule(np.array([7.0, 7.5, 8.0]), W, np.arange(6.0).reshape(3, 2)))
    lists = {"at": [7, 7.5, 8], "rates": [[0, 1], [2, 3], [4, 5]]}
    assert msgpack.unpackb(encode_event(sent))["schedule"] == lists | {"W": as_bytes(W)}
    assert json.loads(encode_event(sent, "json"))["schedule"] == lists | {"W": as_lists(W)}
    for encoding in ("msgpack", "json"):
        schedule = decode_decision(encode_event(sent, encoding)).schedule
        assert schedule.rates.tolist() == lists["rates"]
        for time, entry in (6, 0), (7, 0), (7.49, 0), (7.5, 1), (99, 2):
            np.testing.assert_array_equal(schedule.precoder(time), W[entry])


def test_a_publisher_sends_sampled_at_and_missing_powers():
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    with Publisher(endpoint) as publisher, raw_socket(zmq.SUB) as daemon:
        daemon.subscribe(b"")
        daemon.connect(endpoint)
        assert publisher.wait_for_subscriber(PATIENCE)
        with pytest.raises(InputError, match="sampled_at must be a finite number"):
            publisher.send(CHANNEL, sampled_at=np.inf)
        for sampled_at in (None, 0, -2.5, np.float32(3.5)):
            publisher.send(CHANNEL, sampled_at=sampled_at)
            payload = daemon.recv_multipart()[1]
            assert decode_report(payload).sampled_at == sampled_at
            assert ("sampled_at" in msgpack.unpackb(payload)) == (sampled_at is not None)
        publisher.send_measurement(1, power_db=[None, -np.inf])
        powers = decode_measurement(daemon.recv_multipart()[1]).value
        np.testing.assert_array_equal(powers, [np.nan, -np.inf])
        publisher.send_measurement(E=np.ones((3, 1, 2)), users=["a"], sampled_at=1, time=2)
        got = decode_measurement(daemon.recv_multipart()[1])
        assert (got.value.shape, got.users, got.sampled_at, got.time) == ((3, 1, 2), ("a",), 1, 2)
        with pytest.raises(InputError, match="the pattern or the time"):
            publisher.send_measurement(power_db=0)


@pytest.mark.parametrize("encode", [msgpack.packb, lambda body: json.dumps(body).encode()])
def test_no_reading_is_kept_apart_from_nothing_heard(encode):
    def powers(given):
        body = {"version": 1, "note": 'NaN "Inf', "pattern": 7, "power_db": given}
        return decode_measurement(encode(body)).value

    np.testing.assert_array_equal(
        powers([None, np.nan, -np.inf, -3]), [np.nan, np.nan, -np.inf, -3]
    )
    np.testing.assert_array_equal(powers(None), [np.nan])
    for wrong in (np.inf, [0, -1000], "loud", []):
        with pytest.raises(InputError, match=r"power_db .*must be a list of numbers from -300"):
            powers(wrong)


def squeezed(values):
    return as_lists(np.squeeze(values))


def test_a_measurement_as_matlab_spells_it():
    start = b'{"version":1,"pattern":1.720787E+6,'
    power = decode_measurement(start + b'"power_db":-40}')
    assert (repr(power.pattern), power.value.tolist()) == ("1720787", [-40])
    assert decode_measurement(start + b'"E":{"re":1,"im":2}}').value.tolist() == [[1 + 2j]]
    flat = start + b'"E":{"re":[1,2],"im":[0,0]'
    assert decode_measurement(flat + b',"shape":[2,1]}}').value.tolist() == [[1], [2]]
    with pytest.raises(InputError, match=r"E may have shape \(2, 1\) or \(1, 2\).*add its shape"):
        decode_measurement(flat + b"}}")


@pytest.mark.parametrize("N", [1, 4])
@pytest.mark.parametrize("M", [1, 2])
@pytest.mark.parametrize("K", [1, 3])
def test_the_lost_axes_of_a_report_are_restored(N, M, K):
    channel = random_channel(N, M, K)
    links = {name: getattr(channel, name) for name in ("G", "h_r", "h_d")}
    links["cascade"] = channel.h_r.conj().T[:, :, None] * channel.G
    ids = {"users": np.squeeze(np.arange(K) + 2e6).tolist(), "weights": 2 if K == 1 else [2] * K}
    for names in ("G", "h_r", "h_d"), ("G", "h_r"), ("h_r",), ("cascade", "h_d"), ("cascade",):
        body = {"version": 1, "seq": 3e6} | ids | {name: squeezed(links[name]) for name in names}
        report = decode_report(json.dumps(body).encode(), N)
        assert repr((report.seq, report.users[0])) == "(3000000, 2000000)"
        for name in names:
            np.testing.assert_array_equal(getattr(report, name), links[name], strict=True)


def test_a_wideband_report_of_one_user_keeps_its_band():
    G, h_r = np.ones((3, 4, 2)), np.ones((3, 4, 1))
    assert decode_report(as_json(G=squeezed(G), h_r=squeezed(h_r), h_d=None)).h_r.shape == h_r.shape


def test_lost_axes_that_nothing_settles_are_not_guessed():
    body = {"version": 1, "seq": 0, "cascade": squeezed(np.ones((1, 4, 4)))}
    with pytest.raises(InputError, match="cascade may have shape"):
        decode_report(json.dumps(body).encode(), 4)
