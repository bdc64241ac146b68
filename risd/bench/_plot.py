"""The picture of a sweep's log, chosen by the axes that vary in it."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.projections.polar import PolarAxes

from risd.bench._table import PowerTable, read_powers
from risd.common import InputError, printable, replacing
from risd.model import Real

_MOST_LINES, _MOST_MAPS, _MOST_TICKS = 10, 12, 12
#: How far below the peak a polar plot or a colour scale reaches.
_RANGE_DB = 40
_POWER = "Power (dB)"
#: In inches, for the width of a page.
_WIDTH, _POLAR_HEIGHT = 6.5, 4.2
_UNITS = {"deg": "°", "hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz", "dbm": "dBm", "v": "V"}
_UNITS |= {unit: unit for unit in ("m", "cm", "mm", "s")}
_BEAM = re.compile(r"azimuth (-?[\d.]+) elevation (-?[\d.]+)")
# Journals ask for embedded TrueType fonts, and for lines that differ in more than colour.
_STYLE: Any = {"text.parse_math": False, "pdf.fonttype": 42, "font.size": 9, "grid.alpha": 0.3}
_DASHES = ("-", "--", "-.", ":")


def plot_log(
    log: Path,
    out: Path,
    *,
    polar: bool = False,
    where: Mapping[str, Sequence[str]] | None = None,
    best: str | None = None,
) -> str:
    """Draw each receiver's power, and return what was drawn, in words.

    Args:
        where: `receiver`, `id` or an axis → the values to keep.
        best: the id to mark. With it, any log is drawn, if need be at its last positions.
    """
    tables = read_powers(log, where or {}, most_axes=None if best is None else 2)
    count = max(len(table.axes) for table in tables)
    if polar and not count:
        raise InputError("--polar needs an angle, and no axis varies in this log")
    if count > 2:
        names = next(list(table.axes) for table in tables if len(table.axes) == count)
        raise InputError(
            f"{count} axes vary ({printable(', '.join(names))}), and a picture has two; fix the "
            f"others, as in --where {printable(names[0])}=VALUE"
        )
    with rc_context(_STYLE):
        height = _POLAR_HEIGHT if polar else 3.2 * (1.6 if count == 2 else 1)
        # The layout engine takes a half disc for a square, so polar plots are placed by hand.
        figure = Figure((_WIDTH, height * len(tables)), layout=None if polar else "constrained")
        panels = figure.subfigures(len(tables), squeeze=False)[:, 0]
        drawn = [_draw(panel, t, polar, best) for panel, t in zip(panels, tables, strict=True)]
        with replacing(out) as scratch:
            figure.savefig(scratch, format=out.suffix[1:].lower(), dpi=200)
    return drawn[0]


def _draw(panel: SubFigure, table: PowerTable, polar: bool, best: str | None) -> str:
    names, grids = list(table.axes), list(table.axes.values())
    powers, labels = table.power_db, table.labels
    if len(names) == 2 and not polar:
        return _maps(panel, table)
    if len(names) == 2:
        angle = int(_is_angle(names[1]) and not _is_angle(names[0]))
        other = [_spell(names[1 - angle], position) for position in grids[1 - angle]]
        labels = [f"{a}, {b}" if len(labels) > 1 else b for a in labels for b in other]
        powers = np.moveaxis(powers, 1 + angle, -1).reshape(len(labels), -1)
        names, grids = [names[angle]], [grids[angle]]
    plot = panel.add_subplot(projection="polar" if polar else None)
    panel.suptitle(_title(table), x=0.02, ha="left")
    if isinstance(plot, PolarAxes):
        _polar(panel, plot, grids[0], powers, labels)
        return f"a polar plot over {names[0]}"
    if names:
        _lines_or_map(panel, plot, table, grids[0], powers, _axis_label(names[0]))
        return f"power against {names[0]}"
    if table.traces_db is not None:
        _lines_or_map(
            panel, plot, table, table.frequency_hz / 1e9, table.traces_db, "Frequency (GHz)"
        )
        return "traces against frequency"
    _by_pattern(plot, table, best)
    return "power against the pattern"


def _by_pattern(plot: Axes, table: PowerTable, best: str | None) -> None:
    places = _place_patterns(plot.xaxis, table)
    order = np.argsort(places)
    plot.plot(places[order], table.power_db[order], ".-", linewidth=1)
    plot.set_ylabel(_POWER)
    plot.grid()
    index = table.ids.index(best) if best in table.ids else table.highest
    if math.isfinite(power_db := table.power_db[index]):
        label = f"{'Best' if best in table.ids else 'Highest'}: {table.labels[index]}"
        plot.plot(places[index], power_db, "C3o", label=f"{label}, {power_db:.1f} dB")
        plot.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)


def _lines_or_map(
    panel: SubFigure, plot: Axes, table: PowerTable, x: Real, powers: Real, x_label: str
) -> None:
    """Draw `powers` (E, X): a line for each of a few entries, or else a map."""
    plot.set_xlabel(x_label)
    if len(powers) <= _MOST_LINES:
        _lines(panel, plot, x, powers, table.labels)
        plot.set_ylabel(_POWER)
        plot.margins(x=0)
        plot.grid()
        return
    places = _place_patterns(plot.yaxis, table)
    order = np.argsort(places)
    mesh = plot.pcolormesh(x, places[order], _masked(powers[order]), norm=_scale(powers))
    mesh.set_rasterized(True)
    panel.colorbar(mesh, label=_POWER)


def _lines(panel: SubFigure, plot: Axes, x: Real, powers: Real, labels: Sequence[str]) -> None:
    marker = "." if len(x) < 15 else ""
    if len(labels) <= _MOST_LINES:
        lines = [
            plot.plot(x, row, linestyle=_DASHES[index % len(_DASHES)], marker=marker, lw=1.4)[0]
            for index, row in enumerate(powers)
        ]
        columns = max(1, min(len(labels), 100 // (7 + max(map(len, labels)))))
        # Labels go in as a list, since one that starts with _ would otherwise be left out.
        panel.legend(
            lines,
            labels,
            loc="lower center" if isinstance(plot, PolarAxes) else "outside lower center",
            ncols=columns,
            frameon=False,
        )
        return
    colours = ScalarMappable(Normalize(0, len(labels) - 1), colormaps["viridis"])
    for index, row in enumerate(powers):
        plot.plot(x, row, color=colours.cmap(index / (len(labels) - 1)), linewidth=0.8)
    bar = panel.add_axes((0.15, 0.08, 0.7, 0.025))
    panel.colorbar(colours, cax=bar, orientation="horizontal")
    ticks = np.linspace(0, len(labels) - 1, 3).astype(int)
    bar.set_xticks(ticks, [printable(labels[tick], 34) for tick in ticks])


def _polar(
    panel: SubFigure, plot: PolarAxes, degrees: Real, powers: Real, labels: Sequence[str]
) -> None:
    top = 5 * math.ceil(_peak(powers) / 5)
    _lines(panel, plot, np.radians(degrees), np.maximum(powers, top - _RANGE_DB), labels)
    plot.set_theta_zero_location("N")
    plot.set_theta_direction(-1)
    plot.set_rlim(top - _RANGE_DB, top)
    plot.set_rticks(range(top - _RANGE_DB + 10, top + 1, 10))
    is_half = degrees[0] >= -90 and degrees[-1] <= 90
    first, span, step = (-90, 180, 15) if is_half else (-180 if degrees[0] < 0 else 0, 360, 30)
    angles = range(first, first + span + is_half, step)
    plot.set_thetagrids(angles, [f"{angle}°".replace("-", "−") for angle in angles])
    plot.set_thetalim(math.radians(first), math.radians(first + span))
    if is_half:
        plot.text(0.75, 0.18, _POWER, transform=plot.transAxes, ha="center")
        plot.tick_params("y", labelleft=False, labelright=True)
    else:
        plot.set_rlabel_position(162)
        plot.yaxis.set_major_formatter(lambda db, _: f"{db:.0f} dB".replace("-", "−"))
    inches = (5.0 if is_half else 2.7) - 0.4 * (len(labels) > 6 and not is_half)
    width, height = inches / _WIDTH, inches / _POLAR_HEIGHT
    plot.set_position(((1 - width) / 2, 0.57 - height / 2, width, height))


def _maps(panel: SubFigure, table: PowerTable) -> str:
    """Draw a map over both axes for each of a few entries, or else one of the highest power."""
    (y_name, y), (x_name, x) = table.axes.items()
    powers, labels = table.power_db, table.labels
    if "azim" in y_name.lower():
        (y_name, y), (x_name, x), powers = (x_name, x), (y_name, y), powers.swapaxes(1, 2)
    if len(labels) > _MOST_MAPS:
        labels = [f"The highest of {len(labels)} patterns"]
        powers = np.fmax.reduce(powers, keepdims=True)
    columns = math.ceil(math.sqrt(len(labels)))
    shape = math.ceil(len(labels) / columns), columns
    plots, scale = panel.subplots(*shape, squeeze=False).ravel(), _scale(powers)
    for plot, label, rows in zip(plots, labels, powers, strict=False):
        plot.pcolormesh(x, y, _masked(rows), norm=scale).set_rasterized(True)
        plot.set_title(printable(label, 80 // columns), fontsize="medium")
    for plot in plots[len(labels) :]:
        plot.set_axis_off()
    panel.suptitle(_title(table), x=0.02, ha="left")
    panel.supxlabel(_axis_label(x_name), fontsize="medium")
    panel.supylabel(_axis_label(y_name), fontsize="medium")
    panel.colorbar(ScalarMappable(scale), ax=list(plots), label=_POWER)
    return f"maps over {x_name} and {y_name}"


def _place_patterns(axis: Axis, table: PowerTable) -> Real:
    """Label an axis of entries, and return their places: their beams' angle, or their order."""
    beams = [_BEAM.fullmatch(label) for label in table.descriptions]
    if all(beams):
        angles = np.array([beam.groups() for beam in beams if beam], float).T
        for name, steered in zip(("azimuth", "elevation"), angles, strict=True):
            if len(set(steered)) == len(beams) > 1:
                axis.set_label_text(f"Steered to {name} (°)")
                return np.array(steered)
    is_described = len(set(table.descriptions)) == len(table.ids) <= _MOST_TICKS
    _name_ticks(axis, table.labels if is_described else table.ids)
    if is_described and isinstance(axis, XAxis):
        for tick in axis.get_ticklabels():
            tick.set(rotation=30, ha="right", rotation_mode="anchor")
    axis.set_label_text("Pattern")
    return np.arange(len(table.ids), dtype=float)


