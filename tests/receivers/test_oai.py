"""The T tracer's stream, written here byte by byte, and the emulated gNB."""

import re
import select
import struct
import time
from contextlib import closing

import numpy as np
import pytest
import tomli_w
from pydantic import ValidationError

from risd.cli import _receiver
from risd.model import Decision
from risd.receivers import Measurer, ReceiverError, parse_receiver
from risd.receivers._estimates import SenderClock, noise_power, sounded_band
from risd.receivers.kinds._oai import OaiReceiver
from risd.receivers.kinds._t_tracer import TracerDecoder
from risd_sim.instruments import BoardInHall, Flaws, serve
from tests.support.receivers import PATIENCE, Link, measure_until_heard, reading, wait_for_state

INTEGERS = "int,gNB_ID : int,rnti : int,frame : int,subframe : int,antenna"
OLD = f"""# ID = COMMENTED_OUT
ID = OTHER
    DESC = has a FORMAT = of its own
    FORMAT = string,log : ulong,big : float,small
ID = GNB_PHY_UL_FREQ_CHANNEL_ESTIMATE
    FORMAT = {INTEGERS} : buffer,chest_t
""".encode()
NEW = OLD.replace(b"buffer,chest_t", b"int,port : buffer,chest_f")
BAND = np.exp(-0.02j * np.arange(600)) * np.linspace(500, 2000, 600)


def event(kind, payload=b"", at=1.0):
    stamp = b"" if at is None else struct.pack("<qq", int(at), round(at % 1 * 1e9))
    body = stamp + struct.pack("<i", kind) + payload
    return struct.pack("<i", len(body)) + body


def buffer(data):
    return struct.pack("<i", len(data)) + data


def header(text, at=1.0):
    pieces = event(-1, buffer(text[:50]), at), event(-1, buffer(text[50:]), at)
    return b"".join(pieces) + event(-2, at=at)


def srs(bins, *integers, rnti=0x4A1F, at=1.0):
    pairs = np.asarray(bins, complex).view(float).round().astype("<i2").tobytes()
    return event(
        1, struct.pack(f"<{4 + len(integers)}i", 0, rnti, 5, 0, *integers) + buffer(pairs), at
    )


