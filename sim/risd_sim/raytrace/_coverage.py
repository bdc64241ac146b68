"""The coverage map: the SNR of one user at each place, without the surfaces and with them."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from risd.common import replacing
from risd.model import Channel, Real
from risd.solvers import solve
from risd_sim.raytrace._layout import Layout
from risd_sim.raytrace._paths import arrays
from risd_sim.raytrace._sionna import Tracer
from risd_sim.raytrace._trace import Trace

_SHOWN_DB = 70


class Coverage(NamedTuple):
    """SNRs (rows, columns) in dB, with the whole power beamed at the one place; −inf for no path.

    Attributes:
        steered: with the surfaces steered for that place too.
        walls: (…, 2, 2) the ends of the lines in which the map's plane cuts the scene.
    """

    bare: Real
    steered: Real
    walls: Real


def survey(tracer: Tracer, trace: Trace) -> Coverage:
    """Trace the centre of each cell of the layout's map, and solve for a user there."""
    layout = trace.layout
    height = layout.user[0].route[0][2] if layout.map.z is None else layout.map.z
    x, y = np.meshgrid(*((edges[1:] + edges[:-1]) / 2 for edges in layout.map_edges()))
    places = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, height)])
    paths = tracer.paths(layout.centres, places)
    sources, aperture, radio = arrays(layout), layout.aperture, layout.radio
    gains = np.zeros((2, x.size))
    for place in np.flatnonzero(paths.gain.any(axis=(0, 2))).tolist():
        h_d, *h_r = (
            source.response(paths.pick(n, place)).sum(axis=0).conj()[:, None]
            for n, source in enumerate(sources)
        )
        channel = Channel(trace.G, np.concatenate(h_r), h_d)
        best = solve(channel, aperture, *radio, "sum-rate")
        gains[:, place] = np.linalg.norm(h_d), np.linalg.norm(channel.effective(best.phi))
    with np.errstate(divide="ignore"):
        bare, steered = 10 * np.log10(gains**2 * radio.tx_power / radio.noise).reshape(2, *x.shape)
    return Coverage(bare, steered, _section(tracer.triangles(), height))


def draw_coverage(path: Path, layout: Layout, coverage: Coverage) -> None:
    """Draw both SNRs and their difference, from above."""
    x, y = layout.map_edges()
    tall = np.clip(np.ptp(y) / np.ptp(x), 0.25, 2)
    figure = Figure(figsize=(12, 3.7 * tall + 1.7), layout="constrained")
    plots = figure.subplots(1, 3, sharex=True, sharey=True)
    heard = np.isfinite(coverage.steered)
    top = 10 * np.ceil(coverage.steered[heard].max() / 10) if heard.any() else 0
    # Where only a surface is heard, the gain is counted from the bottom of the scale.
    bare, steered = (np.maximum(snr, top - _SHOWN_DB) for snr in coverage[:2])
    for plot, snr in zip(plots, (bare, steered), strict=False):
        shown = plot.pcolormesh(x, y, np.where(heard, snr, np.nan), vmin=top - _SHOWN_DB, vmax=top)
    scale = partial(figure.colorbar, location="bottom", shrink=0.9)
    scale(shown, ax=plots[:2], label="SNR of a single user (dB)", aspect=80)
    gain = np.where(heard, steered - bare, np.nan)
    most = max(3, gain[heard].max(initial=0))
    shown = plots[2].pcolormesh(x, y, gain, cmap="Oranges", vmin=0, vmax=most)
    scale(shown, ax=plots[2], label="Gain (dB)", aspect=40)
    titles = "No surface", "Surfaces steered to each place", "What the surfaces add"
    for plot, title in zip(plots, titles, strict=True):
        _mark(plot, layout, coverage.walls)
        plot.set(title=title, xlabel="x (m)", xlim=x[[0, -1]], ylim=y[[0, -1]], aspect="equal")
    plots[0].set_ylabel("y (m)")
    handles, labels = plots[0].get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=3, frameon=False)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=100)


def _mark(plot: Axes, layout: Layout, walls: Real) -> None:
    plot.set_facecolor("0.85")
    plot.add_collection(LineCollection(list(walls), colors="0.15", linewidths=1))
    x, y, _ = layout.centres.T
    plot.plot(x[0], y[0], "^", ms=10, color="white", mec="black", label="base station")
    plot.plot(x[1:], y[1:], "s", ms=7, color="cyan", mec="black", label="surface")
    for user in layout.user:
        x, y, _ = np.array(user.route).T
        plot.plot(x, y, ".-", color="crimson", label="user's route")


def _section(triangles: Real, height: float) -> Real:
    """Return the ends (…, 2, 2) of the lines in which triangles (T, 3, 3) cross a level plane."""
    starts, ends = triangles, np.roll(triangles, 1, axis=1)
    # A triangle crosses with two of its edges or with none.
    crossing = (starts[..., 2] > height) != (ends[..., 2] > height)
    starts, ends = starts[crossing], ends[crossing]
    share = (height - starts[:, 2:]) / (ends[:, 2:] - starts[:, 2:])
    return np.asarray(starts + share * (ends - starts))[:, :2].reshape(-1, 2, 2)