def _name_ticks(axis: Axis, names: Sequence[str]) -> None:
    ticks = range(0, len(names), math.ceil(len(names) / _MOST_TICKS))
    axis.set_ticks(ticks, [printable(names[tick], 30) for tick in ticks])


def _axis_label(name: str) -> str:
    """Spell azimuth_deg as Azimuth (°)."""
    text, unit = _split_unit(name)
    return text[:1].upper() + text[1:] + f" ({unit})" * bool(unit)


def _spell(name: str, position: float) -> str:
    """Spell azimuth_deg at 20 as azimuth 20°."""
    text, unit = _split_unit(name)
    return f"{text} {position:.12g}{unit if unit in ('', '°') else ' ' + unit}"


def _split_unit(name: str) -> tuple[str, str]:
    *words, last = printable(name).split("_")
    unit = _UNITS.get(last.lower(), "") if words else ""
    return " ".join(words if unit else [*words, last]), unit


def _title(table: PowerTable) -> str:
    parts = [printable(table.receiver), *(_spell(*place) for place in table.fixed.items())]
    if table.carrier_hz > 0 and table.traces_db is None:
        parts.insert(1, f"{table.carrier_hz / 1e9:.6g} GHz")
    return ", ".join(parts)


def _is_angle(name: str) -> bool:
    return bool(re.search("azim|angle|deg|theta|phi|position", name.lower()))


def _peak(powers: Real) -> float:
    return float(powers[np.isfinite(powers)].max(initial=-300))


def _scale(powers: Real) -> Normalize:
    top = _peak(powers)
    return Normalize(max(top - _RANGE_DB, powers[np.isfinite(powers)].min(initial=top - 1)), top)


def _masked(powers: Real) -> Real:
    """Leave blank what was not measured. Where nothing was heard, show the lowest colour."""
    return np.ma.masked_invalid(np.maximum(powers, -1000))
