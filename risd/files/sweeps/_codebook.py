"""Codebooks: lists of patterns, each with an id, as CSV, JSON or an array."""

import csv
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from risd.common import InputError, decode_text, printable, replacing
from risd.files._variable import SourceFile
from risd.files.formats._detect import holds_arrays, text_format
from risd.files.formats._json import json_documents
from risd.files.formats._lines import cell_text, one_line, read_lines, text_cell
from risd.files.sweeps._array_codebook import mat_variables, read_array_codebook
from risd.files.sweeps._codec import PatternCodec, SurfaceShape
from risd.files.sweeps._sheet import Sheet, cell_number
from risd.model import States

VERSION_KEY, VERSION = "risd_codebook", 1
#: What the id of a pattern is called, in lower case and without spaces, the surest first.
ID_NAMES = ("patternid", "id", "beamid", "codewordid", "patternindex", "beamindex")

_LABEL_NAMES = (*ID_NAMES, "index", "number", "no", "nr", "name")
_DESCRIPTION_NAMES = ("description", "desc", "comment", "name")
_PATTERN_NAMES = ("pattern", "hex", "states", "codeword", "bits")
_MOST_NAMED, _MOST_FAULTS = 5, 1000


@dataclass(frozen=True, eq=False)
class CodebookEntry:
    """One pattern. `states` (N,) are those of all surfaces, in their order."""

    id: str
    description: str
    states: States


class _Draft(NamedTuple):
    """An entry before it is checked. `read` gives its pattern, or raises InputError."""

    id: str
    description: str
    place: str
    read: Callable[[], bytes]


def read_codebook(path: Path, surfaces: Sequence[SurfaceShape]) -> list[CodebookEntry]:
    """Read every entry, or raise InputError with the names of those that do not fit `surfaces`."""
    source, codec = SourceFile(path), PatternCodec(surfaces)
    with source.naming_errors():
        if holds_arrays(source):
            entries = read_array_codebook(path, codec, VERSION_KEY, VERSION)
            drafts = (
                _Draft(id, about, "", partial(codec.from_numbers, v)) for id, about, v in entries
            )
            return _checked(drafts, codec)
        if text_format(source, "codebook, in CSV, JSON or .mat") == "JSON":
            return _checked(_from_json(decode_text(source.text_bytes()), codec), codec)
        with source.open() as file:
            return _checked(_from_sheet(Sheet(read_lines(file), codec)), codec)


def write_codebook(
    path: Path, entries: Sequence[CodebookEntry], surfaces: Sequence[SurfaceShape]
) -> None:
    """Replace `path` with a .json or .mat file if its name ends so, and else with CSV."""
    if path.suffix.lower() == ".mat":
        from scipy.io import savemat  # Slow to import.

        labels = [entry.id for entry in entries], [entry.description for entry in entries]
        variables = mat_variables(*labels, [entry.states for entry in entries])
        with replacing(path) as scratch, scratch.open("wb") as binary:
            savemat(binary, {VERSION_KEY: VERSION, **variables})
        return
    codec = PatternCodec(surfaces)
    keys = ("id", "description", "pattern")
    rows = [(entry.id, entry.description, codec.to_hex(entry.states)) for entry in entries]
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        if path.suffix.lower() == ".json":
            patterns = [dict(zip(keys, row, strict=True)) for row in rows]
            print(json.dumps({VERSION_KEY: VERSION, "patterns": patterns}, indent=1), file=file)
        else:
            table = [(VERSION_KEY, *keys), *((VERSION, *map(text_cell, row)) for row in rows)]
            csv.writer(file).writerows(table)


def canonical_id(text: str) -> str:
    """Return one spelling for an id: a spreadsheet or NumPy makes 7, 07 and 7.0 of the same one."""
    text = _unbracketed(text)
    number = cell_number(text) if len(text) < 32 and "_" not in text else None
    if isinstance(number, float) and number.is_integer() and abs(number) < 2**53:
        return str(int(number))
    return one_line(text)


def _unbracketed(id: str) -> str:
    """Return the number of an id such as [7], as Python prints a list of one."""
    return id[1:-1] if id.startswith("[") and re.fullmatch(r"\[\d+\]", id) else id


def _checked(drafts: Iterable[_Draft], codec: PatternCodec) -> list[CodebookEntry]:
    entries, faults = [], []
    seen: Counter[str] = Counter()
    for id, description, place, read in drafts:
        seen[canonical_id(id)] += 1
        try:
            entries.append(CodebookEntry(one_line(id), description, codec.unpack(read())))
            if not id.strip():
                raise InputError("it has no id")
            if seen[canonical_id(id)] > 1:
                raise InputError("an earlier entry has the same id")
        except InputError as error:
            about = ", ".join(filter(None, (printable(description, 40), place)))
            faults.append(f"entry {printable(id, 40)!r}{f' ({about})' * bool(about)}: {error}")
            if len(faults) == _MOST_FAULTS:
                break
    if not seen:
        raise InputError("holds no patterns")
    if len(faults) > _MOST_NAMED:
        among = f"{'the first ' * (len(faults) == _MOST_FAULTS)}{seen.total()} entries"
        faults[_MOST_NAMED:] = [f"… and {len(faults) - _MOST_NAMED} more of {among}"]
    if faults:
        raise InputError("\n  ".join(faults))
    return entries


