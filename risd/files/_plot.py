"""The figure of `risd solve --plot`: how the sum rate is spread, and how the users share it."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from risd.common import replacing
from risd.model import Real


def write_plot(path: Path, rates: Real, title: str) -> None:
    """Draw `rates` (T, K)."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    figure.suptitle(title, fontsize=11, parse_math=False)
    spread, shares = figure.subplots(1, 2)

    total = rates.sum(axis=1)
    spread.ecdf(total)
    spread.axvline(total.mean(), color="0.3", linestyle="--", label=f"mean {total.mean():.4g}")
    spread.set(xlabel="Sum rate (bit/s/Hz)", ylabel="Share of draws at or below")
    spread.grid(alpha=0.3)
    spread.legend(loc="lower right")

    users = np.arange(rates.shape[1])
    low, high = np.percentile(rates, [10, 90], axis=0)
    shares.bar(users, rates.mean(axis=0), alpha=0.6, label="mean")
    shares.vlines(users, low, high, color="0.2", label="10th to 90th percentile")
    shares.set(xlabel="User", ylabel="Rate (bit/s/Hz)")
    shares.margins(y=0.18)
    shares.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    shares.legend(loc="upper center", ncols=2, frameon=False)

    with replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=130)
