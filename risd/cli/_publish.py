"""`risd publish`."""

import itertools
import signal
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from risd.cli import _reading
from risd.common import RisdError, printable
from risd.files import describe_reading
from risd.messages import Publisher

_Item = TypeVar("_Item")
_LONGEST = 10**6


def _check_time(value: float | None) -> float | None:
    if value is not None and not 0 <= value <= _LONGEST:
        raise typer.BadParameter(f"must be from 0 to {_LONGEST}")
    return value


def command(
    files: _reading.Files,
    endpoint: Annotated[
        str, typer.Option(metavar="E", help="One of the daemon's csi.endpoints.")
    ] = "tcp://127.0.0.1:5556",
    connect: Annotated[
        bool, typer.Option("--connect", help="Connect, because the daemon has csi.bind = true.")
    ] = False,
    interval_ms: Annotated[
        float, typer.Option(callback=_check_time, help="From one report to the next.")
    ] = 50,
    loop: Annotated[bool, typer.Option("--loop", help="Start again after the last draw.")] = False,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", callback=_check_time, help="Give up if no daemon listens by then."
        ),
    ] = None,
    tx_power_dbm: Annotated[
        float | None, typer.Option(callback=_reading.check_dbm, help="Overrides the daemon's.")
    ] = None,
    noise_dbm: Annotated[
        float | None, typer.Option(callback=_reading.check_dbm, help="Overrides the daemon's.")
    ] = None,
    secret_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="This end's CURVE key, from risd keygen.")
    ] = None,
    authorized_key: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A daemon's public key.")
    ] = None,
    draw_axis: _reading.DrawAxis = None,
    var: _reading.Variables = None,
    axes: _reading.Axes = None,
    conj: _reading.Conjugated = None,
    no_conj: _reading.Unconjugated = None,
    csv: _reading.CsvWords = None,
    flat: _reading.Flat = None,
    flat_order: _reading.FlatBy = _reading.FlatOrder.COLUMNS,
) -> None:
    """Play stored channels to a daemon, one report for each draw."""
    channels = _reading.open_files(
        files, draw_axis, var, axes, conj, no_conj, csv, flat, flat_order
    )
    print(describe_reading(channels))
    rounds = itertools.count() if loop else range(1)
    reports = _paced((draw for _ in rounds for draw in channels.weighted()), interval_ms / 1e3)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sent = 0
    try:
        with Publisher(
            endpoint, bind=not connect, secret_key=secret_key, authorized_keys=authorized_key
        ) as publisher:
            print(f"Waiting for a daemon on {printable(endpoint)}", flush=True)
            if not publisher.wait_for_subscriber(timeout):
                raise RisdError(
                    f"no daemon subscribed within {timeout:g} s: check its csi.endpoints and its "
                    f"keys, and that it has csi.bind = {str(connect).lower()}"
                )
            with _reading.progress(reports, None if loop else len(channels), "Playing") as draws:
                for channel, weights in draws:
                    publisher.send(
                        channel, weights=weights, tx_power_dbm=tx_power_dbm, noise_dbm=noise_dbm
                    )
                    sent += 1
    except KeyboardInterrupt:
        print(f"Stopped after {sent} reports")
        sys.exit(0 if loop else 130)
    print(f"Sent {sent} report{'s' * (sent != 1)}")


def _paced(items: Iterable[_Item], interval: float) -> Iterator[_Item]:
    """Yield on a grid, so that the time spent between items does not add up."""
    due = 0.0
    for item in items:
        time.sleep(max(0, due - time.monotonic()))
        # After a stall the grid starts afresh: of a burst, the daemon would use only the last.
        if (now := time.monotonic()) > due + interval / 4:
            due = now
        due += interval
        yield item
