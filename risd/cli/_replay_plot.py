"""The plot of a replay: rate above, and time below."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from risd.common import replacing
from risd.recording import Comparison


def write_plot(path: Path, comparison: Comparison) -> None:
    figure = Figure(figsize=(9, 6), layout="constrained")
    rate, delay = figure.subplots(2, sharex=True)
    seconds = np.array(comparison.time) - comparison.time[0]
    style = {"linewidth": 1, "marker": "." if len(seconds) < 100 else ""}
    delay.plot(
        seconds, np.array(comparison.latency_us) / 1e3, "C2", label="recorded latency", **style
    )
    for side, series in ("recorded", comparison.recorded), ("replayed", comparison.replayed):
        look = "C0-" if side == "recorded" else "C1--"
        rate.plot(seconds, series.sum_rate, look, label=f"{side}: {series.solver}", **style)
        delay.plot(seconds, np.array(series.solve_us) / 1e3, look, label=f"{side} solve", **style)
    rate.set(ylabel="Sum rate (bit/s/Hz)")
    delay.set(xlabel="Time in the recording (s)", ylabel="Time (ms)", yscale="log")
    delay.yaxis.set_major_formatter("{x:g}")
    for plot in rate, delay:
        plot.grid(alpha=0.3)
        key = plot.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
        for label in key.get_texts():
            label.set_parse_math(False)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=100)
