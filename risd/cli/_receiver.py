"""`risd receiver`"""

import sys
from typing import TYPE_CHECKING, Annotated

from typer import Option

from risd.cli._config_option import DEFAULT_CONFIG, ConfigFile
from risd.common import ConfigError, InputError, RisdError, printable

if TYPE_CHECKING:
    from risd.bench import Hardware
    from risd.receivers import Worker

_SHOWN_READINGS = 8


def command(
    config: ConfigFile = DEFAULT_CONFIG,
    name: Annotated[str | None, Option(help="Only this receiver.")] = None,
    seconds: Annotated[float, Option(min=0, max=3600, help="How long to listen to each.")] = 2,
    lag: Annotated[
        bool, Option("--lag/--no-lag", help="Measure the lag, by switching patterns.")
    ] = True,
) -> None:
    """Show each receiver's readings, noise, rate and lag, and the settings to use.

    Stop the daemon first. The boards get their patterns back afterwards.
    """
    import numpy as np

    from risd.bench import Hardware
    from risd.config import load_config

    settings = load_config(config, needs_surface=False)
    if not settings.receiver:
        raise ConfigError(f"{config} has no [[receiver]] table; docs/receivers.md has examples")
    receivers = [receiver for receiver in settings.receiver if name in (None, receiver.name)]
    if not receivers:
        names = ", ".join(receiver.name for receiver in settings.receiver)
        raise InputError(f"{config} has no receiver '{printable(name or '')}'; it has {names}")
    if not seconds >= 0:
        raise InputError("--seconds must be a number")
    with Hardware(settings.surface if lag else (), receivers) as bench:
        no_lag = _why_no_lag(bench) if lag else "--no-lag was given"
        before = [board.in_force for board in bench.boards]
        try:
            bench.await_receivers()
            workers = bench.receiver_set.workers
            silent = [w.name for w in workers if not _describe(bench, w, seconds, no_lag)]
        finally:
            if not no_lag and all(board.ready for board in bench.boards):
                bench.show(np.concatenate(before))
    if silent:
        raise RisdError(f"no readings came from {', '.join(silent)}")


def _why_no_lag(bench: "Hardware") -> str:
    try:
        bench.open()
    except RisdError as error:
        return str(error)
    has_board = any(board.settings.driver != "none" for board in bench.boards)
    return "" if has_board else "there is no [[surface]] with a board to switch"


def _describe(bench: "Hardware", worker: "Worker", seconds: float, no_lag: str) -> bool:
    """Print one receiver's figures, and return whether it gave readings."""
    from risd.bench import measure_lag, survey

    print(f"{worker.name} ({worker.settings.kind})", flush=True)
    if worker.identity:
        _row("Identity", worker.identity)
    if worker.users:
        worker.only_user = worker.users[0]
    still = survey(bench, worker, seconds) if worker.state == "ready" else None
    if still is None:
        late = "its readings are too few or too late; raise timeout_s"
        _row("State", f"{worker.state}: {worker.reason or late}")
        return False
    if worker.only_user:
        _row("Users", f"{', '.join(worker.users)}; the figures are of {worker.only_user}")
    if worker.origin:
        _row("Read from", printable(worker.origin, 120))
    powers = still.powers_db
    _row("Readings", " ".join(f"{power:.2f}" for power in powers[-_SHOWN_READINGS:]) + " dB")
    _row("Noise", f"{still.noise_db:.2f} dB about {powers.mean():.2f}, in {len(powers)} readings")
    _row("Rate", f"{1 / max(still.period, 1e-6):.1f} readings a second")
    if not no_lag and sys.stdout.isatty():
        print("  Lag       switching patterns…", end="\r", flush=True)
    lag = no_lag or measure_lag(bench, worker, still)
    if isinstance(lag, str):
        _row("Lag", f"not measured: {lag}")
    else:
        _row("Lag", f"{1e3 * lag:.0f} ms" if lag else "none: no stale reading was seen")
    print("\n  Use these in its [[receiver]] table:\n")
    for key, value in still.settings(None if isinstance(lag, str) else lag).items():
        print(f"    {key} = {value}")
    if worker.settings.has_channels and lag and not isinstance(lag, str):
        print(f"\n  In end-to-end mode, use the lag itself: settle_ms = {1e3 * lag:.0f}")
    print()
    return True


def _row(label: str, text: str) -> None:
    clear = "\x1b[K" if sys.stdout.isatty() else ""
    print(f"  {label:10}{printable(text, 600)}{clear}", flush=True)
