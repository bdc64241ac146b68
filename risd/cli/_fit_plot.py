"""The figure of `risd fit --plot`: the evidence, the best pattern and its beam."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from risd.common import printable, replacing
from risd.learning import Check, Readings, ReceiverLog, Verdict
from risd.model import Complex, States, SurfaceSet
from risd.surfaces import SurfaceSettings

_MOST_ROWS = 4
_RANGE_DB = 30
_GRID = 201


def write_plot(
    path: Path,
    settings: Sequence[SurfaceSettings],
    surfaces: SurfaceSet,
    receivers: Sequence[ReceiverLog],
    verdicts: Sequence[Verdict],
    states: States,
) -> None:
    """Draw a row for each surface, beside each receiver's check of the fit, or else its readings.

    The beam is drawn around the first receiver, at the middle of its band.
    """
    shown, channel = settings[:_MOST_ROWS], verdicts[0].channel
    width, height = 2 if channel is None else 3, max(len(shown), len(verdicts[:_MOST_ROWS]))
    figure = Figure(figsize=(4.3 * width, 0.6 + 3.3 * height), layout="constrained")
    [[left, right]] = figure.subfigures(1, 2, squeeze=False, width_ratios=[1, width - 1])
    column = left.subplots(len(verdicts[:_MOST_ROWS]), squeeze=False)[:, 0]
    for axes, receiver, verdict in zip(column, receivers, verdicts, strict=False):
        if verdict.channel is None or verdict.check is None:
            figure.suptitle(f"No channel: {verdict.reason}", fontsize=11, parse_math=False)
            _draw_readings(axes, verdict.readings, states)
        else:
            _draw_check(axes, verdict.check)
        if len(receivers) > 1:
            axes.set_title(f"{printable(receiver.name, 20)}. {axes.get_title()}", parse_math=False)

    phi, start = surfaces.aperture.phi(states), 0
    around = printable(receivers[0].name, 20) if len(receivers) > 1 else "the receiver"
    for row, surface in zip(
        right.subplots(len(shown), width - 1, squeeze=False), shown, strict=True
    ):
        own, start = slice(start, start + surface.size), start + surface.size
        _draw_pattern(row[0], surface, states[own])
        if channel is not None:
            _draw_beam(row[1], surface, (channel.cascade[:, len(channel.direct) // 2] * phi)[own])
            row[1].set_title(f"Beam, around {around} (+)", parse_math=False)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=130)


def _draw_readings(axes: Axes, readings: Readings, chosen: States) -> None:
    numbers, best = np.arange(1, len(readings) + 1), (readings.states == chosen).all(axis=1)
    axes.plot(numbers, readings.power_db, ".")
    axes.plot(numbers[best], readings.power_db[best], "o", color="C3", fillstyle="none", ms=10)
    axes.set(xlabel="Pattern, in the log's order", ylabel="Mean power (dB)", title="Measured")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)


def _draw_check(axes: Axes, check: Check) -> None:
    axes.plot(check.measured, check.predicted, ".", alpha=0.6)
    axes.axline((check.measured.mean(),) * 2, slope=1, color="0.3", linewidth=0.8)
    axes.set(xlabel="Measured (dB)", ylabel="Predicted (dB)")
    axes.set_title(f"Held-out patterns: {check.error_db:.2f} dB rms")
    axes.grid(alpha=0.3)


def _draw_pattern(axes: Axes, surface: SurfaceSettings, states: States) -> None:
    count = len(surface.alphabet.values)
    colours = colormaps["cividis"].resampled(count)
    image = axes.imshow(states.reshape(surface.rows, -1), colours, vmin=-0.5, vmax=count - 0.5)
    axes.set_aspect(max(1, surface.columns / surface.rows / 3))
    axes.set(xlabel="Column, seen from the front", ylabel="Row")
    axes.set_title(f"Best pattern of {surface.name}", parse_math=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.figure.colorbar(image, _bar_beside(axes), label="State", ticks=MaxNLocator(integer=True))


def _draw_beam(axes: Axes, surface: SurfaceSettings, paths: Complex) -> None:
    """Draw the reflected power around the receiver, whose own direction the readings cannot give.

    Moving the receiver by Δsin adds a phase that rises evenly from element to element.
    """
    across, down = surface.pitch_wavelengths or (0.5, 0.5)
    offsets = np.linspace(-1, 1, _GRID)
    right = np.exp(2j * np.pi * across * np.outer(np.arange(surface.columns), offsets))
    up = np.exp(-2j * np.pi * down * np.outer(offsets, np.arange(surface.rows)))
    power = np.abs(up @ paths.reshape(surface.rows, -1) @ right) ** 2
    decibels = 10 * np.log10(np.maximum(power / max(power.max(), 1e-300), 1e-9))
    image = axes.imshow(
        decibels, "magma", vmin=-_RANGE_DB, vmax=0, origin="lower", extent=(-1, 1, -1, 1)
    )
    axes.plot(0, 0, "+", color="c")
    assumed = "" if surface.pitch_wavelengths else ", at a pitch of λ/2"
    axes.set(xlabel=f"Δ sin, to the right{assumed}", ylabel="Δ sin, upwards")
    axes.figure.colorbar(image, _bar_beside(axes), label="dB")


def _bar_beside(axes: Axes) -> Axes:
    return axes.inset_axes((1.04, 0, 0.05, 1))
