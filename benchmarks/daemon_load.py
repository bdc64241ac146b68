"""How many decisions a second the daemon holds, and what a flood of reports does to their age.

The reference cell, with four instant boards. The age is from publication to the decision's arrival.
"""

import itertools
import multiprocessing
import statistics
import tempfile
import time
from multiprocessing.sharedctypes import Synchronized

import msgspec
import psutil
import zmq
from _cell_rig import InstantBoard, greet, payload, start_daemon, walk

from risd.messages import SEND_QUEUE

STEP = 0.002
# Encoding is too slow for a flood, so each report's `seq` is written over this one.
BLANK_SEQ = 0x0123456789ABCDEF


class Heard(msgspec.Struct):
    seq: int
    applied: dict[str, bool]
    sum_rate: float


def microseconds() -> int:
    return time.monotonic_ns() // 1000


def publish(endpoint: str, rate: float, sent: Synchronized) -> None:
    """Send reports whose `seq` is the time, until terminated or for a minute."""
    there = [
        payload(channel, BLANK_SEQ).split(BLANK_SEQ.to_bytes(8)) for channel in walk(100, STEP)
    ]
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        # A publisher's own queue adds to the age. This is the one that risd.Publisher has.
        socket.linger, socket.sndhwm = 0, SEND_QUEUE
        socket.bind(endpoint)
        socket.recv()
        began = time.monotonic()
        while (elapsed := time.monotonic() - began) < 60:
            if (early := sent.value / rate - elapsed) > 0:
                time.sleep(early)
            halves = there[abs(int(elapsed / STEP) % 198 - 99)]
            socket.send_multipart([b"csi", microseconds().to_bytes(8).join(halves)], copy=False)
            sent.value += 1


def load(interval_ms: float, rate: float, seconds: float, solver: str = "lo-risma") -> float:
    boards = [InstantBoard(10) for _ in range(4)]
    spawn = multiprocessing.get_context("spawn")
    sent = spawn.Value("q", 0, lock=False)
    with (
        tempfile.TemporaryDirectory() as folder,
        start_daemon(folder, boards, interval_ms=interval_ms, solver=solver) as daemon,
        zmq.Context.instance().socket(zmq.SUB) as decisions,
    ):
        greet(daemon, boards)
        decisions.subscribe(b"")
        decisions.connect(daemon.decisions)
        publisher = spawn.Process(target=publish, args=(daemon.csi, rate, sent), daemon=True)
        publisher.start()
        stream = listen(decisions, boards)
        next(stream)
        watch(stream, 1)
        before, process, halves = sent.value, psutil.Process(daemon.process.pid), []
        for _ in range(2):
            halves.append((watch(stream, seconds / 2), process.memory_info().rss / 1e6))
        offered = (sent.value - before) / seconds
        publisher.terminate()
    heard = halves[0][0] + halves[1][0]
    ages = (statistics.median(age for age, _ in half) / 1e3 for half, _ in halves)
    print(
        f"{solver:9} {interval_ms:8g} {offered:9.0f} {len(heard) / seconds:11.0f}"
        f"{statistics.mean(rate for _, rate in heard):10.1f}",
        "{:8.1f} {:5.1f}".format(*ages),
        f"{halves[0][1]:9.0f} {halves[1][1]:4.0f}",
    )
    return len(heard) / seconds


def listen(decisions: zmq.Socket, boards: list[InstantBoard]):
    """Answer the boards, and yield the age and the rate of each confirmed decision."""
    poller = zmq.Poller()
    for source in (decisions, *(board.fd for board in boards)):
        poller.register(source, zmq.POLLIN)
    while ready := dict(poller.poll(30_000)):
        for board in boards:
            if board.fd in ready:
                board.answer(board.read())
        if decisions in ready:
            heard = msgspec.msgpack.decode(decisions.recv_multipart()[1], type=Heard)
            if all(heard.applied.values()):
                yield microseconds() - heard.seq, heard.sum_rate


def watch(stream, seconds: float) -> list[tuple[int, float]]:
    end = time.monotonic() + seconds
    return list(itertools.takewhile(lambda _: time.monotonic() < end, stream))


if __name__ == "__main__":
    print("          interval   reports   decisions  sum rate   age, ms, by   memory, MB,")
    print("solver          ms  a second    a second  bit/s/Hz  half the run       by half")
    load(2, 500, 4)
    most = load(0.5, 2000, 4)
    load(10, 1000, 10)
    load(10, 1000, 10, "sum-rate")
    load(0.5, 10 * most, 10)
    load(0.5, 20 * most, 10)
