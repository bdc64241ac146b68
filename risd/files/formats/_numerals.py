"""Numbers as people and their programs write them in text files."""

import re
import unicodedata

# Word processors and typeset tables put these in place of the minus sign.
_MINUSES = str.maketrans("−–‐‑", "----")
_SPACED_SIGN = re.compile(r"\s*([+-])\s*")
_UNIT = re.compile(r"\s*\*?\s*(?:i|j|im)(?=\)?$)")
_UNIT_FIRST = re.compile(r"(?<![a-z])[ij]\*?([0-9.]+(?:e[+-]?[0-9]+)?)$")

# Python would read these as well as 1_000: the heading "im", and a spreadsheet's (1.5) for −1.5.
_LOOK_ALIKE = re.compile(r"\s*(?:i|j|im|\([^ij]*\))\s*", re.IGNORECASE)


def plain(text: str) -> str:
    """Replace typographic spaces, digits and minus signs with their ASCII forms."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_MINUSES)


def parse_number(text: str) -> float | complex | None:
    """Read `1.5`, `1+2i`, `(1+2j)`, `1 + 2*I` or `1+j2`. It is a float if it has no i or j."""
    if "_" in text or _LOOK_ALIKE.fullmatch(text):
        return None
    try:
        return complex(text.replace("i", "j")) if text.endswith(("i", "j", ")")) else float(text)
    except ValueError:
        pass
    text = _SPACED_SIGN.sub(r"\1", text.strip().lower()).replace("+-", "-")
    try:
        return complex(_UNIT_FIRST.sub(r"\1j", _UNIT.sub("j", text)))
    except ValueError:
        return None
