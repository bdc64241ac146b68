"""Means and confidence intervals, in memory that does not grow with the number of draws."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from risd.model import Real
from risd_sim.studies._study import Point, Study

_GROUPS = 50


class Row(NamedTuple):
    point: Point
    mean: float
    #: Half the width of the 95% confidence interval.
    margin: float
    draws: int
    failed: int


def summarise(
    study: Study, samples: Iterable[tuple[int, Point, float | None]], draws: int
) -> list[Row]:
    """Return a row for each measured and each derived point.

    The intervals come from a jackknife that leaves out one group of draws at a time. For a mean of
    up to 50 draws that is exactly Student's interval. It also serves for a ratio or a crossing of
    means, and credits them for having been measured on the same draws.
    """
    groups = min(draws, _GROUPS)
    tallies: dict[Point, Real] = defaultdict(lambda: np.zeros((2, groups)))
    for number, point, value in samples:
        tally = tallies[point]
        if value is not None:
            tally[:, number % groups] += value, 1

    # Column 0 is the estimate from all draws, and each later one leaves a group out.
    estimates = {point: _leave_out(tally) for point, tally in tallies.items()}
    columns = [
        dict(study.derive({point: float(each[column]) for point, each in estimates.items()}))
        for column in range(groups + 1)
    ]
    estimates |= {point: np.array([column[point] for column in columns]) for point in columns[0]}

    rows = []
    for point, each in estimates.items():
        good = int(tallies[point][1].sum()) if point in tallies else draws
        rows.append(Row(point, float(each[0]), _margin(each[1:]), good, draws - good))
    return rows


def write_csv(path: Path, study: Study, rows: Sequence[Row]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        columns = "panel series x_label x y_label mean ci95_low ci95_high draws failed version"
        writer.writerow(columns.split())
        for (panel, series, x), mean, margin, draws, failed in rows:
            axes = study.axes(panel)
            y = ["" if math.isnan(v) else f"{v:.10g}" for v in (mean, mean - margin, mean + margin)]
            writer.writerow([panel, series, axes.x, f"{x:.10g}", axes.y, *y, draws, failed, 1])


def _leave_out(tally: Real) -> Real:
    total, count = tally.sum(axis=1, keepdims=True) - np.pad(tally, ((0, 0), (1, 0)))
    return np.asarray(total / np.where(count > 0, count, np.nan))


def _margin(left_out: Real) -> float:
    freedom = len(left_out) - 1
    if freedom == 0:
        return math.nan
    return float(stdtrit(freedom, 0.975) * np.sqrt(freedom * np.var(left_out - left_out[0])))