def _from_sheet(sheet: Sheet) -> Iterator[_Draft]:
    sheet.require_version(VERSION_KEY, VERSION)
    places = sheet.pattern_columns()
    if not places:
        codec = sheet.codec
        raise InputError(
            sheet.bad_state()
            or f"has no column of patterns: for {codec} each is {codec.digits} hex digits "
            f"or {codec.elements} states, and its rows have {sheet.width} cells"
        )
    if len(places) > 1:
        columns = " or ".join(sheet.label(place.start) for place in places[:_MOST_NAMED])
        raise InputError(f"its patterns may start in column {columns}: name the right one pattern")
    [at] = places
    others = [column for column in range(sheet.width) if column not in at]
    id_column = _id_column(sheet, others)
    others = [column for column in others if column != id_column]
    if (about := sheet.named(*_DESCRIPTION_NAMES)) in others:
        others = [about]

    def read(cells: list[str]) -> bytes:
        sheet.require_width(cells)
        return sheet.pattern(cells, at)

    for number, row in enumerate(sheet, 1):
        texts = [*map(cell_text, row.cells), *[""] * sheet.width]
        id = str(number) if id_column is None else _unbracketed(texts[id_column])
        description = ", ".join(filter(None, (texts[column] for column in others)))
        yield _Draft(id, description, f"line {row.line}", partial(read, row.cells))


def _id_column(sheet: Sheet, others: list[int]) -> int | None:
    """Return the column that is named so, or else the one that tells the rows apart, if any."""
    if (named := sheet.named(*_LABEL_NAMES)) in others:
        return named
    distinct = [i for i in others if 2 * len(set(sheet.column(i))) > len(sheet.sample)]
    whole = [i for i in distinct if sheet.mostly(i, lambda cell: canonical_id(cell).isdecimal())]
    if len({tuple(sheet.column(i)) for i in whole}) > 1:
        columns = " or ".join(map(sheet.label, whole))
        raise InputError(f"its ids may be in column {columns}: name the right one id, in a header")
    unique = [i for i in distinct if len(set(sheet.column(i))) == len(sheet.sample)]
    return next(iter(whole or unique), None)


def _from_json(text: str, codec: PatternCodec) -> Iterator[_Draft]:
    documents = list(json_documents(text))
    for id, member in _members(documents[0] if len(documents) == 1 else documents):
        description, pattern = "", member
        if isinstance(member, dict):
            fields = {re.sub(r"[\W_]", "", key.lower()): value for key, value in member.items()}
            id = str(_field(fields, _LABEL_NAMES, id))
            description = str(_field(fields, _DESCRIPTION_NAMES, ""))
            pattern = _field(fields, _PATTERN_NAMES, None)
        yield _Draft(id, description, "", partial(_json_pattern, pattern, codec))


def _members(book: object) -> list[tuple[str, object]]:
    """Return the entries of a list, of an object around a list, or of an object by id."""
    if isinstance(book, dict):
        if book.get(VERSION_KEY, VERSION) != VERSION:
            raise InputError(f"its {VERSION_KEY} is not {VERSION}: it needs a newer risd")
        if any(key.lower() in _PATTERN_NAMES for key in book):
            return [("1", book)]
        named = [value for key, value in book.items() if key.lower() in ("patterns", "codebook")]
        lists = [v for v in book.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
        return _members(inner[0]) if len(inner := named or lists) == 1 else list(book.items())
    if not isinstance(book, list):
        raise InputError("is not a list of patterns")
    if book and isinstance(book[0], int | float):
        raise InputError("is one list of numbers, but a codebook is a list of patterns")
    return [(str(number), member) for number, member in enumerate(book, 1)]


def _field(fields: dict[str, object], names: Sequence[str], default: object) -> object:
    return next((fields[name] for name in names if fields.get(name) is not None), default)


def _json_pattern(pattern: object, codec: PatternCodec) -> bytes:
    if isinstance(pattern, str):
        return codec.parse(pattern)
    if isinstance(pattern, list):
        return codec.parse(re.sub(r"[\[\]\",]", " ", json.dumps(pattern)))
    raise InputError(f"it has no pattern, as text or a list, under {', '.join(_PATTERN_NAMES)}")
