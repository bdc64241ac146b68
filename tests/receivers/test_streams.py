"""Lines and srsRAN's records from real files, sockets and pipes, read one step at a time."""

import json
import math
import os
import re
import socket
import time
from contextlib import closing

import numpy as np
import pytest
from pydantic import ValidationError

from risd.receivers import parse_receiver
from risd.receivers._registry import find_kind
from risd.receivers.kinds import _stream
from tests.support.daemon import free_port
from tests.support.receivers import PATIENCE


@pytest.fixture(autouse=True)
def _no_greeting(monkeypatch):
    monkeypatch.setattr(_stream, "_GREETING_S", 0)
    monkeypatch.setattr(_stream, "_WAIT_S", 0.0005)


def connect(source, kind="lines", **keys):
    table = {"name": "desk", "kind": kind, "source": str(source)} | keys
    receiver = find_kind(kind)(parse_receiver(table))
    assert not values(receiver)
    return closing(receiver)


def append(path, text):
    with path.open("ab") as file:
        file.write(text if isinstance(text, bytes) else text.encode())


def values(receiver):
    return [reading.value for _ in range(2) for reading in receiver.read()]


@pytest.fixture
def log(tmp_path):
    (path := tmp_path / "log").write_text("-1\n-2\n")
    return path


OAI = "[NR_MAC] UE RNTI {} CU-UE-ID 1 in-sync PH 52 dB PCMAX 20 dBm, average RSRP {} (16 meas)"


@pytest.mark.parametrize(
    ("line", "keys", "expected"),
    [
        ("rx1 power: −61.5 dBm\r", {}, [-61.5]),
        ("-inf", {}, [-math.inf]),
        ("12:00 -61.5", {}, []),
        ("error 42", {}, []),
        ("-61,5", {}, [-61.5]),
        (b"25\xb0C;-61.5", {"column": 2}, [-61.5]),
        ("# -61.5", {}, []),
        (b"\xfe-61.5", {}, []),
        ("12:00;-61,5;x", {"column": 2}, [-61.5]),
        ('7, "-61.5", 3', {"column": 2}, [-61.5]),
        ("7 -61.5", {"column": 3}, []),
        ("snr=7 rssi=-61", {"regex": r"rssi=(\S+)"}, [-61]),
        ("CSI_DATA,81,1A:00:00:00:00:00,-23,11,1,6", {"model": "esp32"}, [-23]),
        ("CSI_DATA,81,9000,0,unknown,1a:00:00:00:00:00,-23,11,1", {"model": "esp32"}, [-23]),
        ("\x1b[0m" + OAI.format("8d2e", -74), {"model": "oai"}, [-74]),
        (OAI.format("8d2e", 0), {"model": "oai"}, [math.nan]),
        (OAI.format("8d2e", -74), {"model": "oai", "device": "0001"}, []),
        ("UE ID 0 RNTI 4a1f (1/1) PH 28 dB, average RSRP -74 (8 meas)", {"model": "oai"}, [-74]),
        ("1700000000000000 1 -83.0", {"model": "pyoranris"}, [-83]),
        ("1700000000000000 2 -1000 -1000", {"model": "pyoranris"}, [math.nan]),
    ],
)
def test_a_line_gives_its_number_or_nothing(line, keys, expected, log):
    with connect(log, **keys) as receiver:
        for text in "\n", line, "\n":
            append(log, text)
        assert values(receiver) == pytest.approx(expected, nan_ok=True)


def test_a_line_counts_from_before_the_last_one_began_to_arrive(log):
    with connect(log) as receiver:
        append(log, "5\n-40\n")
        assert receiver.read() == [(-40, -math.inf)]
        before = time.monotonic()
        assert not receiver.read()
        written = time.monotonic()
        for piece in "-5", "0\n":
            append(log, piece)
            receiver.read()
        append(log, "-60\n-61\n-62\n")
        [(value, began)] = receiver.read()
        assert value == -62
        assert before < began < written


def test_a_file_is_followed_through_rotation_and_rewriting_and_no_line_is_spliced(log):
    with connect(log) as receiver:
        append(log, "\n-40\n-4")
        assert values(receiver) == [-40]
        log.rename(log.with_suffix(".1"))
        assert values(receiver) == []
        log.write_text("1\n")
        assert values(receiver) == [1]
        for text, expected in ("-50\n-6", [-50]), ("-51\n-6", [-51]), ("", []), ("7\n", [7]):
            log.write_text(text)
            assert values(receiver) == expected
        os.utime(log)
        assert values(receiver) == []


