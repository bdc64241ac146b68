"""The mean powers of a sweep's log, as an array over its entries and its axes."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from risd.common import InputError, printable
from risd.files import Mean, SweepRow, SweepRows, real_number
from risd.learning import rank_patterns
from risd.model import Real

_MOST_CELLS = 1 << 26
_MOST_NAMED = 12


@dataclass
class PowerTable:
    """One receiver's readings of E entries.

    Attributes:
        carrier_hz: the frequency of the readings, or NaN if it is unknown or varies.
        fixed: the position of each axis that does not vary.
        axes: the name of each axis that varies → its positions, in rising order.
        power_db: (E, *positions), with NaN where there is no reading.
        highest: the index of the highest entry at any position, outliers aside.
        traces_db: (E, P) at `frequency_hz` (P,), if there are traces and no axis varies.
    """

    receiver: str
    carrier_hz: float
    fixed: dict[str, float]
    ids: list[str]
    descriptions: list[str]
    axes: dict[str, Real]
    power_db: Real
    highest: int
    frequency_hz: Real = field(default_factory=lambda: np.empty(0))
    traces_db: Real | None = None

    @property
    def labels(self) -> list[str]:
        """What each entry is: its description, with its id if that is needed to tell it apart."""
        counts = Counter(self.descriptions)
        return [
            printable(text if counts[text] == 1 else f"{id}: {text}", 70)
            if text
            else printable(id, 40)
            for id, text in zip(self.ids, self.descriptions, strict=True)
        ]


def read_powers(
    log: Path, where: Mapping[str, Sequence[str]], most_axes: int | None = None
) -> list[PowerTable]:
    """Return a table for each receiver.

    Args:
        where: `receiver`, `id` or an axis → the values to keep.
        most_axes: if more axes vary, keep only the last position of the outer ones.
    """
    with SweepRows(log, damaged=None if most_axes is None else []) as rows:
        means: dict[str, dict[tuple[str, tuple[float, ...]], Mean]] = {}
        last: dict[str, SweepRow] = {}
        descriptions: dict[str, str] = {}
        carriers: dict[str, float] = {}
        for row, place in _selected(rows, where):
            means.setdefault(row.receiver, {}).setdefault((row.id, place), Mean()).add(row.power_db)
            descriptions[row.id], last[row.receiver] = row.description, row
            if carriers.setdefault(row.receiver, row.frequency_hz) != row.frequency_hz:
                carriers[row.receiver] = math.nan
        tables = []
        for receiver, found in means.items():
            table = _table(rows.axes, found, descriptions, receiver, carriers[receiver], most_axes)
            if not table.axes and last[receiver].trace is not None:
                _add_traces(table, rows, {**where, "receiver": [receiver]})
            tables.append(table)
        return tables


def _selected(
    rows: SweepRows, where: Mapping[str, Sequence[str]]
) -> Iterator[tuple[SweepRow, tuple[float, ...]]]:
    """Yield each wanted row that has a reading, and its position. An empty position is −∞."""
    name, columns = printable(str(rows.path), 4096), ("receiver", "id", *rows.axes)
    for column in where.keys() - set(columns):
        known = printable(", ".join(columns))
        raise InputError(f"{name} has no axis '{printable(column)}'; --where takes {known}")
    wanted = {
        columns.index(column): {*texts} if column in columns[:2] else {*map(real_number, texts)}
        for column, texts in where.items()
    }
    seen: dict[int, dict[str, None]] = {index: {} for index in wanted}
    count = 0
    for row in rows:
        place = tuple(-math.inf if math.isnan(at) else at for at in rows.place(row))
        cells = row.receiver, row.id, *place
        for index, values in seen.items():
            if len(values) < _MOST_NAMED:
                values[(row.receiver, row.id, *row.position)[index]] = None
        if not math.isnan(row.power_db) and all(cells[i] in wanted[i] for i in wanted):
            count += 1
            yield row, place
    if not count:
        hints = (f"; {columns[i]} has {', '.join(seen[i])}" for i in seen if seen[i])
        raise InputError(
            f"{name} has no {'such ' * bool(where)}readings{printable(''.join(hints), 500)}"
        )


def _table(
    names: Sequence[str],
    means: dict[tuple[str, tuple[float, ...]], Mean],
    descriptions: Mapping[str, str],
    receiver: str,
    carrier_hz: float,
    most_axes: int | None,
) -> PowerTable:
    places = np.array([place for _, place in means])
    powers = np.array([mean.power_db for mean in means.values()])
    ids = list(dict.fromkeys(id for id, _ in means))
    index_of = {id: index for index, id in enumerate(ids)}
    entries = np.array([index_of[id] for id, _ in means])
    varying = [i for i, column in enumerate(places.T) if len({*column} - {-math.inf}) > 1]
    outer = [] if most_axes is None else varying[:-most_axes]
    varying = varying[len(outer) :]
    # A reading taken before an axis was first moved has no place on it.
    is_kept = (places[:, outer] == places[-1, outer]).all(1) & np.isfinite(places[:, varying]).all(
        1
    )
    grids = [np.unique(places[is_kept, i], return_inverse=True) for i in varying]
    shape = len(ids), *(len(grid) for grid, _ in grids)
    if math.prod(shape) > _MOST_CELLS:
        raise InputError("the readings are on no common grid; choose some with --where")
    power_db = np.full(shape, np.nan)
    power_db[entries[is_kept], *(indices for _, indices in grids)] = powers[is_kept]

    fixed = [i for i in range(len(names)) if i not in varying and np.isfinite(places[-1, i])]
    return PowerTable(
        receiver,
        carrier_hz,
        {names[i]: places[-1, i] for i in fixed},
        ids,
        [descriptions[id] for id in ids],
        {names[i]: grid for i, (grid, _) in zip(varying, grids, strict=True)},
        power_db,
        index_of[rank_patterns(means).order[0][0]],
    )


def _add_traces(table: PowerTable, rows: SweepRows, where: Mapping[str, Sequence[str]]) -> None:
    """Average the repeats of each entry as powers."""
    index_of = {id: index for index, id in enumerate(table.ids)}
    total, counts = np.empty(0), np.zeros((len(table.ids), 1))
    for row, _ in _selected(rows, where):
        if row.trace is None:
            continue
        frequency_hz, values = rows.trace(row)
        if not counts.any():
            table.frequency_hz, total = frequency_hz, np.zeros((len(counts), len(values)))
        elif not np.array_equal(frequency_hz, table.frequency_hz):
            raise InputError(
                f"{printable(str(rows.path), 4096)} line {row.line}: the trace has other "
                "frequencies than the first; choose some with --where"
            )
        total[index_of[row.id]] += np.abs(values) ** 2
        counts[index_of[row.id]] += 1
    with np.errstate(divide="ignore", invalid="ignore"):
        table.traces_db = 10 * np.log10(total / counts)
