"""Every finished draw of a study, on disk, with the settings that it was made under."""

import json
import math
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import reduce
from importlib.metadata import version
from pathlib import Path
from typing import Any

from risd.common import InputError, RisdError, SolverError
from risd_sim.studies._study import Point, Sample

_FORMAT = 1
_SCHEMA = f"""
    CREATE TABLE study (settings TEXT, reported INTEGER);
    CREATE TABLE samples (draw INTEGER, panel TEXT, series TEXT, x REAL, value REAL, failure TEXT);
    INSERT INTO study VALUES ('{{}}', 0);
    PRAGMA user_version = {_FORMAT};
"""
_ELSEWHERE = "Nothing was changed. Choose another --out, or move that study's files away."


class DrawChangedError(InputError):
    """A saved draw came out differently when it was made again."""


class Store:
    """Draws 0 to `draws` − 1, each saved whole or not at all."""

    def __init__(self, path: Path, database: sqlite3.Connection) -> None:
        self.path, self._db = path, database
        # The lock stays until the connection closes, so two runs cannot interleave their draws.
        self._db.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
        if not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
            self._db.executescript(f"BEGIN; {_SCHEMA} COMMIT;")
        if self._db.execute("PRAGMA user_version").fetchone() != (_FORMAT,):
            raise InputError(f"{path} is not a study that this version can resume. {_ELSEWHERE}")
        last = self._db.execute("SELECT draw FROM samples ORDER BY rowid DESC LIMIT 1").fetchone()
        self.draws: int = last[0] + 1 if last else 0
        #: How many draws the CSV file and the plot were last made from.
        self.reported: int = self._db.execute("SELECT reported FROM study").fetchone()[0]

    def settings(self) -> dict[str, Any]:
        """Return what the saved draws were made under, as `adopt` was given it."""
        settings: dict[str, Any] = {}
        for key, value in self._flat_settings().items():
            *tables, name = key.split(".")
            reduce(lambda inner, table: inner.setdefault(table, {}), tables, settings)[name] = value
        return settings

    def adopt(self, settings: Mapping[str, object]) -> None:
        """Record the settings of the draws to come, which must be those of any saved ones.

        Another version of risd may have more settings or fewer. Whether that, or anything else
        in it, makes a difference shows when the first draw is made again.
        """
        now = json.loads(json.dumps(dict(_flatten(settings))))
        if not self.draws:
            with self._db:
                text = json.dumps({"risd": version("risd")} | now)
                self._db.execute("UPDATE study SET settings = ?", (text,))
        changes = [
            f"  {key} was {was}, and is now {now[key]}"
            for key, was in self._flat_settings().items()
            if now.get(key, was) != was
        ]
        if changes:
            heading = f"{self.path} holds {self.draws} draws made under other settings:"
            cure = "Or add --as-saved, to go on under the saved settings."
            raise InputError("\n".join([heading, *changes, _ELSEWHERE, cure]))

    def add(self, number: int, samples: Sequence[Sample]) -> None:
        """Save the next draw. One that is saved already must have come out the same again."""
        if number < self.draws:
            self._compare(number, samples)
            return
        rows = [
            (number, *point, *((None, str(v)) if isinstance(v, SolverError) else (float(v), None)))
            for point, v in samples
        ]
        with self._db:
            self._db.executemany("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?)", rows)
        self.draws += 1

    def samples(self, draws: range) -> Iterator[tuple[int, Point, float | None]]:
        """Stream the values of these draws in order, with None for a failure."""
        query = "SELECT * FROM samples WHERE draw >= ? AND draw < ? ORDER BY rowid"
        for number, panel, series, x, value, _ in self._db.execute(
            query, (draws.start, draws.stop)
        ):
            yield number, Point(panel, series, x), value

    def first_failure(self) -> str | None:
        row = self._db.execute("SELECT failure FROM samples WHERE failure NOT NULL").fetchone()
        return row[0] if row else None

    def mark_reported(self, draws: int) -> None:
        with self._db:
            self._db.execute("UPDATE study SET reported = ?", (draws,))
        self.reported = draws

    def _flat_settings(self) -> dict[str, Any]:
        return dict(json.loads(self._db.execute("SELECT settings FROM study").fetchone()[0]))

    def _compare(self, number: int, samples: Sequence[Sample]) -> None:
        saved = {point: value for _, point, value in self.samples(range(number, number + 1))}
        if saved.keys() != dict(samples).keys() or not all(
            isinstance(now, SolverError) or (was := saved[point]) is None or _same(was, now)
            for point, now in samples
        ):
            raise DrawChangedError(
                f"draw {number} no longer comes out as it is saved in {self.path}, so risd, a "
                "plug-in or a numerical library has changed"
            )


@contextmanager
def open_store(path: Path, results: Sequence[Path]) -> Iterator[Store]:
    """Open the draws behind the files `results`, which must not have come from anywhere else."""
    existing = [result for result in results if result.exists()]
    orphaned = f"would be overwritten, and {path.name} does not hold its draws. {_ELSEWHERE}"
    if existing and not path.exists():
        raise InputError(f"{existing[0]} {orphaned}")
    try:
        with closing(sqlite3.connect(path, timeout=0)) as database:
            store = Store(path, database)
            if existing and not store.draws:
                raise InputError(f"{existing[0]} {orphaned}")
            yield store
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
            raise RisdError(f"{path} is in use by another run or program") from None
        raise RisdError(f"{path} cannot be used: {error}") from None


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-6)


def _flatten(settings: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
