"""SCPI's traps: stale sweeps, late answers, and the forms that an answer takes."""

import cmath
import math
import re
import socket
import socketserver
import struct
import threading
from contextlib import closing, contextmanager

import numpy as np
import pytest
from pydantic import ValidationError

from risd.receivers import Instrument, ReceiverError, decibels, parse_receiver
from risd.receivers.kinds._scpi import ScpiReceiver
from risd_sim.boards import Pty
from risd_sim.instruments import Flaws, Span, serve
from tests.support.receivers import (
    PATIENCE,
    Link,
    measure,
    measure_until_heard,
    reading,
    wait_for_state,
)

PLAIN = {
    "name": "desk",
    "kind": "scpi",
    "resource": "TCPIP::127.0.0.1::5025::SOCKET",
    "setup": ["INIT:CONT OFF"],
    "trigger": "INIT:IMM;*OPC?",
    "query": "CALC1:MARK1:Y?",
}
BINARY = {"setup": ["FORM REAL,32", "FORM:BORD SWAP"], "query": "CALC:DATA? SDATA"}


@contextmanager
def answering(reply, /, **keys):
    """Yield a receiver whose instrument gives this reply to every query but *OPC?."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            for line in self.rfile:
                if b"*IDN?" in line:
                    self.wfile.write(b"maker,model,1,2\n")
                elif b"?" in line:
                    self.wfile.write(b"1\n" if b"*OPC?" in line else reply)
                    if not reply.endswith(b"\n") and b"*OPC?" not in line:
                        return

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        resource = f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"
        with closing(ScpiReceiver(parse_receiver(PLAIN | {"resource": resource} | keys))) as scpi:
            yield scpi


def block(kind, *numbers):
    data = struct.pack(f"{kind[0]}{len(numbers)}{kind[1]}", *numbers)
    return b"#2%02d%s\n" % (len(data), data)


NEWLINES = struct.unpack("<f", b"\n\n\n?")[0]


@pytest.mark.parametrize(
    ("reply", "keys", "value"),
    [
        (b"-4.25000000E+01\r\n", {}, -42.5),
        (b"\n-42.5 dBm\n", {}, -42.5),
        (b"-42.5,+0.0\n", {}, -42.5),
        (b"-9.9E37\n", {}, -math.inf),
        (b"9.91E37\n", {}, math.nan),
        (b"-70,-42.5,-71\n", {"point": 1}, -42.5),
        (b"0.5,-0.25\n", {"reply": "complex"}, 0.5 - 0.25j),
        (b"[1e9,9,9],[2e9,0.5,2],[3e9,9,9]\n", {"reply": "complex"}, 0.5 + 2j),
        (block("<f", 9, 9, NEWLINES, 2, 9, 9), BINARY, NEWLINES + 2j),
        (b"#9000000008%s\n" % struct.pack("<2f", 3, 4), BINARY, 3 + 4j),
        (b"9.91E37,0\n", {"reply": "complex"}, complex(math.nan, math.nan)),
        (block(">d", 3, 4), BINARY | {"setup": ["FORM:DATA REAL, 64;BORD NORMal"]}, 3 + 4j),
    ],
)
def test_answers_are_read_as_instruments_write_them(reply, keys, value):
    with answering(reply, **keys) as scpi:
        for _ in range(2):
            assert scpi.read()[0].value == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize(
    ("reply", "keys", "cause"),
    [
        (b"1\n", {}, "the answer to the trigger again"),
        (b"\x1b[2J\xff\n", {}, r"with '\\x1b\[2J.'; it should be numbers"),
        (b"0.5,0.25\n", {}, "set reply or point"),
        (b"-1,-2\n", {"point": 2}, "has 2 points, and no point 2"),
        (b"1,2,3\n", {"reply": "complex"}, "pairs"),
        (block("<f", 1, 2), BINARY | {"setup": []}, "a binary block of 8 bytes; put .*BORD SWAP"),
        (b"#899999999\n", BINARY, "too long"),
        (b"-42", {}, "it hung up"),
    ],
)
def test_a_bad_answer_is_explained_and_gives_no_value(reply, keys, cause):
    with answering(reply, **keys) as scpi, pytest.raises(ReceiverError, match=cause):
        scpi.read()


def test_the_emulator_serves_a_careless_client_stale_sweeps(tmp_path):
    link = Link(-50)
    with serve("scpi", link, tmp_path, Flaws(period_ms=60_000)) as analyser:
        address = "127.0.0.1", int(analyser.table["resource"].split("::")[2])
        with socket.create_connection(address) as client, client.makefile("rwb", 0) as wire:

            def ask(line):
                wire.write(line + b"\n")
                return wire.readline().strip()

            link.set(-30)
            assert ask(b"INIT:IMM;*OPC?;:CALC1:MARK1:Y?") == b"1;-50.0000"
            assert ask(b"system:error:next?") == b'-213,"Init ignored"'
            assert ask(b"INIT:CONT OFF;IMM;:CALC:MARK:Y?") == b"-50.0000"
            assert ask(b"CALC:DATA? SDATA\nSYST:ERR?") == b'-113,"Undefined header"'


@pytest.mark.parametrize("trigger", ["INIT:IMM;*OPC?", "INIT"])
def test_the_three_keys_are_enough_even_if_the_trigger_does_not_wait(trigger, tmp_path):
    with serve("scpi", link := Link(), tmp_path) as analyser:
        table = PLAIN | {"resource": analyser.table["resource"], "trigger": trigger}
        with reading(table) as receivers:
            for level in -30, -60:
                link.set(level)
                assert measure(receivers) == [level]


def test_a_sweep_that_outlasts_the_timeout_is_not_credited_to_the_next_pattern(tmp_path):
    with serve("scpi", link := Link(-30), tmp_path) as analyser:
        table = PLAIN | {"resource": analyser.table["resource"], "timeout_s": 0.15}
        with reading(table) as receivers:
            measure_until_heard(receivers)
            analyser._period = 0.25
            assert cmath.isnan(*measure(receivers))
            analyser._period = 0.002
            link.set(-60)
            assert decibels(*measure_until_heard(receivers)) == -60


def test_a_command_that_the_instrument_turns_down_is_reported(tmp_path):
    with (
        serve("scpi", Link(), tmp_path, model="fsv") as analyser,
        reading(analyser.table | {"model": "zna"}) as receivers,
    ):
        assert 'in the setup the instrument reports -113,"Undef' in wait_for_state(
            receivers, "failing"
        )


def response(_, frequency_hz):
    """Two receivers, each with a delay of its own and a power that rises with frequency."""
    return (frequency_hz[:, None] / 1e12) * np.exp(
        -2j * np.pi * np.outer(frequency_hz, [7e-9, 2e-8])
    )


@pytest.mark.parametrize("model", ["zna", "pna", "fieldfox", "librevna"])
def test_traces_and_bands_of_several_tables_come_from_one_sweep(model, tmp_path):
    span = Span(28e9, 4e9, points=401, receivers=2)
    true = response(0, hertz := np.linspace(26e9, 30e9, 401))
    in_band = np.abs(true[100:201, 0]) ** 2
    with serve("scpi", Link(), tmp_path, model=model, span=span, response=response) as vna:
        tables = [
            {"name": "far", "parameter": "S31", "trace": True},
            {"name": "mean", "parameter": "S21", "band_ghz": [27, 28]},
            {"name": "min", "parameter": "S21", "band_ghz": [27, 28], "reduce": "min"},
        ]
        with reading(*(vna.table | table for table in tables)) as receivers:
            for index in range(3):
                wait_for_state(receivers, "ready", index=index)
            before = vna.sweeps
            for _ in range(3):
                far, *bands = measure(receivers)
                assert far == pytest.approx(true[200, 1], rel=1e-4)
                assert bands == pytest.approx(10 * np.log10([in_band.mean(), in_band[0]]), abs=1e-3)
            assert vna.sweeps - before == 3
            [(name, (frequency_hz, values))] = receivers.traces.items()
            status = receivers.status(0)[1]
    assert name == "far"
    assert frequency_hz == pytest.approx(hertz, abs=1)
    assert values == pytest.approx(true[:, 1], rel=1e-4)
    assert status["identity"] == f"risd-sim,{model},0,1"
    assert status["trace"]["band_hz"] == [27e9, 28e9]
    assert status["trace"]["power_db"] == pytest.approx(20 * np.log10(abs(true[::2, 0])), abs=0.01)


@pytest.mark.parametrize(
    ("keys", "span", "cause"),
    [
        ({"band_ghz": [5.5, 5.7]}, Span(), "21 points from 5.43 to 5.63 GHz"),
        ({"band_ghz": [5.501, 5.502]}, Span(), "hold at least one"),
        ({"parameter": "S41"}, Span(), "measures S11, S21; add a trace of S41"),
        ({}, Span(receivers=0), "measures S11; add a trace of S21"),
        ({"setup": ["CALC1:PAR:MNUM 9"]}, Span(), "after CALC1:PAR:MNUM 9 in the setup .* -224"),
        (
            {"model": "zna", "setup": [], "trigger": "SENS1:SWE:MODE SING", "timeout_s": 0.3},
            Span(),
            r"no answer to CALC1:DATA\? SDATA .* reports \+103,.* and -420",
        ),
    ],
)
def test_a_pna_that_cannot_give_the_trace_says_why(keys, span, cause, tmp_path):
    with (
        serve("scpi", Link(), tmp_path, model="pna", span=span) as vna,
        reading(vna.table | keys) as receivers,
    ):
        assert re.search(cause, wait_for_state(receivers, "failing"))


@pytest.mark.parametrize("setup", [["FREQ:CENT 5.5GHz"], ["*RST", "FREQ:CENT 5.5GHz"]])
def test_a_setup_of_ones_own_still_gives_single_sweeps_in_dbm(setup, tmp_path):
    with serve("scpi", link := Link(), tmp_path) as analyser:
        with closing(Instrument(analyser.table["resource"], PATIENCE)) as earlier_user:
            assert float(earlier_user.ask("UNIT:POW W;:CALC:MARK:Y?")) == pytest.approx(1e-8)
        with reading(analyser.table | {"setup": setup}) as receivers:
            for level in -30, -60:
                link.set(level)
                assert measure(receivers) == [level]


@pytest.mark.parametrize(("trigger", "is_fresh"), [(None, True), (":VNA:ACQ:SINGLE TRUE", False)])
def test_librevna_is_triggered_in_the_moment_after_its_last_sweep(trigger, is_fresh, tmp_path):
    with serve("scpi", link := Link(-30), tmp_path, model="librevna", span=Span(points=1)) as vna:
        table = vna.table | ({"trigger": trigger} if trigger else {})
        with closing(ScpiReceiver(parse_receiver(table))) as scpi:
            vna._ended_at = math.inf
            link.set(-60)
            assert decibels(scpi.read()[0].value) == pytest.approx(
                -60 if is_fresh else -30, abs=1e-3
            )


def test_an_instrument_that_does_not_know_its_identity_is_read_at_its_baud(tmp_path):
    (line := Pty(tmp_path / "meter", 57_600)).plug()
    done = threading.Event()

    def meter():
        while not done.wait(0.002):
            if b"READ?" in line.read() and not line.wrong_baud():
                line.write(b"-42.5\r\n")

    (thread := threading.Thread(target=meter)).start()
    table = {"name": "meter", "kind": "scpi", "resource": f"ASRL{line.name}::INSTR"}
    try:
        with reading(table | {"query": "READ?", "baud": 57_600, "timeout_s": 0.3}) as receivers:
            assert measure_until_heard(receivers) == [-42.5]
    finally:
        done.set()
        thread.join()
        line.unplug()


class HiSlip(socketserver.StreamRequestHandler):
    """Ends a block with no line feed, and has an old answer queued until it is cleared."""

    HEADER = struct.Struct("!2sBBIQ")
    # The reply to Initialize, AsyncInitialize, AsyncMaximumMessageSize and both steps of a clear.
    REPLIES = ((0, 1), (17, 18), (15, 16), (19, 23), (8, 9))

    def handle(self):
        while header := self.rfile.read(self.HEADER.size):
            _, kind, _, number, size = self.HEADER.unpack(header)
            payload = self.rfile.read(size)
            self.server.is_clear |= kind == 8
            if kind != 7:
                self.send(dict(self.REPLIES)[kind], 0, payload if kind == 15 else b"")
            elif b"?" in payload:
                answer = block("<f", 3, NEWLINES)[:-1] if b"DATA" in payload else b"1\n"
                self.send(7, number, answer if self.server.is_clear else b"old\n")

    def send(self, kind, number, payload):
        self.wfile.write(self.HEADER.pack(b"HS", kind, 0, number, len(payload)) + payload)


def test_a_block_needs_no_line_feed_over_hislip_and_the_device_is_cleared():
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), HiSlip) as server:
        server.is_clear, server.daemon_threads = False, True
        for _ in range(2):
            threading.Thread(target=server.handle_request, daemon=True).start()
        resource = f"TCPIP::127.0.0.1::hislip0,{server.server_address[1]}::INSTR"
        with reading(PLAIN | BINARY | {"resource": resource}) as receivers:
            assert measure(receivers) == [complex(3, NEWLINES)]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"trigger": None}, "answers from an earlier sweep"),
        ({"model": "hp8566"}, "there is no model 'hp8566'; there are fsv"),
        ({"trace": True}, "need a network analyser's complex trace"),
        ({"reduce": "min", "reply": "complex"}, "need the trace's frequencies"),
        ({"band_ghz": [5.6, 5.4]}, "the lower and the upper edge"),
        ({"band_ghz": [5.4, 5.6], "point": 3}, "either point"),
        ({"parameter": "S21"}, "parameter needs one of the models"),
        ({"baud": 9600}, "for a serial resource"),
        ({"query": "A?\nB?"}, "one line"),
        ({"resource": "tcp://127.0.0.1:5025"}, "give a VISA address"),
    ],
)
def test_a_table_that_cannot_work_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        parse_receiver(PLAIN | keys)