def centred(band):
    return np.pad(band, (1024 - len(band)) // 2)


def play(path, data, **keys):
    path.write_bytes(data)
    table = {"name": "gnb", "kind": "oai", "source": str(path)} | keys
    with closing(OaiReceiver(parse_receiver(table))) as receiver:
        found = []
        while "has ended" not in receiver.explain_silence():
            found += receiver.read()
        return found, receiver.explain_silence()


def assert_shape(found, true):
    blocks = true.reshape(-1, 12, true.shape[1]).mean(axis=1)
    assert found / found[0, 0] == pytest.approx(blocks / blocks[0, 0], abs=0.01)


@pytest.mark.parametrize("at", [7.25, None])
def test_every_type_of_field_is_decoded_however_the_bytes_are_split(at):
    other = event(0, b"text\0" + struct.pack("<Qf", 1 << 40, 0.5), at)
    stream = other + header(OLD, at) + other + srs([1 - 2j], 3, at=at)
    decoder = TracerDecoder("gnb")
    first, second = (found for byte in stream for found in decoder.feed(bytes([byte])))
    assert first == ("OTHER", at, {"log": b"text", "big": 1 << 40, "small": 0.5})
    assert (second.fields["antenna"], second.fields["chest_t"]) == (3, b"\x01\x00\xfe\xff")
    choosy = TracerDecoder("gnb", [second.name])
    assert choosy.feed(stream) == [second]
    assert choosy.reply == b"\x01" + struct.pack("<3i", 2, 0, 1)


def test_a_recording_of_2025_is_read_at_its_pace_without_its_unfilled_buffers(tmp_path):
    good = np.fft.ifftshift(centred(BAND))
    junk = np.random.default_rng(0).integers(1, 9999, 1024)
    events = [srs(good, 0), srs(0 * good, 0), srs(junk, 0), srs(good, 0, at=1.2)]
    events += [srs(good, 0, rnti=7, at=1.2), srs(good, 0, at=1.2)[:-9]]
    found, ending = play(tmp_path / "old.raw", header(OLD) + b"".join(events))
    assert [observation.user for observation in found] == ["4a1f"] * 2
    assert found[1].estimate.sampled_at - found[0].estimate.sampled_at == pytest.approx(0.2)
    assert found[1].estimate.sampled_at <= time.time()
    assert found[0].value == pytest.approx(10 * np.log10(np.mean(abs(BAND / 32768) ** 2)), abs=0.01)
    assert_shape(found[0].estimate.channel, BAND[:, None])
    assert "old.raw has ended inside an event" in ending


def test_a_recording_of_2026_gives_all_antennas_of_the_first_port(tmp_path):
    true = np.column_stack([BAND, 1j * BAND[::-1], -BAND])
    whole = [
        srs(np.tile(centred(column * 1j**port * (1 + port)), 4), antenna, port)
        for antenna, column in enumerate(true.T)
        for port in range(2)
    ]
    # It begins and ends inside an SRS, and another lacks its second antenna.
    events = whole[2:] + whole + whole + whole[:2] + whole[4:] + whole + whole[:2]
    found, _ = play(tmp_path / "new.raw", header(NEW) + b"".join(events))
    assert len(found) == 3
    for observation in found:
        assert_shape(observation.estimate.channel, true)


@pytest.mark.parametrize(
    ("data", "keys", "cause"),
    [
        (b"", {}, "ends before its T_messages.txt does"),
        (b"UE RNTI 4a1f average RSRP -80\n", {}, "is no T tracer"),
        (header(OLD) + event(2), {}, f"damaged at byte {len(header(OLD))}: .* no event of type 2"),
        (header(OLD) + b"\xff" * 9, {}, "damaged at byte .* cannot be -1 bytes long"),
        (header(OLD) + event(1, bytes(20) + b"\x09\0\0\0"), {}, "does not have its fields"),
        (header(OLD) + srs(BAND, 0, at=-5.0), {}, "is not a time"),
        (header(OLD.replace(b"rnti", b"ue")) + srs(BAND, 0), {}, "has no integer rnti"),
        (header(OLD) + srs(BAND, 0), {"metric": "rsrp"}, "holds 1 events, and lists 2 kinds"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_stream_is_refused_by_name(data, keys, cause, tmp_path):
    with pytest.raises(ReceiverError, match=f"lab.raw.*{cause}") as refusal:
        play(tmp_path / "lab.raw", data, **keys)
    assert refusal.value.state == "failing"


def test_random_damage_gives_a_refusal_or_finite_estimates(tmp_path):
    rng = np.random.default_rng(0)
    whole = header(NEW, None) + b"".join(
        srs(np.pad(BAND[:24], 6), n % 2, 0, at=None) for n in range(4)
    )
    outcomes = set()
    for _ in range(40):
        data = np.frombuffer(whole, np.uint8).copy()
        data[rng.integers(len(data), size=4)] = rng.integers(256, size=4)
        try:
            found, _ = play(tmp_path / "lab.raw", data.tobytes())
        except ReceiverError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert all(np.isfinite(observation.estimate.channel).all() for observation in found)
    assert outcomes == {"refused", "read"}


def test_the_band_is_found_wherever_dc_is_and_whatever_rounds_to_zero():
    band = BAND.copy()
    band[[100, 101, 599]] = 0
    for shift in range(0, 1024, 53):
        assert np.array_equal(sounded_band(np.roll(centred(band), shift)[:, None])[:, 0], band)


@pytest.mark.parametrize("snr_db", [-10, 15, 40])
def test_the_noise_is_found_beside_paths_of_any_delay(snr_db):
    rng = np.random.default_rng(snr_db + 10)
    paths = np.exp(-2j * np.pi * np.outer(np.arange(104), rng.uniform(0.3, 0.35, 6)))
    channel = 10 ** (snr_db / 20) * paths @ rng.standard_normal((6, 4)) / np.sqrt(6)
    noise = rng.standard_normal((20, 104, 4, 2)) @ [1, 1j] / np.sqrt(2)
    assert 10 * np.log10(noise_power(channel + noise)) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("offset", [-3600, -0.3, 0, 0.3, 3600])
def test_a_senders_clock_is_mapped_to_ours(offset, monkeypatch):
    clock = SenderClock("tcp://gnb.example:2021")
    for now, age in (100.0, 0.05), (101.0, 0.001), (102.0, 0.4):
        monkeypatch.setattr(time, "time", lambda now=now: 1e9 + now)
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        moment = clock.date(1e9 + now - age + offset, now - 0.005)
    assert moment.time - 1e9 == pytest.approx(101.6, abs=0.0011 if offset else 1e-6)
    assert 101.2 < moment.earliest <= 101.6


def test_a_late_record_from_this_host_keeps_its_time():
    stamp = time.time() - 0.3
    assert SenderClock("tcp://127.0.0.1:2021").date(stamp, 0).time == stamp


@pytest.fixture
def measurer():
    measurer = Measurer()
    with closing(measurer.receivers):
        yield measurer


def gather(measurer, take, count):
    found, end = [], time.monotonic() + PATIENCE
    while len(found) < count:
        assert time.monotonic() < end, measurer.receivers.status(end)
        select.select([measurer.receivers], [], [], 0.05)
        found += filter(None, take(time.monotonic()))
    return found


@pytest.mark.parametrize(("generation", "antennas"), [("2026", 2), ("2025", 1)])
def test_one_table_streams_all_phones_at_their_true_snr(generation, antennas, measurer):
    board = BoardInHall(seed=3, gain_jitter_db=0)
    with board.tracer(Flaws(period_ms=20), generation, 0) as gnb:
        started = time.time()
        measurer.configure([parse_receiver(gnb.table)], "channel", noise_to_power=1e-9)
        found = gather(measurer, measurer.stream, 20)
        assert not gnb.has_aborted
    assert not measurer.joins
    assert {measurement.users for measurement in found} == {("4601",), ("4602",)}
    assert all(started < m.sampled_at <= m.time + 1e-3 < time.time() + 1e-3 for m in found)
    radio = board.hall.settings.radio
    E = board.hall.effective(0, board.reflection([0] * 256))[..., :antennas]
    for measurement in found[-2:]:
        assert measurement.value.shape == (104, 1, antennas)
        true = (
            np.mean(abs(E[:, int(measurement.users[0]) - 4601]) ** 2) * radio.tx_power / radio.noise
        )
        snr = np.mean(abs(measurement.value) ** 2) / 1e-9
        assert 10 * np.log10(snr / (true + 1 / 12)) == pytest.approx(0, abs=2)


def test_in_power_mode_each_phone_is_a_user_until_it_leaves(measurer, tmp_path, monkeypatch):
    monkeypatch.setattr("risd.receivers._worker.USER_GONE_S", 0.5)
    names = "seq", "source", "solver", "solve_us", "latency_us", "states", "applied", "phase"
    decision = Decision(pattern=7, **dict.fromkeys(names))

    def take(now):
        measurer.announce(decision, now)
        return [measurer.poll(now)]

    with serve("oai", Link(-61), tmp_path) as gnb:
        measurer.configure([parse_receiver(gnb.table | {"metric": "rsrp"})], "power")
        for gnb.phones in 3, 1:
            users, end = (
                {"4601", "4602", "4603"} if gnb.phones == 3 else {"4601"},
                time.time() + PATIENCE,
            )
            while set((measurement := gather(measurer, take, 1)[0]).users) != users:
                assert time.time() < end
            assert measurement.value.tolist() == [-61] * len(users)


def test_tables_share_the_one_connection_that_a_gnb_allows(tmp_path):
    with serve("oai", Link(-40), tmp_path) as gnb:
        gnb.phones = 2
        keys = {"device": "4602"}, {"metric": "rsrp"}, {"device": "0007", "timeout_s": 0.3}
        with reading(*(gnb.table | {"name": str(n)} | k for n, k in enumerate(keys))) as receivers:
            assert re.search("of device 460", wait_for_state(receivers, "silent", index=2))
            receivers.configure([worker.settings for worker in receivers.workers[:2]])
            assert measure_until_heard(receivers) == pytest.approx([-40, -40], abs=0.01)


def test_the_gnb_is_drained_while_nobody_takes_the_estimates(measurer, tmp_path, monkeypatch):
    monkeypatch.setattr("risd.receivers._worker._MOST_QUEUED", 4)
    with serve("oai", Link(), tmp_path, Flaws(period_ms=1)) as gnb:
        measurer.configure([parse_receiver(gnb.table)], "channel")
        gather(measurer, lambda _: [measurer.receivers.workers[0].counters["dropped"] > 100], 1)
        assert len(measurer.stream(0)) == 4


def test_risd_receiver_names_the_phones_and_surveys_one(tmp_path, capsys):
    with BoardInHall(seed=0, gain_jitter_db=0).tracer(Flaws(period_ms=10), None, 0) as gnb:
        (tmp_path / "risd.toml").write_text(tomli_w.dumps({"receiver": [gnb.table]}))
        _receiver.command(tmp_path / "risd.toml", seconds=0.2, lag=False)
    printed = capsys.readouterr().out
    assert re.search(r"Users +460[12], 460[12]; the figures are of 460[12]", printed)
    assert "Read from GNB_PHY_UL_FREQ_CHANNEL_ESTIMATE" in printed
    assert float(re.search(r"Noise +(\S+)", printed)[1]) < 0.5


def test_a_gnb_with_no_rsrp_event_is_named_and_left_running(tmp_path):
    with (
        serve("oai", Link(), tmp_path, model="2025") as gnb,
        reading(gnb.table | {"metric": "rsrp"}) as receivers,
    ):
        assert "but not GNB_MAC_RSRP_MEASUREMENT" in wait_for_state(receivers, "failing")
        assert not gnb.has_aborted


@pytest.mark.parametrize(
    ("keys", "cause"), [({"source": "udp://127.0.0.1:2021"}, "tcp://"), ({"device": "1"}, "hex")]
)
def test_a_table_that_cannot_work_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        parse_receiver({"name": "gnb", "kind": "oai", "source": "gnb.raw"} | keys)
