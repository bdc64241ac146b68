"""The rate that moving users really get, against their speed, the baud rate and the interval.

Each point is one run of `risd-sim demo` on the reference cell, with the same users. Give a file
name to have the plot written to it.
"""

import json
import subprocess
import sys

from matplotlib.figure import Figure

SPEEDS = (0.03, 0.1, 0.3, 1, 3)
SECONDS = 2
USUAL = {"solver": "lo-risma", "baud": 921_600, "interval-ms": 10}
#: Option → the title of its panel, and its values.
PANELS = {
    "baud": ("Baud rate", (921_600, 115_200, 38_400)),
    "interval-ms": ("Interval, ms", (5, 10, 20, 50)),
    "solver": ("Solver", ("sum-rate", "lo-risma")),
}


def sweep(options: dict) -> list[dict]:
    """Return the mean rates at each speed, and print them."""
    flags = [f"--{name}={value}" for name, value in options.items()]
    flags.append(f"--intervals={1000 * SECONDS // options['interval-ms']}")
    demo = [sys.executable, "-m", "risd_sim", "demo", "--json", *flags]
    rates = [
        json.loads(subprocess.check_output([*demo, f"--speed={v}"]))["sum_rate"] for v in SPEEDS
    ]
    show("{solver}, {baud} baud, {interval-ms} ms".format_map(options), rates, "achieved")
    return rates


def show(label: str, rates: list[dict], name: str) -> None:
    print(f"{label:34}", *(f"{rate[name]:6.1f}" for rate in rates), flush=True)


def main() -> None:
    print(f"{'Sum rate in bit/s/Hz, at m/s':34}", *(f"{speed:6}" for speed in SPEEDS))
    usual = sweep(USUAL)
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    figure.suptitle("Unless a legend says otherwise: lo-risma, 921600 baud, 10 ms", fontsize=10)
    plots = figure.subplots(1, len(PANELS))
    for plot, (option, (title, values)) in zip(plots, PANELS.items(), strict=True):
        for value in values:
            rates = usual if value == USUAL[option] else sweep(USUAL | {option: value})
            plot.plot(SPEEDS, [rate["achieved"] for rate in rates], "o-", ms=4, label=value)
        for rival, look in ("wmmse", "k--"), ("mmse", "k:"):
            plot.plot(SPEEDS, [rate[rival] for rate in usual], look, label=f"{rival}, no surface")
        plot.set(xscale="log", xlabel="Speed of the users (m/s)", ylim=0)
        plot.set_xticks(SPEEDS, map(str, SPEEDS))
        plot.grid(alpha=0.3)
        plot.legend(title=title, fontsize=8)
    plots[0].set_ylabel("Achieved sum rate (bit/s/Hz)")
    for rival in ("wmmse", "mmse"):
        show(f"{rival}, no surface, 10 ms", usual, rival)
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1], dpi=90)


if __name__ == "__main__":
    main()