def statistics(*phones):
    return "".join(
        f"{OAI.format(rnti, rsrp)}\nUE {rnti}: ulsch_rounds {rounds}/0, (Qm 4 deltaMCS 0 dB)\n"
        for rnti, rsrp, rounds in phones
    )


def test_the_stale_tail_of_a_file_that_is_written_over_is_not_read(log):
    log.write_text(statistics(("aaaa", -50, 1), ("8d2e", -99, 1)))
    with (
        connect(log, model="oai") as first_heard,
        connect(log, model="oai", device="8d2e") as named,
    ):
        for rounds, (rnti, rsrp) in enumerate([("8d2e", -70), ("8d2e", -70), ("bbbb", -60)], 2):
            with log.open("r+") as file:
                file.write(statistics((rnti, rsrp, rounds)))
            expected = [rsrp] if rnti == "8d2e" else []
            assert values(first_heard) == values(named) == expected


GNB = {"ue_list": [{"ue_container": {"rnti": 1, "pusch_snr_db": 30.0, "pusch_rsrp_db": 0.0}}]}


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (statistics(("8d2e", -88, 1)), {}, 'these lines need model = "oai"'),
        ("CSI_DATA,1,1a:00:00:00:00:00,-23,11", {}, 'need model = "esp32"'),
        (OAI.format("8d2e", 0), {"model": "oai"}, "has no measurement: .*RSRP 0"),
        ("\x7f\x01~", {"model": "esp32"}, "2000000 for esp-radar"),
        ("CFR 1 2 3 4 0 8 1 2 3", {"model": "pyoranris-srs"}, "the 16 numbers that it declares"),
        ('CSI_DATA,1,1a:00:00:00:00:00,-23,"[1,2]"', {"model": "esp32-csi"}, "64 subcarriers"),
        ('{"timestamp": 1, "du_low": {}}', {"kind": "srsran"}, "none is of a UE"),
        ('{"timestamp": 1, "carrier_list": []}', {"kind": "srsran"}, "no carrier, as in 5G"),
        (json.dumps(GNB), {"kind": "srsran"}, "receiver is overloaded"),
    ],
)
def test_silence_is_explained_by_its_true_cause(text, keys, cause, log):
    with connect(log, **keys) as receiver:
        append(log, f"\n{text}\n")
        assert all(map(math.isnan, values(receiver)))
        assert re.search(cause, receiver.explain_silence())


def observations(receiver):
    return [observation for _ in range(2) for observation in receiver.read()]


def is_parallel(found, true, tolerance=1e-3):
    return abs(np.vdot(found, true)) > (1 - tolerance) * np.linalg.norm(found) * np.linalg.norm(
        true
    )


def test_srs_lines_give_each_phone_its_antennas_and_its_time(log):
    true = np.random.default_rng(0).integers(-999, 999, (2, 3, 96)).astype(float)
    with connect(log, model="pyoranris-srs") as receiver:
        append(log, "\n")
        start = round(1e6 * time.time()) - 4000
        for n in range(4):
            append(log, f"META {start} 7 8 {0x4A1F + n % 2} 1 3 1 2048 5 9.5\n")
            for antenna, row in enumerate(true[n % 2]):
                numbers = " ".join(f"{number:.0f}" for number in row)
                append(log, f"CFR {start + 1000 * n} 7 8 {0x4A1F + n % 2} {antenna} 48 {numbers}\n")
        found = observations(receiver)
    assert [observation.user for observation in found] == ["4a1f", "4a20"] * 2
    for n, observation in enumerate(found):
        assert observation.estimate.sampled_at == (start + 1000 * n) / 1e6
        assert is_parallel(observation.estimate.channel, true[n % 2].view(complex).T)


