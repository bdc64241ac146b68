"""The one thread that polls every socket and port. Nothing that it calls waits for a peer."""

import gc
import time
from collections.abc import Container
from pathlib import Path
from typing import Any

import zmq

from risd.admin import GetAlphabets, GetChannel, GetStatus, Request
from risd.bench import serve_until
from risd.common import describe_error
from risd.config import Config, load_config
from risd.daemon._commands import encoded_channel, listed_alphabets, steer
from risd.daemon._runtime import Runtime
from risd.daemon._signals import Signals
from risd.daemon._systemd import Notifier
from risd.daemon.telemetry._log import Log
from risd.daemon.telemetry._monitor import Monitor
from risd.messages import Message, Subscription
from risd.model import Measurement, Report
from risd.surfaces import BoardState

_HOUSEKEEPING_S = 0.1
_GREETING_S = 1.0
# A flood of messages keeps the boards and the solver waiting no longer than this.
_LONGEST_DRAIN_S = 0.002
# Polling counts in milliseconds. The rest of a wait is slept in steps this short.
_NAP_S = 0.0002
_GARBAGE_OBJECTS = 2000
_READ, _WRITE = int(zmq.POLLIN), int(zmq.POLLOUT)

_clock = time.monotonic


class Daemon:
    def __init__(self, path: Path, config: Config, log: Log, signals: Signals) -> None:
        self._log, self._signals, self._notifier = log, signals, Notifier()
        self._runtime = Runtime(path, config, _clock, self._solver_failed)
        self._monitor = Monitor(self._runtime, log, _clock())
        self._housekeeping_at = 0.0
        log.listener = lambda entry: self._runtime.recorder.add(entry)
        log.observer = lambda entry: self._monitor.noted(entry, _clock())
        self._runtime.plugins.while_waiting = self._serve_during_plugin

    def run(self) -> None:
        """Serve until a signal says to stop. The boards keep their last patterns, but no probe."""
        try:
            self._get_ready()
            while not self._signals.stop:
                self._turn()
            self._notifier.stopping()
            self._end_probing()
            self._monitor.check(_clock())
            self._log.always("info", "stopped")
        finally:
            self._runtime.close()

    def _get_ready(self) -> None:
        # A moment for the boards to answer, so that the first report finds them ready.
        boards = self._runtime.boards
        serve_until(
            lambda: all(board.state is not BoardState.CONNECTING for board in boards),
            boards,
            _GREETING_S,
        )
        # From here on the collector runs only in housekeeping, and skips what exists now.
        gc.collect()
        gc.freeze()
        gc.disable()
        self._housekeep(_clock())
        self._announce("ready")
        self._notifier.ready()

    def _end_probing(self) -> None:
        boards = self._runtime.boards
        self._runtime.take_probes_off(boards)
        serve_until(lambda: not any(board.pending for board in boards), boards, _GREETING_S)

    def _turn(self) -> None:
        runtime = self._runtime
        ready = self._wait()
        self._serve_boards(ready)
        if subscriptions := [
            subscription
            for subscription in runtime.inbound.subscriptions
            if subscription.socket in ready
        ]:
            self._drain(subscriptions)
        if runtime.measurer.receivers.fileno() in ready or _clock() >= runtime.measurer.deadline:
            self._take_readings()
        if outcome := runtime.controller.step():
            runtime.outbound.publish(outcome.decision)
            runtime.measurer.announce(outcome.decision, _clock())
            if not outcome.is_reminder:
                self._monitor.decided(outcome, _clock())
        runtime.admin.serve(ready, self._answer)
        if (now := _clock()) >= self._housekeeping_at:
            self._housekeep(now)
        if self._signals.fd in ready:
            self._signals.acknowledge()
        if self._signals.reload:
            self._reload()

    def _serve_boards(self, ready: Container[object]) -> None:
        for board in self._runtime.boards:
            now = _clock()
            if board.fileno() in ready or now >= board.deadline:
                board.service(now)

    def _serve_during_plugin(self) -> bool:
        """Keep the boards, the status and the watchdog going. Messages and commands wait."""
        ready = dict(zmq.zmq_poll([*self._runtime.admin.watched(), *self._watched_ports()], 0))
        self._serve_boards(ready)
        self._runtime.admin.serve(ready, self._answer, status_only=True)
        if (now := _clock()) >= self._housekeeping_at:
            self._housekeep(now)
        return not self._signals.stop

    def _watched_ports(self) -> list[tuple[Any, int]]:
        return [
            (fd, _READ | _WRITE if board.wants_write else _READ)
            for board in self._runtime.boards
            if (fd := board.fileno()) is not None
        ]

    def _wait(self) -> Container[object]:
        """Return the sockets and descriptors that are ready, at the next deadline if not before."""
        runtime = self._runtime
        deadline = min(
            runtime.controller.deadline, runtime.measurer.deadline, self._housekeeping_at
        )
        watched: list[tuple[Any, int]] = [(self._signals.fd, _READ), *runtime.admin.watched()]
        watched.append((runtime.measurer.receivers.fileno(), _READ))
        for subscription in runtime.inbound.subscriptions:
            watched.append((subscription.socket, _READ))
        for board in runtime.boards:
            deadline = min(deadline, board.deadline)
        watched += self._watched_ports()
        while True:
            ready = zmq.zmq_poll(watched, int(1000 * max(0, deadline - _clock())))
            if ready or (left := deadline - _clock()) <= 0:
                return dict(ready)
            time.sleep(min(left, _NAP_S))

    def _drain(self, subscriptions: list[Subscription]) -> None:
        """Take a message from each publisher in turn, so that a fast one starves no other."""
        end = _clock() + _LONGEST_DRAIN_S
        while subscriptions and _clock() < end:
            for subscription in subscriptions:
                subscription.serve(_clock(), self._take)
            waiting = dict(
                zmq.zmq_poll([(subscription.socket, _READ) for subscription in subscriptions], 0)
            )
            for subscription in subscriptions:
                if subscription.socket not in waiting:
                    subscription.note_empty()
            subscriptions = [
                subscription for subscription in subscriptions if subscription.socket in waiting
            ]

    def _take(self, message: Message, endpoint: str) -> bool:
        """Return whether the message was accepted."""
        runtime, now = self._runtime, _clock()
        try:
            event = runtime.inbound.decode(message)
            if isinstance(event, Measurement):
                event = runtime.controller.look_up(event, now)
            if isinstance(event, Measurement) and runtime.measurer.joins:
                runtime.measurer.join(event, now)
            elif event is not None:
                self._hand_over(event, now)
        except Exception as error:  # No message may end the daemon, whatever it sets off.
            self._monitor.rejected(endpoint, describe_error(error), now)
            return False
        return True

    def _take_readings(self) -> None:
        now = _clock()
        try:
            if (measurement := self._runtime.measurer.poll(now)) is not None:
                self._hand_over(measurement, now)
        except Exception as error:  # Nor may a reading.
            self._monitor.rejected("[[receiver]]", describe_error(error), now)

    def _hand_over(self, event: Report | Measurement, now: float) -> None:
        if isinstance(event, Measurement):
            self._runtime.recorder.add(event)
        self._runtime.controller.take(event, now)

    def _answer(self, request: Request) -> object:
        if isinstance(request, GetStatus):
            return self._monitor.status(_clock())
        if isinstance(request, GetChannel):
            return encoded_channel(self._runtime)
        if isinstance(request, GetAlphabets):
            return listed_alphabets(self._runtime)
        done = steer(self._runtime, request)
        self._log.always("info", "steered", change=done)
        return done

    def _housekeep(self, now: float) -> None:
        self._housekeeping_at = now + min(_HOUSEKEEPING_S, self._notifier.period)
        for subscription in self._runtime.inbound.subscriptions:
            if fault := subscription.maintain(now):
                self._log.write("warning", "link", endpoint=subscription.endpoint, cause=fault)
        self._runtime.outbound.count_subscribers()
        self._monitor.check(now)
        self._notifier.describe(self._monitor.headline)
        self._notifier.feed_watchdog(now)
        if gc.get_count()[0] > _GARBAGE_OBJECTS:
            gc.collect()

    def _reload(self) -> None:
        self._signals.reload = False
        self._notifier.reloading()
        try:
            config = load_config(self._runtime.path)
            self._runtime.reconfigure(config)
        except Exception as error:
            cause = describe_error(error).replace(":\n", ": ").replace("\n", "; ")
            self._log.always("error", "reload_refused", cause=cause)
        else:
            self._log.configure(config.log)
            self._announce("reloaded")
        self._notifier.ready()

    def _announce(self, event: str) -> None:
        config = self._runtime.config
        for warning in config.warnings():
            self._log.always("warning", "configuration", cause=warning)
        self._log.always(
            "info",
            event,
            mode=config.control.mode,
            solver=config.control.solver,
            elements=self._runtime.surfaces.aperture.elements,
            csi=list(config.csi.endpoints),
            decisions=config.decisions.endpoint,
        )

    def _solver_failed(self, error: Exception) -> None:
        cause, *frames = describe_error(error).split("\n")
        self._log.write("error", "solver_failed", cause=cause, traceback=frames or None)
