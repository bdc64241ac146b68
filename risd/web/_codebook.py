"""The codebook that the page picks from: a file of the server's, or one that was sent."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from risd.common import InputError, printable
from risd.files import CodebookEntry, canonical_id, read_codebook
from risd.surfaces import SurfaceSettings


class Codebook:
    """It is read at each use, since the file and the daemon's surfaces may both have changed."""

    def __init__(self, path: Path | None) -> None:
        self._source: Path | bytes | None = path

    def replace(self, data: bytes, surfaces: Sequence[SurfaceSettings]) -> int:
        """Return the number of entries. After InputError the earlier codebook is still there."""
        count = len(_read(data, surfaces, None)[0])
        self._source = data
        return count

    def entries(self, surfaces: Sequence[SurfaceSettings]) -> list[CodebookEntry]:
        return [] if self._source is None else _read(self._source, surfaces, None)[0]

    def patterns(
        self, id: str, surfaces: Sequence[SurfaceSettings], name: str | None
    ) -> dict[str, list[int]]:
        """Return an entry's states for the named surface, or for all that the entry covers."""
        if self._source is None:
            raise InputError("there is no codebook; send one, or start risd web with --codebook")
        entries, covered = _read(self._source, surfaces, name)
        entry = next((e for e in entries if canonical_id(e.id) == canonical_id(id)), None)
        if entry is None:
            ids = printable(", ".join(entry.id for entry in entries), 120)
            raise InputError(f"the codebook has no entry '{printable(id)}'; it has {ids}")
        patterns, first = {}, 0
        for surface in covered:
            patterns[surface.name] = entry.states[first : first + surface.size].tolist()
            first += surface.size
        return patterns if name is None else {name: patterns[name]}


def _read(
    source: Path | bytes, surfaces: Sequence[SurfaceSettings], name: str | None
) -> tuple[list[CodebookEntry], Sequence[SurfaceSettings]]:
    """Return the entries and the surfaces that they cover: all of them, or else a single one."""
    if isinstance(source, bytes):
        with tempfile.TemporaryDirectory(prefix="risd-web-") as folder:
            path = Path(folder, "codebook")
            path.write_bytes(source)
            try:
                return _read(path, surfaces, name)
            except InputError as error:
                raise InputError(str(error).replace(str(path), "the codebook")) from None
    faults = []
    singles = [[s] for s in surfaces if name in (None, s.name) and len(surfaces) > 1]
    for covered in surfaces, *singles:
        try:
            return read_codebook(source, covered), covered
        except InputError as error:
            faults.append(error)
    raise faults[0]
