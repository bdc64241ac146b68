"""Which column of a log is which, or the option that would settle it."""

import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise

from risd.common import InputError, printable
from risd.files._parts import split_part
from risd.files.formats._lines import cell_text
from risd.files.sweeps._codebook import ID_NAMES, canonical_id
from risd.files.sweeps._sheet import Sheet, cell_number

#: What `--column` can name.
COLUMN_ROLES = ("pattern", "id", "power", "linear", "phase", "re", "im")
#: No power in dB is further from 0. Instruments send 9.91e37 for "no result".
MAX_DB = 300

_POWER_WORDS = {"power", "pwr", "db", "dbm", "dbfs", "rss", "rssi", "rsrp", "level", "gain", "s21"}
_LINEAR_WORDS = {"w", "mw", "uw", "µw", "nw", "watt", "watts", "linear", "lin"}
_OTHER_WORDS = {"tx", "transmit", "noise", "std", "phase", "deg", "rad"}
_MOST_OFFERED = 6


@dataclass(frozen=True)
class Columns:
    """Where the parts of a reading are, counted from 0.

    Attributes:
        pattern: the column of the pattern or of its id, or a column for each element.
        by_id: whether that holds ids of the codebook.
        value: role → column: "power" or "linear", perhaps with "phase"; or "re" and "im".
    """

    pattern: range
    by_id: bool
    value: Mapping[str, int]

    def __contains__(self, column: int) -> bool:
        return column in self.pattern or column in self.value.values()


def find_columns(sheet: Sheet, stated: Mapping[str, str], ids: Collection[str] | None) -> Columns:
    """Find the columns from `stated`, the header and the values. `ids` are the codebook's."""
    for role in stated.keys() - COLUMN_ROLES:
        raise InputError(f"--column takes one of {', '.join(COLUMN_ROLES)}, not {role!r}")
    given = {role: find_column(sheet, name) for role, name in stated.items()}
    if len(set(given.values())) < len(given) or given.keys() >= {"pattern", "id"}:
        raise InputError("--column must name different columns, and pattern or id but not both")
    value = {role: column for role, column in given.items() if role not in ("pattern", "id")}
    pattern, by_id = _patterns(sheet, given, ids)
    free = [i for i in range(sheet.width) if i not in pattern and i not in value.values()]
    if value.keys() <= {"phase"}:
        value = _values(sheet, free) | value
    if value.keys() - {"phase"} not in ({"power"}, {"linear"}) and value.keys() != {"re", "im"}:
        raise InputError("a reading is power or linear, perhaps with phase; or else re and im")
    return Columns(pattern, by_id, value)


def find_column(sheet: Sheet, name: str) -> int:
    """Return the column that has this name, or this number from 1."""
    if name.isdecimal() and 1 <= int(name) <= sheet.width:
        return int(name) - 1
    names = [cell.casefold() for cell in sheet.header[: sheet.width]]
    if name and names.count(name.casefold()) == 1:
        return names.index(name.casefold())
    known = f"one of {printable(', '.join(sheet.header))}, or " if sheet.header else ""
    raise InputError(
        f"has no column {printable(name, 40)!r}: give {known}a number from 1 to {sheet.width}"
    )


def _patterns(
    sheet: Sheet, given: Mapping[str, int], ids: Collection[str] | None
) -> tuple[range, bool]:
    places = [at for at in sheet.pattern_columns() if at.start == given.get("pattern", at.start)]
    if "pattern" in given:
        return places[0] if places else _alone(given["pattern"]), False
    places = [at for at in places if not any(column in at for column in given.values())]
    if places and "id" not in given:
        start = _only(sheet, "pattern", [at.start for at in places], "the patterns")
        return next(at for at in places if at.start == start), False
    if ids is None:
        codec = sheet.codec
        if fault := sheet.bad_state():
            raise InputError(
                f"{fault}. Or, if it has ids in place of patterns, add --codebook FILE"
            )
        raise InputError(
            f"has no column of patterns, which for {codec} are {codec.digits} hex digits or "
            f"{codec.elements} states. If it has their ids, add --codebook FILE"
        )
    if (named := given.get("id", sheet.named(*ID_NAMES, "pattern"))) is not None:
        return _alone(named), True

    def is_id(cell: str) -> bool:
        return canonical_id(cell_text(cell)) in ids

    free = [i for i in range(sheet.width) if i not in given.values()]
    # Each column that may be the one counts, since a sweep's number can be an id too.
    found = [i for i in free if sheet.mostly(i, is_id, 0.9)]
    found = _varying(sheet, found) or [i for i in free if sheet.mostly(i, is_id)]
    if not found:
        raise InputError("has no column of patterns, and none of the codebook's ids")
    return _alone(_only(sheet, "id", found, "the patterns' ids")), True


