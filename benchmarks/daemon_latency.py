"""From a report's publication to the last byte at instant boards: the daemon against a bare relay.

The relay receives the same message and writes a fixed frame to each port. The solve is timed on
its own, in this process, on the same channels and after the same pause. A second daemon gets the
same reports with `sampled_at`, and so predicts. The four take turns.
"""

import select
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

import psutil
import zmq
from _cell_rig import CELL, InstantBoard, greet, payload, start_daemon, walk

import risd
import risd_protocol

INTERVAL = 0.01
ROUNDS, BURST = 12, 25

RELAY = """
import os, sys, zmq

socket = zmq.Context().socket(zmq.SUB)
socket.subscribe(b"csi")
socket.connect(sys.argv[1])
frame = bytes.fromhex(sys.argv[2])
ports = [os.open(path, os.O_WRONLY | os.O_NOCTTY) for path in sys.argv[3:]]
while True:
    socket.recv_multipart()
    for port in ports:
        os.write(port, frame)
"""


def publisher(stack: ExitStack, endpoint: str) -> zmq.Socket:
    socket = stack.enter_context(zmq.Context.instance().socket(zmq.XPUB))
    socket.linger = 0
    socket.bind(endpoint)
    return socket


def deliver(
    socket: zmq.Socket, message: bytes, boards: list[InstantBoard], answered: bool
) -> list[float]:
    """Return the seconds until every board has its frame, or nothing if one needed no frame."""
    time.sleep(INTERVAL)
    began = time.perf_counter()
    socket.send_multipart([b"csi", message])
    # The ports are written in order, so waiting on the last wakes this process only once.
    select.select([boards[-1].fd], [], [], INTERVAL)
    seconds = time.perf_counter() - began
    frames = [board.read() for board in boards]
    for board, frame in zip(boards, frames, strict=True):
        if answered:
            board.answer(frame)
    # A keep-alive is much shorter than a pattern.
    return [seconds] if all(len(frame) > 30 and frame[-1] == 0 for frame in frames) else []


def compare(count: int, side: int) -> None:
    boards, predicted, relayed = ([InstantBoard(side) for _ in range(count)] for _ in range(3))
    channels = walk(ROUNDS * BURST, INTERVAL)
    alphabet, solution = risd.Alphabet.uniform(), None
    times: dict[str, list[float]] = {"daemon": [], "relay": [], "solve": [], "predicting": []}
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        daemon = stack.enter_context(start_daemon(folder, boards, interval_ms=1e3 * INTERVAL))
        other = stack.enter_context(tempfile.TemporaryDirectory())
        second = stack.enter_context(start_daemon(other, predicted, interval_ms=1e3 * INTERVAL))
        to_second = publisher(stack, second.csi)
        to_daemon, to_relay = publisher(stack, daemon.csi), publisher(stack, "tcp://127.0.0.1:*")
        frame = risd_protocol.encode(risd_protocol.Set(1, bytes(side**2 * 3 // 8)))
        words = to_relay.last_endpoint.decode(), frame.hex(), *(board.port for board in relayed)
        relay = stack.enter_context(subprocess.Popen([sys.executable, "-c", RELAY, *words]))
        stack.callback(relay.terminate)
        to_daemon.recv(), to_second.recv(), to_relay.recv()
        for first in range(0, len(channels), BURST):
            burst = channels[first : first + BURST]
            greet(daemon, boards)
            for channel in burst:
                times["daemon"] += deliver(to_daemon, payload(channel, 0), boards, True)
            greet(second, predicted)
            for step, channel in enumerate(burst, first):
                message = payload(channel, 0, step * INTERVAL)
                times["predicting"] += deliver(to_second, message, predicted, True)
            for channel in burst:
                times["relay"] += deliver(to_relay, payload(channel, 0), relayed, False)
            for channel in burst:
                time.sleep(INTERVAL)
                began = time.perf_counter()
                solution = risd.solve(channel, alphabet, *CELL.radio, start=solution)
                times["solve"].append(time.perf_counter() - began)
        memory = psutil.Process(second.process.pid).memory_info().rss
    whole, bare, solve, predicting = (1e6 * statistics.median(times[name]) for name in times)
    print(
        f"{count} of {side} × {side}  {whole:9.0f} {bare:8.0f} {solve:8.0f}"
        f"{(whole - solve) / bare:19.2f} {predicting:12.0f} {predicting / whole - 1:+6.0%}"
        f" {memory / 1e6:13.0f} {len(times['daemon']):9}"
    )


if __name__ == "__main__":
    print("Medians in µs")
    print(
        "boards          daemon    relay    solve  relays past solve   predicting   adds"
        "    memory, MB   samples"
    )
    compare(1, 20)
    compare(4, 10)
