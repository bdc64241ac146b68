"""A study's figure: a panel for each panel, and a line with error bars for each series."""

import math
from collections.abc import Collection, Sequence
from itertools import count
from pathlib import Path

from matplotlib.axes import Axes as Plot
from matplotlib.figure import Figure

from risd.solvers._table import SOLVERS
from risd_sim.studies._study import Axes, Study
from risd_sim.studies._summary import Row

_MARKERS = "osD^vP*Xhp<>"
#: A solver looks the same in every figure.
_LOOKS = ("wmmse", "lo-risma", "sum-rate", "risma", "zf", "risma-closed-form", "single-ccp", "mmse")


def write_plot(path: Path, study: Study, rows: Sequence[Row], note: str) -> None:
    panels: dict[str, dict[str, list[Row]]] = {}
    for row in rows:
        panels.setdefault(row.point.panel, {}).setdefault(row.point.series, []).append(row)
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    lines = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(4.2 * columns, 7), 4.1 * lines + 0.5), layout="constrained")
    figure.suptitle(f"{study.title}\n{note}", fontsize=11, parse_math=False)
    looks = _looks(dict.fromkeys(row.point.series for row in rows))
    alike: dict[Axes, Plot] = {}
    for place, (panel, series) in enumerate(panels.items(), start=1):
        axes = study.axes(panel)
        plot = figure.add_subplot(lines, columns, place, sharey=alike.get(axes))
        if axes.shared:
            alike[axes] = plot
        _draw_series(plot, series, looks)
        _label(plot, panel, axes)
    figure.savefig(path, dpi=90)


def _looks(names: Collection[str]) -> dict[str, int]:
    """Number the series, for their colours and markers."""
    fixed = {name: _LOOKS.index(name) for name in names if name in _LOOKS}
    spare = (look for look in count() if look not in fixed.values())
    return {name: fixed[name] if name in fixed else next(spare) for name in names}


def _draw_series(plot: Plot, series: dict[str, list[Row]], looks: dict[str, int]) -> None:
    for name, rows in series.items():
        look = looks[name]
        bare = name in SOLVERS and SOLVERS[name].output == "off"
        plot.errorbar(
            [row.point.x for row in rows],
            [row.mean for row in rows],
            [row.margin for row in rows],
            label=f"{name} (no surface)" if bare else name,
            color=f"C{look}",
            marker=_MARKERS[look % len(_MARKERS)],
            linestyle="--" if bare else "-",
            linewidth=1.2,
            markersize=3.5,
            capsize=2,
        )


def _label(plot: Plot, title: str, axes: Axes) -> None:
    plot.set_title(title, fontsize=10, parse_math=False)
    plot.set_xlabel(axes.x)
    plot.set_ylabel(axes.y)
    # A log scale cannot be fitted to a panel in which no point has an answer.
    if axes.log_x and plot.dataLim.x1 > 0:
        plot.set_xscale("log")
        plot.xaxis.set_major_formatter("{x:g}")
    if axes.log_y and plot.dataLim.y1 > 0:
        plot.set_yscale("log")
    plot.grid(alpha=0.3)
    plot.legend(fontsize=8, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False)
