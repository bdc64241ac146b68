"""Emulated receivers that send without a trigger: an SDR, loggers of lines, and srsRAN."""

import json
import time
from abc import abstractmethod
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
import zmq

from risd_sim.boards import LOOPBACK
from risd_sim.instruments._instrument import Flaws, Gain, Instrument, dbm
from risd_sim.instruments._outputs import Output

_SAMPLE_RATE, _TONE_HZ, _BLOCK = 1e6, 1e5, 4096
_RNTI = 0x4601


class _Sender(Instrument):
    """Each message is measured at the start of its period, which makes it as stale as it can be."""

    def __init__(
        self, gain: Gain, flaws: Flaws, seed: int, output: Output, keys: dict[str, Any]
    ) -> None:
        super().__init__(gain, flaws, seed)
        self._output, self._keys = output, keys

    def _open(self) -> None:
        self._output.plug()
        address = "endpoint" if self._keys["kind"] == "iq" else "source"
        self.table = {"name": "desk", **self._keys, address: self._output.name}

    def _close(self) -> None:
        self._output.unplug()

    def _run(self) -> None:
        while True:
            self._sampled_at = time.time()
            amplitude = self._sample(time.monotonic())
            if self._stop.wait(self._period):
                return
            if self.fault == "nonsense":
                self._write(b"\xff\xfe{-7" + self._rng.bytes(37).replace(b"\n", b"") + b"\n")
            elif self.fault is None:
                self._write(self._message(amplitude))
                self.readings += 1

    def _write(self, data: bytes) -> None:
        with suppress(OSError):  # A serial port that nobody reads fills up.
            self._output.write(data)

    @abstractmethod
    def _message(self, amplitude: complex) -> bytes: ...


class _PubSink:
    def __init__(self, port: int) -> None:
        self.name = f"tcp://{LOOPBACK}:{port or '*'}"

    def plug(self) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        try:
            self._socket.bind(self.name)
        except zmq.ZMQError as error:
            self.unplug()
            raise OSError(error.errno, error.strerror) from None
        self.name = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def write(self, data: bytes) -> None:
        self._socket.send(data)

    def unplug(self) -> None:
        self._context.destroy(linger=0)


class Sdr(_Sender):
    """A flowgraph that sends a block of a tone in each period. Full scale is 0 dBm."""

    def __init__(self, gain: Gain, flaws: Flaws, seed: int, port: int) -> None:
        keys = {"kind": "iq", "sample_rate": _SAMPLE_RATE, "tone_hz": _TONE_HZ}
        super().__init__(gain, flaws, seed, _PubSink(port), keys)
        self._tone = np.exp(2j * np.pi * _TONE_HZ / _SAMPLE_RATE * np.arange(_BLOCK))

    def _message(self, amplitude: complex) -> bytes:
        return bytes((amplitude * self._tone).astype("<c8").tobytes())


class Logger(_Sender):
    """Prints a bare number, or the lines of the model in its keys."""

    def _message(self, amplitude: complex) -> bytes:
        power, count = dbm(amplitude), self.readings
        match self._keys.get("model"):
            case "esp32":
                line = f'CSI_DATA,{count},1a:00:00:00:00:00,{power:.0f},11,-96,4,0,"[3,-8,5,9]"\r'
            case "esp32-csi":
                # Its gain control keeps the size, and each packet has a phase of its own.
                bins = 20 * np.exp(2j * np.pi * (self._rng.random() - np.fft.fftfreq(64)))
                bins[27:38] = bins[0] = 0
                data = ",".join(f"{value.imag:.0f},{value.real:.0f}" for value in bins)
                line = f'CSI_DATA,{count},1a:00:00:00:00:00,{power:.0f},11,-96,128,0,"[{data}]"\r'
            case "pyoranris-srs":
                # Unlike the other lines, this has the time at which it was measured.
                header = f"CFR {round(1e6 * self._sampled_at)} {count % 1024} 8 {_RNTI}"
                bins = 32768 * amplitude * np.exp(-0.1j * np.arange(48))
                data = " ".join(f"{value.real:.2f} {value.imag:.2f}" for value in bins)
                line = "\n".join(f"{header} {antenna} {len(bins)} {data}" for antenna in range(2))
            case "oai":
                line = (
                    f"UE RNTI {_RNTI:04x} CU-UE-ID 1 in-sync PH 48 dB PCMAX 20 dBm, average RSRP "
                    f"{power:.0f} (16 meas)\nUE {_RNTI:04x}: dlsch_rounds {count}/0/0/0"
                )
            case "pyoranris":
                line = f"{time.time_ns() // 1000} 1 {power:.1f} 21.5"
            case _:
                line = f"{power:.2f}"
        return f"{line}\n".encode()


class Srsran(_Sender):
    """srsUE if it writes a file, a gNB of 25.04 over UDP, and one of 25.10 over a WebSocket.

    As in the real ones, a late record's timestamp gives when it was made.
    """

    def _run(self) -> None:
        self._made_at = time.time() - self._lag
        super()._run()

    def _sample(self, at: float) -> complex:
        # The period begins at the last record's timestamp, however long writing that took.
        age = time.time() - self._lag - self._made_at
        return super()._sample(time.monotonic() - age)

    def _message(self, amplitude: complex) -> bytes:
        self._made_at, power = time.time() - self._lag, round(dbm(amplitude), 2)
        user = {"pci": 1, "rnti": _RNTI, "pusch_snr_db": power + 90, "pusch_rsrp_db": power}
        record: dict[str, Any] = {"timestamp": self._made_at}
        if self._output.name.startswith("ws:"):
            text = datetime.fromtimestamp(self._made_at, UTC).isoformat(timespec="milliseconds")
            record = {"timestamp": text.removesuffix("+00:00"), "cells": [{"ue_list": [user]}]}
        elif self._output.name.startswith("udp:"):
            record["ue_list"] = [{"ue_container": user}]
        else:
            record["carrier_list"] = [{"carrier_container": {"pci": 1, "rsrp": power}}]
        return f"{json.dumps(record, indent=2)}\n".encode()
