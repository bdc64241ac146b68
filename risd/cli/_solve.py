"""`risd solve`."""

import math
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import typer

from risd.cli import _reading
from risd.common import InputError, SolverError, load_plugin, plugin_label, printable
from risd.files import (
    PLOT_SUFFIXES,
    WRITERS,
    ChannelSet,
    Conditions,
    Results,
    Settings,
    check_output,
    describe_reading,
    describe_result,
    result_legend,
)
from risd.model import MAX_BITS, Alphabet, Aperture, Real, dbm_to_watts
from risd.solvers import SOLVERS, find_solver

_COMPARED_DRAWS = 5
_MUCH_MORE = 1.15


class _Power(NamedTuple):
    watts: float
    dbm: float
    label: str


def _check_linear(value: float | None) -> float | None:
    if value is not None and not 1e-33 <= value <= 1e27:
        raise typer.BadParameter("must be from 1e-33 to 1e27")
    return value


def command(
    files: _reading.Files,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the results: .npz, .mat or .csv.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the rates: .png, .pdf or .svg.")
    ] = None,
    solver: Annotated[
        str,
        typer.Option(metavar="NAME", help=f"{', '.join(SOLVERS)}, or your own as FILE.py:NAME."),
    ] = "lo-risma",
    bits: Annotated[
        int | None,
        typer.Option(
            metavar="B", min=1, max=MAX_BITS, help="Phase bits; 2 unless given, or in the file."
        ),
    ] = None,
    no_off: Annotated[bool, typer.Option("--no-off", help="Elements cannot be off.")] = False,
    continuous: Annotated[bool, typer.Option("--continuous", help="Any phase.")] = False,
    tx_power_dbm: Annotated[
        float | None,
        typer.Option(
            callback=_reading.check_dbm,
            help="Total transmit power, unless the file has its own.  [default: 24]",
        ),
    ] = None,
    noise_dbm: Annotated[
        float | None,
        typer.Option(
            callback=_reading.check_dbm,
            help="Noise at each user, unless the file has its own.  [default: -80]",
        ),
    ] = None,
    tx_power: Annotated[
        float | None, typer.Option(callback=_check_linear, help="The same, linear: ‖W‖².")
    ] = None,
    noise: Annotated[
        float | None, typer.Option(callback=_check_linear, help="The same, linear, as in 1.")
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
    """Solve stored channels, draw by draw."""
    is_plugin = find_solver(solver).is_plugin
    if is_plugin:
        load_plugin(solver)
    given = _alphabet(bits, no_off, continuous)
    power = _power("--tx-power", tx_power, tx_power_dbm)
    noise_power = _power("--noise", noise, noise_dbm)
    for path, suffixes in ((out, WRITERS), (plot, PLOT_SUFFIXES)):
        if path is not None:
            check_output(path, suffixes, files)
    channels = _reading.open_files(
        files, draw_axis, var, axes, conj, no_conj, csv, flat, flat_order
    )
    saved = channels.conditions
    alphabet, states = given or _saved_alphabet(saved)
    power = power or _dbm(24.0 if saved.tx_power_dbm is None else saved.tx_power_dbm)
    noise_power = noise_power or _dbm(-80.0 if saved.noise_dbm is None else saved.noise_dbm)
    label = printable(plugin_label(solver)) if is_plugin else solver
    setting = f"{label}, {states}, {power.label}, noise {noise_power.label}"
    print(describe_reading(channels), setting, sep="\n", flush=True)

    # Not at the top: a file that is refused should not wait for numba.
    from risd.solvers import solve

    settings: Settings = {
        "solver": label,
        "tx_power_dbm": power.dbm,
        "noise_dbm": noise_power.dbm,
        "alphabet": alphabet.tables[alphabet.table_of]
        if isinstance(alphabet, Aperture)
        else np.array(alphabet.values, complex),
    }
    powers = power.watts, noise_power.watts
    legend = result_legend(channels, *powers)
    with Results(out, len(channels), settings, legend) as results:
        with _reading.progress(channels.weighted(), len(channels), "Solving") as draws:
            start = None
            for draw, (channel, weights) in enumerate(draws):
                try:
                    solution = solve(channel, alphabet, *powers, solver, weights, start)
                except SolverError as error:
                    raise SolverError(f"draw {draw} (counted from 0): {error}") from None
                results.add(solution)
                # Fairness is over time. Our other solvers treat each draw as if it were alone.
                start = solution if solver == "fair" or is_plugin else None
        results.save()
        rates = results.array("rates")

    total = rates.sum(axis=1)
    print(f"  sum rate {total.mean():.5g} bit/s/Hz, from {total.min():.5g} to {total.max():.5g}")
    if channels.weights is not None:
        print(f"  weighted {(rates * channels.weights).sum(axis=1).mean():.5g} bit/s/Hz")
    print(describe_result(*powers), flush=True)
    if solver == "lo-risma":
        _compare_with_sum_rate(channels, rates, alphabet, powers)
    if plot is not None:
        from risd.files import write_plot  # matplotlib is slow to import.

        write_plot(plot, rates, f"{channels.summary()}\n{setting}")
    for path in filter(None, (out, plot)):
        print("Saved", printable(str(path), 4096))


def _compare_with_sum_rate(
    channels: ChannelSet, rates: Real, alphabet: Alphabet | Aperture, powers: tuple[float, float]
) -> None:
    """Say if serving every user, as the least squared error does, costs much of the sum rate."""
    from risd.solvers import solve

    draws = np.unique(np.linspace(0, len(channels) - 1, _COMPARED_DRAWS).astype(int))
    weights = np.ones_like(rates) if channels.weights is None else channels.weights
    try:
        best = [solve(channels[t], alphabet, *powers, "sum-rate", weights[t]).rates for t in draws]
    except SolverError:
        return
    ours, theirs = (np.vdot(weights[draws], r) / len(draws) for r in (rates[draws], best))
    if theirs > _MUCH_MORE * ours:
        kind = "sum rate" if channels.weights is None else "weighted sum rate"
        print(
            f"Note: --solver sum-rate gives a {kind} of {theirs:.3g} against {ours:.3g}, on "
            f"{len(draws)} of these draws. It may leave weak users out, which lo-risma avoids."
        )


def _dbm(dbm: float) -> _Power:
    return _Power(dbm_to_watts(dbm), dbm, f"{dbm:g} dBm")


def _power(flag: str, watts: float | None, dbm: float | None) -> _Power | None:
    if watts is None:
        return None if dbm is None else _dbm(dbm)
    if dbm is not None:
        raise InputError(f"{flag} and {flag}-dbm contradict each other")
    return _Power(watts, 10 * math.log10(watts) + 30, f"{watts:g} W")


def _alphabet(bits: int | None, no_off: bool, continuous: bool) -> tuple[Alphabet, str] | None:
    if not (bits or no_off or continuous):
        return None
    if continuous and bits is not None:
        raise InputError("--bits and --continuous contradict each other")
    if continuous:
        return Alphabet.continuous(), "continuous phases"
    bits = bits or 2
    words = f"{bits} bit{'s' * (bits > 1)}{'' if no_off else ' and off'}"
    return Alphabet.uniform(bits, off=not no_off), words


def _saved_alphabet(saved: Conditions) -> tuple[Alphabet | Aperture, str]:
    kinds = list(dict.fromkeys(alphabet for alphabet, _ in saved.alphabets))
    if not kinds:
        return Alphabet.uniform(2), "2 bits and off"
    words = f"the file's {' and '.join(str(len(kind.values)) for kind in kinds)} states"
    return kinds[0] if len(kinds) == 1 else Aperture(saved.alphabets), words
