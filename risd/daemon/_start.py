"""From a configuration file to a running daemon."""

import faulthandler
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

from risd.config import load_config
from risd.daemon._kernels import Kernels, needs_of
from risd.daemon._loop import COMPILING, Daemon
from risd.daemon._signals import Signals
from risd.daemon._systemd import Notifier, starting
from risd.daemon.telemetry._log import Log

# How long a helper thread may keep the interpreter from the control loop. The default is 5 ms.
_SWITCH_INTERVAL_S = 0.0002


def run_daemon(path: Path, signals: Signals) -> None:
    config = load_config(path)
    # The watchdog ends a hung daemon with SIGABRT. This logs where it hung.
    faulthandler.enable()
    log = Log(config.log)
    try:
        warnings.showwarning = lambda message, *_: log.write(
            "warning", "python", cause=str(message)
        )
        log.always("info", "starting", version=version("risd"), config=str(path))
        # Before any socket opens, so that no publisher sends to a daemon that cannot yet answer.
        kernels = Kernels(lambda: _tell_of_compiling(log))
        kernels.load(needs_of(config.control))
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        signals.defer()
        with starting():
            daemon = Daemon(path, config, log, signals, kernels)
        daemon.run()
    finally:
        log.close()


def _tell_of_compiling(log: Log) -> None:
    log.always("info", "compiling", cause=COMPILING)
    Notifier().describe("Compiling the kernels")
