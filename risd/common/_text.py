"""Text from outside: made safe to show, or decoded as its author saved it."""

import codecs
import unicodedata

from risd.common._errors import InputError

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def printable(text: str, limit: int = 200) -> str:
    """Return `text` cut to `limit` characters, with control characters spelled as escapes."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:limit])
    return shown + "…" if len(text) > limit else shown


def lookalike(line: str, column: int) -> str:
    """Name the character at or just before `column` (from 1) that only looks like plain text.

    Copying from a web page or a word processor brings no-break spaces, curly quotes and dashes.
    """
    for character in reversed(line[max(0, column - 2) : column]):
        if not character.isascii() and not character.isalnum():
            name = unicodedata.name(character, "character").lower()
            return f". That line has a {name} (U+{ord(character):04X}): type it again as plain text"
    return ""


def detect_encoding(head: bytes) -> str:
    """Name the Unicode encoding of a text file that starts with `head` and with an ASCII letter."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1:2] == b"\0":
        return "utf-16-le"
    if head[:1] == b"\0":
        return "utf-16-be"
    return "utf-8-sig"


def decode_text(data: bytes) -> str:
    """Decode a UTF-8, UTF-16 or UTF-32 file, with or without a byte-order mark."""
    try:
        return data.decode(detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not valid {error.encoding.upper()}; save the file as UTF-8"
        ) from None
