"""`risd publish`."""

import itertools
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from risd.cli import _reading
from risd.common import RisdError, printable
from risd.files import describe_reading
from risd.messages import Publisher
from risd.receivers import paced, read_series

_LONGEST = 10**6


def _check_time(value: float | None) -> float | None:
    if value is not None and not 0 <= value <= _LONGEST:
        raise typer.BadParameter(f"must be from 0 to {_LONGEST}")
    return value


def command(
    context: typer.Context,
    files: _reading.Files,
    endpoint: Annotated[
        str, typer.Option(metavar="E", help="One of the daemon's csi.endpoints.")
    ] = "tcp://127.0.0.1:5556",
    connect: Annotated[
        bool, typer.Option("--connect", help="Connect, because the daemon has csi.bind = true.")
    ] = False,
    interval_ms: Annotated[
        float,
        typer.Option(callback=_check_time, help="Between reports. If given, it overrides time_s."),
    ] = 50,
    loop: Annotated[bool, typer.Option("--loop", help="Start again after the last draw.")] = False,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", callback=_check_time, help="Give up if no daemon listens by then."
        ),
    ] = None,
    tx_power_dbm: Annotated[
        float | None,
        typer.Option(callback=_reading.check_dbm, help="Overrides the file's and the daemon's."),
    ] = None,
    noise_dbm: Annotated[
        float | None,
        typer.Option(callback=_reading.check_dbm, help="Overrides the file's and the daemon's."),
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
    """Play stored channels to a daemon, one report for each draw.

    A file with the variable time_s is played at those times. If it holds end-to-end channels, as
    E or H, each is sent as a measurement.
    """
    series = read_series(files, has_links=bool(var or axes or flat))
    if series is None or series.channels is None:
        channels = _reading.open_files(
            files, draw_axis, var, axes, conj, no_conj, csv, flat, flat_order
        )
        print(describe_reading(channels))
        stored = channels.conditions
        tx_power_dbm = stored.tx_power_dbm if tx_power_dbm is None else tx_power_dbm
        noise_dbm = stored.noise_dbm if noise_dbm is None else noise_dbm
        count, noun = len(channels), "report"
        times = series.times if series and len(series.times) == count else None

        def send_all(publisher: Publisher, clock: Iterator[float | None]) -> Iterator[None]:
            for (channel, weights), at in zip(channels.weighted(), clock, strict=False):
                publisher.send(
                    channel,
                    weights=weights,
                    sampled_at=at,
                    tx_power_dbm=tx_power_dbm,
                    noise_dbm=noise_dbm,
                )
                yield

    else:
        from risd.control import RadioSettings

        count, S, K, M = series.channels.shape
        print(f"{count} end-to-end channels of {S} × {K} × {M} (subcarriers, users, antennas)")
        noun, times, usual = "measurement", series.times, RadioSettings()
        ratio_db = usual.noise_dbm if noise_dbm is None else noise_dbm
        ratio_db -= usual.tx_power_dbm if tx_power_dbm is None else tx_power_dbm

        def send_all(publisher: Publisher, clock: Iterator[float | None]) -> Iterator[None]:
            for E, at in zip(series.measurements(10 ** (ratio_db / 10)), clock, strict=False):
                publisher.send_measurement(E=E, sampled_at=at, time=time.time())
                yield

    source = context.get_parameter_source("interval_ms")
    keeps_times = times is not None and source is not None and source.name == "DEFAULT"
    clock = paced(times, None if keeps_times else interval_ms / 1e3)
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
            rounds = itertools.count() if loop else range(1)
            sending = (step for _ in rounds for step in send_all(publisher, clock))
            with _reading.progress(sending, None if loop else count, "Playing") as steps:
                for _ in steps:
                    sent += 1
    except KeyboardInterrupt:
        print(f"Stopped after {sent} {noun}s")
        sys.exit(0 if loop else 130)
    print(f"Sent {sent} {noun}{'s' * (sent != 1)}")
