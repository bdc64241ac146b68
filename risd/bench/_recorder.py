"""Log a bench's readings with their setup, and refuse a log that was taken with another."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path, PurePath
from typing import Any

from risd.bench._backend import Backend
from risd.bench._reading import BenchReading
from risd.common import InputError, printable
from risd.files import CodebookEntry, SweepLog
from risd.model import States

# Keys that cannot change what a reading means: how a device is reached, and what is done with it.
_FREE_KEYS = {"name", "port", "baud", "dtr", "rts", "timeout_ms", "hold_ms", "verify", "timeout_s"}
_FREE_KEYS |= {"resource", "source", "visa", "goal", "positions", "wait_s", "stuck", "dead"}
_FREE_KEYS |= {"states", "state_files", "state_parameter", "pitch_mm"}
# Keys that name a file, which may move with its folder.
_PATH_KEYS = {"call", "codebook"}


class Recorder:
    """Raises InputError if the log exists, and its readings would not compare with the new ones."""

    def __init__(
        self, path: Path, backend: Backend, codebook: Sequence[CodebookEntry] = ()
    ) -> None:
        self.log = SweepLog(path, backend.surfaces, codebook, [a.name for a in backend.axes])
        self._backend = backend
        self._last_id = self.log.highest_id
        #: Receiver → the identity in the setup that was last written for it.
        self._identities: dict[str, str] = {}
        tables = {
            "surfaces": [surface.model_dump(mode="json") for surface in backend.surfaces],
            "axes": [a.model_dump(mode="json", exclude={"positions"}) for a in backend.axes],
        }
        self._setups: dict[str, dict[str, Any]] = {
            r.name: {"risd": version("risd"), "receiver": r.model_dump(mode="json"), **tables}
            for r in backend.receivers
        }
        try:
            self._check_settings()
        except InputError:
            self.log.close()
            raise

    def next_entry(self, states: States) -> CodebookEntry:
        """Number a pattern that is in no codebook."""
        self._last_id += 1
        return CodebookEntry(str(self._last_id), "", states)

    def add(
        self,
        entry: CodebookEntry,
        sweep: int,
        position: Mapping[str, str],
        reading: BenchReading,
        only: Collection[str] | None = None,
    ) -> None:
        """Log the back end's last reading, for all receivers or `only` some."""
        backend = self._backend
        # All are checked before any row is written.
        for name in self._setups:
            self._describe(name)
        for index, name in enumerate(self._setups):
            if only is None or name in only:
                self.log.add(
                    entry,
                    receiver=name,
                    sweep=sweep,
                    position=position,
                    value=reading.value(index),
                    frequency_hz=backend.frequencies_hz.get(name),
                    trace=reading.traces.get(name),
                )

    def _check_settings(self) -> None:
        if self.log.version == 1 and any(r.keeps_trace for r in self._backend.receivers):
            raise self._refusal("it is of version 1, which has no place for traces")
        for name, setup in self._setups.items():
            # A receiver that is new to the log still shares its surfaces and axes.
            any_setup = next(iter(self.log.setups.values()), {}) | {"receiver": None}
            for change in _changes(self.log.setups.get(name, any_setup), setup):
                raise self._refusal(change)

    def _describe(self, name: str) -> None:
        """Check what only a connected instrument can tell, and have its setup written once."""
        backend = self._backend
        identity, frequency = backend.identities.get(name, ""), backend.frequencies_hz.get(name)
        # An axis may be the frequency.
        if frequency is not None and not backend.axes:
            logged = self.log.frequencies_hz.setdefault(name, frequency)
            if not math.isclose(logged, frequency, rel_tol=1e-9):
                was, now = f"{logged / 1e9:.9g} GHz", f"{frequency / 1e9:.9g} GHz"
                raise self._refusal(f"{name} was read at {was}, and is now at {now}")
        if name in self._identities and identity in ("", self._identities[name]):
            return
        logged_identity = str(self.log.setups.get(name, {}).get("identity") or identity)
        if identity and logged_identity != identity:
            raise self._refusal(f"{name} was '{printable(logged_identity)}', and is '{identity}'")
        self._identities[name] = identity
        self.log.describe(name, self._setups[name] | {"identity": identity})

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"cannot add to {printable(str(self.log.path), 4096)}: {cause}. Put that back, or "
            "choose another name for the log"
        )


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """Describe each key that differs between two setups. A key that only one knows is passed."""
    pairs: list[tuple[Any, Any]] = [(old.get("receiver"), new["receiver"])]
    if isinstance(surfaces := old.get("surfaces"), list):
        if len(surfaces) != len(new["surfaces"]):
            yield f"the number of surfaces was {len(surfaces)}, and is {len(new['surfaces'])}"
        pairs += zip(surfaces, new["surfaces"], strict=False)
    # The header has fixed the axes' names. Only the last, the turntable, may come or go.
    if isinstance(axes := old.get("axes"), list):
        pairs += zip(axes, new["axes"], strict=False)
    for before, after in pairs:
        shared = before.keys() & after.keys() if isinstance(before, dict) else set()
        for key in sorted(shared - _FREE_KEYS):
            was, now = (
                PurePath(str(table[key])).name if key in _PATH_KEYS else table[key]
                for table in (before, after)
            )
            if was != now:
                yield f"{after['name']} had {_spelled(key, was)}, and now has {_spelled(key, now)}"


def _spelled(key: str, value: object) -> str:
    return f"no {key}" if value is None else f"{key} = {printable(repr(value), 100)}"
