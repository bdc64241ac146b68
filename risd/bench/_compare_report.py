"""The table, the summary and the plot of a comparison of learners."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from risd.bench._compare import Result
from risd.common import replacing
from risd.files import text_cell
from risd.model import Real

_VERSION = 1
_COLUMNS = "risd_compare time repeat learner readings receiver power_db true_power_db optimum_db"
_NEAR_DB = 1.0


class ComparisonTable:
    """A tidy CSV file with a row for each result and receiver, whole after every `add`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._write("w", [_COLUMNS.split()])

    def add(self, results: Sequence[Result], receivers: Sequence[str]) -> None:
        time, rows = datetime.now(UTC).isoformat(timespec="milliseconds"), []
        for result in results:
            powers = result.power_db, result.true_power_db, result.optimum_db
            for k, receiver in enumerate(receivers):
                cells = ["" if p is None or np.isnan(p[k]) else f"{p[k]:.3f}" for p in powers]
                run = result.repeat, text_cell(result.learner), result.readings
                rows.append([_VERSION, time, *run, text_cell(receiver), *cells])
        if rows:
            self._write("a", rows)

    def _write(self, mode: str, rows: Iterable[Sequence[object]]) -> None:
        try:
            with self._path.open(mode, newline="", encoding="utf-8", errors="replace") as file:
                csv.writer(file, lineterminator="\n").writerows(rows)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None


@dataclass(frozen=True, eq=False)
class Summary:
    """One learner's R repeats at C checkpoints. Powers are means over the receivers' dB.

    The reference is the true optimum if that is known, and the true power is held against it. On a
    real bench it is the best learner's final power in the same repeat, and all are readings.

    Attributes:
        readings: (C,).
        relative_db: (3, C) against the reference: the 10th percentile, the median and the 90th.
        power_db: the median of the last readings.
        needed: the readings at which the median is first within 1 dB of the reference, if ever.
    """

    learner: str
    is_against_optimum: bool
    repeats: int
    readings: Real
    relative_db: Real
    power_db: float
    needed: int | None


def summarise(results: Sequence[Result], learners: Sequence[str]) -> list[Summary]:
    """Summarise those of `learners` who have results. A missing reading counts as no power."""

    def mean(powers: Real) -> float:
        return float(np.fmax(powers, -300).mean())

    finals = {(result.repeat, result.learner): mean(result.power_db) for result in results}
    best: dict[int, float] = defaultdict(lambda: -math.inf)
    for (repeat, _), power in finals.items():
        best[repeat] = max(best[repeat], power)
    levels: dict[str, dict[int, list[float]]] = {learner: defaultdict(list) for learner in learners}
    for result in results:
        level = mean(result.power_db) - best[result.repeat]
        if result.true_power_db is not None and result.optimum_db is not None:
            level = mean(result.true_power_db - result.optimum_db)
        levels[result.learner][result.readings].append(level)
    summaries = []
    for learner, curve in filter(lambda item: item[1], levels.items()):
        counts = sorted(curve)
        spread = np.array([np.percentile(curve[count], [10, 50, 90]) for count in counts]).T
        needed = next((n for n, db in zip(counts, spread[1], strict=True) if db >= -_NEAR_DB), None)
        last = [power for (_, name), power in finals.items() if name == learner]
        is_true, power = results[0].optimum_db is not None, float(np.median(last))
        summaries.append(
            Summary(learner, is_true, len(last), np.array(counts), spread, power, needed)
        )
    return summaries


def plot_comparison(path: Path, summaries: Sequence[Summary], title: str) -> None:
    """Draw each learner's median power against its readings, and the band of 8 repeats in 10."""
    from matplotlib.figure import Figure  # Slow to import.
    from matplotlib.ticker import NullLocator, ScalarFormatter

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes, lines = figure.subplots(), []
    for summary in summaries:
        low, median, high = summary.relative_db
        lines += axes.plot(summary.readings, median, linewidth=1.8)
        axes.fill_between(
            summary.readings, low, high, color=lines[-1].get_color(), alpha=0.13, lw=0
        )
    axes.axhline(-_NEAR_DB, color="0.4", linestyle=":", linewidth=1)
    reference = "optimum" if summaries[0].is_against_optimum else "best final pattern"
    axes.set_xscale("log", base=2)
    axes.xaxis.set(major_formatter=ScalarFormatter(), minor_locator=NullLocator())
    axes.set(xlabel="Readings", ylabel=f"Power against the {reference} (dB)")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -30))
    axes.margins(x=0)
    axes.grid(alpha=0.3)
    axes.set_title(f"{title}: median, and 10th to 90th percentile", fontsize=10, parse_math=False)
    legend = figure.legend(lines, ["-"] * len(lines), loc="outside right upper", frameon=False)
    for text, summary in zip(legend.get_texts(), summaries, strict=True):
        text.set(text=summary.learner, parse_math=False)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=130)
