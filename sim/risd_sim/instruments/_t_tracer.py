"""OpenAirInterface's gNB, as a client of its T tracer sees it.

It takes one client at a time, sends its T_messages.txt, and then only the events that the client
has switched on. A message of an unknown type, or a client that does not keep up, aborts it.
"""

import select
import socket
import struct
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from risd.model import Complex
from risd_sim.boards import TcpServer
from risd_sim.instruments._instrument import Flaws, Gain, Instrument, dbm

#: Gives a phone's estimate (SUBCARRIERS, M) on the scale of int16, and its RSRP in dBm, at a
#: monotonic time.
Sounder = Callable[[float, int], tuple[Complex, float]]

#: The years of the two generations. The first is the default.
GENERATIONS = ("2026", "2025")
FIRST_RNTI = 0x4601
#: 104 resource blocks at 30 kHz, the widest SRS of a 40 MHz carrier.
SUBCARRIERS, SPACING_HZ = 1248, 30e3
_FFT_SIZE, _SYMBOLS = 1536, 2
_FULL_SCALE = 32768
_SRS, _RSRP = "GNB_PHY_UL_FREQ_CHANNEL_ESTIMATE", "GNB_MAC_RSRP_MEASUREMENT"
_TEXT_PIECE_BYTES = 200
_MOST_UNSENT_BYTES = 64 << 20


def _integers(names: str) -> str:
    return " : ".join(f"int,{name}" for name in names.split())


_TICK = {"GNB_PHY_UL_TICK": _integers("gNB_ID frame slot")}
_FORMATS = {
    "2025": _TICK | {_SRS: _integers("gNB_ID rnti frame subframe antenna") + " : buffer,chest_t"},
    "2026": {
        "LEGACY_PHY_INFO": "string,log",
        **_TICK,
        _SRS: _integers("gNB_ID rnti frame subframe antenna port") + " : buffer,chest_f",
        _RSRP: _integers("gNB_ID rnti frame slot report_type resource_id rsrp"),
    },
}


class TTracer(Instrument):
    """Each phone sounds once in a period, in a slot of its own.

    Without a `sounder`, there is one antenna, the channel is flat, and full scale is 0 dBm.

    Attributes:
        phones: how many are attached. It may be changed at any time.
        has_aborted: whether a client has done what ends the real one.
    """

    def __init__(
        self,
        gain: Gain,
        flaws: Flaws,
        seed: int,
        generation: str,
        port: int,
        phones: int = 1,
        sounder: Sounder | None = None,
    ) -> None:
        super().__init__(gain, flaws, seed)
        self.phones, self.has_aborted = phones, False
        self._formats, self._is_old = _FORMATS[generation], generation == "2025"
        self._tcp, self._sounder = TcpServer(port), sounder or self._flat_channel

    def _open(self) -> None:
        self._tcp.plug()
        self.table = {"name": "gnb", "kind": "oai", "source": self._tcp.name}
        self._unsent, self._received = bytearray(), bytearray()
        self._enabled: set[str] = set()

    def _close(self) -> None:
        self._tcp.unplug()

    def _run(self) -> None:
        due, slot = time.monotonic(), 0
        while not (self._stop.is_set() or self.has_aborted):
            if (now := time.monotonic()) >= due:
                self._sound(slot % max(self.phones, 1), now, time.time())
                # After a stall the slots go on from now, and do not come in a burst.
                due, slot = max(due + self._period / max(self.phones, 1), now), slot + 1
            self._serve(min(due - time.monotonic(), 0.02))

    def _serve(self, seconds: float) -> None:
        if not self._tcp.clients:
            assert self._tcp.listener
            if (
                select.select([self._tcp.listener], [], [], max(seconds, 0))[0]
                and self._tcp.accept()
            ):
                self._send_text()
            return
        client = self._tcp.clients[0]
        readable, writable, _ = select.select(
            [client], [client] * bool(self._unsent), [], max(seconds, 0)
        )
        try:
            if writable:
                with suppress(BlockingIOError):
                    del self._unsent[: client.send(self._unsent)]
            if readable:
                self._receive(client)
        except OSError:
            self._tcp.drop(client)
            self._unsent, self._received, self._enabled = bytearray(), bytearray(), set()
        self.has_aborted |= len(self._unsent) > _MOST_UNSENT_BYTES

    def _receive(self, client: socket.socket) -> None:
        if not (data := client.recv(1 << 16)):
            raise ConnectionError
        self._received += data
        size = 5 + 4 * len(self._formats)
        if len(self._received) >= size:
            kind, count, *flags = struct.unpack_from(f"<bi{len(self._formats)}i", self._received)
            del self._received[:size]
            self.has_aborted |= kind != 1 or count != len(flags)
            self._enabled = {name for name, flag in zip(self._formats, flags, strict=True) if flag}

    def _send_text(self) -> None:
        text = "#emulated\n" + "".join(
            f"ID = {name}\n    GROUP = ALL:GNB\n    FORMAT = {fields}\n"
            for name, fields in self._formats.items()
        )
        for start in range(0, len(text), _TEXT_PIECE_BYTES):
            self._send(-1, time.time(), buffer=text[start : start + _TEXT_PIECE_BYTES].encode())
        self._send(-2, time.time())

    def _sound(self, phone: int, now: float, stamp: float) -> None:
        if not (self._enabled and self.phones) or self.fault == "silent":
            return
        if self.fault == "nonsense":
            self._unsent += b"\xff" * 4 + self._rng.bytes(37)
            return
        estimate, rsrp = self._sounder(now - self._lag, phone)
        header = 0, FIRST_RNTI + phone, int(100 * now) % 1024, 0
        for antenna, column in enumerate(estimate.T[:1] if self._is_old else estimate.T):
            bins = np.zeros(_FFT_SIZE, np.complex128)
            bins[(_FFT_SIZE - SUBCARRIERS) // 2 :][:SUBCARRIERS] = column
            bins = np.fft.ifftshift(bins) if self._is_old else np.tile(bins, _SYMBOLS)
            pairs = bins.view(np.float64).round().clip(-_FULL_SCALE, _FULL_SCALE - 1).astype("<i2")
            ports = () if self._is_old else (0,)
            self._log(_SRS, stamp, *header, antenna, *ports, buffer=pairs.tobytes())
        self._log(_RSRP, stamp, *header, 0, 0, round(rsrp))
        self.readings += 1

    def _log(self, name: str, stamp: float, *integers: int, buffer: bytes | None = None) -> None:
        if name in self._enabled:
            self._send(list(self._formats).index(name), stamp, *integers, buffer=buffer)

    def _send(self, kind: int, stamp: float, *integers: int, buffer: bytes | None = None) -> None:
        times = int(stamp), int(stamp % 1 * 1e9)
        body = struct.pack(f"<qqi{len(integers)}i", *times, kind, *integers)
        if buffer is not None:
            body += struct.pack("<i", len(buffer)) + buffer
        self._unsent += struct.pack("<i", len(body)) + body

    def _flat_channel(self, at: float, _: int) -> tuple[Complex, float]:
        amplitude = self._sample(at + self._lag)
        # A delay spreads the rounding to int16 over the band.
        turning = np.exp(-0.01j * np.arange(SUBCARRIERS))[:, None]
        return _FULL_SCALE * amplitude * turning, dbm(amplitude)
