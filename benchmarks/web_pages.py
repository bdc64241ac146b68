"""What open pages cost the daemon: from a report's publication to its decision, and in memory.

Three conditions take turns: `risd web` frozen, running with no page, and with ten pages. Browsers
run on other computers, so a process plays them: nine make the page's requests, and one keeps asking
for the whole history and never reads. An argument gives the seconds to run for.
"""

import signal
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

import psutil
from _cell_rig import walk

from tests.support.daemon import Daemon, surface
from tests.support.web import Web

INTERVAL, BURST = 0.01, 100

PAGES = """
import http.client, json, socket, sys, threading, time
from contextlib import suppress

port, views = int(sys.argv[1]), 0

def page():
    global views
    link, after = http.client.HTTPConnection("127.0.0.1", port), 0
    while True:
        try:
            link.request("GET", f"/api/view?after={after}")
            after = json.load(link.getresponse())["time"]
            views += 1
        except (OSError, http.client.HTTPException):
            link.close()
            time.sleep(0.1)

def stalled():
    with socket.socket() as link, suppress(OSError):
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        link.connect(("127.0.0.1", port))
        while True:
            link.sendall(b"GET /api/view?map=true HTTP/1.1\\r\\nHost: localhost\\r\\n\\r\\n")
            time.sleep(0.25)

for play in [stalled] + [page] * 9:
    threading.Thread(target=play, daemon=True).start()
sys.stdin.read()
print(views)
"""


def burst(daemon: Daemon, channels: list) -> list[float]:
    seconds = []
    for channel in channels:
        time.sleep(INTERVAL)
        began = time.perf_counter()
        daemon.decide(channel)
        seconds.append(time.perf_counter() - began)
    return seconds


def main(duration: float) -> None:
    channels = walk(BURST, INTERVAL)
    times: dict[str, list[float]] = {"no risd web": [], "no page": [], "ten pages": []}
    memory = []
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        surfaces = [surface(f"board {n}", rows=10, columns=10) for n in range(4)]
        control = {"interval_ms": 1e3 * INTERVAL}
        daemon = stack.enter_context(Daemon(folder, surfaces, control=control))
        web = stack.enter_context(Web(daemon.config))
        web.get("view")
        command = [sys.executable, "-c", PAGES, str(web.port)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        pages = stack.enter_context(subprocess.Popen(command, text=True, **pipes))
        for process in web.process, pages:
            stack.callback(process.send_signal, signal.SIGCONT)
        watched = [psutil.Process(each.process.pid) for each in (daemon, web)]
        burst(daemon, channels)
        end = time.monotonic() + duration
        while time.monotonic() < end:
            for running, name in enumerate(times):
                web.process.send_signal(signal.SIGCONT if running >= 1 else signal.SIGSTOP)
                pages.send_signal(signal.SIGCONT if running >= 2 else signal.SIGSTOP)
                times[name] += burst(daemon, channels)
            memory.append([process.memory_info().rss / 1e6 for process in watched])
        views = int(pages.communicate()[0])

    alone = statistics.median(times["no risd web"])
    print("              median, µs   ratio   99%, µs")
    for name, seconds in times.items():
        median, most = statistics.median(seconds), statistics.quantiles(seconds, n=100)[-1]
        print(f"{name:12} {1e6 * median:11.0f} {median / alone:7.3f} {1e6 * most:9.0f}")
    print(f"The pages read {views} views. MB at the start and after each quarter of the run:")
    quarters = [memory[n * (len(memory) - 1) // 4] for n in range(5)]
    for name, sizes in zip(("daemon", "risd web"), zip(*quarters, strict=True), strict=True):
        print(f"{name:12}", *(f"{size:7.1f}" for size in sizes))


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 40)
