"""A study's figure: a plot for each panel, and a line with error bars for each series."""

import math
from collections.abc import Collection, Sequence
from itertools import count
from pathlib import Path

from matplotlib.axes import Axes as Plot
from matplotlib.axis import Axis
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from risd.solvers import SOLVERS
from risd_sim.studies._comparison import NO_SURFACE
from risd_sim.studies._study import Axes, Study
from risd_sim.studies._summary import Row

_MARKERS = "osD^xP*ohp<>"
#: A solver looks the same in every figure.
_LOOKS = ("wmmse", "lo-risma", "sum-rate", "risma", "zf", "risma-closed-form", "single-ccp", "mmse")


def write_plot(path: Path, study: Study, rows: Sequence[Row], note: str) -> None:
    panels: dict[str, dict[str, list[Row]]] = {}
    for row in rows:
        panels.setdefault(row.point.panel, {}).setdefault(row.point.series, []).append(row)
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    lines = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(4.2 * columns, 7), 3.2 * lines + 1.1), layout="constrained")
    figure.suptitle(f"{study.title}\n{note}", fontsize=11, parse_math=False)
    looks = _looks(dict.fromkeys(row.point.series for row in rows))
    alike: dict[Axes, Plot] = {}
    drawn: dict[str, ErrorbarContainer] = {}
    for place, (panel, series) in enumerate(panels.items(), start=1):
        axes = study.axes(panel)
        plot = figure.add_subplot(lines, columns, place, sharey=alike.get(axes))
        if axes.shared:
            alike[axes] = plot
        drawn |= {name: _draw(plot, name, each, looks[name]) for name, each in series.items()}
        _label(plot, panel, axes)
    legend_lines = math.ceil(len(drawn) / (6 if columns == 3 else 3))
    figure.legend(
        handles=list(drawn.values()),
        loc="outside lower center",
        ncols=math.ceil(len(drawn) / legend_lines),
        fontsize=9,
        frameon=False,
    )
    figure.savefig(path, dpi=90)


def _looks(names: Collection[str]) -> dict[str, int]:
    """Number the series, for their colours and markers."""
    fixed = {name: _LOOKS.index(name) for name in names if name in _LOOKS}
    spare = (look for look in count() if look not in fixed.values())
    return {name: fixed[name] if name in fixed else next(spare) for name in names}


def _draw(plot: Plot, name: str, rows: Sequence[Row], look: int) -> ErrorbarContainer:
    label = name + NO_SURFACE if name in SOLVERS and SOLVERS[name].output == "off" else name
    bare = label.endswith(NO_SURFACE)
    return plot.errorbar(
        [row.point.x for row in rows],
        [row.mean for row in rows],
        [row.margin for row in rows],
        label=label,
        color=f"C{look}",
        marker=_MARKERS[look % len(_MARKERS)],
        linestyle="--" if bare else "-",
        linewidth=1.2,
        # Baselines often coincide, and a large hollow marker lets the other show through.
        fillstyle="none" if bare else "full",
        markersize=6 if bare else 3.5,
        capsize=2,
    )


def _label(plot: Plot, title: str, axes: Axes) -> None:
    plot.set_title(title, fontsize=10, parse_math=False)
    plot.set_xlabel(axes.x)
    plot.set_ylabel(axes.y)
    # A log scale cannot be fitted to a panel in which no point has an answer.
    if axes.log_x and plot.dataLim.x1 > 0:
        plot.set_xscale("log")
        _plain_ticks(plot.xaxis)
    if axes.log_y and plot.dataLim.y1 > 0:
        plot.set_yscale("log")
        _plain_ticks(plot.yaxis)
    plot.grid(alpha=0.3)


def _plain_ticks(axis: Axis) -> None:
    """Number a short log axis 1, 2, 5, 10, where it would show only a power of ten or two."""
    low, high = axis.get_view_interval()
    if high < 1e4 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
