"""The picture of a sweep: each receiver's power against the pattern, and against the position."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from risd.common import printable, replacing

_MOST_TICKS = 12


def write_plot(
    path: Path,
    ids: Sequence[str],
    positions: Sequence[str],
    means: Mapping[str, Sequence[Mapping[str, float]]],
) -> None:
    """`means` has, for each receiver and each position, the power of each id that was read."""
    with rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(9, 1 + 3 * len(means)), layout="constrained")
        plots = figure.subplots(len(means), sharex=True, squeeze=False)[:, 0]
        for plot, (name, rows) in zip(plots, means.items(), strict=True):
            powers = np.ma.masked_invalid([[row.get(id, np.nan) for id in ids] for row in rows])
            plot.set_title(printable(name), loc="left")
            if len(positions) > 1:
                image = plot.imshow(powers, aspect="auto", origin="lower", interpolation="nearest")
                figure.colorbar(image, label="Power (dB)")
                _label(plot.yaxis, "Position", positions)
                continue
            plot.plot(powers[0], ".-", linewidth=1)
            plot.set_ylabel("Power (dB)")
            plot.grid(alpha=0.3)
            if powers.count():
                best = int(powers.argmax())
                label = f"{printable(ids[best], 40)}: {powers.max():.1f} dB"
                plot.plot(best, powers.max(), "C3o", label=f"Best is {label}")
                plot.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)
        _label(plots[-1].xaxis, "Pattern", ids)
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=100)


def _label(axis: Axis, title: str, names: Sequence[str]) -> None:
    ticks = range(0, len(names), -(-len(names) // _MOST_TICKS))
    axis.set_ticks(ticks, [printable(names[tick], 10) for tick in ticks])
    axis.set_label_text(title)
