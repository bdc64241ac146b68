"""Which character separates the cells of a table, be it of channels, patterns or readings."""

import re
from collections.abc import Callable, Sequence

from risd.files.formats._lines import Line, split_cells

SEPARATORS = ";\t|, "

_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)


def declared_separator(lines: Sequence[Line]) -> str | None:
    """Return the separator that a first line such as `sep=;` gives."""
    declared = _DECLARED.fullmatch(lines[0][1].strip(" \r\n")) if lines else None
    return declared[1] if declared else None


def find_separator(
    sample: Sequence[Line],
    is_value: Callable[[str], bool],
    has_pattern: Callable[[list[str]], bool] = lambda cells: False,
    among: str = SEPARATORS,
) -> str:
    """Return the separator that gives the most rows with a pattern, and then the most values."""

    def score(separator: str) -> tuple[int, int, int, bool, int]:
        rows = [split_cells(line, separator) for _, line in sample]
        values = [[is_value(cell) for cell in cells if cell] for cells in rows]
        several = sum(sum(row) > 1 for row in values)
        patterns = sum(map(has_pattern, rows))
        return patterns, sum(map(all, values)), several, separator != " ", sum(map(sum, values))

    return max(among, key=score)
