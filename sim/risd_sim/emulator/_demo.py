"""Run boards, emulator and daemon together, each as its own process."""

import json
import pickle
import select
import tempfile
import time
from collections.abc import Generator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from risd.admin import GetStatus, ask
from risd.common import RisdError
from risd.daemon import load_config
from risd_sim.emulator._child import Child, child
from risd_sim.emulator._run import Event
from risd_sim.emulator._settings import CONFIG_NAME, EmulatorSettings

#: How long a daemon that has started may leave the emulator without an answer.
_PATIENCE_S = 30.0
#: How long a process may take to start. On a small board, compiling takes minutes.
_START_PATIENCE_S = 900.0


def run_demo(settings: EmulatorSettings) -> Generator[Event, None, None]:
    """Yield the emulator's events, which end with the last run's summary.

    In the learning modes that also has the daemon's `warning`.

    Raises:
        RisdError: one of the processes has ended, or has stopped answering.
    """
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="risd-demo-")))
        settings = replace(
            settings, endpoint=f"ipc://{folder}/csi", decisions=f"ipc://{folder}/decisions"
        )
        config, pickled = folder / CONFIG_NAME, folder / "emulator.pickle"
        # What the daemon would refuse is refused before anything starts.
        config.write_text(settings.configuration(folder))
        load_config(config)
        config.unlink()
        pickled.write_bytes(pickle.dumps(settings))

        def start(name: str, module: str, *words: object) -> Child:
            log = folder / f"{len(children)}.log"
            children.append(cleanup.enter_context(child(name, module, words, log)))
            return children[-1]

        children: list[Child] = []
        emulator = start("the emulator", "risd_sim.emulator", pickled)
        watchdog = _Watchdog(config, emulator, settings)
        while True:
            for process in select.select(children, [], [], 1)[0]:
                for line in process.lines():
                    event = json.loads(line) if process is emulator else {"event": "output"}
                    if event["event"] == "ready":
                        # The emulator has compiled the kernels by now, so the daemon loads them.
                        with config.open("a") as file:
                            file.write('\n[log]\nlevel = "warning"\nformat = "text"\n')
                        watchdog.daemon = start("the daemon", "risd", "run", "--config", config)
                    watchdog.note(event)
                    if event["event"] == "summary" and settings.mode != "csi":
                        event["warning"] = ask(config, GetStatus())["learning"]["warning"]
                    yield event
                    if event["event"] == "summary" and event["run"] == len(settings.runs) - 1:
                        return
            watchdog.check()


class _Watchdog:
    """Notices that the demo has come to a halt though no process has ended."""

    def __init__(self, config: Path, emulator: Child, settings: EmulatorSettings) -> None:
        self.daemon: Child | None = None
        self._config, self._emulator = config, emulator
        self._has_started = False
        self._pace_s = (settings.interval_ms + settings.scenario.receiver.delay_ms) / 1e3
        self._progress: object = None
        self._moved_at = self._heard_at = self._asked_at = time.monotonic()

    def note(self, event: Event) -> None:
        self._heard_at = time.monotonic()
        progress = [event.get(key) for key in ("intervals", "run", "sum_rate")]
        if progress[0] and progress != self._progress:
            self._progress = progress
            self._has_started, self._moved_at = True, self._heard_at

    def check(self) -> None:
        now = time.monotonic()
        if self.daemon and not self._has_started and now > self._asked_at + 1:
            self._asked_at = now
            if self._status():
                self._has_started, self._moved_at = True, now
        patience = 3 * self._pace_s + (_PATIENCE_S if self._has_started else _START_PATIENCE_S)
        if now < self._moved_at + patience:
            return
        if self.daemon is None or now > self._heard_at + patience / 2:
            raise self._emulator.failure(f"has been silent for {now - self._heard_at:.0f} s")
        what = f"has not answered the emulator for {patience:.0f} s"
        if (status := self._status()) and (cause := status["source"]["last_rejection"]):
            what += f", and refuses its messages: {cause}"
        raise self.daemon.failure(what)

    def _status(self) -> Any:
        try:
            return ask(self._config, GetStatus())
        except RisdError:
            return None
