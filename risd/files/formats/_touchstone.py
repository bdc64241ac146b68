"""Touchstone files, read by scikit-rf once their text has been checked."""

import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from risd.common import InputError, printable
from risd.files._variable import SourceFile
from risd.files.formats._lines import decode_lines
from risd.files.formats._numerals import plain
from risd.model import Complex, Real

SUFFIX = re.compile(r"\.(?:s([1-9])p|ts)", re.IGNORECASE)
PARAMETER = re.compile(r"S([1-9])([1-9])", re.IGNORECASE)

_NOTE = re.compile(r"!\s*(\w+|axis [^:]+?)\s*:\s*(.*\S)")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")


@dataclass(frozen=True)
class Network:
    """S-parameters `s` (F, ports, ports), and the comments of the form `! name: text`."""

    frequency_hz: Real
    s: Complex
    notes: dict[str, str]

    def trace(self, parameter: str) -> Complex:
        """Return one parameter (F,), such as "S21"."""
        found, ports = PARAMETER.fullmatch(parameter), self.s.shape[1]
        if not found or max(map(int, found.groups())) > ports:
            has = "only S11" if ports == 1 else f"S11 to S{ports}{ports}"
            raise InputError(f"has no parameter {printable(parameter, 40)!r}; it has {has}")
        return self.s[:, int(found[1]) - 1, int(found[2]) - 1]


def read_touchstone(source: SourceFile) -> Network:
    """Read version 1 or 2, in any unit and format. Call it inside `source.naming_errors()`."""
    # Slow to import. skrf.Network would first try to unpickle the file, which can run code.
    from skrf.io.touchstone import Touchstone

    suffix = SUFFIX.fullmatch(source.path.suffix)
    if not suffix:
        raise InputError("is no Touchstone file: its name must end in .s1p, .s2p, … or .ts")
    lines, notes = _checked_lines(source, int(suffix[1] or 0))
    text = io.StringIO("\n".join(lines) + "\n")
    text.name = "network" + suffix[0].lower()
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            frequency_hz, s = Touchstone(text).get_sparameter_arrays()
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"is truncated or damaged ({printable(str(error))})") from None
    if not (np.isfinite(s).all() and np.isfinite(frequency_hz).all()):
        raise InputError("holds NaN or infinity")
    return Network(frequency_hz, s, notes)


def read_unit_cell(paths: Sequence[Path], frequency_ghz: float, parameter: str = "S11") -> Complex:
    """Return one coefficient from each state's file, interpolated in magnitude and phase."""
    values = []
    for source in map(SourceFile, paths):
        with source.naming_errors():
            network = read_touchstone(source)
            ghz, trace = network.frequency_hz / 1e9, network.trace(parameter)
            if not ghz[0] * (1 - 1e-9) <= frequency_ghz <= ghz[-1] * (1 + 1e-9):
                raise InputError(
                    f"covers {ghz[0]:g} to {ghz[-1]:g} GHz, and the surface's frequency_ghz is "
                    f"{frequency_ghz:g}"
                )
        size, phase = (
            np.interp(frequency_ghz, ghz, part)
            for part in (np.abs(trace), np.unwrap(np.angle(trace)))
        )
        values.append(size * np.exp(1j * phase))
    return np.array(values, np.complex128)


def _checked_lines(source: SourceFile, ports: int) -> tuple[list[str], dict[str, str]]:
    """Return the lines that count, with decimal points, and the notes. Name any damaged line.

    scikit-rf reads the numbers as one stream, so it cannot say where one is missing.
    """
    lines: list[str] = []
    notes: dict[str, str] = {}
    has_data = is_noise = False
    previous = -np.inf
    for number, line in decode_lines(io.BytesIO(source.text_bytes())):
        if note := _NOTE.match(line.strip()):
            notes.setdefault(note[1].lower(), note[2])
        line = " ".join(plain(line).partition("!")[0].replace("\x1a", "").split())
        if line.startswith(("#", "[")):
            # Version 2 may wrap its rows anywhere.
            ports *= not line.startswith("[")
            lines.append(line)
        elif line:
            words = (line if "." in line else _DECIMAL_COMMA.sub(".", line)).split()
            for word in words:
                try:
                    float(word)
                except ValueError:
                    cause = f"{printable(word, 40)!r} is not a number"
                    raise InputError(f"line {number}: {cause}") from None
            if ports in (1, 2) and not is_noise:
                is_next, previous = float(words[0]) > previous, float(words[0])
                is_noise = ports == 2 and len(words) == 5 and not is_next
                if not is_noise and len(words) != 1 + 2 * ports**2:
                    raise InputError(
                        f"line {number} has {len(words)} numbers, not {1 + 2 * ports**2}: it is "
                        "truncated, or the file's suffix gives the wrong number of ports"
                    )
                if not (is_next or is_noise):
                    raise InputError(f"line {number}: the frequencies must rise from line to line")
            has_data = True
            lines.append(" ".join(words))
    if not has_data:
        raise InputError("holds no S-parameters")
    if not any(line.startswith("#") for line in lines):
        raise InputError("has no option line, such as '# GHz S RI R 50', to give its units")
    return lines, notes