@pytest.mark.parametrize(("shift", "separator"), [(0, ","), (32, " ")])
def test_an_esp32s_csi_is_put_in_order_and_scaled_to_its_rssi(shift, separator, log):
    subcarriers = np.arange(-26, 27)
    true = (1 + subcarriers / 60) * np.exp(-0.1j * subcarriers)
    sizes = []
    with connect(log, model="esp32-csi") as receiver:
        receiver.read()
        for gain, rssi in (1, -40), (2, -41):
            bins = np.zeros(128, complex)
            bins[(subcarriers + shift) % 64] = gain * np.round(40 * true) * (subcarriers != 0)
            bins[:2], bins[64:] = 100 - 90j, 7
            data = separator.join(f"{value.imag:.0f}{separator}{value.real:.0f}" for value in bins)
            append(log, f'\nCSI_DATA,5,1A:00:00:00:00:07,{rssi},11,256,1,"[{data}]"\r\n')
            [found] = observations(receiver)
            assert (found.user, found.value) == ("1a:00:00:00:00:07", rssi)
            assert is_parallel(found.estimate.channel[:, 0], true)
            sizes.append(np.linalg.norm(found.estimate.channel))
    assert 20 * np.log10(sizes[1] / sizes[0]) == pytest.approx(-1, abs=0.01)


def test_a_pipe_outlives_its_writers_and_an_endless_line_is_dropped(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with connect(pipe) as receiver:
        for _ in range(40):
            append(pipe, "1" * 4000)
            assert values(receiver) == []
        assert len(receiver._partial) <= 1 << 16
        append(pipe, "\n-40\n")
        assert values(receiver) == [-40]


def ue_record(rsrp, stamp):
    carriers = [{"carrier_container": {"rsrp": rsrp, "mac_container": {"dl_bler": "NAN"}}}]
    record = {"type": "metrics", "timestamp": stamp, "carrier_list": carriers}
    return json.dumps(record, indent=2).replace('"NAN"', "-nan") + "\n"


def test_srsue_is_read_from_the_middle_of_a_record_and_past_a_damaged_one(log):
    start = time.time() - 0.5
    records = [ue_record(rsrp, start + n / 20) for n, rsrp in enumerate([9, 31.5, 0.0, 8, 26.5])]
    text = records[0][60:] + records[1] + records[2] + records[3][:70] + "\n" + records[4]
    with connect(log, "srsran") as receiver:
        readings = []
        for first in range(0, len(text), 97):
            append(log, text[first : first + 97])
            readings += receiver.read()
    assert [value for value, _ in readings] == pytest.approx([31.5, math.nan, 26.5], nan_ok=True)
    assert readings[-1].began + time.time() - time.monotonic() == pytest.approx(
        start + 0.1, abs=0.05
    )


@pytest.mark.parametrize("skew", [-3600, 3600])
def test_a_clock_that_is_not_ours_gives_way_to_times_of_arrival(skew, log):
    with connect(log, "srsran") as receiver:
        before = time.monotonic()
        receiver.read()
        for rsrp in 30, 31:
            written = time.monotonic()
            append(log, ue_record(rsrp, time.time() + skew))
            [(_, began)] = receiver.read()
    assert before < began < written


def test_two_users_of_one_gnb_share_its_udp_port():
    source = f"udp://127.0.0.1:{(port := free_port())}"
    users = [{"rnti": 0x4601, "pusch_snr_db": 21.5}, {"rnti": 0x4602, "pusch_snr_db": 7.0}]
    with (
        connect(source, "srsran") as first,
        connect(source, "srsran", rnti=0x4602) as second,
        socket.socket(type=socket.SOCK_DGRAM) as gnb,
    ):
        for order in users, users[::-1]:
            for record in {"rlc_metrics": []}, {"ue_list": [{"ue_container": u} for u in order]}:
                gnb.sendto(json.dumps(record).encode(), ("127.0.0.1", port))
            for receiver, expected in (first, 21.5), (second, 7.0):
                end = time.monotonic() + PATIENCE
                while not (found := values(receiver)):
                    assert time.monotonic() < end
                assert found == [expected]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"source": "http://127.0.0.1:80"}, "give a file"),
        ({"source": "tcp://127.0.0.1"}, "HOST:PORT"),
        ({"regex": "("}, "not a regular expression"),
        ({"regex": r"\d+"}, "only pair of brackets"),
        ({"model": "oai", "column": 2}, "only one of"),
        ({"device": "8d2e"}, "device needs a model"),
    ],
)
def test_a_table_that_cannot_work_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        parse_receiver({"name": "desk", "kind": "lines", "source": "log"} | keys)
