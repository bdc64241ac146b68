"""JSON files: one object of arrays, or one object for each draw, in a list or one to a line."""

import json
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from risd.common import InputError, decode_text, lookalike, printable
from risd.files._variable import MAX_DEPTH, Numbers, SourceFile, Variable, in_memory
from risd.files.formats._numerals import parse_number, plain

_SPACE = re.compile(r"\s*")


def read_json(source: SourceFile) -> Iterator[Variable]:
    documents = list(json_documents(decode_text(source.text_bytes())))
    value = documents[0] if len(documents) == 1 else documents
    yield from _walk(source, (), value)


def json_documents(text: str) -> Iterator[object]:
    """Yield each JSON value of a text, which may have one to a line."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    position = 0
    while (space := _SPACE.match(text, position)) and space.end() < len(text):
        try:
            document, position = decoder.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            if not text[error.pos :].strip():
                raise InputError("is truncated: the JSON ends early") from None
            cause = lookalike(text[error.pos : error.pos + 1], 1)
            raise InputError(f"is not valid JSON: {error}{cause}") from None
        except RecursionError:
            raise InputError("is nested too deeply") from None
        yield document


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    members = dict(pairs)
    if len(members) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"has the key {printable(key)!r} twice in one object")
    return members


def _walk(source: SourceFile, path: tuple[str, ...], value: object) -> Iterator[Variable]:
    name = ".".join(path) or source.path.stem
    try:
        value = _columns(value, MAX_DEPTH)
        if isinstance(value, dict) and len(path) < MAX_DEPTH:
            for key, member in value.items():
                yield from _walk(source, (*path, key), member)
        elif value is not None:
            yield in_memory(source, name, _array(value))
    except InputError as error:
        yield Variable(source, name, fault=str(error))


def _columns(value: object, depth: int) -> object:
    """Turn nested lists of objects into one object of nested lists."""
    if not (isinstance(value, list) and value and isinstance(value[0], list | dict) and depth):
        return value
    rows = [_columns(item, depth - 1) for item in value]
    records = [row for row in rows if isinstance(row, dict)]
    if len(records) < len(rows):
        return value
    keys = dict.fromkeys(key for record in records for key in record)
    columns = {key: [record.get(key) for record in records] for key in keys}
    return {key: cells for key, cells in columns.items() if cells.count(None) < len(cells)}


def _array(value: object) -> Numbers:
    try:
        cells = np.array(value, dtype=object)
        flat = cells.ravel().tolist()
        if not set(map(type, flat)) <= {int, float}:
            flat = [_number(cell) for cell in flat]
        is_complex = complex in map(type, flat)
        return np.array(flat, np.complex128 if is_complex else np.float64).reshape(cells.shape)
    except OverflowError:
        raise InputError("holds a number that is too large") from None


def _number(cell: object) -> float | complex:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return cell
    if isinstance(cell, str) and (number := parse_number(plain(cell))) is not None:
        return number
    if isinstance(cell, list):
        raise InputError("is not rectangular: its rows differ in length")
    if cell is None:
        raise InputError("has a value that is null or missing")
    raise InputError(f"holds {printable(json.dumps(cell), 40)}, which is not a number")
