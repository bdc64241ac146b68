"""The codebook that the page picks from: a file of the server's, or one that was sent."""

import secrets
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from risd.common import InputError, printable
from risd.files import CodebookEntry, canonical_id, read_codebook
from risd.surfaces import SurfaceSettings

Surfaces = tuple[SurfaceSettings, ...]


class Book:
    """A codebook as read for the daemon's surfaces. It covers all of them, or each that it fits.

    Attributes:
        version: differs from that of any other reading, so that a page knows when to list it again.
        fault: why it fits no surface.
    """

    def __init__(self, source: Path | bytes | None, surfaces: Surfaces) -> None:
        self.version, self.fault = secrets.token_hex(4), ""
        #: Surface name → the entries, and where that surface's states are in each.
        self._parts: dict[str, tuple[list[CodebookEntry], slice]] = {}
        self._faults: dict[str, str] = {}
        self._is_joint = False
        if isinstance(source, bytes):
            with tempfile.TemporaryDirectory(prefix="risd-web-") as folder:
                (path := Path(folder, "codebook")).write_bytes(source)
                self._read(path, surfaces, "the codebook")
        elif source is not None:
            self._read(source, surfaces, str(source))
        self._ids = {
            (name, entry.states[place].astype(np.int16).tobytes()): entry.id
            for name, (entries, place) in self._parts.items()
            for entry in reversed(entries)
        }

    def entries(self) -> list[CodebookEntry]:
        if self.fault:
            raise InputError(self.fault)
        return next((entries for entries, _ in self._parts.values()), [])

    def id_of(self, name: str, states: Sequence[int]) -> str | None:
        """Return the id of the first entry that gives a surface these states."""
        return self._ids.get((name, np.array(states, np.int16).tobytes()))

    def patterns(self, id: str, name: str | None) -> dict[str, list[int]]:
        """Return an entry's states for the named surface, or else for those that it covers."""
        if not self.entries():
            raise InputError("there is no codebook; send one, or start risd web with --codebook")
        if name in self._faults:
            raise InputError(self._faults[name])
        names = [name] if name is not None else list(self._parts)[: None if self._is_joint else 1]
        entries = self._parts[names[0]][0]
        entry = next((e for e in entries if canonical_id(e.id) == canonical_id(id)), None)
        if entry is None:
            ids = printable(", ".join(entry.id for entry in entries), 120)
            raise InputError(f"the codebook has no entry '{printable(id)}'; it has {ids}")
        return {name: entry.states[self._parts[name][1]].tolist() for name in names}

    def _read(self, path: Path, surfaces: Surfaces, label: str) -> None:
        def attempt(covered: Surfaces) -> list[CodebookEntry] | str:
            try:
                return read_codebook(path, covered)
            except InputError as error:  # Keep only its text: the traceback holds the whole file.
                return str(error).replace(str(path), label)

        if not isinstance(joint := attempt(surfaces), str):
            self._is_joint, first = True, 0
            for surface in surfaces:
                self._parts[surface.name] = joint, slice(first, first := first + surface.size)
            return
        alike: dict[object, list[CodebookEntry] | str] = {}
        for surface in surfaces if len(surfaces) > 1 else ():
            build = surface.rows, surface.columns, len(surface.alphabet.values)
            found = alike[build] = alike.get(build) or attempt((surface,))
            if isinstance(found, str):
                self._faults[surface.name] = found
            else:
                self._parts[surface.name] = found, slice(None)
        if not self._parts:
            self.fault = joint


class Codebook:
    """Keeps the last reading, until the file or the surfaces change. Any thread may ask."""

    def __init__(self, path: Path | None) -> None:
        self._source: Path | bytes | None = path
        self._last: tuple[object, Book] | None = None
        self._lock = threading.Lock()

    def replace(self, data: bytes, surfaces: Surfaces) -> int:
        """Return the number of entries. After InputError the earlier codebook is still there."""
        count = len((book := Book(data, surfaces)).entries())
        with self._lock:
            self._source = data
            self._last = self._cache_key(surfaces), book
        return count

    def read(self, surfaces: Surfaces) -> Book:
        with self._lock:
            key = self._cache_key(surfaces)
            if self._last is None or self._last[0] != key:
                self._last = key, Book(self._source, surfaces)
            return self._last[1]

    def _cache_key(self, surfaces: Surfaces) -> object:
        if isinstance(self._source, Path):
            with suppress(OSError):
                found = self._source.stat()
                return surfaces, found.st_ino, found.st_size, found.st_mtime_ns
        return surfaces
