"""Fuzz the decoder and the simulated firmware: `python fuzz_frames.py -max_total_time=60`.

It needs atheris, which is no dependency of the tests. pytest does not collect this file.
"""

import sys
from zlib import crc32

import atheris
from cobs import cobs

with atheris.instrument_imports(include=["risd_protocol", "risd_sim"]):
    import risd_protocol as rp
    from risd_sim.boards._firmware import Build, Send, Timing
    from risd_sim.boards._risd import RisdFirmware

PING = rp.Ping(0x1234)


def check(data):
    # Chance would never get past the CRC, so the input also goes in with a good one.
    stream = b"%b\0%b\0" % (data, cobs.encode(data + crc32(data).to_bytes(4, "little")))
    stream += rp.encode(PING)
    found = rp.Decoder(300).feed(stream)
    assert found[-1] == PING

    decoder, cut = rp.Decoder(300), len(data) // 2
    assert decoder.feed(stream[:cut]) + decoder.feed(stream[cut:]) == found
    for frame in found:
        if isinstance(frame, rp.Frame):
            assert rp.Decoder().feed(rp.encode(frame)) == [frame]

    actions = RisdFirmware(Build(2, 3), Timing()).receive(stream, 0.0)
    replies = rp.Decoder().feed(b"".join(a.data for a in actions if isinstance(a, Send)))
    assert all(isinstance(reply, rp.Reply) for reply in replies)
    assert replies[-1].seq == PING.seq


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
