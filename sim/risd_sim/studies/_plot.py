"""A study's figure: a panel for each panel, and a line with error bars for each series."""

import math
from collections.abc import Sequence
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
    for place, (panel, series) in enumerate(panels.items(), start=1):
        plot = figure.add_subplot(lines, columns, place)
        _draw_series(plot, series)
        _label(plot, panel, study.axes(panel))
    figure.savefig(path, dpi=90)


def _draw_series(plot: Plot, series: dict[str, list[Row]]) -> None:
    spare = (look for look in range(len(series) + len(_LOOKS)) if _unclaimed(look, series))
    for name, rows in series.items():
        look = _LOOKS.index(name) if name in _LOOKS else next(spare)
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


def _unclaimed(look: int, series: dict[str, list[Row]]) -> bool:
    return look >= len(_LOOKS) or _LOOKS[look] not in series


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
