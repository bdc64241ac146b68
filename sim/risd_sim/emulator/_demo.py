"""Run boards, emulator and daemon together, each as its own process."""

import json
import pickle
import select
import tempfile
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from risd.admin import GetStatus, ask
from risd.common import RisdError
from risd.config import load_config
from risd_sim.emulator._child import Child, child
from risd_sim.emulator._run import Event
from risd_sim.emulator._settings import CONFIG_NAME, EmulatorSettings, Run

#: How long a daemon that has started may leave the emulator without an answer.
_ANSWER_TIMEOUT_S = 30.0
#: How long a process may take to start. On a small board, compiling takes minutes.
_START_TIMEOUT_S = 900.0
_INTERVALS, _INTERVALS_COMPARED = 1000, 400
# Probes follow one another as fast as the board and the receiver allow.
_PROBE_INTERVAL_MS = 1.0
_STANDING_S, _WALKING_S = 1, 15


def plan_demo(settings: EmulatorSettings, *, is_endless: bool, has_mode: bool) -> EmulatorSettings:
    """Return settings with the demo's runs and their length. What was not chosen is compared."""
    [run], intervals = settings.runs, settings.intervals
    if settings.has_room:
        settings = replace(settings, interval_ms=_PROBE_INTERVAL_MS)
        if intervals or is_endless:
            return settings
        is_walking = settings.follow or settings.room.speed_mps
        return replace(settings, tracking_s=_WALKING_S if is_walking else _STANDING_S)
    if is_endless:
        return replace(settings, runs=(run._replace(solver=run.solver or "sum-rate"),))
    if run.solver or not run.predict or settings.mode != "csi":
        return replace(settings, intervals=intervals or _INTERVALS)
    runs: tuple[Run, ...] = Run("lo-risma", True), Run("sum-rate", True)
    if not settings.in_hall:
        runs = Run("lo-risma", False), *runs
    elif not has_mode:
        runs = *runs, Run("sum-rate", True, "end-to-end")
    return replace(settings, runs=runs, intervals=intervals or _INTERVALS_COMPARED)


def run_demo(
    settings: EmulatorSettings, web_port: int | None = None
) -> Generator[Event, None, None]:
    """Yield the emulator's events, which end with the last run's summary.

    In a room that also has the daemon's `warning`. With a `web_port`, `risd web` runs
    too, once the daemon answers. Each line for the user is the `text` of an `output` event.

    Raises:
        RisdError: one of the processes has ended, or has stopped answering.
    """
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="risd-demo-")))
        config = folder / CONFIG_NAME
        children: list[Child] = []

        def start(name: str, module: str, *words: object) -> Child:
            log = folder / f"{len(children)}.log"
            children.append(cleanup.enter_context(child(name, module, words, log)))
            return children[-1]

        emulator = start("the emulator", "risd_sim.emulator", _write_settings(settings, folder))
        watchdog = _Watchdog(config, emulator, settings, may_pause=web_port is not None)
        for event in _events(children, watchdog):
            if event["event"] == "ready":
                with config.open("a") as file:
                    file.write('\n[log]\nlevel = "warning"\nformat = "text"\n')
                watchdog.daemon = start("the daemon", "risd", "run", "--config", config)
                source = ",".join(map(str, event.get("transmitter", [0])))
            if web_port is not None and watchdog.has_started:
                flags = f"--config={config}", f"--port={web_port}", f"--from={source}"
                start("the web server", "risd", "web", *flags)
                web_port = None
            if event["event"] == "summary" and settings.has_room:
                event["warning"] = ask(config, GetStatus())["learning"]["warning"]
            yield event
            if event.get("text", "").startswith("Token:"):
                yield {"event": "output", "text": f"The daemon's configuration is {config}"}
            if event["event"] == "summary" and event["run"] == len(settings.runs) - 1:
                return


def _write_settings(settings: EmulatorSettings, folder: Path) -> Path:
    """Write the emulator's settings to a file, unless the daemon would refuse them."""
    settings = replace(
        settings, endpoint=f"ipc://{folder}/csi", decisions=f"ipc://{folder}/decisions"
    )
    config, pickled = folder / CONFIG_NAME, folder / "emulator.pickle"
    config.write_text(settings.configuration(folder))
    load_config(config)
    # The emulator writes it again, once it knows the address of its instrument.
    config.unlink()
    pickled.write_bytes(pickle.dumps(settings))
    return pickled


def _events(children: list[Child], watchdog: "_Watchdog") -> Iterator[Event]:
    """Yield what the processes print. The first is the emulator, and more may be added."""
    while True:
        for process in select.select(children, [], [], 1)[0]:
            for line in process.lines():
                if process is children[0]:
                    watchdog.note(event := json.loads(line))
                    yield event
                else:
                    yield {"event": "output", "text": line.decode(errors="replace")}
        watchdog.check()


class _Watchdog:
    """Notices that the demo has come to a halt though no process has ended.

    With `may_pause`, someone can steer the daemon, so it need only answer for its status.
    """

    def __init__(
        self, config: Path, emulator: Child, settings: EmulatorSettings, *, may_pause: bool
    ) -> None:
        self.daemon: Child | None = None
        self._config, self._emulator, self._may_pause = config, emulator, may_pause
        self.has_started = False
        self._pace_s = (settings.interval_ms + settings.scenario.receiver.delay_ms) / 1e3
        self._progress: object = None
        self._moved_at = self._heard_at = self._asked_at = time.monotonic()

    def note(self, event: Event) -> None:
        self._heard_at = time.monotonic()
        progress = [event.get(key) for key in ("intervals", "run", "sum_rate")]
        if progress[0] and progress != self._progress:
            self._progress = progress
            self.has_started, self._moved_at = True, self._heard_at

    def check(self) -> None:
        now = time.monotonic()
        if self.daemon and not self.has_started and now > self._asked_at + 1:
            self._asked_at = now
            if self._status():
                self.has_started, self._moved_at = True, now
        timeout = 3 * self._pace_s + (_ANSWER_TIMEOUT_S if self.has_started else _START_TIMEOUT_S)
        if now < self._moved_at + timeout:
            return
        if self.daemon is None or now > self._heard_at + timeout / 2:
            raise self._emulator.failure(f"has been silent for {now - self._heard_at:.0f} s")
        what = f"has not answered the emulator for {timeout:.0f} s"
        status = self._status()
        if status and self._progress and self._may_pause:
            self._moved_at = now
            return
        if status and (cause := status["source"]["last_rejection"]):
            what += f", and refuses its messages: {cause}"
        raise self.daemon.failure(what)

    def _status(self) -> Any:
        try:
            return ask(self._config, GetStatus())
        except RisdError:
            return None
