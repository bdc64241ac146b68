"""The one thread that polls every socket and port. Nothing that it calls waits for a peer."""

import gc
import threading
import time
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import zmq

from risd.admin import GetAlphabets, GetChannel, GetStatus, NotYet, Request, SetSolver
from risd.bench import serve_until
from risd.common import describe_error
from risd.config import Config, load_config
from risd.daemon._commands import encoded_channel, listed_alphabets, steer
from risd.daemon._kernels import Kernels, needs_of
from risd.daemon._runtime import Runtime
from risd.daemon._signals import Signals
from risd.daemon._systemd import Notifier
from risd.daemon.telemetry._log import Log
from risd.daemon.telemetry._monitor import Monitor
from risd.messages import Message, Subscription
from risd.model import Measurement, Report
from risd.solvers import SOLVERS
from risd.surfaces import BoardState

_HOUSEKEEPING_S = 0.1
_GREETING_S = 1.0
# A flood of messages keeps the boards and the solver waiting no longer than this.
_LONGEST_DRAIN_S = 0.002
# Polling counts in milliseconds. The rest of a wait is slept in steps this short.
_NAP_S = 0.0002
_GARBAGE_OBJECTS = 2000
_READ, _WRITE = int(zmq.POLLIN), int(zmq.POLLOUT)

COMPILING = "this mode or solver is used for the first time, so its kernels are being compiled"

_clock = time.monotonic


class Daemon:
    def __init__(
        self, path: Path, config: Config, log: Log, signals: Signals, kernels: Kernels
    ) -> None:
        self._log, self._signals, self._notifier = log, signals, Notifier()
        self._runtime = Runtime(path, config, _clock, self._solver_failed)
        self._monitor = Monitor(self._runtime, log, _clock())
        self._housekeeping_at = 0.0
        self._kernels, self._is_compiling = kernels, threading.Event()
        kernels.on_compile = self._is_compiling.set
        #: A configuration that waits for its kernels.
        self._next_config: Config | None = None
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
            self._begin_reload()
        if self._next_config and self._kernels.are_ready(needs_of(self._next_config.control)):
            self._finish_reload(self._next_config)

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
        measurer, now = self._runtime.measurer, _clock()
        with self._rejecting_errors("[[receiver]]", now):
            found = [measurer.poll(now)] if measurer.joins else measurer.stream(now)
            for measurement in filter(None, found):
                with self._rejecting_errors("[[receiver]]", now := _clock()):
                    self._hand_over(self._runtime.controller.look_up(measurement, now), now)

    @contextmanager
    def _rejecting_errors(self, endpoint: str, now: float) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # No reading may end the daemon either.
            self._monitor.rejected(endpoint, describe_error(error), now)

    def _hand_over(self, event: Report | Measurement, now: float) -> None:
        try:
            self._runtime.controller.take(event, now)
        finally:
            if isinstance(event, Measurement):
                self._runtime.recorder.add(event)

    def _answer(self, request: Request) -> object:
        if isinstance(request, GetStatus):
            return self._monitor.status(_clock())
        if isinstance(request, GetChannel):
            return encoded_channel(self._runtime)
        if isinstance(request, GetAlphabets):
            return listed_alphabets(self._runtime)
        if isinstance(request, SetSolver) and request.solver in SOLVERS:
            needs = needs_of(self._runtime.config.control, request.solver)
            if not self._kernels.are_ready(needs):
                raise NotYet(f"{request.solver} is being compiled; try again in a minute")
        done = steer(self._runtime, request)
        self._log.always("info", "steered", change=done)
        return done

    def _housekeep(self, now: float) -> None:
        self._housekeeping_at = now + min(_HOUSEKEEPING_S, self._notifier.period)
        for subscription in self._runtime.inbound.subscriptions:
            if fault := subscription.maintain(now):
                self._log.write("warning", "link", endpoint=subscription.endpoint, cause=fault)
        self._runtime.outbound.count_subscribers()
        if self._is_compiling.is_set():
            self._is_compiling.clear()
            self._log.always("info", "compiling", cause=COMPILING)
        self._monitor.check(now)
        self._notifier.describe(self._monitor.headline)
        self._notifier.feed_watchdog(now)
        if gc.get_count()[0] > _GARBAGE_OBJECTS:
            gc.collect()

    def _begin_reload(self) -> None:
        self._signals.reload, self._next_config = False, None
        self._notifier.reloading()
        try:
            self._next_config = load_config(self._runtime.path)
        except Exception as error:
            self._refuse_reload(error)

    def _finish_reload(self, config: Config) -> None:
        self._next_config = None
        try:
            self._runtime.reconfigure(config)
        except Exception as error:
            self._refuse_reload(error)
        else:
            self._log.configure(config.log)
            self._announce("reloaded")
            self._notifier.ready()

    def _refuse_reload(self, error: Exception) -> None:
        cause = describe_error(error).replace(":\n", ": ").replace("\n", "; ")
        self._log.always("error", "reload_refused", cause=cause)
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
