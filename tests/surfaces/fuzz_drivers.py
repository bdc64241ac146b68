"""Fuzz `Board` and its drivers: `python -m tests.surfaces.fuzz_drivers -max_total_time=60`.

It needs atheris, which is no dependency of the tests. pytest does not collect this file.
"""

import sys

import atheris

with atheris.instrument_imports(include=["risd.surfaces", "risd_protocol"]):
    import risd_protocol as rp
    from tests.support.bench import Bench

LINES = [b"#OK\n", b"#READY!\n", b"#09.14 V\n", b"#SerNo: ", b"#0X", b"0" * 64, b"\n", b"a", b"b"]
SMALL = {"rows": 2, "columns": 3}


def any_info(source, driver):
    sides = [source.PickValueInList([usual, 1, 0xFFFF]) for usual in SMALL.values()]
    geometry = rp.Geometry(*sides, source.PickValueInList([2, 1, 8]), source.ConsumeBool())
    status = driver._seq, driver._marker, source.ConsumeBool()
    return rp.Info(*status, geometry, source.ConsumeUInt(4), source.ConsumeUInt(4), "east")


def check(data):
    source = atheris.FuzzedDataProvider(data)
    driver = source.PickValueInList(["risd", "opensourceris", "openris"])
    bench = Bench(driver, build=SMALL, **SMALL) if driver == "risd" else Bench(driver)
    board = bench.board
    bench.run_until(lambda: board.counters["connects"])
    for _ in range(12):
        step = source.ConsumeIntInRange(0, 6)
        noise = source.ConsumeBytes(source.ConsumeIntInRange(0, 40))
        if step == 0:
            bench.send(stage=len(noise) % 2)
        elif step == 1:
            board.commit(bench.now)
        elif step == 2:
            bench.line.deliver(noise)
        elif step == 3:
            bench.line.deliver(b"".join(LINES[byte % len(LINES)] for byte in noise))
        elif step == 4 and driver == "risd" and noise:
            # Chance would never hit the CRC, the sequence number and the marker.
            body = board._driver._marker.to_bytes(2, "little") + noise[1:]
            reply = rp.Unknown(board._driver._seq, 1, 0x80 + noise[0] % 5, body)
            bench.line.deliver(rp.encode(reply))
        elif step == 5 and driver == "risd":
            bench.line.deliver(rp.encode(any_info(source, board._driver)))
        bench.run_for(source.PickValueInList([1e-5, 1e-3, 0.06]))
        assert "raised" not in board.reason, board.reason
    # Whatever was said, a board that then behaves is soon back.
    bench.send()
    bench.run_until(lambda: bench.restored, 30)


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