def _values(sheet: Sheet, free: list[int]) -> dict[str, int]:
    numeric = [i for i in free if sheet.mostly(i, lambda cell: cell_number(cell) is not None)]
    parts = {i: part[1] for i in numeric if (part := split_part(" ".join(sheet.words(i))))}
    if sorted(parts.values()) == [False, True]:
        return {"im" if is_imaginary else "re": i for i, is_imaginary in parts.items()}

    words = {i: set(sheet.words(i)) for i in free}
    named = [i for i in free if words[i] & (_POWER_WORDS | _LINEAR_WORDS)]
    named = [i for i in named if not words[i] & _OTHER_WORDS]
    plausible = [i for i in numeric if not words[i] & _OTHER_WORDS and sheet.mostly(i, _is_level)]
    # A setting stays for a run of rows, and a clock or a counter only rises.
    fluctuating = [i for i in plausible if _is_fluctuating(sheet.column(i))]
    found = _varying(sheet, named) or named or fluctuating or plausible
    if not (named or _varying(sheet, found) or (found and len(sheet.sample) < 3)):
        raise InputError("has no column of powers; if it has, add --column power=COLUMN")
    column = _only(sheet, "power", found, "the power")

    is_linear = bool(words[column] & _LINEAR_WORDS)
    is_db = any(word.startswith("db") for word in words[column])
    if not (is_linear or is_db) and sheet.mostly(column, _is_fraction, 0.9):
        raise InputError(
            f"column {sheet.label(column)} may be in dB or linear: add "
            f"{_option(sheet, 'power', column)} for dB, or {_option(sheet, 'linear', column)}"
        )
    phases = [i for i in numeric if "phase" in words[i] and words[i] & {"deg", "degrees"}]
    phase = {"phase": phases[0]} if len(phases) == 1 == len(found) else {}
    return {"linear" if is_linear else "power": column} | phase


def _only(sheet: Sheet, role: str, found: list[int], what: str) -> int:
    """Return the one column that is found, or ask which it is."""
    if role != "pattern":
        found = list({tuple(sheet.column(i)): i for i in reversed(found)}.values())[::-1]
    if len(found) == 1:
        return found[0]
    lines = [f"more than one column may hold {what}. Add the option of the right one:"]
    for column in found[:_MOST_OFFERED]:
        examples = (printable(cell, 20) for cell in list(dict.fromkeys(sheet.column(column)))[:3])
        lines.append(f"  {_option(sheet, role, column):<24} for {', '.join(examples)}, …")
    raise InputError("\n".join(lines))


def _option(sheet: Sheet, role: str, column: int) -> str:
    return shlex.join(["--column", f"{role}={sheet.label(column)}"])


def _alone(column: int) -> range:
    return range(column, column + 1)


def _varying(sheet: Sheet, columns: list[int]) -> list[int]:
    return [i for i in columns if len(set(sheet.column(i))) > 1]


def _is_level(cell: str) -> bool:
    number = cell_number(cell)
    return number is not None and (abs(number) <= MAX_DB or number == float("-inf"))


def _is_fraction(cell: str) -> bool:
    return isinstance(number := cell_number(cell), float) and 0 <= number < 1


def _is_fluctuating(cells: list[str]) -> bool:
    """Whether a column moves as readings do: in many rows, both up and down."""
    numbers = [number.real for number in map(cell_number, cells) if number is not None]
    falls = sum(after < before for before, after in pairwise(numbers))
    rises = sum(after > before for before, after in pairwise(numbers))
    return min(falls, rises) > len(numbers) / 20
