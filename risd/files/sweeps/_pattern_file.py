"""A file that holds one pattern: hex, or a state for each element."""

import csv
from pathlib import Path

from risd.common import InputError, decode_text, replacing
from risd.files.sweeps._codec import HEX_PREFIX, WORD, PatternCodec, SurfaceShape, parse_state
from risd.model import States

_MAX_BYTES = 1 << 20


def read_pattern(path: Path, surface: SurfaceShape) -> States:
    """Read hex, or states in one line, one to a line, or with a line for each row."""
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES or data.startswith((b"PK", b"\x93NUMPY", b"MATLAB", b"\x89HDF")):
        raise InputError("this is not a pattern file, which is text with a number for each element")
    text, codec = decode_text(data), PatternCodec([surface])
    if HEX_PREFIX.match(text):
        return codec.unpack(codec.parse(text))
    table = []
    for number, line in enumerate(text.splitlines(), 1):
        words = WORD.findall(line.partition("#")[0])
        try:
            for word in words:
                parse_state(word, surface.state_count)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        table += [words] if words else []
    count, widths = sum(map(len, table)), {len(row) for row in table}
    # All in one line or one in each is fine. Any other table is meant for another shape.
    if count != codec.elements or widths not in ({surface.columns}, {count}, {1}):
        raise InputError(
            f"the surface has {surface.rows} rows of {surface.columns} elements, but the file "
            f"has {count} states in {len(table)} line{'s' * (len(table) != 1)}"
            + (" of unequal length" if len(widths) > 1 else "")
        )
    return codec.unpack(codec.from_words([word for row in table for word in row]))


def write_pattern(path: Path, states: States, surface: SurfaceShape) -> None:
    """Write a CSV file with a line for each row of the surface."""
    try:
        with replacing(path) as scratch, scratch.open("w", newline="") as file:
            csv.writer(file).writerows(states.reshape(surface.rows, -1).tolist())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
