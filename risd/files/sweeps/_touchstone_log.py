"""A folder with a Touchstone file for each pattern, read as a log."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from risd.common import InputError, printable
from risd.files._variable import SourceFile
from risd.files.formats._touchstone import SUFFIX, Network, read_touchstone
from risd.files.sweeps._codebook import CodebookEntry, canonical_id
from risd.files.sweeps._codec import PatternCodec, SurfaceShape
from risd.files.sweeps._log import ANY, LogRow
from risd.model import Complex, Real

_AXIS = "axis "


def touchstone_files(folder: Path) -> list[Path]:
    """Return a folder's Touchstone files, with the numbers in their names in numerical order."""

    def order(path: Path) -> list[str]:
        return [
            part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)
        ]

    # macOS leaves a hidden ._NAME beside each file on a memory stick.
    files = (p for p in folder.iterdir() if SUFFIX.fullmatch(p.suffix) and p.name[0] != ".")
    return sorted(files, key=order)


class TouchstoneLog:
    """A row for each file and receiver. Its line is the file's number from 1, and it has no value.

    A file's pattern is in its comment `! pattern: HEX`, or its name ends in an id of `codebook`.
    Its receivers are the transmissions from port 1, as S21. A one-port file may name its receiver
    in a comment, and any file its positions, as `risd export` does.

    Args:
        where: axis → the position that a file must have. By default, that of the first file.
        parameters: further S-parameters to take as receivers, if the files have them.

    Attributes:
        chosen: axis → the position that was taken, and all positions, if there are several.
    """

    def __init__(
        self,
        files: Sequence[Path],
        surfaces: Sequence[SurfaceShape],
        codebook: Sequence[CodebookEntry],
        where: Mapping[str, str],
        parameters: Collection[str] = (),
    ) -> None:
        self._parameters = parameters
        self._files, self._where = files, {name.lower(): at for name, at in where.items()}
        self._codec = codec = PatternCodec(surfaces)
        self._by_id = {canonical_id(entry.id): codec.pack(entry.states) for entry in codebook}
        self.chosen: dict[str, tuple[str, list[str]]] = {}

    def __iter__(self) -> Iterator[LogRow]:
        wanted = dict(self._where)
        seen: dict[str, dict[str, None]] = {}
        for number, path in enumerate(self._files, 1):
            source = SourceFile(path)
            with source.naming_errors():
                network = read_touchstone(source)
                pattern = self._pattern(path.stem, network)
            notes = network.notes.items()
            places = {key.removeprefix(_AXIS): at for key, at in notes if key.startswith(_AXIS)}
            for axis in self._where.keys() - places.keys():
                raise InputError(f"{printable(str(path))} gives no position of {printable(axis)}")
            for axis, at in places.items():
                seen.setdefault(axis, {})[at] = None
                wanted.setdefault(axis, at)
            if all(
                wanted[axis] == ANY or _is_same(wanted[axis], at) for axis, at in places.items()
            ):
                for receiver, parameter in _receivers(network, self._parameters):
                    trace = partial(_trace, network, parameter)
                    yield LogRow(number, pattern, math.nan, receiver, trace)
        self.chosen = {
            axis: (wanted[axis], list(values))
            for axis, values in seen.items()
            if len(values) > 1 and axis not in self._where
        }

    def _pattern(self, stem: str, network: Network) -> bytes:
        if "pattern" in network.notes and not self._by_id:
            return self._codec.parse(network.notes["pattern"])
        if not self._by_id:
            raise InputError(
                "does not say which pattern it is of. Add --codebook FILE, and end each file's "
                "name in its entry's id"
            )
        # The longest ending that starts a word or a number, as 12 in "run3_pattern12".
        starts = re.finditer(r"^|(?<=[-_ ])|(?<=[^\W\d])(?=\d)", stem)
        for id in (network.notes.get("id", ""), *(stem[at.start() :] for at in starts)):
            if pattern := self._by_id.get(canonical_id(id)):
                return pattern
        raise InputError("its name ends in none of the codebook's ids; move it out of the folder")


def _receivers(network: Network, further: Collection[str]) -> list[tuple[str, str]]:
    ports = range(1, network.s.shape[1] + 1)
    if len(ports) == 1:
        return [(network.notes.get("receiver", "S11"), "S11")]
    names = {f"S{to}{of}": of == 1 < to for of in ports for to in ports}
    return [(name, name) for name, is_usual in names.items() if is_usual or name in further]


def _trace(network: Network, parameter: str) -> tuple[Real, Complex]:
    return network.frequency_hz, network.trace(parameter)


def _is_same(first: str, second: str) -> bool:
    return canonical_id(first) == canonical_id(second)
