"""Fuzz what takes in messages: `python -m tests.messages.fuzz_messages CORPUS -max_total_time=60`.

It needs atheris, which is no dependency of the tests. pytest does not collect this file.
"""

import json
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import atheris
import msgpack
import numpy as np

with atheris.instrument_imports(include=["risd.csi", "risd.control"]):
    from risd import InputError
    from risd.control._settings import RadioSettings
    from risd.control._users import UserTable
    from risd.messages._gnuradio import VectorReader
    from risd.messages._messages import decode_measurement, decode_report, encode_event
    from risd.messages._settings import GnuRadioSettings

from tests.support.daemon import random_channel
from tests.support.messages import as_bytes, as_json, as_lists, packed

CHANNEL = random_channel(4, 2, 1)
VECTORS = VectorReader(GnuRadioSettings(antennas=2, users=1, layout=("G", "h_r", "h_d")), 4)
FIRST = decode_report(packed(CHANNEL, users=["first"]))


def check(data):
    """Only InputError may come out, and whatever is accepted must make a sound channel."""
    with suppress(InputError):
        assert np.isfinite(decode_measurement(data).value).all()
    for read in (decode_report, lambda data: VECTORS.read([data])):
        users = UserTable(4, 1)
        users.add(FIRST, 0)
        with suppress(InputError):
            users.add(read(data), 0)
        snapshot = users.snapshot(RadioSettings())
        assert snapshot.channel.effective(np.ones(4)).shape[-2] == len(snapshot.users)
        encode_event(snapshot.as_report())


def seeds():
    yield packed(CHANNEL, users=["a"], weights=[1.0], time=1.0, noise_dbm=-80)
    yield packed(CHANNEL, array=as_lists, G=None)
    yield packed(CHANNEL, G=None, h_r=None, cascade=as_bytes(np.ones((1, 4, 2)), "<c8"), users=[1])
    yield packed(CHANNEL, array=lambda link: as_bytes([link, link], "<c8"), users=["first"])
    yield as_json(CHANNEL, users=["a"])
    yield msgpack.packb({"version": 1, "pattern": 1, "E": as_bytes([[1]])})
    yield b'{"version": 1, "pattern": 1, "power_db": [-50]}'
    captured = json.loads(Path(__file__).with_name("gnuradio_messages.json").read_text())
    yield from (bytes.fromhex(message["parts"][-1]) for message in captured["messages"])


if __name__ == "__main__":
    # A warning would be a stray line in the daemon's JSON log.
    warnings.simplefilter("error")
    Path(sys.argv[1]).mkdir(exist_ok=True)
    for number, seed in enumerate(seeds()):
        Path(sys.argv[1], f"seed-{number}").write_bytes(seed)
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
