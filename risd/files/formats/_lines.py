"""Delimited text a line at a time: its encoding, its comments and its cells."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import BinaryIO

from risd.common import detect_encoding
from risd.files._variable import MAX_TEXT_BYTES

#: A line's number, from 1, and its text.
Line = tuple[int, str]

#: A row that starts with a spreadsheet's #NUM!, #N/A or ##### would pass for a comment.
FAILED_FORMULA = re.compile(r"#(?:[¡¿]?[A-ZÀ-Ý/0]+[!?]|N/?[ADV]\b|#+(?=\"?[,;\t]+\"?[-+#\d]))")

# In "1 + 2i" the spaces separate nothing, and in "1 +2i" they do.
_SPACED_SUM = re.compile(r"(?<=\S) +([+-]) +(?=\S)")
# A spreadsheet that splits at semicolons starts a cell after each, quoted or not.
_FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[-=+@'＝＋－＠])")
_OPEN_CELL = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*+$')
_CLOSED_CELL = re.compile(r'(?:[^"]|"")*+" *(?:[,;\t|\r\n]|$)')
_MOST_LINES_A_CELL = 100
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(?:\.[0-9]+)?")


def read_lines(file: BinaryIO) -> Iterator[Line]:
    """Yield the rows that are neither blank nor comments, each with its line end.

    A row is one line, unless a quoted cell holds line breaks. Those become spaces.
    """
    lines = decode_lines(file)
    ahead: deque[Line] = deque()
    while found := ahead.popleft() if ahead else next(lines, None):
        number, line = found
        start = line.lstrip(' "\xa0')
        is_comment = start.startswith(("#", "%", "//", "```")) and not FAILED_FORMULA.match(start)
        if is_comment:
            continue
        while line.count('"') % 2 and _OPEN_CELL.search(line):
            ahead.extend(islice(lines, _MOST_LINES_A_CELL - len(ahead)))
            quoted = (i for i, (_, text) in enumerate(ahead) if '"' in text.replace('""', ""))
            if (last := next(quoted, None)) is None or not _CLOSED_CELL.match(ahead[last][1]):
                break  # A stray quote, or a row that was cut short.
            for _ in range(last + 1):
                line = line.rstrip("\r\n") + " " + ahead.popleft()[1]
        if line.strip(' \t,;|"\x1a\xa0\r\n'):
            yield number, line


def decode_lines(file: BinaryIO) -> Iterator[Line]:
    """Yield every line, with its line end, in whichever encoding it was saved."""
    encoding = detect_encoding(file.read(4))
    file.seek(0)
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    with io.TextIOWrapper(file, encoding, errors, newline="") as text:
        number, previous = 0, ""
        for line in iter(partial(text.readline, MAX_TEXT_BYTES), ""):
            # Python's csv module ends its lines with \r\r\n on Windows, unless told not to.
            number += not (line == "\r\n" and previous.endswith("\r"))
            previous = line
            yield number, line if line.isascii() else _decoded(line)


def _decoded(line: str) -> str:
    """Take a line that is not UTF-8 for Western European. Numbers are alike in all code pages."""
    data = line.encode(errors="surrogateescape")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def split_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = _SPACED_SUM.sub(r"\1", line.replace("\t", " ")).strip()
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]  # The reader names it as a damaged row.
    return [cell.strip() for cell in cells]


def one_line(text: str) -> str:
    """Return `text` with single spaces, and with control characters spelled as escapes."""
    return _CONTROL.sub(lambda found: f"\\x{ord(found[0]):02x}", " ".join(text.split()))


def text_cell(text: str) -> str:
    """Return `text` on one line, with an apostrophe wherever a spreadsheet would see a formula."""
    text = one_line(text)
    return text if _PLAIN_NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)


def cell_text(cell: str) -> str:
    """Undo `text_cell`."""
    return re.sub("(^|;)'", r"\1", cell) if "'" in cell else cell
