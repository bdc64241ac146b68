"""`risd solve`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from risd.cli import _reading
from risd.common import InputError, SolverError, printable
from risd.files import WRITERS, Results, Settings, check_output, describe_reading
from risd.model import MAX_BITS, Alphabet, dbm_to_watts
from risd.solvers import SOLVERS, find_solver

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def command(
    files: _reading.Files,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the results: .npz, .mat or .csv.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the rates: .png, .pdf or .svg.")
    ] = None,
    solver: Annotated[
        str, typer.Option(metavar="NAME", help=f"{', '.join(SOLVERS)}.")
    ] = "lo-risma",
    bits: Annotated[
        int | None,
        typer.Option(metavar="B", min=1, max=MAX_BITS, help="Phase bits; 2 unless given."),
    ] = None,
    no_off: Annotated[bool, typer.Option("--no-off", help="Elements cannot be off.")] = False,
    continuous: Annotated[bool, typer.Option("--continuous", help="Any phase.")] = False,
    tx_power_dbm: Annotated[
        float, typer.Option(callback=_reading.check_dbm, help="Total transmit power.")
    ] = 24,
    noise_dbm: Annotated[
        float, typer.Option(callback=_reading.check_dbm, help="Noise power at each user.")
    ] = -80,
    draw_axis: _reading.DrawAxis = None,
    var: _reading.Variables = None,
    axes: _reading.Axes = None,
    conj: _reading.Conjugated = None,
    no_conj: _reading.Unconjugated = None,
    csv: _reading.CsvWords = None,
) -> None:
    """Solve stored channels, draw by draw."""
    find_solver(solver)
    alphabet, states = _alphabet(bits, no_off, continuous)
    for path, suffixes in ((out, WRITERS), (plot, _PLOT_SUFFIXES)):
        if path is not None:
            check_output(path, suffixes, files)
    channels = _reading.open_files(files, draw_axis, var, axes, conj, no_conj, csv)
    setting = f"{solver}, {states}, {tx_power_dbm:g} dBm, noise {noise_dbm:g} dBm"
    print(describe_reading(channels), setting, sep="\n", flush=True)

    # Not at the top: a file that is refused should not wait for numba.
    from risd.solvers import solve

    powers = dbm_to_watts(tx_power_dbm), dbm_to_watts(noise_dbm)
    settings: Settings = {
        "solver": solver,
        "tx_power_dbm": tx_power_dbm,
        "noise_dbm": noise_dbm,
        "alphabet": np.array(alphabet.values, complex),
    }
    with Results(out, len(channels), settings) as results:
        with _reading.progress(channels.weighted(), len(channels), "Solving") as draws:
            start = None
            for draw, (channel, weights) in enumerate(draws):
                try:
                    solution = solve(channel, alphabet, *powers, solver, weights, start)
                except SolverError as error:
                    raise SolverError(f"draw {draw} (counted from 0): {error}") from None
                results.add(solution)
                # Fairness is over time. Any other solver treats each draw as if it were alone.
                start = solution if solver == "fair" else None
        results.save()
        rates = results.array("rates")

    total = rates.sum(axis=1)
    print(f"  sum rate {total.mean():.5g} bit/s/Hz, from {total.min():.5g} to {total.max():.5g}")
    if channels.weights is not None:
        print(f"  weighted {(rates * channels.weights).sum(axis=1).mean():.5g} bit/s/Hz")
    if plot is not None:
        from risd.files import write_plot  # matplotlib is slow to import.

        write_plot(plot, rates, f"{channels.summary()}\n{setting}")
    for path in filter(None, (out, plot)):
        print("Saved", printable(str(path), 4096))


def _alphabet(bits: int | None, no_off: bool, continuous: bool) -> tuple[Alphabet, str]:
    if continuous and bits is not None:
        raise InputError("--bits and --continuous contradict each other")
    if continuous:
        return Alphabet.continuous(), "continuous phases"
    bits = bits or 2
    words = f"{bits} bit{'s' * (bits > 1)}{'' if no_off else ' and off'}"
    return Alphabet.uniform(bits, off=not no_off), words
