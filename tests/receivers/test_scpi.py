"""SCPI's traps: stale sweeps, late answers, and the forms that an answer takes."""

import cmath
import math
import socket
import socketserver
import struct
import threading
from contextlib import closing, contextmanager

import pytest
from pydantic import ValidationError

from risd.receivers import ReceiverError, decibels, parse_receiver
from risd.receivers.kinds._scpi import ScpiReceiver
from risd_sim.instruments import Flaws, serve
from tests.support.receivers import Link, measure, measure_until_heard, reading, wait_for_state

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
        (block("<f", 1, 2), BINARY | {"setup": []}, "FORM:BORD SWAP"),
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


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"trigger": None}, "answers from an earlier sweep"),
        ({"model": "hp8566"}, "there is no model 'hp8566'; there are fsv"),
        ({"query": "A?\nB?"}, "one line"),
        ({"resource": "tcp://127.0.0.1:5025"}, "give a VISA address"),
    ],
)
def test_a_table_that_cannot_work_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        parse_receiver(PLAIN | keys)
